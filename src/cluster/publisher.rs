//! Publishes this node's spooled traps, and falls back on the node's own targets while that fails.

mod undecided;

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, Instant},
};

use futures_util::future::try_join_all;
use tokio::time::{sleep, timeout};
use xxhash_rust::xxh3::xxh3_64;

use self::undecided::Undecided;
use super::{
    Cluster, NodeContext,
    alone::{Alone, ResolvedAlone, belongs_to_cluster},
    bus::StreamKind,
    connection::PAUSE,
    error::NatsError,
    inputs::{GENERAL_TOPIC, InputPart},
    spool::SpoolReader,
    state::{Duty, Ongoing},
    wire::{self, Packer, WireInput},
};
use crate::{
    driver::Task,
    engine::Engine,
    internal_alerts::InternalAlert,
    model::{Event, Id, Moment, Text},
    records::{CursorOwner, Item, SpooledTrap},
    store::Position,
};

/// NATS servers take several seconds to choose a leader. That is not worth waking anyone for.
const TELL_AFTER: Duration = Duration::from_secs(12);
/// How often an idle node makes sure that it could publish.
const PROBE_INTERVAL: Duration = Duration::from_secs(1);

pub(super) fn start(node: NodeContext, cluster: Arc<Cluster>) -> Task {
    // This is read before the task starts, while history still ends with the last run.
    let last_run_end = *node.local_history.committed().borrow();

    Task::spawn(async move {
        let cursor = node
            .local
            .ask(|engine, _| engine.cursor(&CursorOwner::Publisher))
            .await;
        if let Ok(Some(cursor)) = cursor {
            Publisher::new(node, cluster, cursor)
                .run(last_run_end)
                .await;
        }
    })
}

/// What the node's own targets have been told of its link to NATS.
#[derive(Clone, Copy, PartialEq)]
enum ReportedLink {
    /// Nothing in this run. The last run may have left the alert open.
    Unknown,
    Connected,
    CutOff,
}

struct Publisher {
    node: NodeContext,
    cluster: Arc<Cluster>,
    /// The name of this node's spool.
    spool: Text,
    /// The last event that NATS has.
    cursor: Id,
    undecided: Undecided,
    /// Set while this node delivers critical alerts itself.
    alone: Option<Alone>,
    /// Whether this node has taken on the cluster's waiting messages since it was cut off.
    has_adopted: bool,
    resolved_alone: ResolvedAlone,
    /// Whether the local core may have alerts or messages that are the cluster's.
    has_own_state: bool,
    reported: ReportedLink,
}

impl Publisher {
    fn new(node: NodeContext, cluster: Arc<Cluster>, cursor: Id) -> Self {
        // The spool is named after the state folder too. Otherwise two nodes with one name would
        // have their traps taken for each other's repeats.
        let folder = xxh3_64(&node.engine_id) as u32;
        let spool = format!("{}@{folder:08x}", cluster.settings.node).into();

        Self {
            node,
            cluster,
            spool,
            cursor,
            undecided: Undecided::after(cursor),
            alone: None,
            has_adopted: false,
            resolved_alone: ResolvedAlone::new(),
            // The last run may have left some.
            has_own_state: true,
            reported: ReportedLink::Unknown,
        }
    }

    /// Ends when the daemon does.
    async fn run(mut self, last_run_end: Position) {
        let history = &self.node.local_history;
        self.cluster
            .backlog
            .add_left_over(history.tail(self.cursor), last_run_end);

        let mut committed = history.committed();
        let mut reader = SpoolReader::new(&self.node, self.cursor);
        loop {
            // This comes before the read, so that a commit during the read ends the wait below.
            committed.mark_unchanged();
            let traps = reader.read(&self.cluster.backlog);
            if reader.take_overrun() {
                self.cluster.report(InternalAlert::SpoolOverrun).await;
            }

            if traps.is_none() {
                self.cluster.backlog.note_caught_up();
                if !self.has_state_to_publish() {
                    match timeout(PROBE_INTERVAL, committed.changed()).await {
                        Ok(Ok(())) => continue,
                        Ok(Err(_journal_stopped)) => return,
                        // An empty batch serves as the probe.
                        Err(_elapsed) => {}
                    }
                }
            }

            self.publish_batch(traps.unwrap_or_default(), reader.reached())
                .await;
        }
    }

    /// Whether anything but traps is waiting to be published, and need not wait for a probe.
    fn has_state_to_publish(&self) -> bool {
        let has_state = self.has_own_state || !self.resolved_alone.is_empty();
        has_state && self.alone.is_none() && !self.is_stalled()
    }

    /// Retries until NATS has the traps, which are all those up to the event `last`.
    async fn publish_batch(&mut self, traps: Vec<SpooledTrap>, last: Id) {
        let events: Vec<_> = traps.into_iter().map(SpooledTrap::into_stored).collect();
        let sequence = loop {
            match self.attempt(&events).await {
                Ok(sequence) => break sequence,
                Err(_) => sleep(PAUSE).await,
            }
        };

        self.undecided.push(sequence, last);
        self.last_decided();
        self.cluster.backlog.remove(events.len(), last);
        self.cluster.published.send_replace(Some(last));

        if self.cursor != last {
            self.cursor = last;
            self.node
                .local
                .tell(move |engine, _| engine.move_cursor(CursorOwner::Publisher, last));
        }
    }

    /// Forgets the batches that the holder has taken, and returns their last event.
    fn last_decided(&mut self) -> Id {
        self.undecided.advance(self.cluster.state.borrow().consumed)
    }

    /// Makes one try, and then acts on the state of the cluster.
    async fn attempt(&mut self, events: &[Event]) -> Result<u64, NatsError> {
        let result = self.publish(events).await;
        self.cluster
            .state
            .send_modify(|state| state.note(Duty::Publishing, &result));
        if result.is_err() {
            self.cluster.published.send_replace(None);
        }

        let cut_off = self.cluster.state.borrow().cut_off().cloned();
        match &cut_off {
            Some(fault) => self.report_cut_off(fault),
            None => {
                self.has_adopted = false;
                self.report_connected();
            }
        }

        let stalled_since = self.cluster.state.borrow().stalled_since();
        let cut_off_since = cut_off.map(|fault| fault.since);
        match cut_off_since.into_iter().chain(stalled_since).min() {
            Some(since) => self.deliver_alone(since).await,
            None => self.alone = None,
        }
        result
    }

    fn report_connected(&mut self) {
        if self.reported == ReportedLink::Connected {
            return;
        }
        self.reported = ReportedLink::Connected;

        let node = self.cluster.settings.node.clone();
        tracing::info!("node {node} is connected to the cluster");
        self.node.local.report(InternalAlert::Rejoined { node });
    }

    fn report_cut_off(&mut self, fault: &Ongoing<NatsError>) {
        let patience = TELL_AFTER.min(self.cluster.settings.deliver_alone_after);
        if self.reported == ReportedLink::CutOff || fault.since.elapsed() < patience {
            return;
        }
        self.reported = ReportedLink::CutOff;

        let node = self.cluster.settings.node.clone();
        let error = fault.error.to_string();
        tracing::error!(
            "node {node} is cut off from the cluster, and keeps its traps on disk: {error}"
        );
        self.node
            .local
            .report(InternalAlert::CutOff { node, error });
    }

    /// Delivers what is critical, if the cluster has been of no use to this node for long enough.
    ///
    /// The cores fail only as the daemon stops, so their errors are ignored.
    async fn deliver_alone(&mut self, since: Instant) {
        if self.alone.is_none() && since.elapsed() >= self.cluster.settings.deliver_alone_after {
            let decided = self.last_decided();
            self.alone = Some(Alone::new(&self.node, decided));
        }

        if let Some(alone) = &self.alone
            && self.is_adoption_due()
        {
            alone.adopt_undelivered().await.ok();
            self.has_adopted = true;
        }

        if let Some(alone) = &mut self.alone {
            self.has_own_state = true;
            alone
                .deliver(&self.cluster.backlog, &mut self.resolved_alone)
                .await
                .ok();
        }
    }

    /// Whether to take on the critical messages that were waiting in the cluster.
    ///
    /// A stall is no reason to, since behind an unreadable input the holder still sends them.
    fn is_adoption_due(&self) -> bool {
        let state = self.cluster.state.borrow();
        // Behind an unreadable log entry the mirror may be far out of date.
        if self.has_adopted || state.log_error().is_some() {
            return false;
        }

        let patience = self.cluster.settings.deliver_alone_after;
        state
            .cut_off()
            .is_some_and(|fault| fault.since.elapsed() >= patience)
    }

    fn is_stalled(&self) -> bool {
        self.cluster.state.borrow().stalled_since().is_some()
    }

    /// Returns the sequence number of the last message with traps, or 0 if there are none.
    async fn publish(&mut self, events: &[Event]) -> Result<u64, NatsError> {
        // This is the probe, and it makes the stream if NATS has lost it.
        let is_cut_off = self.cluster.state.borrow().cut_off().is_some();
        if events.is_empty() || is_cut_off {
            self.cluster.bus.bounds(StreamKind::Events).await?;
        }

        if self.has_own_state {
            self.await_log_read().await?;
            // A stalled cluster would not send the messages that this node is sending on its own.
            if !self.is_stalled() {
                self.hand_over().await?;
                self.has_own_state = false;
            }
        }

        // This waits for the backlog, so that the cluster has this node's own clears first.
        let has_rejoined = self.alone.is_none() && !self.has_own_state;
        if events.is_empty() && has_rejoined && !self.resolved_alone.is_empty() {
            self.publish_resolved_alone().await?;
        }

        self.publish_traps(events).await
    }

    /// Waits until the log has shown whether the cluster is stalled, if a hand-over depends on it.
    async fn await_log_read(&self) -> Result<(), NatsError> {
        if self.cluster.state.borrow().has_read_log {
            return Ok(());
        }
        let items = self.node.local.ask(items_of_cluster).await;
        if items.unwrap_or_default().is_empty() {
            return Ok(());
        }

        let mut states = self.cluster.state.subscribe();
        let state = states
            .wait_for(|state| state.has_read_log || state.cut_off().is_some())
            .await;
        if let Ok(state) = state
            && !state.has_read_log
            && let Some(fault) = state.cut_off()
        {
            return Err(fault.error.clone());
        }
        Ok(())
    }

    /// Gives the cluster what this node had before it joined, or took on while it was on its own.
    async fn hand_over(&self) -> Result<(), NatsError> {
        let Ok(items) = self.node.local.ask(items_of_cluster).await else {
            // The daemon is stopping, and the next run will hand them over.
            return Ok(());
        };
        self.cluster
            .publish_items(&items, &self.node.config.get())
            .await?;

        // They are released only once NATS has them, so a crash in between loses nothing.
        let keys = items.iter().map(Item::key).collect();
        self.node
            .local
            .change(|engine, _| engine.release(keys))
            .await
            .ok();
        Ok(())
    }

    async fn publish_resolved_alone(&mut self) -> Result<(), NatsError> {
        let alerts: Vec<_> = self.resolved_alone.iter().cloned().collect();
        self.cluster
            .publish_in_parts(GENERAL_TOPIC, &alerts, |alerts| {
                WireInput::ResolvedAlone(alerts.to_vec()).into()
            })
            .await?;
        self.resolved_alone.clear();
        Ok(())
    }

    /// Publishes the partitions side by side, and each one's traps in order.
    async fn publish_traps(&self, events: &[Event]) -> Result<u64, NatsError> {
        let mut partitions = BTreeMap::<u8, Vec<&Event>>::new();
        for event in events {
            let partition = wire::partition_of(event.trap().device);
            partitions.entry(partition).or_default().push(event);
        }

        let publishes = partitions
            .iter()
            .map(|(at, events)| self.publish_partition(*at, events));
        let sequences = try_join_all(publishes).await?;
        Ok(sequences.into_iter().max().unwrap_or(0))
    }

    async fn publish_partition(&self, partition: u8, events: &[&Event]) -> Result<u64, NatsError> {
        let topic = partition.to_string();
        self.cluster
            .publish_in_parts(&topic, events, |events| self.pack_traps(partition, events))
            .await
    }

    fn pack_traps(&self, partition: u8, events: &[&Event]) -> InputPart {
        let id = match (events.first(), events.last()) {
            (Some(first), Some(last)) => Some(format!("{}:{}-{}", self.spool, first.id, last.id)),
            _ => None,
        };

        let config = self.node.config.get();
        let mut packer = Packer::new(config.access.community_names());
        let input = WireInput::Traps {
            spool: self.spool.clone(),
            partition,
            events: events
                .iter()
                .map(|event| packer.event(event, None))
                .collect(),
        };
        InputPart { id, input }
    }
}

fn items_of_cluster(engine: &Engine, _: Moment) -> Vec<Item> {
    engine.items().filter(belongs_to_cluster).collect()
}
