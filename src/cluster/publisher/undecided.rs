//! Tracks the traps that NATS has, and that no holder has yet been seen to take.
//!
//! They are still this node's to deliver if the cluster fails.

use std::collections::VecDeque;

use crate::model::Id;

/// Further batches are merged into the last, which bounds the memory.
const MOST_BATCHES: usize = 1_000;

pub(super) struct Undecided {
    /// The last event that is known to be decided.
    decided: Id,
    batches: VecDeque<PublishedBatch>,
}

struct PublishedBatch {
    /// Its last message in the events stream.
    sequence: u64,
    last_event: Id,
}

impl Undecided {
    pub(super) fn after(decided: Id) -> Self {
        Self {
            decided,
            batches: VecDeque::new(),
        }
    }

    pub(super) fn push(&mut self, mut sequence: u64, last_event: Id) {
        if self.batches.len() == MOST_BATCHES
            && let Some(merged) = self.batches.pop_back()
        {
            // A batch with no traps has the sequence number 0.
            sequence = sequence.max(merged.sequence);
        }
        self.batches.push_back(PublishedBatch {
            sequence,
            last_event,
        });
    }

    /// Notes that the holder has taken the stream up to `consumed`. Returns the last decided event.
    pub(super) fn advance(&mut self, consumed: u64) -> Id {
        while let Some(batch) = self.batches.front()
            && batch.sequence <= consumed
        {
            self.decided = batch.last_event;
            self.batches.pop_front();
        }
        self.decided
    }
}
