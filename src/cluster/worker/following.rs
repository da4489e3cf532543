//! Mirrors the cluster's log, and claims it when its holder falls silent.
//!
//! A node claims the log only if it has the whole state. So it must have read every entry since the
//! log's start or since a snapshot. The one exception is a log that an operator has emptied.

use std::{
    mem,
    time::{Duration, Instant},
};

use tokio::time::sleep;

use super::{
    LEASE, LogWorker,
    timekeeping::{self, EntryAge},
};
use crate::{
    cluster::{
        bus::StreamKind,
        error::{LogError, WireError},
        log::{LogRead, Superseded},
        state::{ClusterState, log_warning},
        wire::{ClusterMessage, LogChange, LogEntry, Packer, Unpacker},
    },
    config::Config,
    driver::{CoreError, SteadyClock, ids_after},
    engine::Engine,
    internal_alerts::InternalAlert,
    model::{Id, Secret, Tick, spell_duration},
    records::{Item, Record},
};

/// How often an unreadable entry is read again, to see whether it has been removed.
const REREAD_INTERVAL: Duration = Duration::from_secs(1);
/// A smaller step of the clock is not worth reading the whole log again.
const LARGE_STEP: Duration = Duration::from_secs(10);

/// How far a follower has got in one pass over the log.
struct FollowProgress {
    last_heard: Instant,
    has_caught_up: bool,
    has_read_an_entry: bool,
    /// Whether entries were removed unread, and no snapshot has made up for them.
    has_gap: bool,
    /// Whether the log holds a whole entry. The parts of one whose writer died do not count.
    log_has_entry: bool,
    has_reported_readable: bool,
    entry_age: EntryAge,
}

impl FollowProgress {
    fn note(&mut self, read: &LogRead<UnpackedEntry>) {
        self.has_read_an_entry |= !read.entries.is_empty();
        self.has_gap |= read.follows_gap;
        if read.entries.iter().any(UnpackedEntry::has_snapshot) {
            self.has_gap = false;
        }

        if read.follows_gap || read.is_log_empty {
            self.log_has_entry = false;
        }
        self.log_has_entry |= !read.entries.is_empty();
    }
}

impl LogWorker<'_> {
    /// Mirrors the log until this node has claimed it. An error means to start over.
    pub(super) async fn follow(&mut self) -> Result<(), Superseded> {
        let mut configs = self.node.config.subscribe();
        let config = configs.borrow_and_update().clone();
        self.start_mirror(&config);

        let communities = config.access.community_names();
        let mut unpacker = Unpacker::default();
        let mut nudges = None;
        let mut progress = FollowProgress {
            last_heard: Instant::now(),
            has_caught_up: false,
            has_read_an_entry: false,
            has_gap: false,
            log_has_entry: false,
            has_reported_readable: false,
            entry_age: EntryAge::default(),
        };

        // A mirror has queues only for the targets of its config, so a new config needs a new one.
        while !*self.stop.borrow() && !configs.has_changed().unwrap_or(true) {
            let read_began = Instant::now();
            let read = self
                .log
                .read(|bytes| UnpackedEntry::parse(bytes, &mut unpacker, communities));
            let Some(read) = read.await? else {
                continue;
            };
            progress.note(&read);
            self.keep_time(&read, read_began, &mut progress.entry_age)
                .await?;
            self.mirror(read.entries).await?;
            if read.has_advanced {
                progress.last_heard = Instant::now();
                // A follower writes nothing, so a new entry in its name is another node's.
                self.note_namesake(progress.has_caught_up && self.is_named_as_holder());
            }

            if let Some(error) = read.unreadable {
                self.report_log_error(error);
                self.note_log_read();
                sleep(REREAD_INTERVAL).await;
                continue;
            }
            if !read.is_at_end {
                continue;
            }

            let is_incomplete = progress.has_gap && progress.log_has_entry;
            if is_incomplete {
                self.report_log_error(LogError::Incomplete);
            } else if !progress.has_gap {
                self.report_log_readable(&mut progress);
            }
            self.note_log_read();

            if !is_incomplete && self.is_vacant(&progress) && self.claim(&mut progress).await {
                return Ok(());
            }

            progress.has_caught_up = true;
            self.cluster
                .bus
                .await_nudge(StreamKind::Log, &mut nudges)
                .await;
        }
        Err(Superseded)
    }

    /// Sets this node's clock by the holder's. An error means to start over.
    async fn keep_time(
        &mut self,
        read: &LogRead<UnpackedEntry>,
        read_began: Instant,
        entry_age: &mut EntryAge,
    ) -> Result<(), Superseded> {
        let latest = read
            .entries
            .last()
            .map(|latest| (latest.entry.tick, entry_age.note_entries()));
        if !read.is_at_end {
            return Ok(());
        }
        entry_age.note_end(read_began);

        let now = self.clock.now();
        match latest.and_then(|(tick, oldest)| timekeeping::correction(now, tick, oldest)) {
            Some(tick) => self.set_clock(now.tick, tick).await,
            None => Ok(()),
        }
    }

    async fn set_clock(&mut self, from: Tick, to: Tick) -> Result<(), Superseded> {
        *self.clock = SteadyClock::starting_at(to);
        self.node.local.set_clock(*self.clock);
        self.node.shared.set_clock(*self.clock);

        let step = (to - from).max(from - to);
        if step < LARGE_STEP {
            return Ok(());
        }
        let step = spell_duration(step);
        tracing::info!(
            "this node's timers were {step} apart from the cluster's, and now follow it"
        );

        // The engines have timers of their own, set by the old clock. A reload cuts the local one's
        // waits short, and a new pass makes a new mirror.
        self.node.local.configure(self.node.config.get()).await.ok();
        Err(Superseded)
    }

    fn start_mirror(&self, config: &Config) {
        self.history.retain(config.limits.history);

        let plan = config.plan.clone();
        let ids = ids_after(self.history.last_event);
        self.node
            .shared
            .follow(move |now| Engine::new(now, plan, ids, []));
    }

    /// Whether no other node holds the log. This node must be at its end.
    fn is_vacant(&self, progress: &FollowProgress) -> bool {
        let silence = progress.last_heard.elapsed();
        if progress.has_gap {
            // The log has been emptied, so it does not say whether its holder lives. A node that
            // has no state leaves the first claim to those that have some.
            let patience = if progress.has_read_an_entry {
                LEASE
            } else {
                2 * LEASE
            };
            return silence > patience;
        }

        let was_own_last_run =
            self.is_first_pass && !progress.has_caught_up && self.is_named_as_holder();
        self.holder.is_none() || was_own_last_run || silence > LEASE
    }

    fn is_named_as_holder(&self) -> bool {
        self.holder.as_ref() == Some(&self.cluster.settings.node)
    }

    /// False if another node was quicker.
    async fn claim(&mut self, progress: &mut FollowProgress) -> bool {
        // The first entry of an emptied log carries the state. Otherwise, if this node died before
        // its next entry, no node with a gap could take over.
        let mut entry = self.new_entry();
        let is_emptied = self.log.position() > 0 && !progress.log_has_entry;
        if is_emptied && self.add_snapshot(&mut entry).await.is_err() {
            return false;
        }

        if self.log.append(&entry).await.is_err() {
            return false;
        }
        self.note_namesake(false);
        self.report_log_readable(progress);

        // A log cannot have only now begun if this node has had events from it.
        let has_begun_anew = self.log.position() == 1 && self.history.last_event > Id::default();
        if has_begun_anew || progress.has_gap {
            // The events stream may have gone too, and publishing does not make it.
            self.cluster.bus.bounds(StreamKind::Events).await.ok();
            self.cluster.report(InternalAlert::LogLost).await;
        }
        true
    }

    async fn add_snapshot(&self, entry: &mut LogEntry) -> Result<(), CoreError> {
        let (last_id, items) = self
            .node
            .shared
            .ask(|mirror, _| (mirror.last_id(), mirror.items().collect::<Vec<_>>()))
            .await?;

        let config = self.node.config.get();
        let packer = Packer::new(config.access.community_names());
        let items = items.into_iter().map(|item| packer.item(item));
        entry.changes.push(LogChange::Snapshot(items.collect()));
        entry.heard.extend(self.pairing.positions());
        entry.last_id = last_id;
        Ok(())
    }

    async fn mirror(&mut self, entries: Vec<UnpackedEntry>) -> Result<(), Superseded> {
        // An earlier pass may have put these entries in history, and marks have no ids to tell by.
        let is_new = self.log.position() > self.history.recorded;

        for UnpackedEntry { mut entry, steps } in entries {
            for heard in &entry.heard {
                self.pairing.hear(heard);
            }
            if is_new && entry.last_id >= self.history.last_event {
                let records = steps.iter().filter_map(MirrorStep::history).cloned();
                self.history.add(&self.node.shared, records.collect());
            }

            let last_id = entry.last_id;
            let failing = mem::take(&mut entry.failing);
            let mirrored = self.node.shared.with_engine(move |engine, now| {
                engine.continue_after(last_id);
                for step in steps {
                    match step {
                        MirrorStep::Record(record) => engine.mirror(now, record),
                        MirrorStep::Snapshot(items) => engine.mirror_all(now, items),
                    }
                }
                engine.mirror_failing(&failing);
            });
            mirrored.await.map_err(|_| Superseded)?;

            // This comes last, because it tells those who wait that the entry's effects show.
            self.note_entry(&entry);
        }

        self.history.recorded = self.log.position().max(self.history.recorded);
        Ok(())
    }

    fn note_log_read(&self) {
        self.cluster
            .state
            .send_if_modified(ClusterState::note_log_read);
    }

    fn note_namesake(&self, is_seen: bool) {
        let node = &self.cluster.settings.node;
        self.cluster
            .state
            .send_modify(|state| state.note_namesake(node, is_seen));
    }

    /// The alert goes to this node's own targets, since there may be no holder to send it.
    fn report_log_error(&self, error: LogError) {
        if !self
            .cluster
            .state
            .send_if_modified(|state| state.note_log(Some(error.clone())))
        {
            return;
        }

        tracing::error!("{}", log_warning(&error));
        self.node.local.report(InternalAlert::LogUnreadable {
            node: self.cluster.settings.node.clone(),
            error: error.to_string(),
        });
    }

    fn report_log_readable(&self, progress: &mut FollowProgress) {
        let was_failing = self
            .cluster
            .state
            .send_if_modified(|state| state.note_log(None));
        if was_failing {
            tracing::info!("the cluster's log can be read again");
        }

        // The last run may have left the alert open.
        if was_failing || !progress.has_reported_readable {
            progress.has_reported_readable = true;
            let node = self.cluster.settings.node.clone();
            self.node.local.report(InternalAlert::LogReadable { node });
        }
    }
}

/// An entry that has been read in full, so that mirroring it cannot fail half-way.
struct UnpackedEntry {
    /// Its changes have become `steps`.
    entry: LogEntry,
    steps: Vec<MirrorStep>,
}

enum MirrorStep {
    Record(Record),
    Snapshot(Vec<Item>),
}

impl UnpackedEntry {
    fn parse(
        bytes: &[u8],
        unpacker: &mut Unpacker,
        communities: &[Secret],
    ) -> Result<Self, WireError> {
        let mut entry = LogEntry::decode(bytes)?;

        let mut steps = Vec::with_capacity(entry.changes.len());
        for change in mem::take(&mut entry.changes) {
            steps.push(match change {
                LogChange::Event(event) => {
                    MirrorStep::Record(Record::Event(unpacker.event(&event, communities)?.logged))
                }
                LogChange::Mark(mark) => MirrorStep::Record(Record::Mark(mark)),
                LogChange::Put(item) => MirrorStep::Record(Record::Put(item.unpack(communities))),
                LogChange::Delete(key) => MirrorStep::Record(Record::Delete(key)),
                LogChange::Snapshot(items) => {
                    let items = items.into_iter().map(|item| item.unpack(communities));
                    MirrorStep::Snapshot(items.collect())
                }
            });
        }
        Ok(Self { entry, steps })
    }

    fn has_snapshot(&self) -> bool {
        self.steps
            .iter()
            .any(|step| matches!(step, MirrorStep::Snapshot(_)))
    }
}

impl MirrorStep {
    fn history(&self) -> Option<&Record> {
        match self {
            Self::Record(record) if record.is_history() => Some(record),
            _ => None,
        }
    }
}
