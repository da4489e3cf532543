//! The one place where the daemon asks the time, and makes ids of it.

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
    pub fn resume(saved: Option<Clock>) -> Self {
        let time = Time::from(jiff::Timestamp::now());
        let first_tick = saved.map_or(Tick(time.millis()), |saved| saved.resume(time).tick);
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

    pub fn until(&self, tick: Tick) -> Duration {
        (tick - self.first_tick).saturating_sub(self.started.elapsed())
    }
}

/// For a new engine, whose ids may meet those of other daemons: in a cluster, or at a target.
pub fn ids_after(last: Id) -> Ids {
    Ids::scattered(last, getrandom::u64().unwrap_or(std::process::id().into()))
}
