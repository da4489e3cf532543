//! What a raise does to an alert that is already open.

use std::sync::Arc;

use super::{AlertTable, Handled, Tally, announce::Announcement};
use crate::{
    alerts::{Alert, Audience, Phase, Settings, Withheld},
    model::{Event, Id, Moment, Outcome, Severity},
};

/// What kind of repeat a raise is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Repeat {
    /// Only the count rises. This is most of a storm, so it is not saved on its own.
    Duplicate,
    /// There is no news, but the alert's expiry or size changes, so it is indexed and saved again.
    Revised,
    /// A clear may have been lost since the last message, so this may be a new fault.
    Stale,
    NewSeverity,
    /// The alert is flapping, and its latest event was a clear.
    AfterClear,
}

impl Repeat {
    /// `restarted` is the event of the device's last restart.
    fn of(
        now: Moment,
        alert: &Alert,
        raise: &Event,
        restarted: Option<Id>,
        settings: &Settings,
    ) -> Self {
        if alert.standing_clear().is_some() {
            return Self::AfterClear;
        }
        if alert.severity() != raise.verdict().severity {
            return Self::NewSeverity;
        }

        // A device forgets its faults when it restarts, and sends no clear for them.
        let (announced_at, message) = alert.announced;
        let may_have_cleared = now.tick - announced_at > settings.renotify
            || restarted.is_some_and(|restart| message < restart);
        if may_have_cleared && alert.phase == Phase::Open && !alert.muted {
            return Self::Stale;
        }

        // Identical traps share one reading, which saves measuring it.
        let is_same_size = Arc::ptr_eq(&alert.raise.reading, &raise.reading)
            || alert.raise.reading.bulk() == raise.reading.bulk();
        if is_same_size && alert.expires == raise.verdict().handling.expires {
            Self::Duplicate
        } else {
            Self::Revised
        }
    }

    fn outcome(self) -> Outcome {
        match self {
            Self::Duplicate | Self::Revised => Outcome::Duplicate,
            Self::Stale | Self::NewSeverity => Outcome::Updated,
            Self::AfterClear => Outcome::Raised,
        }
    }
}

impl AlertTable {
    pub(super) fn raise_again(
        &mut self,
        now: Moment,
        id: Id,
        restarted: Option<Id>,
        handled: &mut Handled,
        audience: &mut impl Audience,
    ) {
        let Some(alert) = self.open.get_for_tally(id) else {
            return;
        };
        let repeat = Repeat::of(now, alert, &handled.event, restarted, &self.settings);
        handled.event.outcome = repeat.outcome();

        if repeat == Repeat::Duplicate {
            handled.tally = Some(count(now, alert, &handled.event));
            self.open.note_tally(id);
            return;
        }

        // The indexes depend on the alert's severity, size and deadline, so it leaves them first.
        let Some(mut alert) = self.open.take(id) else {
            return;
        };
        let old_severity = alert.severity();
        handled.tally = Some(count(now, &mut alert, &handled.event));

        match repeat {
            Repeat::Duplicate | Repeat::Revised => {}
            Repeat::Stale => self.announce(now, &mut alert, Announcement::News, audience),
            Repeat::NewSeverity | Repeat::AfterClear => {
                self.apply_change(now, &mut alert, old_severity, audience);
            }
        }
        self.open.put(alert, &self.settings);
    }

    /// Follows up a raise that has changed the alert's severity or undone its clear.
    fn apply_change(
        &mut self,
        now: Moment,
        alert: &mut Alert,
        old_severity: Severity,
        audience: &mut impl Audience,
    ) {
        let has_worsened = alert.severity() > old_severity;
        if has_worsened {
            // Whoever acknowledged it had not seen this.
            alert.acknowledged = None;
        }

        match alert.phase {
            Phase::Held { .. } if alert.raise.verdict().handling.hold.is_some() => {
                audience.withhold(&alert.raise, &alert.raise.reading, Withheld::Held);
            }
            Phase::Held { .. } | Phase::Open => self.announce_change(now, alert, audience),
            Phase::Flapping { .. } => {
                alert.phase = Phase::Flapping {
                    settles: now.tick + self.settings.flap_window,
                    clear: None,
                };
                if has_worsened {
                    // Targets that want only the worse severity have yet to hear of the alert.
                    self.announce(now, alert, Announcement::News, audience);
                } else {
                    audience.withhold(&alert.raise, &alert.raise.reading, Withheld::Flapping);
                }
            }
        }
    }
}

/// Counts a raise towards its alert, and makes it the alert's latest.
fn count(now: Moment, alert: &mut Alert, raise: &Event) -> Tally {
    alert.count += 1;
    alert.last_seen = now;
    alert.expires = raise.verdict().handling.expires;
    alert.raise = raise.clone();

    Tally {
        alert: alert.id,
        count: alert.count,
    }
}
