//! Remembers the last notice under each key, to drop its repeats.

use std::time::Duration;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::model::{Reading, Recent, Tick};

/// At least this many keys are remembered. Forgetting one costs one repeated notice.
const REMEMBERED: usize = 100_000;

#[derive(Clone, Copy, Debug)]
struct LastNotice {
    /// A hash of its summary and severity.
    wording: u64,
    told: Tick,
    repeats: u64,
    /// A silence kept it from everyone.
    was_silenced: bool,
}

/// What is to become of a notice.
pub struct Admission {
    /// How many repeats of the notice before it were dropped. None if it is a repeat itself.
    pub repeats: Option<u64>,
    /// Whether it is silenced, or repeats a notice that was.
    pub is_silenced: bool,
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

    /// Says whether a notice is news, and remembers it.
    ///
    /// The window runs from the notice, not from its latest repeat. So a device that never stops
    /// is heard from once a window, instead of never again.
    ///
    /// A notice that was silenced has no repeats once its silence has ended.
    pub fn admit(
        &mut self,
        now: Tick,
        reading: &Reading,
        window: Duration,
        is_silenced: impl Fn() -> bool,
    ) -> Admission {
        let verdict = &reading.verdict;
        let wording = xxh3_64_with_seed(verdict.summary.as_bytes(), verdict.severity as u64);
        let key = reading.subject();

        let repeat = self.last.visit(&key, |last| {
            let is_same = last.wording == wording && now - last.told < window;
            if !is_same || (last.was_silenced && !is_silenced()) {
                return None;
            }
            last.repeats += 1;
            Some(Admission {
                repeats: None,
                is_silenced: last.was_silenced,
            })
        });
        if let Some(Some(repeat)) = repeat {
            return repeat;
        }

        let repeats = self.last.remove(&key).map_or(0, |last| last.repeats);
        let is_silenced = is_silenced();
        let notice = LastNotice {
            wording,
            told: now,
            repeats: 0,
            was_silenced: is_silenced,
        };
        self.last.insert(key, notice);
        Admission {
            repeats: Some(repeats),
            is_silenced,
        }
    }

    /// Something else happened under this key, so the next notice is news whatever it says.
    pub fn forget(&mut self, reading: &Reading) {
        self.last.remove(&reading.subject());
    }
}
