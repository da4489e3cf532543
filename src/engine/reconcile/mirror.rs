//! Keeps a engine in step with another by that one's records, so that it can take its place.

use crate::{
    engine::Engine,
    model::{Id, Moment, Text},
    outbox::Failing,
    records::{Cursor, Disposition, Item, Key, Record},
};

impl Engine {
    pub fn last_id(&self) -> Id {
        self.outbox.ledger.ids.last()
    }

    /// New ids will be above this one.
    pub fn continue_after(&mut self, id: Id) {
        self.outbox.ledger.ids.continue_after(id);
    }

    /// The whole state, in an order that `mirror_all` can take.
    pub fn items(&self) -> impl Iterator<Item = Item> {
        let open = self.alerts.open();
        let alerts = open
            .before(Id(u64::MAX))
            .map(|alert| Item::Alert(Box::new(alert.clone())));
        let entries = self.outbox.queues().flat_map(|queue| queue.values());
        let cursor = |(target, event): (&Text, &Id)| {
            Item::Cursor(Cursor {
                target: target.clone(),
                event: *event,
            })
        };
        alerts
            .chain(open.restarts().map(Item::Restart))
            .chain(entries.map(|entry| Item::Outbox(Box::new(entry.clone()))))
            .chain(
                self.alerts
                    .silences()
                    .map(|silence| Item::Silence(Box::new(silence.clone()))),
            )
            .chain(self.cursors.iter().map(cursor))
    }

    /// Does as the other engine did when it made this record.
    pub fn mirror(&mut self, now: Moment, record: Record) {
        match record {
            Record::Put(item) => self.restore(now, item),
            Record::Delete(key) => self.remove(&key),
            Record::Event(logged) => {
                if logged.event.source.is_some() {
                    self.watch.hear(now.tick, logged.event.trap().device);
                }
                self.order.note(&logged.event, None);
                self.recall(now, &logged);
            }
            Record::Mark(mark) if mark.disposition == Disposition::Delivered => {
                self.outbox.note_delivery(now.at(mark.time), &mark);
            }
            Record::Mark(_) => {}
        }
    }

    /// As `mirror`, for the other engine's whole state.
    pub fn mirror_all(&mut self, now: Moment, items: Vec<Item>) {
        let held: Vec<_> = self
            .items()
            .map(|item| Record::Delete(item.key()))
            .collect();
        for record in held.into_iter().chain(items.into_iter().map(Record::Put)) {
            self.mirror(now, record);
        }
    }

    pub fn mirror_failing(&mut self, failing: &[Failing]) {
        self.outbox.note_failing(failing);
    }

    /// Records nothing.
    pub(super) fn remove(&mut self, key: &Key) {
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
