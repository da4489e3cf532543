//! The core's state on its way to the store, and back from it.

use std::{collections::BTreeMap, time::Duration};

use super::{Engine, Plan, REMEMBERED_INFORMS, reconcile::Order};
use crate::{
    alerts::AlertTable,
    internal_alerts::Watch,
    model::{Ids, Moment, Recent, Time},
    outbox::Outbox,
    records::{Clock, Item, Logged, Record},
};

/// The saved clock may be this far behind, or the wall clock have stepped by this much.
const CLOCK_SLACK: Duration = Duration::from_secs(1);

impl Clock {
    /// The moment at which the wall clock shows `time`. A clock set back counts as no time passed.
    pub fn resume(&self, time: Time) -> Moment {
        Moment {
            time,
            tick: self.moment.tick + (time - self.moment.time),
        }
    }
}

impl Engine {
    /// Starts from the saved items, which are none the first time.
    pub fn new(now: Moment, plan: Plan, ids: Ids, saved: impl IntoIterator<Item = Item>) -> Self {
        let mut engine = Self {
            alerts: AlertTable::new(plan.alerts.clone()),
            outbox: Outbox::new(ids),
            watch: Watch::default(),
            order: Order::default(),
            informs: Recent::new(REMEMBERED_INFORMS),
            cursors: BTreeMap::new(),
            target_failing_after: plan.target_failing_after,
            tallies_due: None,
            next_overflow_report: now.tick,
            saved_clock: None,
        };
        engine.outbox.configure(
            now,
            plan.routes.clone(),
            plan.max_outbox,
            plan.public_url.clone(),
        );
        let mut restarts = Vec::new();
        for item in saved {
            match item {
                Item::Restart(_) => restarts.push(item),
                _ => engine.restore(now, item),
            }
        }
        restarts
            .into_iter()
            .for_each(|restart| engine.restore(now, restart));
        engine.configure(now, plan);
        engine
    }

    /// Replaces any item with the same key. A restart is kept only if its device has open alerts.
    pub(super) fn restore(&mut self, now: Moment, item: Item) {
        match item {
            Item::Alert(alert) => self.alerts.restore_alert(*alert),
            Item::Restart(restart) => self.alerts.restore_restart(restart),
            Item::Outbox(entry) => {
                self.outbox.forget(entry.id);
                self.outbox.restore(now.time, *entry);
            }
            Item::Silence(silence) => self.alerts.add_silence(*silence),
            Item::Cursor(cursor) => drop(self.cursors.insert(cursor.target, cursor.event)),
            Item::Clock(_) => {}
        }
    }

    /// Takes in again, oldest first, the last run's final events. They hold what is not saved as it
    /// happens: the counts of duplicates, and what a repeat or a retransmission would look like.
    pub fn recall(&mut self, now: Moment, logged: &Logged) {
        let at = now.at(logged.event.time);
        if logged.retransmission {
            return;
        }
        if let Some(inform) = logged.inform {
            self.informs
                .insert(inform.request, (inform.content, at.tick));
        }
        self.alerts.recall(at, &logged.event, logged.tally);
    }

    /// Records the counts that were waiting, for a clean stop.
    pub fn save_tallies(&mut self) {
        self.alerts.save_tallies();
        self.record_alert_changes();
    }

    /// What has to be stored since the last call.
    pub fn take_records(&mut self, now: Moment) -> Vec<Record> {
        self.record_alert_changes();
        let ledger = &mut self.outbox.ledger;
        let clock_is_due = self.saved_clock.is_none_or(|Clock { moment: saved, .. }| {
            let (ticked, wall) = (
                now.tick.0 - saved.tick.0,
                now.time.millis() - saved.time.millis(),
            );
            let stepped = Duration::from_millis(ticked.abs_diff(wall)) > CLOCK_SLACK;
            let has_puts = || {
                ledger
                    .records
                    .iter()
                    .any(|record| matches!(record, Record::Put(_)))
            };
            stepped || (now.tick - saved.tick > CLOCK_SLACK && has_puts())
        });
        if clock_is_due {
            let clock = Clock {
                moment: now,
                last_id: ledger.ids.last(),
            };
            self.saved_clock = Some(clock);
            ledger.records.push(Record::Put(Item::Clock(clock)));
        }
        let room = ledger.records.len().min(1024);
        std::mem::replace(&mut ledger.records, Vec::with_capacity(room))
    }
}
