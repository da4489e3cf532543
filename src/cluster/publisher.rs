//! Publishes this node's spooled traps, and says so while that fails.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use futures_util::future::try_join_all;
use xxhash_rust::xxh3::xxh3_64;

use super::{
    Cluster, PUBLISHER,
    alone::{Alone, Resolved, is_the_clusters},
    bus::Lane,
    connection::PAUSE,
    inputs::GENERAL_TOPIC,
    spool::{Reader, Undecided},
    state::Duty,
    wire::{self, Input, Packer},
};
use crate::{
    daemon::{Handle, Task},
    engine::Engine,
    internal_alerts::InternalAlert,
    model::{Event, Id, Text},
    records::Item,
    store::{History, Position},
};

/// NATS servers take several seconds to choose a leader. That is not worth waking anyone for.
const TELL_AFTER: Duration = Duration::from_secs(12);
/// How often an idle node makes sure that it could publish.
const PROBE_INTERVAL: Duration = Duration::from_secs(1);

struct Publisher {
    daemon: Handle,
    cluster: Arc<Cluster>,
    history: History,
    /// The node's name and its state folder's. With the name alone, two nodes that were given the
    /// same one would have their traps taken for each other's repeats.
    spool: Text,
    /// The last event that NATS has.
    cursor: Id,
    undecided: Undecided,
    alone: Option<Alone>,
    resolved_alone: Resolved,
    /// The local core may have alerts or messages that are the cluster's.
    has_own_state: bool,
    has_told: bool,
    /// It has said in this run that it is cut off, and has not rejoined.
    is_cut_off: bool,
}

pub fn start(daemon: Handle, cluster: Arc<Cluster>, history: History) -> Task {
    let last_run_end = *history.committed().borrow();
    let folder = xxh3_64(&daemon.receiver.local().id) as u32;
    let spool = format!("{}@{folder:08x}", cluster.settings.node).into();
    Task::spawn(async move {
        let cursor = daemon
            .local
            .ask(|engine, _| engine.cursor(PUBLISHER))
            .await
            .ok()??;
        let publisher = Publisher {
            daemon,
            cluster,
            history,
            spool,
            cursor,
            undecided: Undecided::after(cursor),
            alone: None,
            resolved_alone: Resolved::new(),
            // The last run may have left state, and the alert that it was cut off.
            has_own_state: true,
            has_told: true,
            is_cut_off: false,
        };
        publisher.run(last_run_end).await
    })
}

impl Publisher {
    /// Ends when the daemon does.
    async fn run(mut self, last_run_end: Position) -> Option<()> {
        self.cluster
            .backlog
            .add_left_over(self.history.tail(self.cursor), last_run_end);
        let mut reader = Reader::new(&self.history, self.cursor);
        let mut committed = self.history.committed();
        loop {
            committed.mark_unchanged();
            let events = reader.read(&self.daemon, &self.cluster.backlog);
            if reader.take_overrun() {
                self.cluster.report(InternalAlert::SpoolOverrun).await;
            }
            if events.is_none() {
                self.cluster.backlog.note_caught_up();
            }
            let has_news = self.has_own_state || !self.resolved_alone.is_empty();
            if events.is_none()
                && (!has_news || self.alone.is_some())
                && let Ok(changed) = tokio::time::timeout(PROBE_INTERVAL, committed.changed()).await
            {
                changed.ok()?;
                continue;
            }
            let (events, last) = (events.unwrap_or_default(), reader.reached());
            let sequence = loop {
                match self.attempt(&events).await {
                    Some(sequence) => break sequence,
                    None => tokio::time::sleep(PAUSE).await,
                }
            };
            self.undecided.push(sequence, last);
            self.undecided
                .advance(self.cluster.standing.borrow().consumed);
            self.cluster.backlog.remove(events.len(), last);
            self.cluster.published.send_replace(Some(last));
            if std::mem::replace(&mut self.cursor, last) != last {
                self.daemon.local.tell(move |engine, now| {
                    engine.report_feed(now, &PUBLISHER.into(), 0, Some(last), &Ok(()))
                });
            }
        }
    }

    /// One try, and whatever follows from how this node now stands. Gives the last message's
    /// sequence number if it worked.
    async fn attempt(&mut self, events: &[Event]) -> Option<u64> {
        let result = self.publish(events).await;
        self.cluster
            .standing
            .send_modify(|standing| standing.note(Duty::Publishing, &result));
        if result.is_err() {
            self.cluster.published.send_replace(None);
        }
        let cut_off = self.cluster.standing.borrow().cut_off().cloned();
        match cut_off {
            Some((since, error)) => self.carry_on_alone(since.elapsed(), error).await,
            None => self.rejoin(),
        }
        result.ok()
    }

    fn rejoin(&mut self) {
        (self.alone, self.is_cut_off) = (None, false);
        if std::mem::take(&mut self.has_told) {
            let node = self.cluster.settings.node.clone();
            tracing::info!("node {node} is connected to the cluster");
            self.tell_own_targets(InternalAlert::Rejoined { node });
        }
    }

    async fn carry_on_alone(&mut self, cut_off_for: Duration, error: String) {
        let alone_after = self.cluster.settings.deliver_alone_after;
        if !self.is_cut_off && cut_off_for >= TELL_AFTER.min(alone_after) {
            let node = self.cluster.settings.node.clone();
            tracing::error!(
                "node {node} is cut off from the cluster, and keeps its traps on disk: {error}"
            );
            (self.is_cut_off, self.has_told) = (true, true);
            self.tell_own_targets(InternalAlert::CutOff { node, error });
        }
        // These fail only as the daemon stops.
        if self.alone.is_none() && cut_off_for >= alone_after {
            let decided = self
                .undecided
                .advance(self.cluster.standing.borrow().consumed);
            self.alone = Alone::start(&self.daemon, Reader::new(&self.history, decided))
                .await
                .ok();
        }
        if let Some(alone) = &mut self.alone {
            self.has_own_state = true;
            alone
                .deliver(
                    &self.daemon,
                    &self.cluster.backlog,
                    &mut self.resolved_alone,
                )
                .await
                .ok();
        }
    }

    fn tell_own_targets(&self, trouble: InternalAlert) {
        self.daemon
            .local
            .tell(|engine, now| engine.report_internal_alert(now, trouble));
    }

    async fn publish(&mut self, events: &[Event]) -> Result<u64, String> {
        let is_cut_off = self.cluster.standing.borrow().cut_off().is_some();
        if events.is_empty() || is_cut_off {
            self.cluster.bus.bounds(Lane::Events).await?;
        }
        if self.has_own_state {
            self.hand_over().await?;
            self.has_own_state = false;
        }
        // After the backlog, so that the cluster has this node's own clears first.
        if events.is_empty() && self.alone.is_none() && !self.resolved_alone.is_empty() {
            let alerts = Vec::from_iter(self.resolved_alone.iter().cloned());
            let input = |alerts: &[_]| (None, Input::ResolvedAlone(alerts.to_vec()));
            self.cluster
                .publish_in_parts(GENERAL_TOPIC, &alerts, input)
                .await?;
            self.resolved_alone.clear();
        }
        let mut partitions = BTreeMap::<u8, Vec<&Event>>::new();
        for event in events {
            partitions
                .entry(wire::partition_of(event.trap().device))
                .or_default()
                .push(event);
        }
        let each = partitions
            .iter()
            .map(|(at, events)| self.publish_partition(*at, events));
        Ok(try_join_all(each).await?.into_iter().max().unwrap_or(0))
    }

    async fn publish_partition(&self, partition: u8, events: &[&Event]) -> Result<u64, String> {
        let (spool, config) = (&self.spool, self.daemon.config());
        let input = |events: &[&Event]| {
            let span = events.first().zip(events.last());
            let id = span.map(|(first, last)| format!("{spool}:{}-{}", first.id, last.id));
            let mut packer = Packer::new(&config);
            let events = events
                .iter()
                .map(|event| packer.event(event, None))
                .collect();
            (
                id,
                Input::Traps {
                    spool: spool.clone(),
                    partition,
                    events,
                },
            )
        };
        self.cluster
            .publish_in_parts(&partition.to_string(), events, input)
            .await
    }

    /// Gives the cluster what this node had before it joined, or took on while it was cut off.
    async fn hand_over(&self) -> Result<(), String> {
        let list = |engine: &Engine, _| engine.items().filter(is_the_clusters).collect::<Vec<_>>();
        let items = self
            .daemon
            .local
            .ask(list)
            .await
            .map_err(|error| error.to_string())?;
        self.cluster
            .publish_items(&items, &self.daemon.config())
            .await?;
        let keys = items.iter().map(Item::key).collect();
        self.daemon
            .local
            .change(|engine, _| engine.release(keys))
            .await
            .ok();
        Ok(())
    }
}
