//! Follows the cluster's log, and claims it when its holder falls silent.

mod holding;
mod upkeep;

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use tokio::sync::watch;

use super::{
    Cluster, SharedHistory,
    bus::Lane,
    connection::PAUSE,
    log::{Log, Superseded},
    pairing::Pairing,
    state::namesake_warning,
    wire::{Change, Entry, Unpacker},
};
use crate::{
    daemon::{Handle, clock},
    engine::Engine,
    internal_alerts::InternalAlert,
    model::{Id, Text},
    records::{Item, Record},
};

/// A holder that has written nothing for this long is taken for dead.
const LEASE: Duration = Duration::from_secs(5);
/// How long a stop waits for the feeds to catch up, and for NATS to take the last results.
const RESIGN_PATIENCE: Duration = Duration::from_secs(3);

pub async fn run(
    daemon: Handle,
    cluster: Arc<Cluster>,
    mut history: SharedHistory,
    stop: watch::Receiver<bool>,
) {
    let work = async {
        let mut has_just_started = true;
        while !*stop.borrow() {
            let worker = Worker {
                daemon: &daemon,
                cluster: &cluster,
                history: &mut history,
                stop: stop.clone(),
                log: Log::new(cluster.clone()),
                holder: None,
                consumed: 0,
                pairing: Pairing::new(),
                unpacker: Unpacker::default(),
            };
            worker.run(std::mem::take(&mut has_just_started)).await;
        }
    };
    let mut stopping = stop.clone();
    let give_up = async {
        stopping.changed().await.ok();
        tokio::time::sleep(RESIGN_PATIENCE).await;
    };
    tokio::select! {
        () = work => {}
        () = give_up => {}
    }
    history.close();
}

/// One reading of the log from its start, and perhaps one term as its holder.
struct Worker<'a> {
    daemon: &'a Handle,
    cluster: &'a Arc<Cluster>,
    history: &'a mut SharedHistory,
    stop: watch::Receiver<bool>,
    log: Log,
    holder: Option<Text>,
    consumed: u64,
    pairing: Pairing,
    unpacker: Unpacker,
}

/// A change, unpacked.
enum Step {
    Record(Record),
    Snapshot(Vec<Item>),
}

impl Worker<'_> {
    /// Whatever a superseded holder decided and could not write is dropped with its engine.
    async fn run(mut self, has_just_started: bool) {
        let is_taken_over =
            self.follow(has_just_started).await.is_ok() && self.hold().await.is_err();
        if *self.stop.borrow() {
            return;
        }
        if self.log.is_lost().await {
            self.give_state_back().await;
        } else if is_taken_over {
            tracing::warn!("another node has taken over the partitions");
        }
    }

    /// Mirrors the log until this node has claimed it. An error means to start over.
    async fn follow(&mut self, has_just_started: bool) -> Result<(), Superseded> {
        let mut configs = self.daemon.config.subscribe();
        let config = configs.borrow_and_update().clone();
        let (plan, ids) = (
            config.plan.clone(),
            clock::ids_after(self.history.last_event),
        );
        self.history.retain(config.limits.history);
        self.daemon
            .core
            .follow(move |now| Engine::new(now, plan, ids, []));
        let (mut nudges, mut heard, mut has_caught_up) = (None, Instant::now(), false);
        // A mirror has queues only for the targets of its config, so a new config needs a new one.
        while !*self.stop.borrow() && !configs.has_changed().unwrap_or(true) {
            let Some(read) = self.log.read().await? else {
                continue;
            };
            self.mirror(read.entries).await?;
            let has_own_name = self.holder.as_ref() == Some(&self.cluster.settings.node);
            if read.has_grown {
                heard = Instant::now();
                self.note_namesake(has_caught_up && has_own_name);
            }
            if !read.is_at_end {
                continue;
            }
            // In the second case the holder was this node's last run.
            let is_vacant =
                self.holder.is_none() || (has_just_started && has_own_name && !has_caught_up);
            has_caught_up = true;
            if (is_vacant || heard.elapsed() > LEASE)
                && self.log.append(&self.entry()).await.is_ok()
            {
                self.note_namesake(false);
                if self.log.position == 1 && self.history.last_event > Id::default() {
                    self.report_lost_log().await;
                }
                return Ok(());
            }
            self.cluster.bus.await_nudge(Lane::Log, &mut nudges).await;
        }
        Err(Superseded)
    }

    /// This node has had events from a log that has only now begun.
    async fn report_lost_log(&self) {
        // The events stream has gone too, and publishing does not make it.
        self.cluster.bus.bounds(Lane::Events).await.ok();
        self.cluster.report(InternalAlert::LogLost).await;
    }

    fn note_namesake(&self, is_seen: bool) {
        self.cluster.standing.send_modify(|standing| {
            if !std::mem::replace(&mut standing.has_namesake, is_seen) && is_seen {
                tracing::warn!("{}", namesake_warning(&self.cluster.settings.node));
            }
        });
    }

    /// An entry that only says that this node holds the partitions.
    fn entry(&self) -> Entry {
        let config = self.daemon.config();
        Entry {
            holder: Some(self.cluster.settings.node.clone()),
            consumed: self.consumed,
            targets: config
                .plan
                .routes
                .iter()
                .map(|route| route.name.clone())
                .collect(),
            ..Entry::default()
        }
    }

    async fn mirror(&mut self, entries: Vec<Entry>) -> Result<(), Superseded> {
        let is_new = self.log.position > self.history.recorded;
        for mut entry in entries {
            entry
                .heard
                .iter()
                .for_each(|heard| drop(self.pairing.hear(heard)));
            let steps = self.unpack_changes(std::mem::take(&mut entry.changes));
            if is_new && entry.last_id >= self.history.last_event {
                let history = steps.iter().filter_map(|step| match step {
                    Step::Record(record) if record.is_history() => Some(record.clone()),
                    _ => None,
                });
                self.history.add(self.daemon, history.collect());
            }
            let (last_id, failing) = (entry.last_id, std::mem::take(&mut entry.failing));
            let mirror = move |engine: &mut Engine, now| {
                engine.continue_after(last_id);
                for step in steps {
                    match step {
                        Step::Record(record) => engine.mirror(now, record),
                        Step::Snapshot(items) => engine.mirror_all(now, items),
                    }
                }
                engine.mirror_failing(&failing);
            };
            self.daemon
                .core
                .with_engine(mirror)
                .await
                .map_err(|_| Superseded)?;
            self.note(&entry);
        }
        self.history.recorded = self.log.position.max(self.history.recorded);
        Ok(())
    }

    fn unpack_changes(&mut self, changes: Vec<Change>) -> Vec<Step> {
        let config = self.daemon.config();
        let step = |change| {
            Some(match change {
                Change::Event(event) => {
                    Step::Record(Record::Event(self.unpacker.event(&event, &config)?.0))
                }
                Change::Mark(mark) => Step::Record(Record::Mark(mark)),
                Change::Put(item) => Step::Record(Record::Put(item.unpack(&config))),
                Change::Delete(key) => Step::Record(Record::Delete(key)),
                Change::Snapshot(items) => {
                    Step::Snapshot(items.into_iter().map(|item| item.unpack(&config)).collect())
                }
            })
        };
        changes.into_iter().filter_map(step).collect()
    }

    fn note(&mut self, entry: &Entry) {
        (self.holder, self.consumed) = (entry.holder.clone(), entry.consumed);
        self.cluster
            .standing
            .send_modify(|standing| standing.advance(entry));
    }

    /// NATS has lost the log, or its end. Each node that was running still has the state in memory.
    async fn give_state_back(&mut self) {
        tracing::error!(
            "NATS has lost the cluster's log; this node gives it the state that it had"
        );
        self.history.recorded = 0;
        let items = self
            .daemon
            .core
            .ask(|engine, _| engine.items().collect::<Vec<_>>())
            .await;
        let (items, config) = (items.unwrap_or_default(), self.daemon.config());
        while self.cluster.bus.bounds(Lane::Events).await.is_err()
            || self.cluster.publish_items(&items, &config).await.is_err()
        {
            tokio::time::sleep(PAUSE).await;
        }
    }
}
