//! Remembers the last notice under each key, to drop its repeats.

use std::time::Duration;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::model::{Reading, Recent, Tick, subject};

/// At least this many keys are remembered. Forgetting one costs one repeated notice.
const REMEMBERED: usize = 100_000;

#[derive(Clone, Copy, Debug)]
struct LastNotice {
    /// A hash of its summary and severity.
    wording: u64,
    told: Tick,
    repeats: u64,
}

#[derive(Debug)]
pub struct Notices {
    last: Recent<u64, LastNotice>,
}

impl Notices {
    pub fn new() -> Self {
        Self {
            last: Recent::new(REMEMBERED),
        }
    }

    /// Returns None for a repeat. Otherwise returns how many repeats of the last notice were
    /// dropped.
    ///
    /// The window runs from the notice, not from its latest repeat. So a device that never stops
    /// is heard from once a window, instead of never again.
    pub fn admit(&mut self, now: Tick, reading: &Reading, window: Duration) -> Option<u64> {
        let verdict = &reading.verdict;
        let wording = xxh3_64_with_seed(verdict.summary.as_bytes(), verdict.severity as u64);
        let fresh = LastNotice {
            wording,
            told: now,
            repeats: 0,
        };

        let key = subject(reading.trap.device, &verdict.key);
        let known = self.last.visit(&key, |last| {
            if last.wording == wording && now - last.told < window {
                last.repeats += 1;
                return None;
            }
            Some(std::mem::replace(last, fresh).repeats)
        });
        if let Some(dropped) = known {
            return dropped;
        }

        self.last.insert(key, fresh);
        Some(0)
    }

    /// Something else happened under this key, so the next notice is news whatever it says.
    pub fn forget(&mut self, reading: &Reading) {
        self.last
            .remove(&subject(reading.trap.device, &reading.verdict.key));
    }
}
