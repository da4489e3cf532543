//! Turns a change in the table into a message, unless a silence or flapping holds it back.

use std::time::Duration;

use super::AlertTable;
use crate::{
    alerts::{Alert, Audience, Phase, Withheld},
    model::{Event, Message, Moment, Outcome, Reading, Reason, Status, subject},
};

/// Why an open alert is announced.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Announcement {
    /// Something has happened that the targets may not know.
    News,
    /// Nothing has, and `remind_every` has passed.
    Reminder,
}

impl AlertTable {
    pub(super) fn dedup_window(&self, event: &Event) -> Duration {
        event
            .verdict()
            .handling
            .dedup_window
            .unwrap_or(self.settings.dedup_window)
    }

    pub fn is_silenced(&self, now: Moment, reading: &Reading) -> bool {
        let names = &self.settings.trap_names;
        let mut windows = self.settings.windows.iter();
        self.silences.mute(now.tick, reading, names)
            || windows
                .any(|window| window.matcher.matches(reading, names) && window.covers(now.time))
    }

    /// Sends a notice, unless it repeats the last one or is silenced.
    pub(super) fn notify(&mut self, now: Moment, event: &mut Event, audience: &mut impl Audience) {
        let window = self.dedup_window(event);
        let Some(repeats) = self.notices.admit(now.tick, &event.reading, window) else {
            event.outcome = Outcome::Duplicate;
            return;
        };

        event.outcome = Outcome::Notified;
        if self.is_silenced(now, &event.reading) {
            audience.withhold(event, &event.reading, Withheld::Silenced);
            return;
        }

        let message = Message::notice(audience.next_id(now.time), event, repeats);
        audience.tell(message, &event.reading, &mut Vec::new());
    }

    /// Announces that an alert has opened or changed severity, or that this makes it flap.
    pub(super) fn announce_change(
        &mut self,
        now: Moment,
        alert: &mut Alert,
        audience: &mut impl Audience,
    ) {
        alert.phase = if alert.change_is_a_flap(now.tick, &self.settings) {
            Phase::Flapping {
                settles: now.tick + self.settings.flap_window,
                clear: None,
            }
        } else {
            Phase::Open
        };
        self.announce(now, alert, Announcement::News, audience);
    }

    /// Sends a message with an open alert's present state. If it is silenced, it is muted instead.
    pub(super) fn announce(
        &mut self,
        now: Moment,
        alert: &mut Alert,
        announcement: Announcement,
        audience: &mut impl Audience,
    ) {
        alert.muted = self.is_silenced(now, &alert.raise.reading);
        if alert.muted {
            // A silence has a timer for its end, but a weekly window has to be polled.
            self.unmute_check = self.unmute_check.or(self.next_window_edge(now));
            audience.withhold(
                alert.latest_event(),
                &alert.raise.reading,
                Withheld::Silenced,
            );
            return;
        }

        let status = match alert.phase {
            Phase::Flapping { .. } => Status::Flapping,
            Phase::Held { .. } | Phase::Open => Status::Firing,
        };
        let message = Message {
            reminder: announcement == Announcement::Reminder,
            ..alert.message(audience.next_id(now.time), now.time, status)
        };
        alert.announced = (now.tick, message.id);
        audience.tell(message, &alert.raise.reading, &mut alert.told);
    }

    /// Ends an alert that has been taken out of the table.
    ///
    /// No silence holds back a resolution, or the targets would go on believing in the fault.
    pub(super) fn close(
        &mut self,
        now: Moment,
        mut alert: Alert,
        reason: Reason,
        clear: Option<&Event>,
        audience: &mut impl Audience,
    ) {
        self.open.close(&alert);

        if let Phase::Held { .. } = alert.phase {
            // No one was told of the alert, so no one is told of its end.
            audience.withhold(
                clear.unwrap_or(&alert.raise),
                &alert.raise.reading,
                Withheld::Held,
            );
        } else {
            let mut message = alert.message(audience.next_id(now.time), now.time, Status::Resolved);
            message.reason = Some(reason);
            if let Some(clear) = clear {
                message.summary = clear.verdict().summary.clone();
                message.event = Some(clear.clone());
            }
            audience.tell(message, &alert.raise.reading, &mut alert.told);
        }

        // Flapping spans several alerts under one key, so the next raise needs these changes.
        if reason == Reason::Cleared && !alert.changes.is_empty() {
            self.closed_changes
                .insert(subject(alert.device(), alert.key()), alert.changes);
        }
    }
}
