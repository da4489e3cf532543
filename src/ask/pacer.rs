//! Bounds the rate of requests, to all devices together.

use std::{
    sync::{Mutex, PoisonError},
    time::Duration,
};

use tokio::time::{Instant, sleep_until};

/// After a lull, this much of the budget can be spent at once.
const BURST: Duration = Duration::from_millis(50);

/// First come, first served. It counts what is sent and not what is awaited, so a mute device takes
/// nothing from the others.
pub struct Pacer {
    interval: Duration,
    /// When all that was booked would have been sent at an even pace.
    booked_until: Mutex<Instant>,
}

impl Pacer {
    pub fn new(per_second: u32) -> Self {
        Self {
            interval: Duration::from_secs(1) / per_second,
            booked_until: Mutex::new(Instant::now()),
        }
    }

    pub async fn wait(&self) {
        let now = Instant::now();
        let delay = self.book(now);
        if !delay.is_zero() {
            sleep_until(now + delay).await;
        }
    }

    /// Takes the next place, and says how long it is until then.
    fn book(&self, now: Instant) -> Duration {
        let booked = self.booked_until.lock();
        let mut booked = booked.unwrap_or_else(PoisonError::into_inner);

        *booked = now.max(*booked) + self.interval;
        booked.saturating_duration_since(now + BURST)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_goes_at_once_and_the_rest_at_the_rate_however_long_the_lull() {
        let pacer = Pacer::new(1_000);
        for lull in [1, 3_600] {
            let now = Instant::now() + Duration::from_secs(lull * 10);
            let delays: Vec<_> = (0..1_050).map(|_| pacer.book(now)).collect();

            assert_eq!(delays.iter().filter(|delay| delay.is_zero()).count(), 50);
            assert_eq!(delays.last(), Some(&Duration::from_secs(1)));
        }
    }
}
