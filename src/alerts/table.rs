//! The alert table: what each event, and the passing of time, does to the open alerts.

mod announce;
mod repeat;
mod saved;
mod timers;

use std::{
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use self::announce::Announcement;
use super::{
    Alert, Audience, Phase, Restart, Settings, Silence, Told, Withheld, notices::Notices,
    open::OpenAlerts, silence::Silences,
};
use crate::model::{
    Action, Event, Id, Moment, Outcome, Reading, Reason, Recent, Tick, Trap, subject,
};

/// The changes of at least this many closed alerts are remembered, to detect flapping.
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
        Event {
            id,
            time: now.time,
            source: self.source,
            uptime: self.uptime,
            outcome,
            reading: self.reading,
        }
    }
}

impl From<Event> for Arrival {
    fn from(event: Event) -> Self {
        Self {
            source: event.source,
            uptime: event.uptime,
            reading: event.reading,
        }
    }
}

/// What the table made of an arrival.
#[derive(Debug)]
pub struct Handled {
    pub event: Event,
    pub tally: Option<Tally>,
    /// A raise found the table full, and was treated as a notice.
    pub overflowed: bool,
}

impl Handled {
    fn new(event: Event) -> Self {
        Self {
            event,
            tally: None,
            overflowed: false,
        }
    }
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
    /// The `changes` of cleared alerts, by device and key, for the next raise to carry on from.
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
        // A window that muted an alert may be gone.
        self.unmute_check = Some(now.tick);
    }

    pub fn handle(
        &mut self,
        now: Moment,
        arrival: Arrival,
        audience: &mut impl Audience,
    ) -> Handled {
        let event = arrival.into_event(audience.next_id(now.time), now, Outcome::Dropped);
        let mut handled = Handled::new(event);

        let Reading { trap, verdict } = &*handled.event.reading;
        let device = trap.device;
        let is_restart = is_restart(trap);
        match (verdict.action, self.open.find(device, &verdict.key)) {
            (Action::Raise, Some((id, restarted))) => {
                // If the alert is about the restarts themselves, they do not make it stale.
                let restarted = if is_restart { None } else { restarted };
                self.raise_again(now, id, restarted, &mut handled, audience);
            }
            (Action::Raise, None) if self.is_full(trap) => {
                handled.overflowed = true;
                self.notify(now, &mut handled.event, audience);
            }
            (Action::Raise, None) => self.raise(now, &mut handled, audience),
            (Action::Clear, Some((id, _))) => self.clear(now, id, &mut handled, audience),
            (Action::Clear, None) if !verdict.handling.notice => {
                handled.event.outcome = Outcome::Ignored;
            }
            (Action::Clear | Action::Notify, _) => self.notify(now, &mut handled.event, audience),
            (Action::Drop, _) => {}
        }

        // A restart counts whatever its rule does with it, even `drop`.
        if is_restart {
            self.open.note_restart(Restart {
                device,
                event: handled.event.id,
            });
        }
        handled
    }

    /// Internal alerts always have room, since one of them says that the table is full.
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
            // The API finds an alert's first event by this id coming straight after the event's.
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

    fn clear(&mut self, now: Moment, id: Id, handled: &mut Handled, audience: &mut impl Audience) {
        let event = &mut handled.event;
        event.outcome = Outcome::Ignored;
        // A flapping alert stays in the table when it is cleared, so it can be cleared twice.
        if self.open.get(id).and_then(Alert::standing_clear).is_some() {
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
            self.close(now, alert, Reason::Cleared, Some(event), audience);
            return;
        }

        // The alert stays open until it settles. Only the start of the flapping is announced.
        alert.phase = Phase::Flapping {
            settles: now.tick + self.settings.flap_window,
            clear: Some(Box::new(event.clone())),
        };
        if was_flapping {
            audience.withhold(event, &alert.raise.reading, Withheld::Flapping);
        } else {
            self.announce(now, &mut alert, Announcement::News, audience);
        }
        self.open.put(alert, &self.settings);
    }

    /// Applies a clear again, because a raise that was older than it has arrived after it.
    pub fn clear_again(&mut self, now: Moment, event: Event, audience: &mut impl Audience) {
        if let Some((id, _)) = self.open.find(event.trap().device, &event.verdict().key) {
            self.clear(now, id, &mut Handled::new(event), audience);
        }
    }

    /// Announces an alert again, if it is open and some target knows of it.
    pub fn announce_again(
        &mut self,
        now: Moment,
        device: IpAddr,
        key: &str,
        audience: &mut impl Audience,
    ) {
        let Some(mut alert) = self.open.take_by_key(device, key) else {
            return;
        };
        if !alert.told.is_empty() {
            self.announce(now, &mut alert, Announcement::News, audience);
        }
        self.open.put(alert, &self.settings);
    }

    /// Ends an alert by hand. False if it is not open.
    pub fn resolve(&mut self, now: Moment, id: Id, audience: &mut impl Audience) -> bool {
        let Some(alert) = self.open.take(id) else {
            return false;
        };
        self.close(now, alert, Reason::Manual, None, audience);
        true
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

    /// Records that a target has heard of an alert some other way, so that it hears of its end too.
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

/// Whether a trap is SNMPv2-MIB's coldStart or warmStart.
fn is_restart(trap: &Trap) -> bool {
    const COLD_START: u32 = 1;
    const WARM_START: u32 = 2;
    matches!(
        trap.oid.as_deref(),
        Some([1, 3, 6, 1, 6, 3, 1, 1, 5, COLD_START | WARM_START])
    )
}
