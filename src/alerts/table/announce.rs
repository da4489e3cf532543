//! Turns a change in the table into a message, unless a silence or flapping holds it back.

use std::time::Duration;

use super::AlertTable;
use crate::{
    alerts::{Alert, Audience, Phase, Withheld},
    model::{Event, Message, Moment, Outcome, Reading, Reason, Status, subject},
};

impl AlertTable {
    pub(super) fn dedup_window(&self, event: &Event) -> Duration {
        event
            .verdict()
            .handling
            .dedup_window
            .unwrap_or(self.settings.dedup_window)
    }

    pub fn is_silenced(&self, now: Moment, reading: &Reading) -> bool {
        let mut windows = self.settings.windows.iter();
        self.silences.mute(now.tick, reading)
            || windows.any(|window| window.matcher.matches(reading) && window.covers(now.time))
    }

    pub(super) fn notify(&mut self, now: Moment, event: &mut Event, audience: &mut impl Audience) {
        let Some(repeats) = self
            .notices
            .admit(now.tick, &event.reading, self.dedup_window(event))
        else {
            event.outcome = Outcome::Duplicate;
            return;
        };
        event.outcome = Outcome::Notified;
        if self.is_silenced(now, &event.reading) {
            return audience.withhold(event, &event.reading, Withheld::Silenced);
        }
        let message = Message::notice(audience.next_id(now.time), event, repeats);
        audience.tell(message, &event.reading, &mut Vec::new());
    }

    /// The alert has opened or changed severity, which may be once too often.
    pub(super) fn announce_change(
        &mut self,
        now: Moment,
        alert: &mut Alert,
        audience: &mut impl Audience,
    ) {
        alert.phase = match alert.change_is_a_flap(now.tick, &self.settings) {
            true => Phase::Flapping {
                settles: now.tick + self.settings.flap_window,
                clear: None,
            },
            false => Phase::Open,
        };
        self.announce(now, alert, false, audience);
    }

    /// One more change of an alert that is known to flap. If it has grown worse, those who only
    /// want the worse severity have yet to hear of it.
    pub(super) fn announce_flap(
        &mut self,
        now: Moment,
        alert: &mut Alert,
        worsened: bool,
        audience: &mut impl Audience,
    ) {
        if worsened {
            self.announce(now, alert, false, audience);
        } else {
            audience.withhold(
                alert.latest_event(),
                &alert.raise.reading,
                Withheld::Flapping,
            );
        }
    }

    /// Tells of an open alert as it now stands.
    pub(super) fn announce(
        &mut self,
        now: Moment,
        alert: &mut Alert,
        reminder: bool,
        audience: &mut impl Audience,
    ) {
        alert.muted = self.is_silenced(now, &alert.raise.reading);
        if alert.muted {
            self.unmute_check = self.unmute_check.or(self.next_window_edge(now));
            return audience.withhold(
                alert.latest_event(),
                &alert.raise.reading,
                Withheld::Silenced,
            );
        }
        let status = match alert.phase {
            Phase::Flapping { .. } => Status::Flapping,
            Phase::Held { .. } | Phase::Open => Status::Firing,
        };
        let message = Message {
            reminder,
            ..alert.message(audience.next_id(now.time), now.time, status)
        };
        alert.announced = (now.tick, message.id);
        audience.tell(message, &alert.raise.reading, &mut alert.told);
    }

    /// No silence holds back a resolution: whoever was told would go on believing in the fault.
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
        if reason == Reason::Cleared && !alert.changes.is_empty() {
            self.closed_changes
                .insert(subject(alert.device(), alert.key()), alert.changes);
        }
    }
}
