//! One term as the holder: gives the shared core its inputs, and writes its records to the log.

use std::{pin::pin, time::Duration};

use tokio::{
    sync::{
        mpsc::{self, UnboundedSender},
        watch,
    },
    time::{Instant, sleep, sleep_until, timeout},
};

use super::{LEASE, LogWorker, fetching, upkeep, work::Work};
use crate::{
    cluster::{
        bus::StreamKind,
        log::Superseded,
        roster::HEARTBEAT_INTERVAL,
        wire::{LogChange, LogEntry, Packer},
    },
    driver::{FeedContext, Feeds, RecordStore, Task},
    records::{Item, Record},
    store::Commit,
};

const HEARTBEAT: Duration = LEASE.checked_div(4).unwrap();
/// A node that starts reads the log from its last snapshot but one. So a snapshot is written after
/// this many bytes, or after four times the size of the last one if that is more.
const SNAPSHOT_AFTER_BYTES: usize = 8 << 20;
/// What each entry counts as beyond its bytes, for the round trip that reading it takes.
const ENTRY_OVERHEAD: usize = 4 << 10;
/// At a stop, the feeds get this long to catch up. The next holder sends what they have not.
const LAST_FEEDS: Duration = Duration::from_secs(1);
/// At a stop, the holder listens this long for the nodes that are being stopped along with it. None
/// of those will take over, and write that it has stopped.
const LAST_WORDS: Duration = Duration::from_millis(250);

/// What the shared core hands over, in the order that it happened.
enum CoreOutput {
    Commit(Commit),
    Snapshot(Vec<Item>),
}

/// The shared core's store, for one term as holder.
struct LogStore(UnboundedSender<CoreOutput>);

impl RecordStore for LogStore {
    fn commit(&self, commit: Commit) {
        // After the term it goes nowhere, and so its sends never start.
        self.0.send(CoreOutput::Commit(commit)).ok();
    }
}

/// Says when a snapshot is due. The first entry of a term is one, since taking over may have
/// changed the state as a reload does.
#[derive(Default)]
struct SnapshotSchedule {
    bytes_until_next: usize,
    /// The sequence number at which the last snapshot starts.
    last_start: Option<u64>,
}

impl SnapshotSchedule {
    fn is_due(&self) -> bool {
        self.bytes_until_next == 0
    }

    /// Counts an entry, which has a snapshot if one was due. Returns where the log may now start.
    fn note_entry(&mut self, start: u64, bytes: usize) -> Option<u64> {
        if !self.is_due() {
            self.bytes_until_next = self.bytes_until_next.saturating_sub(bytes + ENTRY_OVERHEAD);
            return None;
        }
        self.bytes_until_next = SNAPSHOT_AFTER_BYTES.max(4 * bytes);
        self.last_start.replace(start)
    }
}

impl LogWorker<'_> {
    /// Returns when the daemon stops, or fails when another node has taken over.
    pub(super) async fn hold(&mut self) -> Result<(), Superseded> {
        tracing::info!("this node now holds the partitions");
        let (to_log, mut from_core) = mpsc::unbounded_channel();
        self.node.shared.lead(Box::new(LogStore(to_log.clone())));

        // The tasks and the feeds end with the term, as these are dropped.
        let (to_holder, mut inputs) = mpsc::channel(1);
        let config = self.node.config.clone();
        let _tasks = [
            Task::spawn(fetching::read_inputs(
                self.cluster.clone(),
                config,
                self.consumed,
                to_holder,
            )),
            Task::spawn(upkeep::tidy(self.cluster.clone())),
        ];
        let mut stopped = pin!(run_until_stopped(self.start_feeds(), self.stop.clone()));

        let mut configs = self.node.config.subscribe();
        let mut snapshots = SnapshotSchedule::default();
        let mut heartbeat = Instant::now();
        let mut next_roll_call = Instant::now();
        loop {
            let mut entry = self.new_entry();
            let mut work = Work::default();
            let mut outputs = Vec::new();
            tokio::select! {
                Some(batch) = inputs.recv() => work.add(batch, &mut self.pairing, &mut entry),
                Some(output) = from_core.recv() => outputs.push(output),
                Ok(()) = configs.changed() => {
                    self.history.retain(self.node.config.get().limits.history);
                }
                () = sleep_until(heartbeat) => {}
                () = &mut stopped => entry.holder = None,
            }

            if next_roll_call <= Instant::now() || entry.holder.is_none() {
                next_roll_call = Instant::now() + HEARTBEAT_INTERVAL;
                self.call_roll(&mut work, &mut entry);
            }

            let mut snapshot_to = None;
            if snapshots.is_due() {
                snapshot_to = Some(to_log.clone());
                entry.heard.extend(self.pairing.positions());
            }
            self.decide(work, snapshot_to, &mut entry).await?;
            while let Ok(output) = from_core.try_recv() {
                outputs.push(output);
            }

            let start = self.log.position() + 1;
            let bytes = self.write(&mut entry, outputs).await?;
            heartbeat = Instant::now() + HEARTBEAT;
            if let Some(first) = snapshots.note_entry(start, bytes) {
                self.cluster.bus.trim(StreamKind::Log, first).await;
            }

            if entry.holder.is_none() {
                return Ok(());
            }
        }
    }

    /// Brings the entry's roster up to date, and has the alerts about nodes follow it.
    fn call_roll(&self, work: &mut Work, entry: &mut LogEntry) {
        let settings = &self.cluster.settings;
        let nodes = &self.cluster.state.borrow().nodes;
        let roster = nodes.review(settings);
        work.add_alerts(nodes.alerts(&roster, settings));
        entry.nodes = Some(roster);
    }

    fn start_feeds(&self) -> Feeds {
        Feeds::start(FeedContext {
            core: self.node.shared.clone(),
            history: self.history.history(),
            config: self.node.config.clone(),
            clock: *self.clock,
        })
    }

    /// When this returns, the core has handed over all that came of the work.
    async fn decide(
        &self,
        work: Work,
        snapshot_to: Option<UnboundedSender<CoreOutput>>,
        entry: &mut LogEntry,
    ) -> Result<(), Superseded> {
        // The snapshot takes the same channel as the commits, which keeps it in order with them.
        let refusals = self.node.shared.commit_between(
            |engine, now| work.apply(engine, now),
            |engine| {
                if let Some(to_log) = snapshot_to {
                    to_log
                        .send(CoreOutput::Snapshot(engine.items().collect()))
                        .ok();
                }
            },
        );
        entry.refusals = refusals.await.map_err(|_| Superseded)?;
        Ok(())
    }

    /// Appends the entry with the core's output. Only then may the sends in that output begin.
    async fn write(
        &mut self,
        entry: &mut LogEntry,
        outputs: Vec<CoreOutput>,
    ) -> Result<usize, Superseded> {
        // This is asked after the outputs were taken, so that no id in them is above it.
        let latest = self
            .node
            .shared
            .ask(|engine, _| (engine.last_id(), engine.outbox().failing()));
        (entry.last_id, entry.failing) = latest.await.map_err(|_| Superseded)?;

        let config = self.node.config.get();
        let mut packer = Packer::new(config.access.community_names());
        let mut history = Vec::new();
        let mut waiting = Vec::new();
        for output in outputs {
            match output {
                CoreOutput::Snapshot(items) => {
                    let items = items.into_iter().map(|item| packer.item(item));
                    entry.changes.push(LogChange::Snapshot(items.collect()));
                }
                CoreOutput::Commit(Commit { records, then }) => {
                    entry
                        .changes
                        .extend(records.iter().map(|record| packer.change(record)));
                    history.extend(records.into_iter().filter(Record::is_history));
                    waiting.extend(then);
                }
            }
        }

        entry.tick = Some(self.clock.now().tick);
        let bytes = self.log.append(entry).await?;
        for (_, then) in waiting {
            then(true);
        }

        self.history.add(&self.node.shared, history);
        self.history.recorded = self.log.position();
        self.note_entry(entry);
        Ok(bytes)
    }
}

async fn run_until_stopped(feeds: Feeds, mut stop: watch::Receiver<bool>) {
    stop.wait_for(|stop| *stop).await.ok();
    let _ = tokio::join!(timeout(LAST_FEEDS, feeds.finish()), sleep(LAST_WORDS));
}
