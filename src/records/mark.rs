//! An event's trail: what became of it at each target.

use serde::{Deserialize, Serialize};

use crate::{
    alerts::Withheld,
    model::{Id, Text, Time, keywords},
};

keywords! {
    /// What became of an event at one target.
    pub enum Disposition {
        Delivered = "delivered",
        Pending = "pending",
        /// The target's log filter left it out.
        Masked = "masked",
        /// The target's `when` left it out.
        NotMatched = "not_matched",
        /// It is a resolution, and the target was never told of the alert.
        NotTold = "not_told",
        Silenced = "silenced",
        Held = "held",
        Flapping = "flapping",
        Folded = "folded",
        Dead = "dead",
        Discarded = "discarded",
        /// A later trap about the same alert was decided first.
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
    /// The target's name in the step that this replaces, if it has been renamed since.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub renamed_from: Option<Text>,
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
            renamed_from: None,
            disposition,
            recipient: None,
            message: None,
            digest: None,
            error: None,
        }
    }
}
