//! What time alone does: holds and silences end, alerts expire or settle, and reminders fall due.

use std::time::Duration;

use super::{
    AlertTable,
    announce::{Announcement, Ending},
};
use crate::{
    alerts::{Alert, Audience, Phase},
    model::{Id, Moment, Tick},
};

impl AlertTable {
    /// When `advance` or `take_due_checks` next has something to do.
    pub fn next_deadline(&self) -> Option<Tick> {
        let timer = self.open.next_timer().map(|(tick, _)| tick);
        let silence_end = self.silences.next_end().map(|(tick, _)| tick);
        [
            timer,
            silence_end,
            self.unmute_check,
            self.checks.next_deadline(),
        ]
        .into_iter()
        .flatten()
        .min()
    }

    /// Does all that is due. Returns the silences that have run out.
    pub fn advance(&mut self, now: Moment, audience: &mut impl Audience) -> Vec<Id> {
        let mut ended = Vec::new();
        while let Some((end, id)) = self.silences.next_end()
            && end <= now.tick
        {
            self.end_silence(now, id);
            ended.push(id);
        }

        while let Some((due, id)) = self.open.next_timer()
            && due <= now.tick
            && let Some(alert) = self.open.take(id)
        {
            self.wake(now, alert, audience);
        }

        // This comes last, so that an alert that has just expired is not announced first.
        if self.unmute_check.is_some_and(|check| check <= now.tick) {
            self.unmute(now, audience);
        }
        ended
    }

    /// Acts on an alert whose timer has fired.
    fn wake(&mut self, now: Moment, mut alert: Alert, audience: &mut impl Audience) {
        let is_due = |deadline: Option<Tick>| deadline.is_some_and(|tick| tick <= now.tick);
        if !is_due(alert.deadline(&self.settings)) {
            // Duplicates have moved its expiry since the timer was set.
            self.open.restore(alert, &self.settings);
            return;
        }

        if let Some(clear) = alert.standing_clear().cloned() {
            // It has stopped flapping, and ended cleared.
            alert.changes.clear();
            self.close(now, alert, Ending::Cleared(&clear), audience);
            return;
        }
        if is_due(alert.expiry()) {
            self.close(now, alert, Ending::Expired, audience);
            return;
        }
        if is_due(alert.end_after_restart(&self.settings)) {
            self.close(now, alert, Ending::Unconfirmed, audience);
            return;
        }

        match alert.phase {
            Phase::Held { .. } => self.announce_change(now, &mut alert, audience),
            Phase::Open => self.announce(now, &mut alert, Announcement::Reminder, audience),
            Phase::Flapping { .. } => {
                // It has stopped flapping, and ended raised.
                alert.changes.clear();
                self.announce_change(now, &mut alert, audience);
            }
        }
        self.open.put(alert, &self.settings);
    }

    /// Announces the muted alerts that nothing silences any more.
    fn unmute(&mut self, now: Moment, audience: &mut impl Audience) {
        self.unmute_check = None;
        for id in self.open.muted() {
            if let Some(alert) = self.open.get(id)
                && self.is_silenced(now, alert.reading())
            {
                self.unmute_check = self.next_window_edge(now);
            } else if let Some(mut alert) = self.open.take(id) {
                self.announce(now, &mut alert, Announcement::News, audience);
                self.open.put(alert, &self.settings);
            }
        }
    }

    /// The next whole minute, if there is any weekly window.
    ///
    /// Windows end on whole minutes. Checking every minute, instead of working out the end, also
    /// copes with a step of the wall clock.
    pub(super) fn next_window_edge(&self, now: Moment) -> Option<Tick> {
        const MINUTE: i64 = 60_000;
        if self.settings.windows.is_empty() {
            return None;
        }

        let millis_left = MINUTE - now.time.millis().rem_euclid(MINUTE);
        Some(now.tick + Duration::from_millis(millis_left.unsigned_abs()))
    }
}
