//! What a cluster needs of the core: to set traps aside for another router to decide, to mirror that
//! router from its records, and to hand state from one router to another.

use super::Router;
use crate::{
    alerts::Arrival,
    model::{Event, Id, Ids, Moment, Outcome, Text},
    route::{Cursor, Disposition, Fingerprint, Item, Key, Record},
};

/// The outcome of an event that was set aside. A router that spools is given no trap to drop.
const SPOOLED: Outcome = Outcome::Dropped;

impl Router {
    /// Records a trap without deciding anything. False if it is only a retransmission.
    pub fn spool(&mut self, now: Moment, arrival: Arrival, inform: Option<Fingerprint>) -> bool {
        let is_new = !self.is_retransmission(now.tick, inform);
        self.log_undecided(now, arrival, inform, is_new.then_some(SPOOLED));
        is_new
    }

    pub fn is_spooled(event: &Event) -> bool {
        event.outcome == SPOOLED
    }

    pub fn last_id(&self) -> Id {
        self.outbox.ledger.ids.last()
    }

    /// New ids will be above this one.
    pub fn continue_after(&mut self, id: Id) {
        self.outbox.ledger.ids = Ids::after(id.max(self.last_id()));
    }

    /// The whole state, in an order that `mirror` can take.
    pub fn items(&self) -> impl Iterator<Item = Item> {
        let open = self.alerts.open();
        let alerts = open.before(Id(u64::MAX)).map(|alert| Item::Alert(Box::new(alert.clone())));
        let entries = self.outbox.queues().flat_map(|queue| queue.values());
        let cursor = |(target, event): (&Text, &Id)| {
            Item::Cursor(Cursor { target: target.clone(), event: *event })
        };
        alerts
            .chain(open.restarts().map(Item::Restart))
            .chain(entries.map(|entry| Item::Outbox(Box::new(entry.clone()))))
            .chain(self.alerts.silences().map(|silence| Item::Silence(Box::new(silence.clone()))))
            .chain(self.cursors.iter().map(cursor))
    }

    /// Does as another router did when it made this record, so as to be able to take its place.
    pub fn mirror(&mut self, now: Moment, record: &Record) {
        match record {
            Record::Put(item) => self.restore(now, item.clone()),
            Record::Delete(key) => self.remove(key),
            Record::Event(logged) => {
                if logged.event.source.is_some() {
                    self.watch.hear(now.tick, logged.event.trap().device);
                }
                self.recall(now, logged);
            }
            Record::Mark(mark) if mark.disposition == Disposition::Delivered => {
                self.outbox.note_delivery(now.ago(now.time - mark.time), mark);
            }
            Record::Mark(_) => {}
        }
    }

    /// As `mirror`, for the other router's whole state.
    pub fn mirror_all(&mut self, now: Moment, items: Vec<Item>) {
        let held: Vec<_> = self.items().map(|item| item.key()).collect();
        held.iter().for_each(|key| self.remove(key));
        items.into_iter().for_each(|item| self.restore(now, item));
    }

    /// Takes on what another router gave up. Those whom it told of an alert that is open here too
    /// are owed this one's resolution.
    pub fn adopt(&mut self, now: Moment, items: Vec<Item>) {
        for item in items {
            self.continue_after(item.last_id());
            match item {
                Item::Alert(alert) => self.alerts.adopt(*alert),
                Item::Outbox(entry)
                    if self.outbox.queues().any(|queue| queue.contains_key(&entry.id)) => {}
                other => {
                    self.record(Record::Put(other.clone()));
                    self.restore(now, other);
                }
            }
        }
        self.record_alert_changes();
    }

    /// Gives up what another router has adopted, and tells no one.
    pub fn release(&mut self, keys: Vec<Key>) {
        for key in keys {
            self.remove(&key);
            self.record(Record::Delete(key));
        }
    }

    fn remove(&mut self, key: &Key) {
        match key {
            Key::Alert(id) => self.alerts.forget_alert(*id),
            Key::Outbox(id) => self.outbox.forget(*id),
            Key::Silence(id) => self.alerts.forget_silence(*id),
            Key::Cursor(target) => drop(self.cursors.remove(target)),
            // A restart goes with its device's last alert.
            Key::Restart(_) | Key::Clock => {}
        }
    }
}
