//! Decides when the next send may start: the rate limit, and the back-off after a failure.

use std::time::Duration;

use super::{
    Failure, RateLimit,
    failure::{FIRST_RETRY, LONGEST_OBEYED_WAIT},
};
use crate::{
    model::Tick,
    records::{Backoff, Pacing},
};

/// A higher rate limit counts its sends by so many parts of its period, to keep the record small.
const PERIOD_PARTS: u32 = 64;
/// Order is kept through so many failures, or for so long. Most outages are over by then.
const BRIEF_FAILURES: u32 = 5;
const BRIEF_OUTAGE: Duration = Duration::from_secs(30);
/// No pause between two sends is longer.
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
/// Ticks are rounded down, and a strict service would count the missing fraction.
const ROUNDING: Duration = Duration::from_millis(1);

/// How many sends a rate limit leaves for the rest of its period.
#[derive(Clone, Copy)]
pub(super) struct Allowance {
    pub(super) sends: usize,
    pub(super) period: Duration,
}

impl Pacing {
    /// When the next send may start.
    pub(super) fn free_at(&self, limit: Option<RateLimit>) -> Tick {
        let mut free = self.pause_until.max(self.asked_until);
        if let Some(backoff) = self.backoff {
            free = free.max(backoff.until);
        }

        let Some(limit) = limit else {
            return free;
        };
        let mut counted = 0_u32;
        for (ended, sends) in self.sent.iter().rev() {
            counted = counted.saturating_add(*sends);
            if counted >= limit.count {
                return free.max(*ended + limit.period);
            }
        }
        free
    }

    pub(super) fn allowance(&self, now: Tick, limit: RateLimit) -> Allowance {
        let recent = self.sent.iter().filter(|(at, _)| now - *at < limit.period);
        let used: usize = recent.map(|(_, sends)| *sends as usize).sum();
        Allowance {
            sends: (limit.count as usize).saturating_sub(used),
            period: limit.period,
        }
    }

    /// Counts a send that was taken, or refused for good.
    pub(super) fn count_send(&mut self, now: Tick, limit: Option<RateLimit>) {
        let Some(limit) = limit else {
            self.sent.clear();
            return;
        };
        while let Some((oldest, _)) = self.sent.front()
            && now - *oldest >= limit.period
        {
            self.sent.pop_front();
        }

        // Sends that are counted together take the time of the last, which errs on the safe side.
        let part = (limit.period / PERIOD_PARTS).as_millis().max(1) as i64;
        match self.sent.back_mut() {
            Some((ended, sends))
                if limit.count > PERIOD_PARTS && ended.0 / part == now.0 / part =>
            {
                *ended = now;
                *sends = sends.saturating_add(1);
            }
            _ => self.sent.push_back((now, 1)),
        }
    }

    pub(super) fn pause(&mut self, now: Tick, span: Duration) {
        if !span.is_zero() {
            self.pause_until = self.pause_until.max(now + span + ROUNDING);
        }
    }

    /// Waits for as long as the service has asked, if it has.
    pub(super) fn obey(&mut self, now: Tick, failure: &Failure) {
        if let Some(wait) = failure.asked_wait() {
            self.asked_until = now + wait + ROUNDING;
        }
    }

    /// Counts one more failure in a row, and waits the longer for it.
    pub(super) fn back_off(&mut self, now: Tick, failure: &Failure) {
        let backoff = self.backoff.get_or_insert(Backoff {
            failures: 0,
            since: now,
            until: now,
            denied_since: None,
        });

        backoff.failures = backoff.failures.saturating_add(1);
        backoff.until = now + failure.retry_after(backoff.failures, now);
        backoff.denied_since = match failure {
            Failure::Denied { .. } => backoff.denied_since.or(Some(now)),
            _ => None,
        };
    }

    /// Whether sends have failed for too long to keep the other messages waiting behind one.
    pub(super) fn has_long_failed(&self, now: Tick) -> bool {
        self.backoff.is_some_and(|backoff| {
            backoff.failures >= BRIEF_FAILURES || now - backoff.since >= BRIEF_OUTAGE
        })
    }

    /// For how long every send has been denied.
    pub(super) fn denied_for(&self, now: Tick) -> Duration {
        let since = self.backoff.and_then(|backoff| backoff.denied_since);
        since.map_or(Duration::ZERO, |since| now - since)
    }

    /// The part that is saved. Only a run of denials needs more than a short back-off remembered.
    pub(super) fn lasting(&self) -> Self {
        Self {
            backoff: self
                .backoff
                .filter(|backoff| backoff.denied_since.is_some()),
            ..self.clone()
        }
    }

    /// A saved pacing, made safe to use: the clock that wrote it may have been ahead of this one.
    pub(super) fn resumed(mut self, now: Tick) -> Self {
        for (ended, _) in &mut self.sent {
            *ended = now.min(*ended);
        }
        self.last_digest = self.last_digest.map(|sent| sent.min(now));
        self.pause_until = self.pause_until.min(now + LONGEST_PAUSE);
        self.asked_until = self.asked_until.min(now + LONGEST_OBEYED_WAIT);
        self
    }

    /// Cuts the back-off short, for one try. The config has changed, so what failed may work now.
    pub(super) fn retry_soon(&mut self, now: Tick) {
        if let Some(backoff) = &mut self.backoff {
            backoff.until = backoff.until.min(now + FIRST_RETRY);
        }
    }
}

/// How many messages the next send may take.
///
/// A batch that fails does not say which of its messages was at fault. So the next send takes one
/// message, and each success doubles that.
#[derive(Debug)]
pub(super) struct BatchLimit(usize);

impl Default for BatchLimit {
    fn default() -> Self {
        Self(usize::MAX)
    }
}

impl BatchLimit {
    pub(super) fn at_most(&self, batch: usize) -> usize {
        self.0.min(batch)
    }

    pub(super) fn note(&mut self, result: &Result<(), Failure>) {
        self.0 = match result {
            Ok(()) => self.0.saturating_mul(2),
            Err(_) => 1,
        };
    }
}
