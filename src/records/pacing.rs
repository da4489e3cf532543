//! What a queue or an account remembers of its recent sends.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::model::Tick;

/// All that decides when the next send may start.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Pacing {
    /// The sends within the rate limit's period, oldest first: by when they ended, and how many.
    pub sent: VecDeque<(Tick, u32)>,
    pub last_digest: Option<Tick>,
    /// The end of the pause between two sends.
    pub pause_until: Tick,
    /// The end of a wait that the service asked for.
    pub asked_until: Tick,
    pub backoff: Option<Backoff>,
}

/// A run of sends that must be tried again.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Backoff {
    pub failures: u32,
    pub since: Tick,
    pub until: Tick,
    /// Since when every failure has been a denial.
    pub denied_since: Option<Tick>,
}
