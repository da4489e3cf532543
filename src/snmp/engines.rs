//! SNMPv3 engines: our own, and what is remembered of those that send traps.

use std::sync::Arc;

use foldhash::HashMap;

use super::user::Keys;
use crate::model::Tick;

/// How far a message's time may lag, from RFC 3414.
const WINDOW_SECONDS: u32 = 150;
/// The largest boots or time. An engine whose boots reach it is never in time again.
const LAST: u32 = i32::MAX.unsigned_abs();
/// A device has one user, or two while a password is changed. Reloads leave older keys behind.
const KEYS_PER_ENGINE: usize = 8;

/// How often an engine has started, and the seconds since it last did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct EngineClock {
    pub boots: u32,
    pub time: u32,
}

impl EngineClock {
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

    pub(super) fn clock(&self, now: Tick) -> EngineClock {
        EngineClock {
            boots: self.boots,
            time: 0,
        }
        .advanced(self.started, now)
    }
}

/// What is remembered of an engine that sends to us.
#[derive(Default)]
struct RemoteEngine {
    latest: Option<ClockSample>,
    /// Oldest first.
    keys: Vec<CachedKeys>,
    /// The table's `uses` when this engine was last updated.
    last_use: u64,
}

/// The latest clock that an engine sent, and when it arrived.
#[derive(Clone, Copy)]
struct ClockSample {
    clock: EngineClock,
    at: Tick,
}

struct CachedKeys {
    /// The fingerprint of the user whose keys these are.
    fingerprint: u128,
    keys: Arc<Keys>,
}

/// The remote engines, by ID. Only an authenticated message may add to or change this.
pub struct Engines {
    known: HashMap<Box<[u8]>, RemoteEngine>,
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
        let cached = &self.known.get(id)?.keys;
        let found = cached.iter().find(|one| one.fingerprint == fingerprint)?;
        Some(Arc::clone(&found.keys))
    }

    pub fn keep_keys(&mut self, id: &[u8], fingerprint: u128, keys: Arc<Keys>) {
        self.update(id, |engine| {
            if engine.keys.len() == KEYS_PER_ENGINE {
                engine.keys.remove(0);
            }
            engine.keys.push(CachedKeys { fingerprint, keys });
        });
    }

    /// Learns from a trap's clock, as in RFC 3414, section 3.2, step 7b. If the trap is too old,
    /// the error is the clock that it was expected to show.
    pub fn observe(
        &mut self,
        id: &[u8],
        claimed: EngineClock,
        now: Tick,
    ) -> Result<(), EngineClock> {
        self.update(id, |engine| {
            // Only a later clock is learned, so a replay cannot move the window back.
            let latest = match engine.latest {
                Some(latest) if latest.clock >= claimed => latest,
                _ => ClockSample {
                    clock: claimed,
                    at: now,
                },
            };
            engine.latest = Some(latest);

            let expected = latest.clock.advanced(latest.at, now);
            let in_time = expected.boots < LAST
                && claimed.boots == expected.boots
                && claimed.time >= expected.time.saturating_sub(WINDOW_SECONDS);
            if in_time { Ok(()) } else { Err(expected) }
        })
    }

    fn update<T>(&mut self, id: &[u8], change: impl FnOnce(&mut RemoteEngine) -> T) -> T {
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

    /// If the table is full, forgets the eighth of it that has been quiet longest. Forgetting many
    /// at once keeps the search rare.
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
