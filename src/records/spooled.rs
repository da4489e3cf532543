//! A trap that a node has set aside for its cluster to decide.

use crate::{
    alerts::Arrival,
    model::{Event, Id, Outcome, Time},
};

/// The outcome under which a spooled trap is stored and sent, since it has none of its own yet.
///
/// It is unambiguous in a spooling engine's history. That engine decides only its internal alerts
/// and what it delivers while it is on its own, and it drops none of those.
const STORED_OUTCOME: Outcome = Outcome::Dropped;

/// A trap that has been received and judged, and has not met an alert table.
#[derive(Clone, Debug)]
pub struct SpooledTrap {
    /// Its sequence number in its node's spool.
    pub id: Id,
    /// When it arrived, by its node's clock.
    pub time: Time,
    pub arrival: Arrival,
}

impl SpooledTrap {
    /// Reads an event of a spooling engine's history. None if it is no spooled trap.
    pub fn from_stored(event: &Event) -> Option<Self> {
        if event.outcome != STORED_OUTCOME {
            return None;
        }
        Some(Self {
            id: event.id,
            time: event.time,
            arrival: event.clone().into(),
        })
    }

    /// The event that stands for it in history, and on its way to the cluster.
    pub fn into_stored(self) -> Event {
        Event {
            id: self.id,
            time: self.time,
            source: self.arrival.source,
            uptime: self.arrival.uptime,
            outcome: STORED_OUTCOME,
            reading: self.arrival.reading,
        }
    }
}
