//! An event as history keeps it.

use serde::{Deserialize, Serialize};

use crate::{alerts::Tally, model::Event};

/// An event, with what a restart needs to recognise its duplicates.
#[derive(Clone, Debug, PartialEq)]
pub struct Logged {
    pub event: Event,
    pub tally: Option<Tally>,
    pub inform: Option<Fingerprint>,
    pub remark: Option<Remark>,
}

/// What an event's outcome leaves unsaid.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Remark {
    /// An inform that had been received before.
    Retransmission,
    /// A raise or a clear that was older than what its key had heard.
    Overtaken,
    /// A notice that a silence kept from everyone, so that its next repeat may be news.
    Silenced,
}

/// Tells a retransmitted inform from a new one.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fingerprint {
    /// A hash of the sender and the request id.
    pub request: u64,
    /// A hash of all the rest. Some devices never change their request id.
    pub content: u64,
}
