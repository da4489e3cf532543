//! Keeps open alerts alive at Alertmanager while this node sees no holder at work.
//!
//! A holder sends only what NATS has stored, so without NATS it refreshes nothing, and Alertmanager
//! would announce every live fault as resolved. A refresh changes no state, so any node can send
//! one from its mirror. Repeats from several nodes do no harm.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
    time::{Duration, Instant},
};

use futures_util::future::join_all;
use tokio::time::sleep;

use super::{Cluster, NodeContext};
use crate::{
    config::Target,
    driver::CoreError,
    model::{Delivery, Text},
    outbox::{Failure, refresh_of},
};

/// A holder writes at least twice in this time.
const SILENCE: Duration = Duration::from_millis(2_500);
const POLL: Duration = Duration::from_millis(250);
/// After a failed round, the next comes no later than this.
const RETRY: Duration = Duration::from_secs(15);
/// The local core is asked this often, which is well within the time that it repeats a resolution.
const ASK_LOCAL: Duration = Duration::from_secs(60);
const MOST_LEFT_TO_LOCAL: usize = 1_000_000;

/// One target's refreshes, for one silence of the holder.
#[derive(Default)]
struct StandIn {
    next_round: Option<Instant>,
    asked_local: Option<Instant>,
    /// The subjects of which the local core has told the target. It knows better than the mirror.
    left_to_local: HashSet<u64>,
}

/// Returns when the daemon stops.
pub(super) async fn run(node: NodeContext, cluster: Arc<Cluster>) -> Result<(), CoreError> {
    let mut stand_ins = HashMap::<Text, StandIn>::new();
    loop {
        sleep(POLL).await;
        if !is_holder_silent(&cluster) {
            stand_ins.clear();
            continue;
        }

        let config = node.config.get();
        let mut rounds = Vec::new();
        for target in &config.targets {
            if let Some(every) = target.route.pace.refresh {
                let mut stand_in = stand_ins.remove(&target.route.name).unwrap_or_default();
                let node = &node;
                rounds.push(async move {
                    stand_in.refresh_if_due(node, target, every).await?;
                    Ok((target.route.name.clone(), stand_in))
                });
            }
        }
        stand_ins = join_all(rounds)
            .await
            .into_iter()
            .collect::<Result<_, CoreError>>()?;
    }
}

fn is_holder_silent(cluster: &Cluster) -> bool {
    let state = cluster.state.borrow();
    // Behind an unreadable log entry the holder is at work unseen, and the mirror is out of date.
    state.log_error().is_none()
        && state
            .last_entry
            .is_some_and(|seen| seen.elapsed() >= SILENCE)
}

impl StandIn {
    async fn refresh_if_due(
        &mut self,
        node: &NodeContext,
        target: &Target,
        every: Duration,
    ) -> Result<(), CoreError> {
        let now = Instant::now();
        let is_due = self.next_round.is_none_or(|next| next <= now);
        if is_due
            || self
                .asked_local
                .is_none_or(|asked| now - asked >= ASK_LOCAL)
        {
            self.ask_local(node, target).await?;
        }
        if !is_due {
            return Ok(());
        }
        self.next_round = Some(now + every);

        let name = target.route.name.clone();
        let known = node
            .shared
            .ask(move |mirror, _| mirror.outbox().known_alerts(mirror.alerts(), &name));
        for batch in known.await?.chunks(target.route.pace.batch) {
            let name = target.route.name.clone();
            let batch = batch.to_vec();
            let deliveries = node.shared.ask(move |mirror, now| {
                let refresh = |id| refresh_of(now.time, mirror.alerts(), id, &name);
                batch.into_iter().filter_map(refresh).collect::<Vec<_>>()
            });

            let mut deliveries = deliveries.await?;
            deliveries.retain(|delivery| !self.is_left_to_local(delivery));
            if deliveries.is_empty() {
                continue;
            }

            match target.finish(target.sink.send(&deliveries)).await {
                // A refusal is about one of these alerts, so the others still go.
                Ok(()) | Err(Failure::Refused { .. }) => {}
                Err(_) => {
                    self.next_round = Some(now + every.min(RETRY));
                    break;
                }
            }
        }
        Ok(())
    }

    async fn ask_local(&mut self, node: &NodeContext, target: &Target) -> Result<(), CoreError> {
        let name = target.route.name.clone();
        let subjects = node
            .local
            .ask(move |local, _| local.outbox().refreshed_subjects(local.alerts(), &name))
            .await?;

        let room = MOST_LEFT_TO_LOCAL.saturating_sub(self.left_to_local.len());
        self.left_to_local.extend(subjects.into_iter().take(room));
        self.asked_local = Some(Instant::now());
        Ok(())
    }

    fn is_left_to_local(&self, delivery: &Delivery) -> bool {
        let alert = delivery.message.alert.as_ref();
        alert.is_some_and(|alert| self.left_to_local.contains(&alert.subject()))
    }
}
