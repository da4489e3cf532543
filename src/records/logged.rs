//! An event as history keeps it.

use crate::{alerts::Tally, model::Event};

/// An event, with what a restart needs to recognise its duplicates.
#[derive(Clone, Debug, PartialEq)]
pub struct Logged {
    pub event: Event,
    pub tally: Option<Tally>,
    pub inform: Option<Fingerprint>,
    /// Whether it is an inform that had been received before.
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
