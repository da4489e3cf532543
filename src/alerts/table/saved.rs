//! Saves the table's state, and restores it from a store or from another table.

use std::time::Duration;

use super::{AlertTable, Tally};
use crate::{
    alerts::{Alert, Changed, Restart},
    model::{Event, Id, Moment, Outcome},
};

impl AlertTable {
    pub fn restore_alert(&mut self, alert: Alert) {
        // An earlier version of the alert may be in the indexes.
        self.open.take(alert.id);
        self.open.restore(alert, &self.settings);
    }

    /// Takes over an alert from another table. If its key is open here already, that alert stays,
    /// and gains the targets that were told of the other.
    pub fn adopt(&mut self, alert: Alert) {
        let Some(mut own) = self.open.take_by_key(alert.device(), alert.key()) else {
            self.open.put(alert, &self.settings);
            return;
        };

        for told in alert.told {
            own.note_told(told);
        }
        self.open.put(own, &self.settings);
    }

    /// Drops an alert that belongs to another table, and tells no one.
    pub fn forget_alert(&mut self, id: Id) {
        if let Some(alert) = self.open.take(id) {
            self.open.close(&alert);
        }
    }

    pub fn forget_silence(&mut self, id: Id) {
        self.silences.remove(id);
    }

    /// Call this after restoring the alerts, since a restart is kept only for a device with some.
    pub fn restore_restart(&mut self, restart: Restart) {
        self.open.note_restart(restart);
    }

    /// Replays a recent event of the last run, to recover an unsaved count or the last notice.
    pub fn recall(&mut self, at: Moment, event: &Event, tally: Option<Tally>) {
        match (event.outcome, tally) {
            (Outcome::Duplicate, Some(tally)) => {
                if let Some(alert) = self.open.get_for_tally(tally.alert)
                    && tally.count > alert.count
                {
                    alert.count = tally.count;
                    alert.last_seen = at;
                    alert.raise = event.clone();
                    self.open.note_tally(tally.alert);
                }
            }
            // The outcome is already known, so each window is chosen to give that outcome again.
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
