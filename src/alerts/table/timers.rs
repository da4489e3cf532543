//! What happens with no event: holds end, alerts expire or settle, reminders fall due, silences end.

use std::time::Duration;

use super::AlertTable;
use crate::{
    alerts::{Alert, Audience, Phase},
    model::{Id, Moment, Reason, Tick},
};

impl AlertTable {
    /// When `advance` next has something to do.
    pub fn next_deadline(&self) -> Option<Tick> {
        let timers = self
            .open
            .next_timer()
            .into_iter()
            .chain(self.silences.next_end());
        timers.map(|(tick, _)| tick).chain(self.unmute_check).min()
    }

    /// Does all that is due. Returns the silences that have run out.
    pub fn advance(&mut self, now: Moment, audience: &mut impl Audience) -> Vec<Id> {
        let is_due = |(tick, _): &(Tick, Id)| *tick <= now.tick;
        let mut ended = Vec::new();
        while let Some((_, id)) = self.silences.next_end().filter(is_due) {
            self.end_silence(now, id);
            ended.push(id);
        }
        while let Some(alert) = self
            .open
            .next_timer()
            .filter(is_due)
            .and_then(|(_, id)| self.open.take(id))
        {
            self.wake(now, alert, audience);
        }
        if self.unmute_check.is_some_and(|check| check <= now.tick) {
            self.unmute(now, audience);
        }
        ended
    }

    fn wake(&mut self, now: Moment, mut alert: Alert, audience: &mut impl Audience) {
        let is_due = |deadline: Option<Tick>| deadline.is_some_and(|tick| tick <= now.tick);
        if !is_due(alert.deadline(&self.settings)) {
            // Duplicates have put its expiry off.
            return self.open.restore(alert, &self.settings);
        }
        if let Some(clear) = alert.standing_clear().cloned() {
            alert.changes.clear();
            return self.close(now, alert, Reason::Cleared, Some(&clear), audience);
        }
        if is_due(alert.expiry()) {
            return self.close(now, alert, Reason::Expired, None, audience);
        }
        match alert.phase {
            Phase::Held { .. } => self.announce_change(now, &mut alert, audience),
            Phase::Open => self.announce(now, &mut alert, true, audience),
            Phase::Flapping { .. } => {
                alert.changes.clear();
                self.announce_change(now, &mut alert, audience);
            }
        }
        self.open.put(alert, &self.settings);
    }

    fn unmute(&mut self, now: Moment, audience: &mut impl Audience) {
        self.unmute_check = None;
        for id in self.open.muted() {
            if self
                .open
                .get(id)
                .is_some_and(|alert| self.is_silenced(now, &alert.raise.reading))
            {
                self.unmute_check = self.next_window_edge(now);
            } else if let Some(mut alert) = self.open.take(id) {
                self.announce(now, &mut alert, false, audience);
                self.open.put(alert, &self.settings);
            }
        }
    }

    /// Windows end on whole minutes. Looking at each, instead of working out which, also follows a
    /// step of the wall clock.
    pub(super) fn next_window_edge(&self, now: Moment) -> Option<Tick> {
        const MINUTE: i64 = 60_000;
        let rest =
            Duration::from_millis((MINUTE - now.time.millis().rem_euclid(MINUTE)).unsigned_abs());
        (!self.settings.windows.is_empty()).then(|| now.tick + rest)
    }
}
