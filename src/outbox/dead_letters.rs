//! Dead letters: messages that will not be tried again unless someone asks.

use super::Outbox;
use crate::{
    alerts::Told,
    engine::Refusal,
    model::{Id, Time},
    records::{Disposition, Key, OutboxEntry, Record},
};

impl Outbox {
    pub fn dead_letters(&self) -> impl ExactSizeIterator<Item = &OutboxEntry> {
        self.dead.queue().values()
    }

    pub(super) fn dead_letter(&mut self, time: Time, entry: OutboxEntry, cause: &str) {
        let entry = OutboxEntry {
            dead: Some(cause.into()),
            ..entry
        };
        self.ledger.save(&entry);
        self.ledger
            .mark_entry(time, &entry, Disposition::Dead, None);
        self.dead.push(entry);
        while self.dead.bulk() > self.limit
            && let Some(oldest) = self.dead.queue().keys().next().copied()
            && let Some(oldest) = self.dead.remove(oldest)
        {
            self.ledger
                .retire(time, &oldest, Disposition::Discarded, None);
        }
    }

    /// Puts a dead letter at the end of its target's queue, or of another target's.
    /// Returns the alert that it is about, and who now knows of that.
    pub fn resend(
        &mut self,
        time: Time,
        id: Id,
        to: Option<&str>,
    ) -> Result<Option<(Id, Told)>, Refusal> {
        let letter = self
            .dead
            .queue()
            .get(&id)
            .ok_or(Refusal::NoSuchLetter)?
            .clone();
        let name = to.unwrap_or(&letter.target);
        let target = self
            .targets
            .iter_mut()
            .find(|target| target.route.name == name && !target.route.feed);
        let target = target.ok_or(Refusal::NoSuchTarget)?;
        // If its own recipient is gone, it goes to all who are there now.
        let recipient = &letter.delivery.recipient;
        let is_still_there = target.lanes.iter().any(|lane| lane.recipient == *recipient);
        for lane in target
            .lanes
            .iter_mut()
            .filter(|lane| !is_still_there || lane.recipient == *recipient)
        {
            let (id, target) = (self.ledger.ids.next(time), name.into());
            let mut entry = OutboxEntry {
                id,
                target,
                attempts: 0,
                dead: None,
                delivery: letter.delivery.clone(),
            };
            entry.delivery.recipient = lane.recipient.clone();
            self.ledger.save(&entry);
            self.ledger
                .mark_entry(time, &entry, Disposition::Pending, None);
            lane.push(entry);
        }
        self.dead.remove(id);
        self.ledger.records.push(Record::Delete(Key::Outbox(id)));
        self.make_room(time);
        let message = &letter.delivery.message;
        let told = Told {
            target: name.into(),
            message: message.id,
        };
        Ok(message.alert.as_ref().map(|alert| (alert.id, told)))
    }

    /// False if there is no such dead letter.
    pub fn discard(&mut self, time: Time, id: Id) -> bool {
        let letter = self.dead.remove(id);
        letter
            .inspect(|letter| {
                self.ledger
                    .retire(time, letter, Disposition::Discarded, None)
            })
            .is_some()
    }
}
