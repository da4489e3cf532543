//! The alert table: what each event, and the passing of time, does to the open alerts.

mod announce;
mod saved;
mod timers;

use std::{
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use super::{
    Alert, Audience, Phase, Restart, Settings, Silence, Told, Withheld, notices::Notices,
    open::OpenAlerts, silence::Silences,
};
use crate::model::{
    Action, Event, Id, Moment, Outcome, Reading, Reason, Recent, Tick, Trap, subject,
};

/// Closed alerts whose changes are remembered, at the least, to notice when they flap.
const REMEMBERED_CLOSED: usize = 50_000;

/// A judged notification, before it has an id and an outcome.
#[derive(Clone, Debug)]
pub struct Arrival {
    pub source: Option<SocketAddr>,
    pub uptime: Option<u32>,
    pub reading: Arc<Reading>,
}

impl Arrival {
    pub fn into_event(self, id: Id, now: Moment, outcome: Outcome) -> Event {
        let Self {
            source,
            uptime,
            reading,
        } = self;
        Event {
            id,
            time: now.time,
            source,
            uptime,
            outcome,
            reading,
        }
    }
}

impl From<Event> for Arrival {
    fn from(
        Event {
            source,
            uptime,
            reading,
            ..
        }: Event,
    ) -> Self {
        Self {
            source,
            uptime,
            reading,
        }
    }
}

#[derive(Debug)]
pub struct Handled {
    pub event: Event,
    pub tally: Option<Tally>,
    /// A raise found the table full, and was treated as a notice.
    pub overflowed: bool,
}

/// The alert that an event counted towards, and its count after that.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tally {
    pub alert: Id,
    pub count: u64,
}

#[derive(Debug)]
pub struct AlertTable {
    settings: Settings,
    open: OpenAlerts,
    notices: Notices,
    closed_changes: Recent<u64, Vec<Tick>>,
    silences: Silences,
    /// When to look again at the muted alerts.
    unmute_check: Option<Tick>,
}

impl AlertTable {
    pub fn new(settings: Settings) -> Self {
        Self {
            settings,
            open: OpenAlerts::default(),
            notices: Notices::new(),
            closed_changes: Recent::new(REMEMBERED_CLOSED),
            silences: Silences::default(),
            unmute_check: None,
        }
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn configure(&mut self, now: Moment, settings: Settings) {
        self.settings = settings;
        self.open.reschedule(&self.settings);
        self.unmute_check = Some(now.tick);
    }

    pub fn handle(
        &mut self,
        now: Moment,
        arrival: Arrival,
        audience: &mut impl Audience,
    ) -> Handled {
        let event = arrival.into_event(audience.next_id(now.time), now, Outcome::Dropped);
        let mut handled = Handled {
            event,
            tally: None,
            overflowed: false,
        };
        let Reading { trap, verdict } = &*handled.event.reading;
        let (action, device, restart) = (verdict.action, trap.device, is_restart(trap));
        let found = self.open.find(device, &verdict.key);
        match (action, found) {
            (Action::Raise, Some((id, restarted))) => {
                self.raise_again(
                    now,
                    id,
                    restarted.filter(|_| !restart),
                    &mut handled,
                    audience,
                );
            }
            (Action::Raise, None) if self.is_full(trap) => {
                handled.overflowed = true;
                self.notify(now, &mut handled.event, audience);
            }
            (Action::Raise, None) => self.raise(now, &mut handled, audience),
            (Action::Clear, Some((id, _))) => self.clear(now, id, &mut handled, audience),
            (Action::Clear, None) if !verdict.handling.notice => {
                handled.event.outcome = Outcome::Ignored
            }
            (Action::Clear | Action::Notify, _) => self.notify(now, &mut handled.event, audience),
            (Action::Drop, _) => {}
        }
        if restart {
            self.open.note_restart(Restart {
                device,
                event: handled.event.id,
            });
        }
        handled
    }

    fn is_full(&self, trap: &Trap) -> bool {
        trap.device != Trap::SELF && !self.open.has_room_for(trap.device, &self.settings)
    }

    fn raise(&mut self, now: Moment, handled: &mut Handled, audience: &mut impl Audience) {
        handled.event.outcome = Outcome::Raised;
        let event = &handled.event;
        let handling = event.verdict().handling;
        self.notices.forget(&event.reading);
        let changes = self
            .closed_changes
            .remove(&subject(event.trap().device, &event.verdict().key));
        let mut alert = Alert {
            id: audience.next_id(now.time),
            raise: event.clone(),
            count: 1,
            first_seen: now.time,
            last_seen: now,
            expires: handling.expires,
            phase: Phase::Open,
            muted: false,
            acknowledged: None,
            told: Vec::new(),
            announced: (now.tick, event.id),
            changes: changes.unwrap_or_default(),
        };
        handled.tally = Some(Tally {
            alert: alert.id,
            count: 1,
        });
        match handling.hold.filter(|hold| !hold.is_zero()) {
            Some(hold) => {
                alert.phase = Phase::Held {
                    until: now.tick + hold,
                };
                audience.withhold(event, &event.reading, Withheld::Held);
            }
            None => self.announce_change(now, &mut alert, audience),
        }
        self.open.put(alert, &self.settings);
    }

    fn raise_again(
        &mut self,
        now: Moment,
        id: Id,
        restarted: Option<Id>,
        handled: &mut Handled,
        audience: &mut impl Audience,
    ) {
        let renotify = self.settings.renotify;
        let Handled { event, tally, .. } = handled;
        let (severity, handling) = (event.verdict().severity, event.verdict().handling);
        let is_stale = |alert: &Alert| {
            let (tick, message) = alert.announced;
            let unsure =
                now.tick - tick > renotify || restarted.is_some_and(|event| message < event);
            unsure && alert.phase == Phase::Open && !alert.muted
        };
        let mut count = |alert: &mut Alert, event: &Event| {
            alert.count += 1;
            alert.last_seen = now;
            alert.expires = handling.expires;
            alert.raise = event.clone();
            *tally = Some(Tally {
                alert: id,
                count: alert.count,
            });
        };

        event.outcome = Outcome::Duplicate;
        let tallied = self.open.tally(id, |alert| {
            let is_repeat = alert.severity() == severity
                && alert.expires == handling.expires
                && alert.standing_clear().is_none()
                && (Arc::ptr_eq(&alert.raise.reading, &event.reading)
                    || alert.raise.reading.bulk() == event.reading.bulk())
                && !is_stale(alert);
            if is_repeat {
                count(alert, event);
            }
            is_repeat
        });
        let Some(mut alert) = (!tallied).then(|| self.open.take(id)).flatten() else {
            return;
        };

        let (stale, was_cleared) = (is_stale(&alert), alert.standing_clear().is_some());
        let changed = was_cleared || alert.severity() != severity;
        if severity > alert.severity() {
            // Whoever acknowledged it had not seen this.
            alert.acknowledged = None;
        }
        if was_cleared {
            event.outcome = Outcome::Raised;
        } else if changed || stale {
            event.outcome = Outcome::Updated;
        }
        let worsened = severity > alert.severity();
        count(&mut alert, event);
        match &mut alert.phase {
            Phase::Held { .. } if changed && handling.hold.is_some() => {
                audience.withhold(event, &event.reading, Withheld::Held);
            }
            Phase::Flapping { settles, clear } if changed => {
                (*settles, *clear) = (now.tick + self.settings.flap_window, None);
                self.announce_flap(now, &mut alert, worsened, audience);
            }
            _ if changed => self.announce_change(now, &mut alert, audience),
            _ if stale => self.announce(now, &mut alert, false, audience),
            _ => {}
        }
        self.open.put(alert, &self.settings);
    }

    fn clear(&mut self, now: Moment, id: Id, handled: &mut Handled, audience: &mut impl Audience) {
        let event = &mut handled.event;
        event.outcome = Outcome::Ignored;
        if self
            .open
            .get(id)
            .is_some_and(|alert| alert.standing_clear().is_some())
        {
            return;
        }
        let Some(mut alert) = self.open.take(id) else {
            return;
        };
        event.outcome = Outcome::Cleared;
        handled.tally = Some(Tally {
            alert: id,
            count: alert.count,
        });
        if event.verdict().handling.notice {
            // So that a repeat of this clear is not sent as a notice straight after it.
            self.notices
                .admit(now.tick, &event.reading, self.dedup_window(event));
        }
        let was_flapping = matches!(alert.phase, Phase::Flapping { .. });
        let flaps = alert.phase == Phase::Open && alert.change_is_a_flap(now.tick, &self.settings);
        if !was_flapping && !flaps {
            return self.close(now, alert, Reason::Cleared, Some(event), audience);
        }
        let settles = now.tick + self.settings.flap_window;
        alert.phase = Phase::Flapping {
            settles,
            clear: Some(Box::new(event.clone())),
        };
        if was_flapping {
            self.announce_flap(now, &mut alert, false, audience);
        } else {
            self.announce(now, &mut alert, false, audience);
        }
        self.open.put(alert, &self.settings);
    }

    /// Applies a clear once more, for a raise that was older and came later.
    pub fn clear_again(&mut self, now: Moment, event: Event, audience: &mut impl Audience) {
        if let Some((id, _)) = self.open.find(event.trap().device, &event.verdict().key) {
            self.clear(
                now,
                id,
                &mut Handled {
                    event,
                    tally: None,
                    overflowed: false,
                },
                audience,
            );
        }
    }

    /// Tells of an alert once more, if it is open and has been told of.
    pub fn announce_again(
        &mut self,
        now: Moment,
        device: IpAddr,
        key: &str,
        audience: &mut impl Audience,
    ) {
        let Some(mut alert) = self
            .open
            .find(device, key)
            .and_then(|(id, _)| self.open.take(id))
        else {
            return;
        };
        if !alert.told.is_empty() {
            self.announce(now, &mut alert, false, audience);
        }
        self.open.put(alert, &self.settings);
    }

    /// Ends an alert by hand. False if it is not open.
    pub fn resolve(&mut self, now: Moment, id: Id, audience: &mut impl Audience) -> bool {
        let alert = self.open.take(id);
        alert
            .map(|alert| self.close(now, alert, Reason::Manual, None, audience))
            .is_some()
    }

    /// Marks an alert as seen, which stops its reminders. False if it is not open.
    pub fn acknowledge(&mut self, now: Moment, id: Id) -> bool {
        let Some(mut alert) = self.open.take(id) else {
            return false;
        };
        alert.acknowledged.get_or_insert(now.time);
        self.open.put(alert, &self.settings);
        true
    }

    /// A target has heard of an alert by another way. If that is open, it will hear of its end too.
    pub fn note_told(&mut self, id: Id, told: Told) {
        let Some(mut alert) = self.open.take(id) else {
            return;
        };
        alert.note_told(told);
        self.open.put(alert, &self.settings);
    }

    pub fn add_silence(&mut self, silence: Silence) {
        self.silences.insert(silence);
    }

    /// False if there is no such silence.
    pub fn end_silence(&mut self, now: Moment, id: Id) -> bool {
        self.unmute_check = Some(now.tick);
        self.silences.remove(id).is_some()
    }

    pub fn silences(&self) -> impl DoubleEndedIterator<Item = &Silence> + ExactSizeIterator {
        self.silences.iter()
    }

    pub fn open(&self) -> &OpenAlerts {
        &self.open
    }
}

fn is_restart(trap: &Trap) -> bool {
    const COLD_START: u32 = 1;
    const WARM_START: u32 = 2;
    matches!(
        trap.oid.as_deref(),
        Some([1, 3, 6, 1, 6, 3, 1, 1, 5, COLD_START | WARM_START])
    )
}
