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
    /// It expires this long after `last_seen`.
    pub expires: Option<Duration>,
    pub phase: Phase,
    /// A silence held back a message about it. It is announced when the silence ends.
    pub muted: bool,
    pub acknowledged: Option<Time>,
    pub told: Vec<Told>,
    /// When it was last announced, and that message's id. Ids are ordered, so the id says whether
    /// the device has restarted since.
    pub announced: (Tick, Id),
    /// The times of the recent raises, clears and changes of severity under its key.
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
    /// It changes too often, and stays in the table even when it is cleared.
    Flapping {
        /// When it stops flapping, unless it changes again.
        settles: Tick,
        /// The latest clear, unless a raise has followed it.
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

    /// The latest clear of a flapping alert, unless a raise has followed it.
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
        if self.acknowledged.is_some() || self.muted {
            return None;
        }
        let (announced_at, _) = self.announced;
        Some(announced_at + settings.remind_every?)
    }

    /// When it next needs attention, if nothing is heard before then.
    pub(super) fn deadline(&self, settings: &Settings) -> Option<Tick> {
        let own = match self.phase {
            // A flapping alert does not expire before it settles.
            Phase::Flapping { settles, .. } => return Some(settles),
            Phase::Held { until } => Some(until),
            Phase::Open => self.reminder(settings),
        };
        own.into_iter().chain(self.expiry()).min()
    }

    /// Records a change, and says whether there have been enough to count as flapping.
    pub(super) fn change_is_a_flap(&mut self, now: Tick, settings: &Settings) -> bool {
        self.changes
            .retain(|change| now - *change < settings.flap_window);
        self.changes.push(now);
        self.changes.len() >= settings.flap_changes
    }
}
