//! Keeps a follower's ticks in step with the holder's.
//!
//! Silences, holds and expiry are stored as ticks, which every node must read alike whatever its
//! wall clock showed when it started. So each log entry has the holder's tick.

use std::time::{Duration, Instant};

use crate::model::{Moment, Tick};

/// A clock that is nearer than this to the holder's is left alone.
const TOLERANCE: Duration = Duration::from_secs(1);

/// Tells from a follower's reads of the log how old an entry can be.
#[derive(Default)]
pub(super) struct EntryAge {
    /// When the latest read began that reached the log's end.
    last_at_end: Option<Instant>,
    /// Every entry that is still unread was made after this.
    made_after: Option<Instant>,
}

impl EntryAge {
    /// Notes a read that found entries. Returns the most that their age can be, if that is known.
    pub(super) fn note_entries(&mut self) -> Option<Duration> {
        let oldest = self.made_after.map(|instant| instant.elapsed());

        // An entry may wait long for NATS to take it, but it is made only once the one before it is
        // in the log. These were not yet there at the last read.
        self.made_after = self.last_at_end;
        oldest
    }

    pub(super) fn note_end(&mut self, read_began: Instant) {
        self.last_at_end = Some(read_began);
    }
}

/// The tick that this node should go on from, if the log's last entry proves its own to be wrong.
pub(super) fn correction(
    now: Moment,
    entry: Option<Tick>,
    oldest: Option<Duration>,
) -> Option<Tick> {
    let holders = match entry {
        Some(tick) => tick,
        // A holder of release 0.1.0 names none, and takes its ticks from the wall clock.
        None if oldest.is_some() => Tick(now.time.millis()),
        None => return None,
    };

    let is_behind = holders - now.tick > TOLERANCE;
    let is_ahead = oldest.is_some_and(|age| now.tick - holders > age + TOLERANCE);
    (is_behind || is_ahead).then_some(holders)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Time;

    const HOUR: i64 = 3_600_000;
    const NOW: Moment = Moment {
        time: Time::from_millis(9 * HOUR),
        tick: Tick(5 * HOUR),
    };
    const RECENT: Option<Duration> = Some(Duration::from_secs(3));

    #[test]
    fn any_entry_sets_a_clock_forward_and_only_a_recent_one_sets_it_back() {
        let later = Some(Tick(6 * HOUR));
        assert_eq!(correction(NOW, later, None), later);

        let earlier = Some(Tick(4 * HOUR));
        assert_eq!(correction(NOW, earlier, None), None);
        assert_eq!(correction(NOW, earlier, RECENT), earlier);
        assert_eq!(correction(NOW, Some(Tick(5 * HOUR - 3_500)), RECENT), None);
    }

    #[test]
    fn under_a_holder_that_names_no_tick_the_wall_clock_counts() {
        assert_eq!(correction(NOW, None, None), None);
        assert_eq!(correction(NOW, None, RECENT), Some(Tick(9 * HOUR)));
    }
}
