//! Follows the cluster's log, and claims it when its holder falls silent.

mod holding;

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use tokio::{sync::watch, task::block_in_place};

use super::{
    Cluster, SharedHistory,
    bus::Lane,
    log::{Log, Superseded},
    pairing::Pairing,
    wire::{Change, Entry, Readings},
};
use crate::{
    daemon::Handle,
    model::{Id, Text},
    route::{Record, Router},
    store::Commit,
};

/// A holder that has written nothing for this long is taken for dead.
const LEASE: Duration = Duration::from_secs(5);
/// How long a stop waits for NATS to take the last results.
const RESIGN_PATIENCE: Duration = Duration::from_secs(2);

pub async fn run(
    handle: Handle,
    cluster: Arc<Cluster>,
    mut history: SharedHistory,
    stop: watch::Receiver<bool>,
) {
    let work = async {
        // The log's entries from here on are new to the local history.
        let (mut recorded, mut has_just_started) = (0, true);
        while !*stop.borrow() {
            let mut worker = Worker {
                handle: &handle,
                cluster: &cluster,
                history: &mut history,
                recorded: &mut recorded,
                stop: stop.clone(),
                log: Log::new(cluster.clone()),
                holder: None,
                consumed: 0,
                pairing: Pairing::new(),
                readings: Readings::new(),
            };
            // Whatever a superseded holder decided and could not write is dropped with its router.
            if worker.follow(std::mem::take(&mut has_just_started)).await.is_ok()
                && worker.hold().await.is_err()
            {
                tracing::warn!("another node has taken over the partitions");
            }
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
    block_in_place(|| history.journal.stop());
}

struct Worker<'a> {
    handle: &'a Handle,
    cluster: &'a Arc<Cluster>,
    history: &'a mut SharedHistory,
    recorded: &'a mut u64,
    stop: watch::Receiver<bool>,
    log: Log,
    holder: Option<Text>,
    consumed: u64,
    pairing: Pairing,
    readings: Readings,
}

impl Worker<'_> {
    /// Mirrors the log from its start until this node has claimed it. An error means to start over.
    async fn follow(&mut self, has_just_started: bool) -> Result<(), Superseded> {
        let mut configs = self.handle.config.subscribe();
        let (plan, last_event) =
            (configs.borrow_and_update().plan.clone(), self.history.last_event);
        self.handle.core.follow(move |now| Router::new(now, plan, last_event, []));
        let (mut nudges, mut heard) = (None, Instant::now());
        // A mirror has queues only for the targets of its config, so a new config needs a new one.
        while !*self.stop.borrow() && !configs.has_changed().unwrap_or(true) {
            let Some(read) = self.log.read().await? else { continue };
            if read.has_grown {
                heard = Instant::now();
            }
            self.mirror(read.entries).await?;
            if !read.is_at_end {
                continue;
            }
            let node = &self.cluster.settings.node;
            let is_vacant =
                self.holder.as_ref().is_none_or(|holder| has_just_started && holder == node);
            if is_vacant || heard.elapsed() > LEASE {
                let claim = Entry {
                    holder: Some(node.clone()),
                    consumed: self.consumed,
                    ..Entry::default()
                };
                if self.log.append(&claim).await.is_ok() {
                    return Ok(());
                }
            }
            self.cluster.bus.await_nudge(Lane::Log, &mut nudges).await;
        }
        Err(Superseded)
    }

    async fn mirror(&mut self, entries: Vec<Entry>) -> Result<(), Superseded> {
        let is_new = self.log.position > *self.recorded;
        for mut entry in entries {
            entry.heard.iter().for_each(|heard| drop(self.pairing.hear(heard)));
            let mut history = Vec::new();
            // A snapshot, if there is one, and the records after it.
            let mut steps = vec![(None, Vec::new())];
            for change in entry.changes.drain(..) {
                let record = match change {
                    Change::Event(event) => {
                        self.readings.unpack(&event).map(|(logged, _)| Record::Event(logged))
                    }
                    Change::Mark(mark) => Some(Record::Mark(mark)),
                    Change::Put(item) => Some(Record::Put(item)),
                    Change::Delete(key) => Some(Record::Delete(key)),
                    Change::Snapshot(items) => {
                        steps.push((Some(items), Vec::new()));
                        None
                    }
                };
                history.extend(record.as_ref().filter(|record| record.is_history()).cloned());
                steps
                    .last_mut()
                    .into_iter()
                    .zip(record)
                    .for_each(|((_, records), record)| records.push(record));
            }
            if is_new && entry.last_id >= self.history.last_event {
                self.record(history);
            }
            let last_id = entry.last_id;
            let mirror = move |router: &mut Router, now| {
                router.continue_after(last_id);
                for (snapshot, records) in steps {
                    snapshot.into_iter().for_each(|items| router.mirror_all(now, items));
                    records.iter().for_each(|record| router.mirror(now, record));
                }
            };
            self.handle.core.with_router(mirror).await.map_err(|_| Superseded)?;
            self.note(&entry);
        }
        *self.recorded = self.log.position.max(*self.recorded);
        Ok(())
    }

    fn note(&mut self, entry: &Entry) {
        (self.holder, self.consumed) = (entry.holder.clone(), entry.consumed);
        self.cluster.standing.send_modify(|standing| {
            standing.advance(entry.holder.clone(), entry.consumed, &entry.refusals)
        });
    }

    /// Adds events and their trails to this node's history, each event once.
    fn record(&mut self, mut records: Vec<Record>) {
        let last_event = &mut self.history.last_event;
        let is_later = |id: Id, last: &mut Id| std::mem::replace(last, id.max(*last)) < id;
        records.retain(|record| !matches!(record, Record::Event(logged) if !is_later(logged.event.id, last_event)));
        if records.is_empty() {
            return;
        }
        let events = records.iter().filter_map(|record| match record {
            Record::Event(logged) if logged.event.source.is_some() => Some(logged.event.clone()),
            _ => None,
        });
        self.handle.core.count(events.collect());
        let is_taken =
            block_in_place(|| self.history.journal.commit(Commit { records, then: None }));
        if !is_taken {
            tracing::error!("the cluster's events can no longer be added to this node's history");
        }
    }
}
