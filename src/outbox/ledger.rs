//! Records each change to the outbox, and each step of an event's trail.

use std::sync::Arc;

use super::{digest, queue::Lane};
use crate::{
    model::{Delivery, Id, Ids, Message, Text, Time},
    records::{Disposition, Item, Key, Mark, OutboxEntry, Record},
};

/// Where ids come from and records go. Apart from the queues, so that both can be borrowed at once.
pub struct Ledger {
    pub ids: Ids,
    pub records: Vec<Record>,
    pub(super) public_url: Option<Text>,
}

impl Ledger {
    pub(super) fn save(&mut self, entry: &OutboxEntry) {
        self.records
            .push(Record::Put(Item::Outbox(Box::new(entry.clone()))));
    }

    pub(super) fn mark(&mut self, mark: Mark) {
        self.records.push(Record::Mark(Box::new(mark)));
    }

    /// A digest has no event, so its trail is kept under its own id.
    pub(super) fn mark_entry(
        &mut self,
        time: Time,
        entry: &OutboxEntry,
        disposition: Disposition,
        digest: Option<Id>,
    ) {
        let message = &entry.delivery.message;
        let event = message.event.as_ref().map_or(message.id, |event| event.id);
        self.mark(Mark {
            recipient: entry.delivery.recipient.clone(),
            message: Some(message.id),
            digest,
            error: entry.dead.clone(),
            ..Mark::new(event, time, entry.target.clone(), disposition)
        });
    }

    pub(super) fn retire(
        &mut self,
        time: Time,
        entry: &OutboxEntry,
        disposition: Disposition,
        digest: Option<Id>,
    ) {
        self.records.push(Record::Delete(Key::Outbox(entry.id)));
        self.mark_entry(time, entry, disposition, digest);
    }

    pub(super) fn link(&self, page: &str) -> Option<Text> {
        self.public_url
            .as_ref()
            .map(|url| format!("{}/#/{page}", url.trim_end_matches('/')).into())
    }

    /// Replaces the entries with one digest, in the place of the first. Returns how many it took.
    pub(super) fn fold(&mut self, time: Time, lane: &mut Lane, ids: &[Id]) -> u64 {
        let entries: Vec<_> = ids.iter().filter_map(|id| lane.remove(*id)).collect();
        let Some(first) = entries.first() else {
            return 0;
        };
        let messages = entries.iter().map(|entry| &*entry.delivery.message);
        let message = Message {
            url: self.link("alerts"),
            ..digest::fold(self.ids.next(time), time, messages)
        };
        let id = message.id;
        let delivery = Delivery {
            message: Arc::new(message),
            recipient: lane.recipient.clone(),
            follows: None,
        };
        let digest = OutboxEntry {
            delivery,
            ..first.clone()
        };
        // Saved before the others are deleted, so that a crash between the two loses nothing.
        self.save(&digest);
        lane.push(digest);
        self.mark_entry(time, first, Disposition::Folded, Some(id));
        for entry in &entries[1..] {
            self.retire(time, entry, Disposition::Folded, Some(id));
        }
        entries
            .iter()
            .filter(|entry| entry.delivery.message.digest.is_none())
            .count() as u64
    }
}
