//! A message as the outbox keeps it.

use serde::{Deserialize, Serialize};

use crate::model::{Delivery, Id, Severity, Text, subject};

/// A message in the outbox.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct OutboxEntry {
    /// Also its place in the queue.
    pub id: Id,
    pub target: Text,
    #[serde(rename = "parcel")]
    pub delivery: Delivery,
    /// Once tried, it may have arrived, so it is never folded: its id must stay the same.
    pub attempts: u32,
    /// Set for a dead letter: why it will not be tried again.
    pub dead: Option<Text>,
}

impl OutboxEntry {
    /// None for a digest, which is about many things.
    pub fn subject(&self) -> Option<u64> {
        self.delivery
            .message
            .alert
            .as_ref()
            .map(|alert| subject(alert.device, &alert.key))
    }

    pub fn severity(&self) -> Severity {
        self.delivery.message.severity
    }

    pub fn bulk(&self) -> usize {
        self.delivery
            .message
            .event
            .as_ref()
            .map_or(1, |event| event.reading.bulk())
    }
}
