//! Keeps a follower's engine in step with the holder's, so that it can take the holder's place.

use crate::{
    engine::{Engine, order::Via},
    model::{Id, Moment},
    outbox::FailingQueue,
    records::{Disposition, Item, Record},
};

impl Engine {
    /// New ids will be above this one.
    pub fn continue_after(&mut self, id: Id) {
        self.ledger.continue_after(id);
    }

    /// Does as the other engine did when it made this record.
    pub fn mirror(&mut self, now: Moment, record: Record) {
        match record {
            Record::Put(item) => self.restore(now, item),
            Record::Delete(key) => self.forget(&key),
            Record::Event(logged) => {
                if logged.event.source.is_some() {
                    // Any clear that this returns has a record of its own from the other engine.
                    self.silent_devices
                        .hear(now.tick, logged.event.trap().device);
                }
                self.replay(now, &logged, Via::Cluster);
            }
            Record::Mark(mark) if mark.disposition == Disposition::Delivered => {
                self.outbox.note_delivery(now.at(mark.time), &mark);
            }
            Record::Mark(_) => {}
        }
    }

    /// Replaces the whole state with the other engine's [`items`](Self::items).
    pub fn mirror_all(&mut self, now: Moment, items: Vec<Item>) {
        let held: Vec<_> = self.items().map(|item| item.key()).collect();
        for key in held {
            self.forget(&key);
        }

        for item in items {
            self.restore(now, item);
        }
    }

    pub fn mirror_failing(&mut self, failing: &[FailingQueue]) {
        self.outbox.note_failing(failing);
    }
}
