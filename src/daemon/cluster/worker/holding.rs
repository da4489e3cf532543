//! Works the partitions: feeds the shared core its inputs, and writes what it records to the log.

use std::{sync::Arc, time::Duration};

use async_nats::jetstream::message::StreamMessage;
use tokio::{
    sync::mpsc::{self, UnboundedSender},
    time::{Instant, sleep_until},
};

use super::{LEASE, Worker};
use crate::{
    alerts::Arrival,
    daemon::{
        Task,
        cluster::{
            Cluster,
            bus::{Lane, PAUSE},
            log::Superseded,
            wire::{self, Change, Entry, Heard, Input},
        },
        core::Store,
        feeds::Feeds,
    },
    model::{Event, Moment},
    route::{Item, Operation, Record, Refusal, Router},
    store::Commit,
};

const HEARTBEAT: Duration = LEASE.checked_div(4).unwrap();
/// A node that starts reads the log from its last snapshot but one. So a snapshot is written after
/// this much, or after as much as the last one took if that is more.
const SNAPSHOT_AFTER_BYTES: usize = 8 << 20;
/// What each entry counts as beyond its bytes, for the round trip that reading it takes.
const ENTRY_OVERHEAD: usize = 4 << 10;
const TIDY_INTERVAL: Duration = Duration::from_secs(10);

/// What the shared core hands over, in the order that it happened.
enum Output {
    Commit(Commit),
    Snapshot(Vec<Item>),
}

/// The shared core's store, for one term as holder.
struct ToLog(UnboundedSender<Output>);

impl Store for ToLog {
    fn commit(&self, commit: Commit) {
        // After the term it goes nowhere, and so its sends never start.
        self.0.send(Output::Commit(commit)).ok();
    }
}

enum Work {
    Trap(Event),
    Operation(u64, Operation),
    Adopt(Vec<Item>),
}

impl Worker<'_> {
    /// Returns when the daemon stops, or fails when another node has taken over.
    pub(super) async fn hold(&mut self) -> Result<(), Superseded> {
        tracing::info!("this node now holds the partitions");
        let (to_log, mut outputs) = mpsc::unbounded_channel();
        let (to_inputs, mut inputs) = mpsc::channel(2);
        self.handle.core.lead(Box::new(ToLog(to_log.clone())));
        let _tasks = [
            Task::spawn(read_inputs(self.cluster.clone(), self.consumed, to_inputs)),
            Task::spawn(tidy(self.cluster.clone())),
        ];
        let _feeds = Feeds::start(self.handle.clone());
        // The first entry is a snapshot: taking over may have changed things, as a reload does.
        let (mut until_snapshot, mut last_snapshot) = (0_usize, None);
        let mut heartbeat = Instant::now();
        loop {
            let mut entry = Entry {
                holder: Some(self.cluster.settings.node.clone()),
                consumed: self.consumed,
                ..Entry::default()
            };
            let (mut work, mut handed_over) = (Vec::new(), Vec::new());
            let mut stop = self.stop.clone();
            tokio::select! {
                Some(messages) = inputs.recv() => work = self.unpack(messages, &mut entry),
                Some(output) = outputs.recv() => handed_over.push(output),
                () = sleep_until(heartbeat) => {}
                _ = stop.wait_for(|stop| *stop) => entry.holder = None,
            }
            let snapshots = (until_snapshot == 0).then(|| to_log.clone());
            let takes_snapshot = snapshots.is_some();
            entry.refusals = self.decide(work, snapshots).await?;
            handed_over.extend(std::iter::from_fn(|| outputs.try_recv().ok()));
            // Asked after the records were taken, so that it is above every id in them.
            entry.last_id =
                self.handle.core.ask(|router, _| router.last_id()).await.map_err(|_| Superseded)?;
            if takes_snapshot {
                entry.heard.extend(self.pairing.positions());
            }

            let start = self.log.position + 1;
            let bytes = self.write(&mut entry, handed_over).await?;
            heartbeat = Instant::now() + HEARTBEAT;
            until_snapshot = until_snapshot.saturating_sub(bytes + ENTRY_OVERHEAD);
            if takes_snapshot {
                until_snapshot = SNAPSHOT_AFTER_BYTES.max(4 * bytes);
                if let Some(before) = last_snapshot.replace(start) {
                    self.cluster.bus.trim(Lane::Log, before).await;
                }
            }
            if entry.holder.is_none() {
                return Ok(());
            }
        }
    }

    /// Leaves out what was taken before, and the later copies of each trap.
    fn unpack(&mut self, messages: Vec<StreamMessage>, entry: &mut Entry) -> Vec<Work> {
        let mut work = Vec::new();
        for message in messages {
            entry.consumed = message.sequence;
            match wire::unpack(&message.payload) {
                Ok(Input::Traps { node, partition, events }) => {
                    let taken = self.pairing.last_taken(&node, partition);
                    let new = events
                        .iter()
                        .filter(|event| event.id > taken)
                        .filter_map(|event| self.readings.unpack(event));
                    let (new, copies): (Vec<_>, _) = new
                        .map(|(logged, identity)| {
                            let copy = (identity, logged.event.time.millis());
                            (logged.event, copy)
                        })
                        .unzip();
                    let heard = Heard {
                        node,
                        partition,
                        last: events.last().map_or(taken, |event| event.id),
                        copies,
                    };
                    let firsts = new
                        .into_iter()
                        .zip(self.pairing.hear(&heard))
                        .filter(|(_, is_first)| *is_first);
                    work.extend(firsts.map(|(event, _)| Work::Trap(event)));
                    entry.heard.push(heard);
                }
                Ok(Input::Operation(operation)) => {
                    work.push(Work::Operation(message.sequence, operation))
                }
                Ok(Input::Adopt(items)) => work.push(Work::Adopt(items)),
                Err(error) => tracing::error!(
                    "message {} of the events stream cannot be read: {error}",
                    message.sequence
                ),
            }
        }
        work
    }

    /// When this returns, the core has handed over all that came of the work.
    async fn decide(
        &self,
        work: Vec<Work>,
        snapshots: Option<UnboundedSender<Output>>,
    ) -> Result<Vec<(u64, Refusal)>, Superseded> {
        let apply = move |router: &mut Router, now: Moment| {
            let mut refusals = Vec::new();
            for work in work {
                match work {
                    Work::Trap(Event { time, source, uptime, reading, .. }) => {
                        router.receive(
                            now.ago(now.time - time),
                            Arrival { source, uptime, reading },
                            None,
                        );
                    }
                    Work::Operation(input, operation) => {
                        refusals.extend(
                            router.operate(now, operation).err().map(|refusal| (input, refusal)),
                        );
                    }
                    Work::Adopt(items) => router.adopt(now, items),
                }
            }
            refusals
        };
        let snapshot = |router: &Router| {
            snapshots
                .into_iter()
                .for_each(|to_log| drop(to_log.send(Output::Snapshot(router.items().collect()))));
        };
        self.handle.core.commit_between(apply, snapshot).await.map_err(|_| Superseded)
    }

    /// Appends the entry with the core's output, and only then lets the sends in that begin.
    async fn write(
        &mut self,
        entry: &mut Entry,
        outputs: Vec<Output>,
    ) -> Result<usize, Superseded> {
        let (mut history, mut waiting) = (Vec::new(), Vec::new());
        for output in outputs {
            match output {
                Output::Snapshot(items) => entry.changes.push(Change::Snapshot(items)),
                Output::Commit(Commit { records, then }) => {
                    entry.changes.extend(records.iter().map(Change::of));
                    history.extend(records.into_iter().filter(Record::is_history));
                    waiting.extend(then);
                }
            }
        }
        let bytes = self.log.append(entry).await?;
        waiting.into_iter().for_each(|(_, then)| then(true));
        self.record(history);
        *self.recorded = self.log.position;
        self.note(entry);
        Ok(bytes)
    }
}

async fn read_inputs(
    cluster: Arc<Cluster>,
    mut position: u64,
    inputs: mpsc::Sender<Vec<StreamMessage>>,
) {
    let mut nudges = None;
    loop {
        // The publisher looks at the same stream, and reports its failures.
        let Ok(fetched) = cluster.bus.read(Lane::Events, position + 1).await else {
            tokio::time::sleep(PAUSE).await;
            continue;
        };
        match fetched.messages.last() {
            Some(last) => position = last.sequence,
            // Someone has made the stream anew.
            None if fetched.last < position => position = 0,
            None => cluster.bus.await_nudge(Lane::Events, &mut nudges).await,
        }
        if !fetched.messages.is_empty() && inputs.send(fetched.messages).await.is_err() {
            return;
        }
    }
}

async fn tidy(cluster: Arc<Cluster>) {
    let mut trimmed = 0;
    loop {
        tokio::time::sleep(TIDY_INTERVAL).await;
        let consumed = cluster.standing.borrow().consumed;
        if std::mem::replace(&mut trimmed, consumed) < consumed {
            cluster.bus.trim(Lane::Events, consumed + 1).await;
        }
        for lane in [Lane::Events, Lane::Log] {
            // It fails for as long as there are too few servers.
            cluster.bus.replicate(lane).await.ok();
        }
    }
}
