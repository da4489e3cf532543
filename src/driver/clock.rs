//! The time and the ids that a running engine is given.

use std::{
    fs,
    sync::LazyLock,
    time::{Duration, Instant},
};

use nix::time::{ClockId, clock_gettime};
use xxhash_rust::xxh3::xxh3_64;

use crate::{
    model::{Id, Ids, Moment, Tick, Time},
    records::{Clock, HostUptime, Item, Record},
};

/// The kernel makes a new one at each boot.
static BOOT_ID: LazyLock<Option<u64>> = LazyLock::new(|| {
    let id = fs::read("/proc/sys/kernel/random/boot_id").ok()?;
    Some(xxh3_64(&id))
});

/// Ticks come from the monotonic clock, so a step of the wall clock changes only what is shown.
#[derive(Clone, Copy, Debug)]
pub struct SteadyClock {
    started: Instant,
    first_tick: Tick,
}

impl SteadyClock {
    /// Continues the last run's ticks. With none saved, they start from the wall clock.
    ///
    /// The wall clock may be wrong at a start, so it measures the time between two runs only if
    /// the host's uptime cannot.
    pub fn resume(saved: Option<Clock>) -> Self {
        let time = Time::from(jiff::Timestamp::now());
        let Some(saved) = saved else {
            return Self::starting_at(Tick(time.millis()));
        };

        let by_uptime = host_uptime().and_then(|uptime| saved.tick_at(uptime));
        Self::starting_at(by_uptime.unwrap_or(saved.resume(time).tick))
    }

    pub fn starting_at(first_tick: Tick) -> Self {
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

/// Completes the clock that an engine saves, which comes last among its records.
pub(super) fn add_host_uptime(records: &mut [Record]) {
    if let Some(Record::Put(Item::Clock(clock))) = records.last_mut() {
        clock.uptime = host_uptime();
    }
}

fn host_uptime() -> Option<HostUptime> {
    let uptime = Duration::from(clock_gettime(ClockId::CLOCK_BOOTTIME).ok()?);
    Some(HostUptime {
        boot: (*BOOT_ID)?,
        millis: uptime.as_millis().try_into().ok()?,
    })
}

/// Ids for a new engine.
///
/// They are seeded at random, because they may meet other daemons' ids in a cluster or at a target.
pub fn ids_after(last: Id) -> Ids {
    let seed = getrandom::u64().unwrap_or(std::process::id().into());
    Ids::scattered(last, seed)
}
