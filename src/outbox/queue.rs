//! The queue of one target, or of one mail recipient.
//!
//! A message never passes an earlier one about the same subject, which is its device and key.

mod choice;
mod pacing;

use std::collections::{BTreeMap, VecDeque};

use foldhash::HashMap;

pub(super) use self::choice::Choice;
use super::save;
use crate::{
    model::{Delivery, Id, Moment, Text, Tick, Time},
    records::{Disposition, Ledger, OutboxEntry},
};

#[derive(Debug, Default)]
pub(super) struct Queue {
    pub(super) recipient: Option<Text>,
    pub(super) in_flight: Option<InFlight>,
    /// Set from a failed send until the next that succeeds.
    pub(super) outage: Option<Outage>,
    entries: BTreeMap<Id, OutboxEntry>,
    /// The sum of the entries' bulk.
    bulk: usize,
    /// When each send within the rate limit's period ended, oldest first.
    sent: VecDeque<Tick>,
    not_before: Tick,
    last_digest: Option<Tick>,
    /// The subjects that are passed over so that others can be sent, and until when.
    postponed: HashMap<u64, Tick>,
    /// How many sends in a row have needed a retry.
    failures: u32,
}

/// The send that is under way.
#[derive(Debug)]
pub(super) struct InFlight {
    /// Matches the send to its ticket.
    pub(super) serial: Id,
    /// Empty for a refresh of open alerts.
    pub(super) entries: Vec<Id>,
}

/// A run of failed sends.
#[derive(Debug)]
pub(super) struct Outage {
    pub(super) since: Moment,
    pub(super) last_error: Text,
}

impl Queue {
    pub(super) fn new(recipient: Option<Text>) -> Self {
        Self {
            recipient,
            ..Self::default()
        }
    }

    pub(super) fn entries(&self) -> &BTreeMap<Id, OutboxEntry> {
        &self.entries
    }

    pub(super) fn into_entries(self) -> impl Iterator<Item = OutboxEntry> {
        self.entries.into_values()
    }

    pub(super) fn bulk(&self) -> usize {
        self.bulk
    }

    /// Adds a new entry at the end, and records it as pending.
    pub(super) fn enqueue(
        &mut self,
        time: Time,
        target: &Text,
        delivery: Delivery,
        ledger: &mut Ledger,
    ) {
        let entry = OutboxEntry {
            id: ledger.next_id(time),
            target: target.clone(),
            delivery,
            attempts: 0,
            dead: None,
        };

        save(&entry, ledger);
        ledger.mark(entry.mark(time, Disposition::Pending));
        self.push(entry);
    }

    /// Adds an entry in the place that its id gives it, and records nothing.
    pub(super) fn push(&mut self, entry: OutboxEntry) {
        self.bulk += entry.bulk();
        self.entries.insert(entry.id, entry);
    }

    pub(super) fn remove(&mut self, id: Id) -> Option<OutboxEntry> {
        let entry = self.entries.remove(&id)?;
        self.bulk -= entry.bulk();
        Some(entry)
    }

    pub(super) fn remove_oldest(&mut self) -> Option<OutboxEntry> {
        let oldest = *self.entries.keys().next()?;
        self.remove(oldest)
    }

    /// Counts a try of an entry.
    pub(super) fn attempt(&mut self, id: Id) -> Option<&OutboxEntry> {
        let entry = self.entries.get_mut(&id)?;
        entry.attempts = entry.attempts.saturating_add(1);
        Some(entry)
    }
}
