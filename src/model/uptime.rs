//! What two readings of a device's uptime say about each other.
//!
//! Uptime is weak evidence. It wraps after 497 days, some agents always send the same, and the
//! members of a stack each have their own.

use std::time::Duration;

use super::Tick;

/// Longer than any agent's retries: Cisco's default is three, thirty seconds apart.
pub const RETRANSMISSION_WINDOW: Duration = Duration::from_secs(5 * 60);

/// Uptime counts hundredths of a second in 32 bits.
const WRAP_MILLIS: i64 = (1 << 32) * 10;
/// An uptime that is this near to where a wrap would have put it has wrapped.
const WRAP_TOLERANCE: Duration = Duration::from_secs(3600);
/// The delay of a trap that nothing has held up, and the rounding of an uptime to seconds.
const JITTER: Duration = Duration::from_secs(2);
/// How much older than the last trap heard a restart may seem, as that trap was delayed too.
const RESTART_SLACK: Duration = Duration::from_secs(5);
/// A device with less uptime than this has only just come up, however long ago it was last heard.
const FRESH_BOOT: Duration = Duration::from_secs(10 * 60);
/// No switch has its links up and reports them sooner.
const SHORTEST_BOOT: Duration = Duration::from_secs(10);
/// No device is up and sending so soon. A script is, that gives the age of its own process.
const SCRIPT_UPTIME: Duration = Duration::from_secs(1);

/// A trap's uptime, and when the trap arrived.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Uptime {
    hundredths: u32,
    at: Tick,
}

impl Uptime {
    /// None for zero too, which is what a sender with no clock puts there.
    pub fn new(hundredths: Option<u32>, at: Tick) -> Option<Self> {
        let hundredths = hundredths.filter(|hundredths| *hundredths > 0)?;
        Some(Self { hundredths, at })
    }

    /// Whether it is below an uptime that arrived before it.
    pub fn is_behind(self, earlier: Self) -> bool {
        self.advance(earlier) < 0
    }

    /// How far it falls short of what the earlier uptime has grown to by now.
    ///
    /// If both come from one run of one clock, that is how long its trap was on the way.
    pub fn lag(self, earlier: Self) -> Duration {
        let millis = (self.at.0 - earlier.at.0).saturating_sub(self.advance(earlier));
        Duration::from_millis(millis.try_into().unwrap_or(0))
    }

    /// Whether there has been time, since the earlier trap, to restart and reach this uptime.
    pub fn could_follow_restart(self, earlier: Self) -> bool {
        self.span() <= (self.at - earlier.at) + RESTART_SLACK
    }

    /// Whether a restart since the earlier trap is the likeliest reason for this uptime.
    pub fn shows_restart(self, earlier: Self) -> bool {
        let elapsed = self.at - earlier.at;
        let lag = self.lag(earlier);
        if self.advance(earlier) == 0 || lag <= JITTER + drift(elapsed) {
            return false;
        }

        self.could_follow_restart(earlier)
            || (lag > RETRANSMISSION_WINDOW && self.span() <= elapsed + FRESH_BOOT)
    }

    /// Whether the clock that gave the earlier uptime has been set back to give this one.
    pub fn is_reset_since(self, earlier: Self) -> bool {
        self.lag(earlier) > JITTER
    }

    /// Whether it is no more than a clock can show that read `first` after a restart.
    pub fn fits_run_of(self, first: Self) -> bool {
        self.span() <= first.span() + (self.at - first.at) + FRESH_BOOT
    }

    /// Whether there has been time to reach this uptime from zero since then, with nothing to spare.
    pub fn is_within(self, since: Tick) -> bool {
        self.span() <= self.at - since
    }

    /// Whether a device gave both in the first minutes of one run. This one may be so much late.
    pub fn is_same_boot_as(self, earlier: Self, lateness: Duration) -> bool {
        let ahead = self.advance(earlier) - (self.at.0 - earlier.at.0);
        let is_one_clock =
            ahead <= JITTER.as_millis() as i64 && self.lag(earlier) <= JITTER + lateness;
        let is_booting = (SHORTEST_BOOT..=FRESH_BOOT).contains(&self.span());
        is_booting
            && is_one_clock
            && self.advance(earlier) != 0
            && !self.could_follow_restart(earlier)
    }

    /// The milliseconds that the device's clock has gained since the earlier trap.
    fn advance(self, earlier: Self) -> i64 {
        if self.span().max(earlier.span()) < SCRIPT_UPTIME {
            return 0;
        }

        let plain = (i64::from(self.hundredths) - i64::from(earlier.hundredths)) * 10;
        let wrapped = plain - plain.signum() * WRAP_MILLIS;
        let elapsed = self.at - earlier.at;
        let miss = Duration::from_millis(wrapped.abs_diff(self.at.0 - earlier.at.0));
        if miss <= WRAP_TOLERANCE + drift(elapsed) {
            wrapped
        } else {
            plain
        }
    }

    fn span(self) -> Duration {
        Duration::from_millis(u64::from(self.hundredths) * 10)
    }
}

/// What a cheap clock may lose over this time.
fn drift(elapsed: Duration) -> Duration {
    elapsed / 50
}

#[cfg(test)]
mod tests {
    use super::*;

    const DAY: u32 = 8_640_000;

    /// Two uptimes that arrive so many seconds apart.
    fn pair(first: u32, seconds: i64, second: u32) -> (Uptime, Uptime) {
        let earlier = Uptime::new(Some(first), Tick(0)).unwrap();
        let later = Uptime::new(Some(second), Tick(seconds * 1000)).unwrap();
        (earlier, later)
    }

    #[test]
    fn a_restart_is_told_from_what_only_looks_like_one() {
        let cases = [
            ("a restart", 9 * DAY, 300, 6_000, true),
            ("one after 300 days", 300 * DAY, 300, 6_000, true),
            ("one that was long ago", DAY, 10 * 86_400, 2 * DAY, true),
            ("two in a minute", 5_000, 40, 3_000, true),
            ("a running clock", DAY, 300, DAY + 30_000, false),
            ("a slow clock", 3_000, 86_400, DAY - 5_000, false),
            ("a wrap", u32::MAX - 1_000, 60, 5_000, false),
            ("a wrap long ago", 490 * DAY, 20 * 86_400, 13 * DAY, false),
            ("a constant", 4_200, 86_400, 4_200, false),
            ("another member", 9 * DAY, 300, 2 * DAY, false),
            ("a late trap", 5_100, 1, 5_000, false),
            ("a script", 31, 600, 27, false),
        ];
        for (case, first, seconds, second, is_restart) in cases {
            let (earlier, later) = pair(first, seconds, second);
            assert_eq!(later.shows_restart(earlier), is_restart, "{case}");
        }
    }

    #[test]
    fn a_trap_from_before_a_wrap_is_behind_one_from_after_it() {
        let (earlier, later) = pair(200, 1, u32::MAX - 99);
        assert!(later.is_behind(earlier));
        assert_eq!(later.lag(earlier), Duration::from_secs(4));

        let (earlier, later) = pair(u32::MAX - 99, 3, 200);
        assert!(!later.is_behind(earlier));
    }
}
