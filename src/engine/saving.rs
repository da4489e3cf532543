//! The engine's state on its way to the store, and back from it.

use std::time::Duration;

use super::Engine;
use crate::{
    model::Moment,
    records::{Clock, Cursor, Item, Key, Logged, Record},
};

/// The saved clock may be this far behind, and a smaller step of the wall clock is not saved.
const CLOCK_SLACK: Duration = Duration::from_secs(1);

impl Engine {
    /// What has to be stored since the last call.
    pub fn take_records(&mut self, now: Moment) -> Vec<Record> {
        self.record_alert_changes();

        if self.is_clock_due(now) {
            let clock = Clock {
                moment: now,
                last_id: self.last_id(),
            };
            self.saved_clock = Some(clock);
            self.ledger.put(Item::Clock(clock));
        }

        self.ledger.take()
    }

    fn is_clock_due(&self, now: Moment) -> bool {
        let Some(Clock { moment: saved, .. }) = self.saved_clock else {
            return true;
        };

        // The next run finds its ticks from the wall clock, so a step of that must be saved.
        let ticked = now.tick.0 - saved.tick.0;
        let wall = now.time.millis() - saved.time.millis();
        if Duration::from_millis(ticked.abs_diff(wall)) > CLOCK_SLACK {
            return true;
        }

        // Otherwise it is saved only along with other state, so an idle daemon writes nothing.
        let mut pending = self.ledger.pending().iter();
        now.tick - saved.tick > CLOCK_SLACK
            && pending.any(|record| matches!(record, Record::Put(_)))
    }

    /// Records the counts of duplicates that were waiting, for a clean stop.
    pub fn save_tallies(&mut self) {
        self.alerts.save_tallies();
        self.record_alert_changes();
    }

    /// The whole state. The alerts come before the restarts, which depend on them.
    pub fn items(&self) -> impl Iterator<Item = Item> {
        let alerts = self.open_alerts().cloned().map(Box::new).map(Item::Alert);
        let restarts = self.alerts.open().restarts().map(Item::Restart);
        let entries = self
            .outbox
            .entries()
            .cloned()
            .map(Box::new)
            .map(Item::Outbox);
        let silences = self
            .alerts
            .silences()
            .cloned()
            .map(Box::new)
            .map(Item::Silence);
        let cursors = self.cursors.iter().map(|(owner, event)| {
            Item::Cursor(Cursor {
                owner: owner.clone(),
                event: *event,
            })
        });

        alerts
            .chain(restarts)
            .chain(entries)
            .chain(silences)
            .chain(cursors)
    }

    /// Replays one of the last run's final events. They must come oldest first.
    ///
    /// This restores what is not saved as it happens: the counts of duplicates, and what a repeat
    /// or a retransmission would look like.
    pub fn recall(&mut self, now: Moment, logged: &Logged) {
        if logged.retransmission {
            return;
        }

        let at = now.at(logged.event.time);
        if let Some(inform) = logged.inform {
            self.informs.remember(at.tick, inform);
        }
        self.alerts.recall(at, &logged.event, logged.tally);
    }

    /// Takes saved items in any order.
    pub(super) fn restore_all(&mut self, now: Moment, saved: impl IntoIterator<Item = Item>) {
        // A restart is kept only if its device has open alerts, so the restarts go last.
        let mut restarts = Vec::new();
        for item in saved {
            match item {
                Item::Restart(_) => restarts.push(item),
                _ => self.restore(now, item),
            }
        }

        for restart in restarts {
            self.restore(now, restart);
        }
    }

    /// Takes an item, in place of any with the same key.
    pub(super) fn restore(&mut self, now: Moment, item: Item) {
        match item {
            Item::Alert(alert) => self.alerts.restore_alert(*alert),
            Item::Restart(restart) => self.alerts.restore_restart(restart),
            Item::Outbox(entry) => {
                self.outbox.forget(entry.id);
                self.outbox.restore(now.time, *entry, &mut self.ledger);
            }
            Item::Silence(silence) => self.alerts.add_silence(*silence),
            Item::Cursor(cursor) => {
                self.cursors.insert(cursor.owner, cursor.event);
            }
            Item::Clock(_) => {}
        }
    }

    /// Drops an item, and records nothing.
    pub(super) fn forget(&mut self, key: &Key) {
        match key {
            Key::Alert(id) => self.alerts.forget_alert(*id),
            Key::Outbox(id) => self.outbox.forget(*id),
            Key::Silence(id) => self.alerts.forget_silence(*id),
            Key::Cursor(owner) => {
                self.cursors.remove(owner);
            }
            // A restart is dropped with its device's last alert.
            Key::Restart(_) | Key::Clock => {}
        }
    }
}
