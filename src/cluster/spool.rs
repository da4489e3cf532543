//! A node's traps until NATS has them. They are read back from its history, or from memory while
//! its disk takes nothing.

use std::{
    collections::VecDeque,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use foldhash::HashMap;
use tokio::task::block_in_place;

use crate::{
    daemon::Handle,
    engine::Engine,
    model::{Event, Id, Reading},
    records::Record,
    store::{History, Position, Tail},
};

/// Ordinary traps kept in memory too: half a second of the worst storm, or some 25 MB.
const IN_MEMORY: usize = 20_000;

#[derive(Default)]
pub struct Backlog {
    count: AtomicU64,
    latest: Mutex<Latest>,
}

#[derive(Default)]
struct Latest {
    events: VecDeque<Event>,
    bulk: usize,
    /// The last that had to make room.
    evicted: Id,
}

impl Latest {
    fn pop_if(&mut self, is_due: impl Fn(&Self, &Event) -> bool) -> Option<Id> {
        self.events.front().filter(|oldest| is_due(self, oldest))?;
        let oldest = self.events.pop_front()?;
        self.bulk -= oldest.reading.bulk();
        Some(oldest.id)
    }
}

impl Backlog {
    pub fn len(&self) -> u64 {
        self.count.load(Relaxed)
    }

    /// Takes what the local core is about to store.
    pub fn add(&self, records: &[Record]) {
        let mut latest = self.latest();
        for record in records {
            if let Record::Event(logged) = record
                && Engine::is_spooled(&logged.event)
            {
                self.count.fetch_add(1, Relaxed);
                latest.bulk += logged.event.reading.bulk();
                latest.events.push_back(logged.event.clone());
            }
        }
        while let Some(evicted) = latest.pop_if(|latest, _| latest.bulk > IN_MEMORY) {
            latest.evicted = evicted;
        }
    }

    /// Counts what the last run left unpublished, which ends at `end`.
    pub fn add_left_over(&self, mut tail: Tail, end: Position) {
        while let Some(events) = read_history(&mut tail, end) {
            self.count.fetch_add(events.len() as u64, Relaxed);
        }
    }

    /// NATS has `count` more, the last of which is `last` or before it.
    pub fn remove(&self, count: usize, last: Id) {
        let mut latest = self.latest();
        while latest.pop_if(|_, oldest| oldest.id <= last).is_some() {}
        self.count
            .store(self.len().saturating_sub(count as u64), Relaxed);
    }

    /// There is nothing more to read, so any traps that are still counted were dropped.
    pub fn note_caught_up(&self) {
        let latest = self.latest();
        if latest.events.is_empty() {
            self.count.store(0, Relaxed);
        }
    }

    fn latest(&self) -> MutexGuard<'_, Latest> {
        self.latest.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// What NATS has, and no holder has yet been seen to take. It is this node's to deliver if NATS fails.
pub struct Undecided {
    /// The last event that is not among it.
    after: Id,
    /// For each batch, its last message in the stream and its last event.
    batches: VecDeque<(u64, Id)>,
}

impl Undecided {
    /// More batches than this count as one.
    const MOST: usize = 1_000;

    pub fn after(event: Id) -> Self {
        Self {
            after: event,
            batches: VecDeque::new(),
        }
    }

    pub fn push(&mut self, sequence: u64, last: Id) {
        let merged = (self.batches.len() == Self::MOST)
            .then(|| self.batches.pop_back())
            .flatten();
        self.batches.push_back((
            merged.map_or(sequence, |(earlier, _)| earlier.max(sequence)),
            last,
        ));
    }

    /// The holder has taken the stream up to `consumed`. Returns the last event that is decided.
    pub fn advance(&mut self, consumed: u64) -> Id {
        while let Some(&(_, last)) = self
            .batches
            .front()
            .filter(|(sequence, _)| *sequence <= consumed)
        {
            self.after = last;
            self.batches.pop_front();
        }
        self.after
    }
}

pub struct Reader {
    history: History,
    tail: Tail,
    has_missed: bool,
}

impl Reader {
    pub fn new(history: &History, after: Id) -> Self {
        Self {
            history: history.clone(),
            tail: history.tail(after),
            has_missed: false,
        }
    }

    /// The last event read, whether it was a spooled trap or not.
    pub fn reached(&self) -> Id {
        self.tail.reached()
    }

    /// Whether traps were dropped unread, since this was last asked.
    pub fn take_overrun(&mut self) -> bool {
        self.tail.take_overrun() | std::mem::take(&mut self.has_missed)
    }

    /// The next spooled traps, if there are any new events at all.
    pub fn read(&mut self, daemon: &Handle, backlog: &Backlog) -> Option<Vec<Event>> {
        let committed = *self.history.committed().borrow();
        let events = read_history(&mut self.tail, committed).or_else(|| {
            let is_disk_failing = daemon.store.borrow().error.is_some();
            is_disk_failing.then(|| self.read_memory(backlog))?
        })?;
        Some(judge_again(events, daemon))
    }

    fn read_memory(&mut self, backlog: &Backlog) -> Option<Vec<Event>> {
        let (latest, reached) = (backlog.latest(), self.reached());
        let events: Vec<_> = latest
            .events
            .iter()
            .filter(|event| event.id > reached)
            .cloned()
            .collect();
        self.tail.skip_through(events.last()?.id);
        self.has_missed |= latest.evicted > reached;
        Some(events)
    }
}

fn read_history(tail: &mut Tail, end: Position) -> Option<Vec<Event>> {
    let read = block_in_place(|| tail.read(end));
    let events = read
        .inspect_err(|error| tracing::warn!("cannot read the spooled traps: {error}"))
        .ok()?;
    (!events.is_empty()).then(|| events.into_iter().filter(Engine::is_spooled).collect())
}

/// History does not keep a rule's options, so the rules are asked again.
fn judge_again(events: Vec<Event>, daemon: &Handle) -> Vec<Event> {
    let (config, mut known) = (daemon.config(), HashMap::default());
    let judged = |event: &Event| {
        let judge = || {
            let verdict = config.knowledge.rules.judge(event.trap());
            Arc::new(Reading {
                trap: event.trap().clone(),
                verdict,
            })
        };
        let reading = known
            .entry(Arc::as_ptr(&event.reading).addr())
            .or_insert_with(judge);
        Event {
            reading: reading.clone(),
            ..event.clone()
        }
    };
    events.iter().map(judged).collect()
}
