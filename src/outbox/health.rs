//! Shares how the targets are faring between the node of a cluster that sends and its followers.

use serde::{Deserialize, Serialize};

use super::{Outbox, queue::Outage};
use crate::{
    model::{Moment, Text},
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

    /// Counts another node's delivery, so that the rate limit still holds if this node takes over.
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
