//! A message as the outbox keeps it.

use serde::{Deserialize, Serialize};

use crate::model::{Id, Parcel, Severity, Text, subject};

/// A message in the outbox.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    /// Also its place in the queue.
    pub id: Id,
    pub target: Text,
    pub parcel: Parcel,
    /// Once tried, it may have arrived, so it is never folded: its id must stay the same.
    pub attempts: u32,
    /// Set for a dead letter: why it will not be tried again.
    pub dead: Option<Text>,
}

impl Entry {
    /// None for a digest, which is about many things.
    pub fn subject(&self) -> Option<u64> {
        self.parcel
            .message
            .alert
            .as_ref()
            .map(|alert| subject(alert.device, &alert.key))
    }

    pub fn severity(&self) -> Severity {
        self.parcel.message.severity
    }

    pub fn bulk(&self) -> usize {
        self.parcel
            .message
            .event
            .as_ref()
            .map_or(1, |event| event.reading.bulk())
    }
}
