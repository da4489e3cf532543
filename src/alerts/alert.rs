//! One open alert.

use std::{net::IpAddr, time::Duration};

use serde::{Deserialize, Serialize};

use super::Settings;
use crate::model::{AlertView, Event, Id, Message, Moment, Severity, Status, Text, Tick, Time};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Alert {
    pub id: Id,
    /// The latest raise.
    pub raise: Event,
    pub count: u64,
    pub first_seen: Time,
    pub last_seen: Moment,
    pub expires: Option<Duration>,
    pub phase: Phase,
    /// A silence kept back news of it, which is due when the silence ends.
    pub muted: bool,
    pub acknowledged: Option<Time>,
    pub told: Vec<Told>,
    /// When it was last announced, and the message id that places that among the device's restarts.
    pub announced: (Tick, Id),
    /// The latest raises, clears and changes of severity under its key.
    pub changes: Vec<Tick>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Phase {
    /// No one is told before `until`.
    Held {
        until: Tick,
    },
    Open,
    /// Stays in the table through its clears, the latest of which is `clear` while it stands.
    Flapping {
        settles: Tick,
        clear: Option<Box<Event>>,
    },
}

/// A target that knows of an alert, and the message that first told it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Told {
    pub target: Text,
    pub message: Id,
}

impl Alert {
    pub fn device(&self) -> IpAddr {
        self.raise.trap().device
    }

    pub fn key(&self) -> &Text {
        &self.raise.verdict().key
    }

    pub fn severity(&self) -> Severity {
        self.raise.verdict().severity
    }

    /// The clear that stands, while it flaps.
    pub fn standing_clear(&self) -> Option<&Event> {
        match &self.phase {
            Phase::Flapping { clear, .. } => clear.as_deref(),
            Phase::Held { .. } | Phase::Open => None,
        }
    }

    pub fn latest_event(&self) -> &Event {
        self.standing_clear().unwrap_or(&self.raise)
    }

    pub fn view(&self) -> AlertView {
        AlertView {
            id: self.id,
            device: self.device(),
            key: self.key().clone(),
            summary: self.raise.verdict().summary.clone(),
            count: self.count,
            first_seen: self.first_seen,
            last_seen: self.last_seen.time,
        }
    }

    pub fn message(&self, id: Id, time: Time, status: Status) -> Message {
        let summary = self.raise.verdict().summary.clone();
        Message {
            event: Some(self.latest_event().clone()),
            alert: Some(self.view()),
            ..Message::new(id, time, status, self.severity(), summary)
        }
    }

    pub(super) fn note_told(&mut self, told: Told) {
        if self.told.iter().all(|known| known.target != told.target) {
            self.told.push(told);
        }
    }

    pub(super) fn expiry(&self) -> Option<Tick> {
        self.expires.map(|expires| self.last_seen.tick + expires)
    }

    pub(super) fn reminder(&self, settings: &Settings) -> Option<Tick> {
        let wanted = self.acknowledged.is_none() && !self.muted;
        settings
            .remind_every
            .filter(|_| wanted)
            .map(|every| self.announced.0 + every)
    }

    /// When it next needs attention, if nothing is heard before then.
    pub(super) fn deadline(&self, settings: &Settings) -> Option<Tick> {
        let own = match self.phase {
            Phase::Flapping { settles, .. } => return Some(settles),
            Phase::Held { until } => Some(until),
            Phase::Open => self.reminder(settings),
        };
        own.into_iter().chain(self.expiry()).min()
    }

    /// Notes a change, and says whether that makes too many.
    pub(super) fn change_is_a_flap(&mut self, now: Tick, settings: &Settings) -> bool {
        self.changes
            .retain(|change| now - *change < settings.flap_window);
        self.changes.push(now);
        self.changes.len() >= settings.flap_changes
    }
}
