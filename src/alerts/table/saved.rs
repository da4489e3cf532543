//! The table's state on its way to a store, and back from one or from another table.

use std::time::Duration;

use super::{AlertTable, Tally};
use crate::{
    alerts::{Alert, Changed, Restart},
    model::{Event, Id, Moment, Outcome},
};

impl AlertTable {
    pub fn restore_alert(&mut self, alert: Alert) {
        self.open.take(alert.id);
        self.open.restore(alert, &self.settings);
    }

    /// Takes on an alert from another table. If it is open here already, only who was told is new.
    pub fn adopt(&mut self, alert: Alert) {
        let own = self
            .open
            .find(alert.device(), alert.key())
            .and_then(|(id, _)| self.open.take(id));
        let Some(mut own) = own else {
            return self.open.put(alert, &self.settings);
        };
        alert.told.into_iter().for_each(|told| own.note_told(told));
        self.open.put(own, &self.settings);
    }

    /// Drops an alert that is another table's business, and tells no one.
    pub fn forget_alert(&mut self, id: Id) {
        self.open.take(id).inspect(|alert| self.open.close(alert));
    }

    pub fn forget_silence(&mut self, id: Id) {
        self.silences.remove(id);
    }

    /// After all the alerts have been restored.
    pub fn restore_restart(&mut self, restart: Restart) {
        self.open.note_restart(restart);
    }

    /// Takes in again a recent event of the last run: a count not yet saved, or a notice to dedupe by.
    pub fn recall(&mut self, at: Moment, event: &Event, tally: Option<Tally>) {
        match (event.outcome, tally) {
            (Outcome::Duplicate, Some(tally)) => {
                self.open.tally(tally.alert, |alert| {
                    let is_newer = tally.count > alert.count;
                    if is_newer {
                        (alert.count, alert.last_seen) = (tally.count, at);
                        alert.raise = event.clone();
                    }
                    is_newer
                });
            }
            (Outcome::Duplicate, None) => {
                self.notices.admit(at.tick, &event.reading, Duration::MAX);
            }
            (Outcome::Notified, _) => {
                self.notices.admit(at.tick, &event.reading, Duration::ZERO);
            }
            _ => self.notices.forget(&event.reading),
        }
    }

    pub fn save_tallies(&mut self) {
        self.open.save_tallies();
    }

    pub fn drain_changed(&mut self) -> impl Iterator<Item = Changed> {
        self.open.drain_changed()
    }
}
