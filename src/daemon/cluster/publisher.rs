//! Publishes this node's spooled traps. While that fails it says so, and in the end has the local
//! core deliver the critical ones itself.

use std::{
    collections::BTreeMap,
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use futures_util::future::try_join_all;
use tokio::task::{JoinHandle, block_in_place};

use super::{
    Cluster, PUBLISHER,
    bus::{Lane, PAUSE},
    standing::Duty,
    wire::{self, Input, WireEvent},
};
use crate::{
    alerts::Arrival,
    daemon::Handle,
    model::{Action, Event, Id, Reading, Severity, Trap},
    route::{Item, Router, Trouble},
    store::{History, Position, Tail},
};

/// NATS servers take several seconds to choose a leader. That is not worth waking anyone for.
const TELL_AFTER: Duration = Duration::from_secs(12);
/// How often an idle node makes sure that it could publish.
const PROBE_INTERVAL: Duration = Duration::from_secs(1);

struct Publisher {
    handle: Handle,
    cluster: Arc<Cluster>,
    spool: History,
    /// The last event that NATS has.
    cursor: Id,
    /// While this node delivers on its own: how far it has got with that.
    alone: Option<Tail>,
    /// The local core may have alerts or messages that are the cluster's.
    has_own_state: bool,
    has_told: bool,
}

pub fn start(handle: Handle, cluster: Arc<Cluster>, spool: History) -> JoinHandle<()> {
    let last_run_end = *spool.committed().borrow();
    tokio::spawn(async move {
        let Ok(Some(cursor)) = handle.local.ask(|router, _| router.cursor(PUBLISHER)).await else {
            return;
        };
        // The last run may have left the alert open.
        let publisher = Publisher {
            handle,
            cluster,
            spool,
            cursor,
            alone: None,
            has_own_state: true,
            has_told: true,
        };
        publisher.run(last_run_end).await;
    })
}

impl Publisher {
    async fn run(mut self, last_run_end: Position) {
        let mut left_over = self.spool.tail(self.cursor);
        while let Some((events, _)) = read_spool(&mut left_over, last_run_end) {
            self.cluster.backlog.fetch_add(events.len() as u64, Relaxed);
        }
        drop(left_over);
        let (mut tail, mut committed) = (self.spool.tail(self.cursor), self.spool.committed());
        loop {
            let position = *committed.borrow_and_update();
            let (events, last) =
                read_spool(&mut tail, position).unwrap_or((Vec::new(), self.cursor));
            if tail.take_overrun() {
                self.report(Trouble::FeedOverrun { target: "to the cluster".into() });
            }
            if last == self.cursor && !self.has_own_state {
                match tokio::time::timeout(PROBE_INTERVAL, committed.changed()).await {
                    Ok(Ok(())) => continue,
                    Ok(Err(_)) => return,
                    Err(_) => {}
                }
            }
            while !self.attempt(&events).await {
                tokio::time::sleep(PAUSE).await;
            }
            self.cluster.backlog.fetch_sub(events.len() as u64, Relaxed);
            self.cluster.published.send_replace(Some(last));
            if std::mem::replace(&mut self.cursor, last) != last {
                self.handle.local.tell(move |router, now| {
                    router.report_feed(now, &PUBLISHER.into(), 0, Some(last), &Ok(()))
                });
            }
        }
    }

    /// One try, and whatever follows from how this node now stands.
    async fn attempt(&mut self, events: &[Event]) -> bool {
        let result = self.publish(events).await;
        self.cluster.standing.send_modify(|standing| standing.note(Duty::Publishing, &result));
        let cut_off = self.cluster.standing.borrow().cut_off().cloned();
        let (node, alone_after) =
            (self.cluster.settings.node.clone(), self.cluster.settings.deliver_alone_after);
        if result.is_err() {
            self.cluster.published.send_replace(None);
        }
        let Some((since, error)) = cut_off else {
            self.alone = None;
            if std::mem::take(&mut self.has_told) {
                tracing::info!("node {node} is connected to the cluster");
                self.report(Trouble::Rejoined { node });
            }
            return true;
        };
        let is_lasting = since.elapsed() >= TELL_AFTER.min(alone_after);
        if is_lasting && self.alone.is_none() {
            tracing::error!(
                "node {node} is cut off from the cluster, and keeps its traps on disk: {error}"
            );
            (self.alone, self.has_told) = (Some(self.spool.tail(self.cursor)), true);
            self.report(Trouble::CutOff { node, error });
        }
        if since.elapsed() >= alone_after {
            self.deliver_alone().await;
        }
        result.is_ok()
    }

    async fn publish(&mut self, events: &[Event]) -> Result<(), String> {
        let bus = &self.cluster.bus;
        if events.is_empty() || self.cluster.standing.borrow().cut_off().is_some() {
            bus.bounds(Lane::Events).await?;
        }
        if self.has_own_state {
            self.hand_over().await?;
            self.has_own_state = false;
        }
        let mut partitions = BTreeMap::<u8, Vec<Event>>::new();
        for event in self.judged(events) {
            partitions.entry(wire::partition_of(event.trap().device)).or_default().push(event);
        }
        try_join_all(
            partitions.iter().map(|(partition, events)| self.publish_partition(*partition, events)),
        )
        .await
        .map(drop)
    }

    /// History does not keep a rule's options, so the rules are asked again.
    fn judged(&self, events: &[Event]) -> Vec<Event> {
        let (config, mut known) = (self.handle.config(), foldhash::HashMap::default());
        let judged = |event: &Event| {
            let judge = || {
                Arc::new(Reading {
                    trap: event.trap().clone(),
                    verdict: config.knowledge.rules.judge(event.trap()),
                })
            };
            let reading =
                known.entry(Arc::as_ptr(&event.reading).addr()).or_insert_with(judge).clone();
            Event { reading, ..event.clone() }
        };
        events.iter().map(judged).collect()
    }

    async fn publish_partition(&self, partition: u8, events: &[Event]) -> Result<(), String> {
        let node = &self.cluster.settings.node;
        let input = |events: &[Event]| {
            let id = events
                .first()
                .zip(events.last())
                .map(|(first, last)| format!("{node}:{}-{}", first.id, last.id));
            let events = events.iter().map(|event| WireEvent::new(event, None)).collect();
            (id, Input::Traps { node: node.clone(), partition, events })
        };
        self.publish_in_parts(&partition.to_string(), events, input).await
    }

    /// Gives the cluster what this node had before it joined, or took on while it was cut off.
    async fn hand_over(&self) -> Result<(), String> {
        let items = self
            .handle
            .local
            .ask(|router, _| router.items().filter(is_the_clusters).collect::<Vec<_>>());
        let items = items.await.map_err(|error| error.to_string())?;
        self.publish_in_parts("operations", &items, |items| (None, Input::Adopt(items.to_vec())))
            .await?;
        let keys = items.iter().map(Item::key).collect();
        self.handle.local.change(|router, _| router.release(keys)).await.ok();
        Ok(())
    }

    /// In order, and in as many messages as it takes.
    async fn publish_in_parts<T>(
        &self,
        topic: &str,
        mut rest: &[T],
        input: impl Fn(&[T]) -> (Option<String>, Input),
    ) -> Result<(), String> {
        const MOST: usize = 1_000;
        let (bus, mut count) = (&self.cluster.bus, MOST);
        let largest = bus.largest_message().await?;
        while !rest.is_empty() {
            count = count.min(rest.len());
            let (id, input) = input(&rest[..count]);
            let payload = wire::pack(&input);
            if payload.len() > largest && count > 1 {
                count /= 2;
                continue;
            }
            bus.publish_input(topic, id, payload).await?;
            (rest, count) = (&rest[count..], MOST);
        }
        Ok(())
    }

    /// The cluster will get these too, later: twice is better than never.
    async fn deliver_alone(&mut self) {
        let position = *self.spool.committed().borrow();
        while let Some((events, _)) =
            self.alone.as_mut().and_then(|tail| read_spool(tail, position))
        {
            let mut events = self.judged(&events);
            events.retain(|event| match event.verdict().action {
                Action::Raise | Action::Notify => event.verdict().severity == Severity::Critical,
                Action::Clear => true,
                Action::Drop => false,
            });
            // The mirror still has the cluster's silences, as they last were.
            let unsilenced = |router: &Router, now| {
                events.retain(|event| {
                    event.verdict().action == Action::Clear
                        || !router.alerts().is_silenced(now, &event.reading)
                });
                events
            };
            let Ok(events) = self.handle.core.ask(unsilenced).await else { return };
            self.has_own_state = true;
            let deliver = |router: &mut Router, now: crate::model::Moment| {
                for Event { time, source, uptime, reading, .. } in events {
                    let is_open = router
                        .alerts()
                        .open()
                        .find(reading.trap.device, &reading.verdict.key)
                        .is_some();
                    if is_open || reading.verdict.action != Action::Clear {
                        router.receive(
                            now.ago(now.time - time),
                            Arrival { source, uptime, reading },
                            None,
                        );
                    }
                }
            };
            self.handle.local.with_router(deliver).await.ok();
        }
    }

    fn report(&self, trouble: Trouble) {
        self.handle.local.tell(|router, now| router.report_trouble(now, trouble));
    }
}

/// The spooled ones among the next events, and the id of the last of any kind.
fn read_spool(tail: &mut Tail, committed: Position) -> Option<(Vec<Event>, Id)> {
    let read = block_in_place(|| tail.read(committed));
    let mut events =
        read.inspect_err(|error| tracing::warn!("cannot read the spooled traps: {error}")).ok()?;
    let last = events.last()?.id;
    events.retain(Router::is_spooled);
    Some((events, last))
}

/// A node's alerts about itself stay its own.
fn is_the_clusters(item: &Item) -> bool {
    match item {
        Item::Alert(alert) => alert.device() != Trap::SELF,
        Item::Outbox(entry) => {
            entry.parcel.message.alert.as_ref().is_none_or(|alert| alert.device != Trap::SELF)
        }
        Item::Restart(_) | Item::Silence(_) => true,
        Item::Cursor(_) | Item::Clock(_) => false,
    }
}
