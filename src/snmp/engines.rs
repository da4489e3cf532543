//! SNMPv3 engines: our own, and what is remembered of those that send traps.

use std::{ops::RangeInclusive, sync::Arc};

use foldhash::HashMap;

use super::user::Keys;
use crate::model::Tick;

/// The lengths of an engine ID that RFC 3411 allows.
pub const ID_BYTES: RangeInclusive<usize> = 5..=32;
/// How far a message's time may lag, from RFC 3414.
const WINDOW_SECONDS: u32 = 150;
/// The largest boots or time. An engine whose boots reach it is never in time again.
const LAST: u32 = i32::MAX.unsigned_abs();
/// A device has one user, or two while a password is changed; reloads leave older ones behind.
const KEYS_PER_ENGINE: usize = 8;

/// An engine's restarts, and its seconds since the last.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Clock {
    pub boots: u32,
    pub time: u32,
}

impl Clock {
    /// What a clock that showed this at `then` shows at `now`.
    pub fn advanced(self, then: Tick, now: Tick) -> Self {
        let elapsed = u32::try_from((now - then).as_secs()).unwrap_or(LAST);
        Self {
            time: self.time.saturating_add(elapsed).min(LAST),
            ..self
        }
    }

    /// Whether a message to the engine that keeps this clock is in time.
    pub fn admits(self, claimed: Self) -> bool {
        self.boots < LAST
            && claimed.boots == self.boots
            && claimed.time.abs_diff(self.time) <= WINDOW_SECONDS
    }
}

/// Our own engine: authoritative for the informs that we receive and the traps that we send.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LocalEngine {
    pub id: Vec<u8>,
    /// Counts starts, from 1.
    pub boots: u32,
    pub started: Tick,
}

impl LocalEngine {
    /// An ID in RFC 3411's format 5 (octets), under enterprise 0 as the project has no number.
    pub fn id_from(random: [u8; 16]) -> Vec<u8> {
        [&[0x80, 0, 0, 0, 5][..], &random].concat()
    }

    pub(super) fn clock(&self, now: Tick) -> Clock {
        Clock {
            boots: self.boots,
            time: 0,
        }
        .advanced(self.started, now)
    }
}

#[derive(Default)]
struct Engine {
    /// The latest clock that it sent, and when.
    latest: Option<(Clock, Tick)>,
    /// By user fingerprint, oldest first.
    keys: Vec<(u128, Arc<Keys>)>,
    last_use: u64,
}

/// Only an authenticated message may add to or change this.
pub struct Engines {
    known: HashMap<Box<[u8]>, Engine>,
    limit: usize,
    uses: u64,
    pub forgotten: u64,
}

impl Engines {
    pub fn new(limit: usize) -> Self {
        Self {
            known: HashMap::default(),
            limit: limit.max(1),
            uses: 0,
            forgotten: 0,
        }
    }

    pub fn count(&self) -> usize {
        self.known.len()
    }

    /// Rises with every change.
    #[cfg(fuzzing)]
    pub fn changes(&self) -> u64 {
        self.uses
    }

    pub fn keys(&self, id: &[u8], fingerprint: u128) -> Option<Arc<Keys>> {
        let mut keys = self.known.get(id)?.keys.iter();
        keys.find(|(user, _)| *user == fingerprint)
            .map(|(_, keys)| Arc::clone(keys))
    }

    pub fn keep_keys(&mut self, id: &[u8], fingerprint: u128, keys: Arc<Keys>) {
        self.update(id, |engine| {
            if engine.keys.len() == KEYS_PER_ENGINE {
                engine.keys.remove(0);
            }
            engine.keys.push((fingerprint, keys));
        });
    }

    /// Learns from a trap's clock, as in RFC 3414, section 3.2, step 7b. If the trap is too old,
    /// the error is the clock that it was expected to show.
    pub fn observe(&mut self, id: &[u8], claimed: Clock, now: Tick) -> Result<(), Clock> {
        self.update(id, |engine| {
            let newest = engine.latest.filter(|(latest, _)| *latest >= claimed);
            let (latest, at) = *engine.latest.insert(newest.unwrap_or((claimed, now)));
            let expected = latest.advanced(at, now);
            let in_time = expected.boots < LAST
                && claimed.boots == expected.boots
                && claimed.time >= expected.time.saturating_sub(WINDOW_SECONDS);
            if in_time { Ok(()) } else { Err(expected) }
        })
    }

    fn update<T>(&mut self, id: &[u8], change: impl FnOnce(&mut Engine) -> T) -> T {
        self.uses += 1;
        let engine = match self.known.get_mut(id) {
            Some(engine) => engine,
            None => {
                self.make_room();
                self.known.entry(id.into()).or_default()
            }
        };
        engine.last_use = self.uses;
        change(engine)
    }

    /// Forgets the eighth that has been quiet longest, so that the search is paid for seldom.
    fn make_room(&mut self) {
        let before = self.known.len();
        if before < self.limit {
            return;
        }
        let mut uses: Vec<_> = self.known.values().map(|engine| engine.last_use).collect();
        let cutoff = *uses.select_nth_unstable(before / 8).1;
        self.known.retain(|_, engine| engine.last_use > cutoff);
        self.forgotten += (before - self.known.len()) as u64;
    }
}
