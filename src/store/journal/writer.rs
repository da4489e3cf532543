//! The journal's thread: when to sync, what to do while the disk fails, and the upkeep of segments.

use std::{
    io,
    sync::mpsc::{Receiver, RecvTimeoutError},
    time::{Duration, Instant},
};

use compact_str::ToCompactString;
use foldhash::HashMap;
use tokio::sync::watch;

use super::{Commit, Input, QUEUED_COMMITS, StoreHealth, Then, Urgency};
use crate::{
    model::Text,
    records::Record,
    store::{
        appender::Appender,
        checkpoint::{Checkpointer, Saver},
        database::{Changes, Saved},
        encoding::pack_item,
        recovery::Resume,
        retention::{Live, Retention, Shelf},
        segment::Position,
    },
};

/// Half of the 100 ms within which a trap is promised to be on disk; the rest is for the disk.
const SYNC_INTERVAL: Duration = Duration::from_millis(50);
const SYNC_AT_BYTES: usize = 4 << 20;
const RETRY_INTERVAL: Duration = Duration::from_millis(500);
/// History kept in memory while the disk takes nothing.
const MAX_BACKLOG: usize = 32 << 20;
/// How often to see to old segments and to sled's health: soon after work, seldom when idle.
const UPKEEP_SOON: Duration = Duration::from_secs(2);
const UPKEEP_IDLE: Duration = Duration::from_secs(60);

pub struct Writer {
    appender: Appender,
    checkpointer: Checkpointer,
    /// Not yet given to the checkpointer.
    changes: Changes,
    live: Live,
    shelf: Shelf,
    retention: Retention,
    waiting: Vec<Then>,
    has_unsynced_put: bool,
    has_unsynced_event: bool,
    last_sync: Instant,
    upkeep: Instant,
    error: Option<String>,
    /// The latest change of each key that found the backlog full. Empty while there is no error.
    postponed: HashMap<Text, Option<Vec<u8>>>,
    pub committed: watch::Sender<Position>,
    pub condition: watch::Sender<StoreHealth>,
}

impl Writer {
    pub fn new(resume: Resume, retention: Retention) -> io::Result<Self> {
        // A new segment each run: a torn tail is never written after.
        let newest = resume.segments.last().map_or(0, |segment| segment.number);
        let number = newest.max(resume.saved.segment) + 1;
        let appender = Appender::new(resume.history.clone(), number, resume.last_event);
        let committed = watch::Sender::new(appender.synced());
        let saver = Saver {
            database: resume.database,
            path: resume.database_path,
            history: resume.history,
            saved: resume.saved,
        };
        let mut shelf = Shelf::default();
        resume
            .segments
            .into_iter()
            .for_each(|segment| shelf.add(segment));
        let mut writer = Self {
            appender,
            checkpointer: Checkpointer::start(saver)?,
            changes: resume.unsaved,
            live: resume.live,
            shelf,
            retention,
            waiting: Vec::new(),
            has_unsynced_put: false,
            has_unsynced_event: false,
            last_sync: Instant::now(),
            upkeep: Instant::now(),
            error: None,
            postponed: HashMap::default(),
            committed,
            condition: watch::Sender::default(),
        };
        resume
            .stranded
            .into_iter()
            .for_each(|(key, value)| writer.change(key, Some(value)));
        Ok(writer)
    }

    pub(super) fn run(mut self, inputs: &Receiver<Input>) {
        loop {
            let deadline = self
                .sync_due()
                .map_or(self.upkeep, |due| due.min(self.upkeep));
            match inputs.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
                Ok(input) => self.take(input),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => break,
            }
            for _ in 0..QUEUED_COMMITS {
                let more =
                    (self.appender.unsynced_len() < SYNC_AT_BYTES).then(|| inputs.try_recv());
                let Some(Ok(input)) = more else { break };
                self.take(input);
            }
            let now = Instant::now();
            if self.sync_due().is_some_and(|due| due <= now) {
                self.sync();
                self.upkeep = self.upkeep.min(now + UPKEEP_SOON);
            }
            let is_durable = self.error.is_none();
            self.waiting.drain(..).for_each(|then| then(is_durable));
            if self.upkeep <= now || self.appender.synced().offset >= self.retention.segment_bytes()
            {
                self.keep_up();
            }
        }
        self.sync();
        if let Some(error) = &self.error {
            tracing::error!("stopping with traps that could not be written to disk: {error}");
        }
        self.checkpointer.stop();
    }

    fn take(&mut self, input: Input) {
        let Commit { records, then } = match input {
            Input::Commit(commit) => commit,
            Input::Retain(retention) => {
                return (self.retention, self.upkeep) = (retention, Instant::now());
            }
        };
        let has_room = self.error.is_none() || self.appender.unsynced_len() < MAX_BACKLOG;
        if !has_room {
            let events = records
                .iter()
                .filter(|record| matches!(record, Record::Event(_)))
                .count();
            self.condition.send_if_modified(|condition| {
                condition.unrecorded += events as u64;
                false
            });
        }
        let change = if has_room {
            Self::change
        } else {
            Self::postpone
        };
        let mut scratch = Vec::new();
        for record in records {
            match record {
                Record::Event(logged) if has_room => {
                    self.appender.event(&logged);
                    self.has_unsynced_event = true;
                }
                Record::Mark(mark) if has_room => self.appender.mark(&mark),
                Record::Event(_) | Record::Mark(_) => {}
                Record::Put(item) => {
                    change(
                        self,
                        item.key().to_compact_string(),
                        Some(pack_item(&item, &mut scratch)),
                    );
                }
                Record::Delete(key) => change(self, key.to_compact_string(), None),
            }
        }
        match then {
            Some((Urgency::State, then)) if !self.has_unsynced_put => then(true),
            Some((_, then)) => self.waiting.push(then),
            None => {}
        }
    }

    /// What comes and goes meanwhile leaves nothing, so this holds no more than the state does.
    fn postpone(&mut self, key: Text, value: Option<Vec<u8>>) {
        if value.is_some() || self.live.has(&key) {
            self.postponed.insert(key, value);
        } else {
            self.postponed.remove(&key);
        }
    }

    fn change(&mut self, key: Text, value: Option<Vec<u8>>) {
        let segment = self.appender.synced().segment;
        self.appender.change(&key, value.as_deref());
        match &value {
            Some(value) => self.live.put(&key, segment, value.len()),
            None => self.live.delete(&key),
        }
        self.has_unsynced_put |= value.is_some();
        self.changes
            .insert(key, value.map(|value| Saved { segment, value }));
    }

    fn sync_due(&self) -> Option<Instant> {
        let unsynced = self.appender.unsynced_len();
        let pause = match self.error {
            Some(_) => RETRY_INTERVAL,
            None if !self.waiting.is_empty() || unsynced >= SYNC_AT_BYTES => Duration::ZERO,
            None => SYNC_INTERVAL,
        };
        (unsynced > 0).then(|| self.last_sync + pause)
    }

    fn sync(&mut self) {
        self.last_sync = Instant::now();
        let synced = self.appender.sync().and_then(|()| {
            let postponed = std::mem::take(&mut self.postponed);
            postponed
                .into_iter()
                .for_each(|(key, value)| self.change(key, value));
            self.appender.sync()
        });
        let error = synced.err().map(|error| error.to_string());
        if error.is_some() != self.error.is_some() {
            self.upkeep = Instant::now();
        }
        self.error = error;
        self.checkpointer
            .submit(&mut self.changes, self.appender.synced());
        if self.error.is_none() {
            self.has_unsynced_put = false;
            if std::mem::take(&mut self.has_unsynced_event) {
                self.committed.send_replace(self.appender.synced());
            }
        }
    }

    /// Rotates and prunes segments, and publishes the store's condition.
    fn keep_up(&mut self) {
        let is_old = self
            .appender
            .begun()
            .is_some_and(|begun| begun.elapsed() >= self.retention.segment_age());
        let is_full = self.appender.synced().offset >= self.retention.segment_bytes();
        if self.error.is_none() && (is_old || is_full) {
            self.sync();
            if self.error.is_none() {
                self.shelf.add(self.appender.rotate());
            }
        }
        self.checkpointer
            .submit(&mut self.changes, self.appender.synced());
        let progress = self.checkpointer.take_progress();
        // One for the segment just closed and one to catch up, so that no sync waits long.
        let has_more = (0..2).all(|_| self.prune());

        let error = self.error.clone().or(progress.error);
        let is_settled = error.is_none() && progress.is_current;
        self.upkeep = Instant::now()
            + match (has_more, is_settled) {
                (true, _) => SYNC_INTERVAL,
                (false, false) => RETRY_INTERVAL,
                (false, true) => UPKEEP_IDLE.min(self.retention.segment_age()),
            };
        let history_bytes = self.shelf.bytes() + self.appender.synced().offset;
        self.condition.send_if_modified(|condition| {
            condition.history_bytes = history_bytes;
            let is_news =
                condition.error.is_some() != error.is_some() || progress.rebuilt.is_some();
            condition.error = error;
            let times = condition.rebuilt.as_ref().map_or(0, |(_, times)| *times);
            condition.rebuilt = progress
                .rebuilt
                .map(|cause| (cause, times + 1))
                .or(condition.rebuilt.take());
            is_news
        });
    }

    /// Removes the oldest segment if it is overdue, after carrying forward what is live in it.
    fn prune(&mut self) -> bool {
        let saved = self.checkpointer.saved();
        let overdue = self.shelf.overdue(&self.retention, &self.live);
        let Some(segment) = overdue.filter(|segment| segment.number < saved.segment) else {
            return false;
        };
        let held = self.live.held_by(segment).unwrap_or_else(|error| {
            tracing::warn!(
                "cannot read {} before removing it: {error}",
                segment.path.display()
            );
            Default::default()
        });
        if !held.is_empty() {
            if self.error.is_some() {
                return false;
            }
            held.into_iter()
                .for_each(|(key, value)| self.change(key, Some(value)));
            self.sync();
            if self.error.is_some() {
                return false;
            }
        }
        if let Err(error) = self.shelf.remove_oldest() {
            tracing::warn!("cannot remove an old history segment: {error}");
        }
        true
    }
}
