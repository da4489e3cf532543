//! Decides when a queue may send again: its rate limit, and its back-off after a failure.

use std::time::Duration;

use super::{Outage, Queue};
use crate::{
    model::{Id, Moment, Tick},
    outbox::{Failure, Pace, RateLimit, failure::FIRST_RETRY},
};

/// A message that has been deferred this often may itself be what the service cannot take. Its
/// subject is then postponed after each try, so that other messages can be sent.
const POSTPONE_AFTER: u32 = 6;
const POSTPONE_FOR: Duration = Duration::from_secs(60);
/// The pause after a digest, so that a long storm gives a few digests and not one a second.
const PAUSE_AFTER_DIGEST: Duration = Duration::from_secs(10);

impl Queue {
    /// When it may next send. None while a send is under way.
    pub fn free_at(&self, pace: &Pace) -> Option<Tick> {
        if self.in_flight.is_some() {
            return None;
        }

        if let Some(limit) = pace.rate_limit
            && let Some(at) = self.sent.len().checked_sub(limit.count as usize)
            && let Some(oldest_counted) = self.sent.get(at)
        {
            return Some(self.not_before.max(*oldest_counted + limit.period));
        }
        Some(self.not_before)
    }

    /// How many more sends the rate limit allows now.
    pub(super) fn sends_left(&self, now: Tick, limit: RateLimit) -> usize {
        let latest_first = self.sent.iter().rev();
        let used = latest_first
            .take_while(|sent| now - **sent < limit.period)
            .count();
        (limit.count as usize).saturating_sub(used)
    }

    /// Sets the pace after a send has ended. `first` is its first entry, if it had any.
    pub fn note_result(
        &mut self,
        now: Moment,
        pace: &Pace,
        first: Option<Id>,
        result: &Result<(), Failure>,
    ) {
        let wait = match result {
            Ok(()) | Err(Failure::Refused { .. }) => self.note_finished(now.tick, pace, first),
            Err(failure) => self.note_retry(now.tick, first, failure),
        };

        let mut wait = wait.max(pace.gap);
        if !wait.is_zero() {
            // Ticks are rounded down, and a strict service would count the missing fraction.
            wait += Duration::from_millis(1);
        }
        self.not_before = now.tick + wait;

        self.note_health(now, result);
    }

    /// Counts a send that was taken or refused for good. Returns the pause before the next.
    fn note_finished(&mut self, now: Tick, pace: &Pace, first: Option<Id>) -> Duration {
        if self.failures >= POSTPONE_AFTER {
            // So long a run of failures may have been an outage, and no fault of any message.
            self.postponed.clear();
        }
        self.failures = 0;

        let Some(limit) = pace.rate_limit else {
            return Duration::ZERO;
        };
        while let Some(oldest) = self.sent.front()
            && now - *oldest >= limit.period
        {
            self.sent.pop_front();
        }
        self.sent.push_back(now);

        let entry = first.and_then(|id| self.entries.get(&id));
        let was_digest = entry.is_some_and(|entry| entry.subject().is_none());
        if !was_digest {
            return Duration::ZERO;
        }
        self.last_digest = Some(now);
        PAUSE_AFTER_DIGEST.min(limit.period / 4)
    }

    /// Counts a send that must be tried again. Returns the back-off.
    fn note_retry(&mut self, now: Tick, first: Option<Id>, failure: &Failure) -> Duration {
        self.failures = self.failures.saturating_add(1);

        // A service that is out of reach, or that names a wait, has not objected to the message.
        if let Failure::Deferred { wait: None, .. } = failure
            && let Some(entry) = first.and_then(|id| self.entries.get(&id))
            && entry.attempts >= POSTPONE_AFTER
            && let Some(subject) = entry.subject()
        {
            self.postponed.insert(subject, now + POSTPONE_FOR);
        }

        failure.retry_after(self.failures, now)
    }

    /// Begins, continues or ends an outage.
    pub fn note_health(&mut self, now: Moment, result: &Result<(), Failure>) {
        self.outage = match result {
            Ok(()) => None,
            Err(failure) => Some(Outage {
                since: self.outage.as_ref().map_or(now, |outage| outage.since),
                last_error: failure.cause().into(),
            }),
        };
    }

    /// Cuts the back-off short. The config has changed, so what failed may work now.
    pub fn retry_soon(&mut self, now: Tick, pace: &Pace) {
        self.postponed.clear();
        if self.failures > 0 {
            self.not_before = self.not_before.min(now + pace.gap.max(FIRST_RETRY));
        }
    }
}
