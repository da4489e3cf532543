//! Works the partitions: feeds the shared core its inputs, and writes what it records to the log.

use std::{net::IpAddr, pin::pin, time::Duration};

use async_nats::jetstream::message::StreamMessage;
use tokio::{
    sync::mpsc::{self, UnboundedSender},
    time::{Instant, sleep_until, timeout},
};

use super::{LEASE, Worker, upkeep};
use crate::{
    cluster::{
        bus::Lane,
        log::Superseded,
        wire::{self, Change, Entry, Heard, Input, Packer, WireEvent},
    },
    config::Config,
    daemon::{Task, core::Store, feeds::Feeds},
    engine::{Engine, NodeNumber, Operation, Refusal},
    internal_alerts::InternalAlert,
    model::{Event, Moment, Text},
    records::{Item, Record},
    store::Commit,
};

const HEARTBEAT: Duration = LEASE.checked_div(4).unwrap();
/// A node that starts reads the log from its last snapshot but one. So a snapshot is written after
/// this much, or after as much as the last one took if that is more.
const SNAPSHOT_AFTER_BYTES: usize = 8 << 20;
/// What each entry counts as beyond its bytes, for the round trip that reading it takes.
const ENTRY_OVERHEAD: usize = 4 << 10;
/// At a stop, the feeds get this long to catch up. The next holder sends what they have not.
const LAST_FEEDS: Duration = Duration::from_secs(1);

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
    Trap(Event, NodeNumber),
    Copy(Event, NodeNumber),
    /// With its sequence number, by which its node finds the result.
    Operation(u64, Operation),
    InternalAlert(InternalAlert),
    TellAgain(IpAddr, Text),
    Adopt(Vec<Item>),
}

impl Work {
    fn apply(self, engine: &mut Engine, now: Moment) -> Option<(u64, Refusal)> {
        match self {
            Self::Trap(event, node) => engine.receive_spooled(now, event, node),
            Self::Copy(event, node) => engine.receive_copy(&event, node),
            Self::Operation(input, operation) => {
                return Some((input, engine.operate(now, operation).err()?));
            }
            Self::InternalAlert(trouble) => engine.report_internal_alert(now, trouble),
            Self::TellAgain(device, key) => engine.tell_again(now, device, &key),
            Self::Adopt(items) => engine.adopt(now, items),
        }
        None
    }
}

impl Worker<'_> {
    /// Returns when the daemon stops, or fails when another node has taken over.
    pub(super) async fn hold(&mut self) -> Result<(), Superseded> {
        tracing::info!("this node now holds the partitions");
        let (to_log, mut outputs) = mpsc::unbounded_channel();
        let (to_inputs, mut inputs) = mpsc::channel(2);
        self.daemon.core.lead(Box::new(ToLog(to_log.clone())));
        let _tasks = [
            Task::spawn(upkeep::read_inputs(
                self.cluster.clone(),
                self.consumed,
                to_inputs,
            )),
            Task::spawn(upkeep::tidy(self.cluster.clone())),
        ];
        let (feeds, mut stop) = (Feeds::start(self.daemon.clone()), self.stop.clone());
        let mut stopped = pin!(async move {
            stop.wait_for(|stop| *stop).await.ok();
            timeout(LAST_FEEDS, feeds.finish()).await.ok();
        });
        let mut configs = self.daemon.config.subscribe();
        // The first entry is a snapshot: taking over may have changed things, as a reload does.
        let (mut until_snapshot, mut last_snapshot) = (0_usize, None);
        let mut heartbeat = Instant::now();
        loop {
            let mut entry = self.entry();
            let (mut work, mut handed_over) = (Vec::new(), Vec::new());
            tokio::select! {
                Some(messages) = inputs.recv() => work = self.unpack(messages, &mut entry),
                Some(output) = outputs.recv() => handed_over.push(output),
                Ok(()) = configs.changed() => self.history.retain(self.daemon.config().limits.history),
                () = sleep_until(heartbeat) => {}
                () = &mut stopped => entry.holder = None,
            }
            let takes_snapshot = until_snapshot == 0;
            entry.refusals = self
                .decide(work, takes_snapshot.then(|| to_log.clone()))
                .await?;
            handed_over.extend(std::iter::from_fn(|| outputs.try_recv().ok()));
            // Asked after the records were taken, so that the id is above every one in them.
            let ask = self
                .daemon
                .core
                .ask(|engine, _| (engine.last_id(), engine.outbox().failing()));
            (entry.last_id, entry.failing) = ask.await.map_err(|_| Superseded)?;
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

    fn unpack(&mut self, messages: Vec<StreamMessage>, entry: &mut Entry) -> Vec<Work> {
        let (config, mut work) = (self.daemon.config(), Vec::new());
        for StreamMessage {
            sequence, payload, ..
        } in messages
        {
            entry.consumed = sequence;
            match wire::decode(&payload) {
                Ok(Input::Traps {
                    spool,
                    partition,
                    events,
                }) => {
                    entry
                        .heard
                        .push(self.pair(spool, partition, &events, &config, &mut work));
                }
                Ok(Input::Operation(operation)) => work.push(Work::Operation(sequence, operation)),
                Ok(Input::InternalAlert(trouble)) => work.push(Work::InternalAlert(trouble)),
                Ok(Input::ResolvedAlone(alerts)) => {
                    work.extend(
                        alerts
                            .into_iter()
                            .map(|(device, key)| Work::TellAgain(device, key)),
                    );
                }
                Ok(Input::Adopt(items)) => {
                    let items = items.into_iter().map(|item| item.unpack(&config));
                    work.push(Work::Adopt(items.collect()));
                }
                Err(error) => {
                    tracing::error!(
                        "message {sequence} of the events stream cannot be read: {error}"
                    )
                }
            }
        }
        work
    }

    /// Adds to `work` the events that were not taken before, each as a trap or as a copy of one.
    fn pair(
        &mut self,
        spool: Text,
        partition: u8,
        events: &[WireEvent],
        config: &Config,
        work: &mut Vec<Work>,
    ) -> Heard {
        let (taken, node) = (
            self.pairing.last_taken(&spool, partition),
            self.pairing.node_of(&spool),
        );
        let new = events.iter().filter(|event| event.id > taken);
        let new: Vec<_> = new
            .filter_map(|event| self.unpacker.event(event, config))
            .collect();
        let copies = new.iter().map(|(_, sighting)| *sighting);
        let last = events.last().map_or(taken, |event| event.id);
        let heard = Heard {
            spool,
            partition,
            last,
            copies: copies.collect(),
        };
        for ((logged, _), is_first) in new.into_iter().zip(self.pairing.hear(&heard)) {
            let kind = if is_first { Work::Trap } else { Work::Copy };
            work.push(kind(logged.event, node));
        }
        heard
    }

    /// When this returns, the core has handed over all that came of the work.
    async fn decide(
        &self,
        work: Vec<Work>,
        snapshot_to: Option<UnboundedSender<Output>>,
    ) -> Result<Vec<(u64, Refusal)>, Superseded> {
        let apply = move |engine: &mut Engine, now| {
            work.into_iter()
                .filter_map(|work| work.apply(engine, now))
                .collect()
        };
        let snapshot = |engine: &Engine| {
            if let Some(to_log) = snapshot_to {
                to_log.send(Output::Snapshot(engine.items().collect())).ok();
            }
        };
        self.daemon
            .core
            .commit_between(apply, snapshot)
            .await
            .map_err(|_| Superseded)
    }

    /// Appends the entry with the core's output, and only then lets the sends in that begin.
    async fn write(
        &mut self,
        entry: &mut Entry,
        outputs: Vec<Output>,
    ) -> Result<usize, Superseded> {
        let config = self.daemon.config();
        let (mut packer, mut history, mut waiting) = (Packer::new(&config), Vec::new(), Vec::new());
        for output in outputs {
            match output {
                Output::Snapshot(items) => {
                    let items = items.into_iter().map(|item| packer.item(item));
                    entry.changes.push(Change::Snapshot(items.collect()));
                }
                Output::Commit(Commit { records, then }) => {
                    entry
                        .changes
                        .extend(records.iter().map(|record| packer.change(record)));
                    history.extend(records.into_iter().filter(Record::is_history));
                    waiting.extend(then);
                }
            }
        }
        let bytes = self.log.append(entry).await?;
        waiting.into_iter().for_each(|(_, then)| then(true));
        self.history.add(self.daemon, history);
        self.history.recorded = self.log.position;
        self.note(entry);
        Ok(bytes)
    }
}
