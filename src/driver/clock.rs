//! The time and the ids that a running engine is given.

use std::time::{Duration, Instant};

use crate::{
    model::{Id, Ids, Moment, Tick, Time},
    records::Clock,
};

/// Ticks come from the monotonic clock, so a step of the wall clock changes only what is shown.
#[derive(Clone, Copy, Debug)]
pub struct SteadyClock {
    started: Instant,
    first_tick: Tick,
}

impl SteadyClock {
    /// Continues the last run's ticks. With none saved, they start from the wall clock.
    pub fn resume(saved: Option<Clock>) -> Self {
        let time = Time::from(jiff::Timestamp::now());
        let first_tick = match saved {
            Some(saved) => saved.resume(time).tick,
            None => Tick(time.millis()),
        };

        Self {
            started: Instant::now(),
            first_tick,
        }
    }

    pub fn now(&self) -> Moment {
        Moment {
            time: jiff::Timestamp::now().into(),
            tick: self.first_tick + self.started.elapsed(),
        }
    }

    /// The moment of an earlier instant, which may be from before this clock was made.
    pub fn at(&self, instant: Instant) -> Moment {
        self.now().ago(instant.elapsed())
    }

    pub(super) fn until(&self, tick: Tick) -> Duration {
        (tick - self.first_tick).saturating_sub(self.started.elapsed())
    }
}

/// Ids for a new engine.
///
/// They are seeded at random, because they may meet other daemons' ids in a cluster or at a target.
pub fn ids_after(last: Id) -> Ids {
    let seed = getrandom::u64().unwrap_or(std::process::id().into());
    Ids::scattered(last, seed)
}
