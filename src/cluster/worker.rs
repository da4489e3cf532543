//! Runs the shared core: as a follower of the cluster's log, or as its holder.

mod fetching;
mod following;
mod holding;
mod timekeeping;
mod upkeep;
mod work;

use std::{sync::Arc, time::Duration};

use tokio::{sync::watch, time::sleep};

use super::{
    Cluster, NodeContext, SharedHistory,
    bus::StreamKind,
    connection::PAUSE,
    log::ClusterLog,
    pairing::Pairing,
    wire::{self, LogEntry, UnreadableInput},
};
use crate::{driver::SteadyClock, model::Text};

/// A holder that has written nothing for this long is taken for dead.
const LEASE: Duration = Duration::from_secs(5);
/// How long a stop waits for the feeds to catch up, and for NATS to take the last results.
const RESIGN_PATIENCE: Duration = Duration::from_secs(3);

/// Returns when the daemon stops.
pub(super) async fn run(
    node: NodeContext,
    cluster: Arc<Cluster>,
    mut history: SharedHistory,
    stop: watch::Receiver<bool>,
) {
    let mut stopping = stop.clone();
    let give_up = async {
        stopping.changed().await.ok();
        sleep(RESIGN_PATIENCE).await;
    };

    tokio::select! {
        () = work_until_stopped(&node, &cluster, &mut history, stop) => {}
        () = give_up => {}
    }
    history.close();
}

async fn work_until_stopped(
    node: &NodeContext,
    cluster: &Arc<Cluster>,
    history: &mut SharedHistory,
    stop: watch::Receiver<bool>,
) {
    let mut clock = node.clock;
    let mut is_first_pass = true;
    while !*stop.borrow() {
        // Each pass starts from nothing. So whatever a superseded holder decided and could not
        // write is forgotten.
        let worker = LogWorker {
            node,
            cluster,
            history,
            clock: &mut clock,
            stop: stop.clone(),
            is_first_pass,
            log: ClusterLog::new(cluster.clone()),
            holder: None,
            consumed: 0,
            unreadable: None,
            pairing: Pairing::new(),
        };
        worker.run().await;
        is_first_pass = false;
    }
}

/// One pass over the log from its start, and perhaps one term as its holder.
struct LogWorker<'a> {
    node: &'a NodeContext,
    cluster: &'a Arc<Cluster>,
    history: &'a mut SharedHistory,
    /// The clock that the cores have now.
    clock: &'a mut SteadyClock,
    stop: watch::Receiver<bool>,
    /// Whether this is the first pass since the daemon started.
    is_first_pass: bool,
    log: ClusterLog,
    /// This and the next two are as the last entry had them.
    holder: Option<Text>,
    consumed: u64,
    unreadable: Option<UnreadableInput>,
    pairing: Pairing,
}

impl LogWorker<'_> {
    async fn run(mut self) {
        let mut was_taken_over = false;
        if self.follow().await.is_ok() {
            was_taken_over = self.hold().await.is_err();
        }
        if *self.stop.borrow() {
            return;
        }

        if self.log.is_lost().await {
            self.give_state_back().await;
        } else if was_taken_over {
            tracing::warn!("another node has taken over the partitions");
        }
    }

    /// An entry that changes nothing, and says that this node holds the partitions.
    fn new_entry(&self) -> LogEntry {
        let config = self.node.config.get();
        LogEntry {
            version: Some(wire::VERSION),
            holder: Some(self.cluster.settings.node.clone()),
            consumed: self.consumed,
            targets: config
                .plan
                .routes
                .iter()
                .map(|route| route.name.clone())
                .collect(),
            unreadable: self.unreadable.clone(),
            nodes: Some(self.cluster.state.borrow().nodes.logged().clone()),
            tick: Some(self.clock.now().tick),
            ..LogEntry::default()
        }
    }

    /// Notes an entry whose changes the shared core has.
    fn note_entry(&mut self, entry: &LogEntry) {
        self.holder.clone_from(&entry.holder);
        self.consumed = entry.consumed;
        self.unreadable.clone_from(&entry.unreadable);
        self.cluster.state.send_modify(|state| state.advance(entry));
    }

    /// Publishes the state that this node has in memory, after NATS has lost the log or its end.
    async fn give_state_back(&mut self) {
        tracing::error!(
            "NATS has lost the cluster's log; this node gives it the state that it had"
        );
        // The new log numbers its entries afresh.
        self.history.recorded = 0;

        let items = self
            .node
            .shared
            .ask(|engine, _| engine.items().collect::<Vec<_>>())
            .await;
        let items = items.unwrap_or_default();
        let config = self.node.config.get();

        // Asking for the bounds makes the stream, which publishing does not.
        while self.cluster.bus.bounds(StreamKind::Events).await.is_err()
            || self.cluster.publish_items(&items, &config).await.is_err()
        {
            sleep(PAUSE).await;
        }
    }
}
