//! What the followers in a cluster know of the targets, though another node sends to them.

use serde::{Deserialize, Serialize};

use super::{
    Outbox,
    queue::Outage,
    refresh::{RefreshSource, Refresher},
};
use crate::{
    alerts::AlertTable,
    model::{Id, Moment, Text},
    records::Mark,
};

/// A queue whose last send failed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FailingQueue {
    target: Text,
    recipient: Option<Text>,
    since: Moment,
    error: Text,
}

impl Outbox {
    pub fn failing(&self) -> Vec<FailingQueue> {
        let mut failing = Vec::new();
        for target in &self.targets {
            for queue in &target.queues {
                if let Some(outage) = &queue.outage {
                    failing.push(FailingQueue {
                        target: target.route.name.clone(),
                        recipient: queue.recipient.clone(),
                        since: outage.since,
                        error: outage.last_error.clone(),
                    });
                }
            }
        }
        failing
    }

    /// Takes the list of the node that sends. Any queue that is not on it is well.
    pub fn note_failing(&mut self, failing: &[FailingQueue]) {
        for target in &mut self.targets {
            for queue in &mut target.queues {
                let listed = failing.iter().find(|listed| {
                    listed.target == target.route.name && listed.recipient == queue.recipient
                });
                queue.outage = listed.map(|listed| Outage {
                    since: listed.since,
                    last_error: listed.error.clone(),
                });
            }
        }
    }

    /// Counts another node's delivery.
    ///
    /// A holder of release 0.1.0 saves no pacing, and the rate limit must hold after it too.
    pub fn note_delivery(&mut self, at: Moment, mark: &Mark) {
        let Some(target) = self.target_mut(&mark.target) else {
            return;
        };

        let pace = target.route.pace;
        if let Some(queue) = target.queue_mut(mark.recipient.as_ref()) {
            queue.pacing.count_send(at.tick, pace.rate_limit);
            queue.pacing.pause(at.tick, pace.gap);
        }
        target.count(at, 1, &Ok(()));
    }
}

/// For a node of a cluster that refreshes in place of the holder.
impl Outbox {
    /// The open alerts that a target has heard of.
    pub fn known_alerts(&self, alerts: &AlertTable, target: &str) -> Vec<Id> {
        let Some(target) = self.target(target) else {
            return Vec::new();
        };

        let sources = target.queues.iter().map(|queue| RefreshSource {
            target: &target.route.name,
            queue,
            alerts,
        });
        sources.flat_map(|source| source.known_alerts()).collect()
    }

    /// The subjects that this outbox keeps a target up to date on: open, or lately resolved.
    pub fn refreshed_subjects(&self, alerts: &AlertTable, target: &str) -> Vec<u64> {
        let Some(state) = self.target(target) else {
            return Vec::new();
        };

        let open = self.known_alerts(alerts, target).into_iter();
        let open = open.filter_map(|id| alerts.open().get(id));
        let open = open.map(|alert| match &alert.known_as {
            Some(identity) => identity.subject(),
            None => alert.reading().subject(),
        });
        let resolved = state
            .refresher
            .iter()
            .flat_map(Refresher::resolved_subjects);
        open.chain(resolved).collect()
    }
}
