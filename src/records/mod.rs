//! What the core asks to have stored. These forms are on users' disks: add to them, never change them.
#![deny(clippy::disallowed_methods)]

mod entry;

use std::{fmt, net::IpAddr, sync::Arc};

use serde::{Deserialize, Serialize};

pub use self::entry::OutboxEntry;
use crate::{
    alerts::{Alert, Changed, Restart, Silence, Tally, Withheld},
    model::{Event, Id, Moment, Secret, Text, Time, keywords},
};

/// The records that an event caused come before it, and are stored with it or not at all.
#[derive(Clone, Debug, PartialEq)]
pub enum Record {
    Event(Logged),
    Mark(Box<Mark>),
    Put(Item),
    Delete(Key),
}

impl Record {
    /// Whether it tells what happened, and not what the state now is.
    pub fn is_history(&self) -> bool {
        matches!(self, Self::Event(_) | Self::Mark(_))
    }
}

/// An event as history keeps it.
#[derive(Clone, Debug, PartialEq)]
pub struct Logged {
    pub event: Event,
    pub tally: Option<Tally>,
    pub inform: Option<Fingerprint>,
    /// It is an inform that had been received before.
    pub retransmission: bool,
}

/// Tells a retransmitted inform from a new one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Fingerprint {
    /// A hash of the sender and the request id.
    pub request: u64,
    /// A hash of all the rest. Some devices never change their request id.
    pub content: u64,
}

keywords! {
    /// What became of an event at one target.
    pub enum Disposition {
        Delivered = "delivered",
        Pending = "pending",
        /// By the log filter.
        Masked = "masked",
        /// By `when`.
        NotMatched = "not_matched",
        /// A resolution, for a target that never heard of the alert.
        NotTold = "not_told",
        Silenced = "silenced",
        Held = "held",
        Flapping = "flapping",
        Folded = "folded",
        Dead = "dead",
        Discarded = "discarded",
        /// In a cluster: a later trap about the same alert came first.
        Overtaken = "overtaken",
    }
}

impl From<Withheld> for Disposition {
    fn from(why: Withheld) -> Self {
        match why {
            Withheld::Held => Self::Held,
            Withheld::Flapping => Self::Flapping,
            Withheld::Silenced => Self::Silenced,
            Withheld::Overtaken => Self::Overtaken,
        }
    }
}

/// One step of an event's trail. A later mark for the same outbox entry replaces an earlier one.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Mark {
    pub event: Id,
    pub time: Time,
    pub target: Text,
    pub disposition: Disposition,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub recipient: Option<Text>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub message: Option<Id>,
    /// The digest that it was folded into.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub digest: Option<Id>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub error: Option<Text>,
}

impl Mark {
    pub fn new(event: Id, time: Time, target: Text, disposition: Disposition) -> Self {
        Self {
            event,
            time,
            target,
            disposition,
            recipient: None,
            message: None,
            digest: None,
            error: None,
        }
    }
}

/// A piece of the state that must survive a restart.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Item {
    Alert(Box<Alert>),
    Restart(Restart),
    Outbox(Box<OutboxEntry>),
    Silence(Box<Silence>),
    Cursor(Cursor),
    Clock(Clock),
}

/// The last event that a feed has dealt with.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Cursor {
    pub target: Text,
    pub event: Id,
}

/// Lets the next run carry on this one's ticks and ids.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Clock {
    pub moment: Moment,
    pub last_id: Id,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Key {
    Alert(Id),
    Restart(IpAddr),
    Outbox(Id),
    Silence(Id),
    Cursor(Text),
    Clock,
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Alert(id) => write!(f, "alert/{id}"),
            Self::Restart(device) => write!(f, "restart/{device}"),
            Self::Outbox(id) => write!(f, "outbox/{id}"),
            Self::Silence(id) => write!(f, "silence/{id}"),
            Self::Cursor(target) => write!(f, "cursor/{target}"),
            Self::Clock => f.write_str("clock"),
        }
    }
}

impl Item {
    pub fn event(&self) -> Option<&Event> {
        match self {
            Self::Alert(alert) => Some(&alert.raise),
            Self::Outbox(entry) => entry.delivery.message.event.as_ref(),
            _ => None,
        }
    }

    /// Gives back the community that its event's JSON leaves out.
    pub fn set_community(&mut self, community: Secret) {
        let event = match self {
            Self::Alert(alert) => Some(&mut alert.raise),
            Self::Outbox(entry) => Arc::make_mut(&mut entry.delivery.message).event.as_mut(),
            _ => None,
        };
        if let Some(event) = event {
            event.set_community(community);
        }
    }

    /// The highest id that it holds.
    pub fn last_id(&self) -> Id {
        match self {
            Self::Alert(alert) => alert.id.max(alert.announced.1).max(alert.latest_event().id),
            Self::Restart(Restart { event, .. }) | Self::Cursor(Cursor { event, .. }) => *event,
            Self::Outbox(entry) => entry.id.max(entry.delivery.message.id),
            Self::Silence(silence) => silence.id,
            Self::Clock(clock) => clock.last_id,
        }
    }

    pub fn key(&self) -> Key {
        match self {
            Self::Alert(alert) => Key::Alert(alert.id),
            Self::Restart(restart) => Key::Restart(restart.device),
            Self::Outbox(entry) => Key::Outbox(entry.id),
            Self::Silence(silence) => Key::Silence(silence.id),
            Self::Cursor(cursor) => Key::Cursor(cursor.target.clone()),
            Self::Clock(_) => Key::Clock,
        }
    }
}

impl From<Changed> for Record {
    fn from(changed: Changed) -> Self {
        match changed {
            Changed::Alert(alert) => Self::Put(Item::Alert(alert)),
            Changed::Closed(id) => Self::Delete(Key::Alert(id)),
            Changed::Restart(restart) => Self::Put(Item::Restart(restart)),
            Changed::RestartForgotten(device) => Self::Delete(Key::Restart(device)),
        }
    }
}
