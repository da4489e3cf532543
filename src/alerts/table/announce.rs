//! Turns a change in the table into a message, unless a silence or flapping holds it back.

use std::{mem, sync::Arc, time::Duration};

use compact_str::format_compact;

use super::{AlertTable, Handled};
use crate::{
    alerts::{Alert, Audience, Phase, Settings, Withheld, silence::Silences},
    model::{Event, Id, Identity, Message, Moment, Outcome, Reading, Reason, Status},
};

/// Why an open alert is announced.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Announcement {
    /// Something has happened that the targets may not know.
    News,
    /// Nothing has, and `remind_every` has passed.
    Reminder,
}

/// Why an alert ends.
#[derive(Clone, Copy, Debug)]
pub(super) enum Ending<'a> {
    /// By a trap, or by the device's answer to `verify`.
    Cleared(&'a Event),
    Expired,
    /// Its device restarted, and did not raise it again within `end_after_restart`.
    Unconfirmed,
    /// A new config no longer makes a raise of its trap.
    RuledOut,
    ByHand,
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
        is_silenced(&self.silences, &self.settings, now, reading)
    }

    /// Sends a notice, unless it repeats the last one or is silenced.
    pub(super) fn notify(
        &mut self,
        now: Moment,
        handled: &mut Handled,
        audience: &mut impl Audience,
    ) {
        let event = &mut handled.event;
        let window = self.dedup_window(event);
        let is_silenced = || is_silenced(&self.silences, &self.settings, now, &event.reading);
        let notice = self
            .notices
            .admit(now.tick, &event.reading, window, is_silenced);
        handled.is_silenced_notice = notice.is_silenced;
        let Some(repeats) = notice.repeats else {
            event.outcome = Outcome::Duplicate;
            return;
        };

        event.outcome = Outcome::Notified;
        if notice.is_silenced {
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
        alert.muted = self.is_silenced(now, alert.reading());
        if alert.muted {
            // A silence has a timer for its end, but a weekly window has to be polled.
            self.unmute_check = self.unmute_check.or(self.next_window_edge(now));
            audience.withhold(alert.latest_event(), alert.reading(), Withheld::Silenced);
            return;
        }

        if alert.told.is_empty()
            && alert.known_as.is_none()
            && self.open.has_namesake(alert.reading())
        {
            // Under one name, the end of either would close both at a service that pairs them.
            alert.known_as = Some(Arc::new(Identity {
                key: format_compact!("{}#{}", alert.key(), alert.id),
                ..alert.reading().identity()
            }));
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
        tell(message, alert, audience);
    }

    /// Ends an alert. False if it is not open.
    pub(super) fn end(
        &mut self,
        now: Moment,
        id: Id,
        ending: Ending,
        audience: &mut impl Audience,
    ) -> bool {
        let Some(alert) = self.open.take(id) else {
            return false;
        };
        self.close(now, alert, ending, audience);
        true
    }

    /// Ends an alert that has been taken out of the table.
    ///
    /// No silence holds back a resolution, or the targets would go on believing in the fault.
    pub(super) fn close(
        &mut self,
        now: Moment,
        mut alert: Alert,
        ending: Ending,
        audience: &mut impl Audience,
    ) {
        self.open.close(&alert);
        self.checks.cancel(alert.id);

        let event = match ending {
            Ending::Cleared(clear) => clear,
            _ => alert.latest_event(),
        };
        if let Phase::Held { .. } = alert.phase {
            // No one was told of the alert, so no one is told of its end.
            audience.withhold(event, alert.reading(), Withheld::Held);
        } else {
            let id = audience.next_id(now.time);
            let message = alert.message_with(event, id, now.time, Status::Resolved);
            tell(ending.explain(message), &mut alert, audience);
        }

        // Flapping spans several alerts under one key, so the next raise needs these changes.
        if matches!(ending, Ending::Cleared(_)) && !alert.changes.is_empty() {
            self.closed_changes
                .insert(alert.reading().subject(), alert.changes);
        }
    }
}

impl Ending<'_> {
    /// Gives a resolution its reason, and the words for it.
    fn explain(self, message: Message) -> Message {
        let raised = &message.summary;
        let (reason, summary) = match self {
            Self::Cleared(answer) if answer.is_answer() => {
                (Reason::Verified, answer.verdict().summary.clone())
            }
            Self::Cleared(clear) => (Reason::Cleared, clear.verdict().summary.clone()),
            Self::Expired => (Reason::Expired, raised.clone()),
            Self::Unconfirmed => (
                Reason::Expired,
                format_compact!("{raised} (not raised again since the device restarted)"),
            ),
            Self::RuledOut => (
                Reason::Expired,
                format_compact!("{raised} (the rules no longer make an alert of it)"),
            ),
            Self::ByHand => (Reason::Manual, raised.clone()),
        };

        Message {
            reason: Some(reason),
            summary,
            ..message
        }
    }
}

fn tell(message: Message, alert: &mut Alert, audience: &mut impl Audience) {
    let mut told = mem::take(&mut alert.told);
    audience.tell(message, alert.reading(), &mut told);
    alert.told = told;
}

fn is_silenced(silences: &Silences, settings: &Settings, now: Moment, reading: &Reading) -> bool {
    let names = &settings.trap_names;
    let mut windows = settings.windows.iter();
    silences.mute(now.tick, reading, names)
        || windows.any(|window| window.matcher.matches(reading, names) && window.covers(now.time))
}
