//! The pure core: the alert table and the outbox, driven by traps, results and time.
//!
//! The engine does no I/O. Its driver stores what [`Engine::take_records`] returns, starts the
//! sends that [`Engine::advance`] returns, and calls that again by [`Engine::next_deadline`].
#![deny(clippy::disallowed_methods)]

mod cursors;
mod informs;
mod operate;
mod plan;
mod reconcile;
mod saving;
mod target_health;
#[cfg(test)]
pub mod tests;

use std::{collections::BTreeMap, time::Duration};

pub use self::{
    informs::RETRANSMISSION_WINDOW,
    operate::{Operation, Refusal},
    plan::Plan,
    reconcile::{NodeNumber, PAIRING_WINDOW},
};
use self::{informs::RecentInforms, reconcile::TrapOrder};
use crate::{
    alerts::{Alert, AlertTable, Arrival, Handled},
    internal_alerts::{DEVICE_SILENT, InternalAlert, SilentDevices},
    model::{Action, Id, Ids, Moment, Outcome, Tick, Trap},
    outbox::{Dispatch, Outbox},
    records::{Clock, CursorOwner, Fingerprint, Item, Key, Ledger, Logged, Record},
};

/// How long the counts of duplicates may wait to be saved. History has them meanwhile.
const TALLY_INTERVAL: Duration = Duration::from_secs(10);
/// A device at its limit of open alerts is reported this often, not once for each trap.
const OVERFLOW_REPORT_INTERVAL: Duration = Duration::from_secs(60);

pub struct Engine {
    role: EngineRole,
    ledger: Ledger,
    alerts: AlertTable,
    outbox: Outbox,
    silent_devices: SilentDevices,
    /// Empty unless the engine is part of a cluster.
    order: TrapOrder,
    informs: RecentInforms,
    cursors: BTreeMap<CursorOwner, Id>,
    target_failing_after: Duration,
    tallies_due: Option<Tick>,
    next_overflow_report: Tick,
    saved_clock: Option<Clock>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum EngineRole {
    /// The engine of a single daemon, or the shared engine of a cluster.
    Decide,
    /// A node's local engine, which sets traps aside for the cluster.
    ///
    /// It keeps the publisher's cursor. Feeds and silent devices are left to the shared engine.
    Spool,
}

impl Engine {
    /// An engine that decides. It starts from the saved items, which are none the first time.
    pub fn new(now: Moment, plan: Plan, ids: Ids, saved: impl IntoIterator<Item = Item>) -> Self {
        Self::with_role(EngineRole::Decide, now, plan, ids, saved)
    }

    pub fn with_role(
        role: EngineRole,
        now: Moment,
        plan: Plan,
        ids: Ids,
        saved: impl IntoIterator<Item = Item>,
    ) -> Self {
        let plan = plan.for_role(role);
        let mut engine = Self {
            role,
            ledger: Ledger::new(ids),
            alerts: AlertTable::new(plan.alerts.clone()),
            outbox: Outbox::default(),
            silent_devices: SilentDevices::default(),
            order: TrapOrder::default(),
            informs: RecentInforms::default(),
            cursors: BTreeMap::new(),
            target_failing_after: plan.target_failing_after,
            tallies_due: None,
            next_overflow_report: now.tick,
            saved_clock: None,
        };

        // The queues must be there first, or every saved message would become a dead letter.
        engine.configure_outbox(now, &plan);
        engine.restore_all(now, saved);
        engine.configure(now, plan);
        engine
    }

    pub fn alerts(&self) -> &AlertTable {
        &self.alerts
    }

    pub fn outbox(&self) -> &Outbox {
        &self.outbox
    }

    pub fn new_id(&mut self, now: Moment) -> Id {
        self.ledger.next_id(now.time)
    }

    pub fn last_id(&self) -> Id {
        self.ledger.last_id()
    }

    /// Takes a changed config. Open alerts stay open.
    pub fn configure(&mut self, now: Moment, plan: Plan) {
        let plan = plan.for_role(self.role);
        self.configure_outbox(now, &plan);
        self.alerts.configure(now, plan.alerts);
        self.target_failing_after = plan.target_failing_after;

        let open = self.alerts.open();
        self.silent_devices
            .configure(now.tick, plan.expected, |device| {
                open.find(device, DEVICE_SILENT).is_some()
            });
        self.configure_cursors();

        let orphans = self.open_alerts().filter(|alert| self.is_orphaned(alert));
        let orphans: Vec<_> = orphans.map(|alert| alert.id).collect();
        for id in orphans {
            self.resolve(now, id);
        }
        self.record_alert_changes();
    }

    fn configure_outbox(&mut self, now: Moment, plan: &Plan) {
        self.outbox.configure(
            now,
            plan.routes.clone(),
            plan.max_outbox,
            plan.public_url.clone(),
            &mut self.ledger,
        );
    }

    /// Whether it is about a target or a watched device that is gone. Nothing could clear it.
    fn is_orphaned(&self, alert: &Alert) -> bool {
        if alert.raise.source.is_some() {
            return false;
        }
        match InternalAlert::failing_target(alert.key()) {
            Some(name) => self.outbox.target(name).is_none(),
            None => alert.key() == DEVICE_SILENT && !self.silent_devices.watches(alert.device()),
        }
    }

    /// Decides a trap or an inform.
    pub fn receive(&mut self, now: Moment, arrival: Arrival, inform: Option<Fingerprint>) {
        if let Some(clear) = self
            .silent_devices
            .hear(now.tick, arrival.reading.trap.device)
        {
            self.apply(now, clear, None);
        }

        if self.informs.is_retransmission(now.tick, inform) {
            self.log_retransmission(now, arrival, inform);
        } else {
            self.apply(now, arrival, inform);
        }
    }

    /// Raises or clears an alert about Trapline itself.
    pub fn report_internal_alert(&mut self, now: Moment, alert: InternalAlert) {
        let arrival = alert.arrival();
        let verdict = &arrival.reading.verdict;

        // Callers send a clear whenever all is well. One that ends nothing is kept out of history.
        let is_open = self.alerts.open().find(Trap::SELF, &verdict.key).is_some();
        if is_open || verdict.action == Action::Raise {
            self.apply(now, arrival, None);
        }
    }

    /// When `advance` next has something to do, if nothing comes in before then.
    pub fn next_deadline(&self) -> Option<Tick> {
        let deadlines = [
            self.alerts.next_deadline(),
            self.outbox.next_deadline(),
            self.silent_devices.next_deadline(),
            self.next_alarm(),
            self.tallies_due,
        ];
        deadlines.into_iter().flatten().min()
    }

    /// Does all that is due, and returns the sends to start once the records so far are stored.
    pub fn advance(&mut self, now: Moment) -> Vec<Dispatch> {
        for raise in self.silent_devices.advance(now.tick) {
            self.apply(now, raise, None);
        }
        self.raise_alarms(now);

        let ended = self
            .alerts
            .advance(now, &mut self.outbox.audience(&mut self.ledger));
        for silence in ended {
            self.ledger.delete(Key::Silence(silence));
        }
        self.advance_tallies(now.tick);
        self.record_alert_changes();

        // This comes last, so that the messages from the steps above can go at once.
        self.outbox.dispatch(now, &self.alerts, &mut self.ledger)
    }

    /// Saves the counts of duplicates if they are due, and sets the timer while any are unsaved.
    fn advance_tallies(&mut self, now: Tick) {
        if self.tallies_due.is_some_and(|due| due <= now) {
            self.alerts.save_tallies();
        }

        if !self.alerts.open().has_tallies() {
            self.tallies_due = None;
        } else if self.tallies_due.is_none() {
            self.tallies_due = Some(now + TALLY_INTERVAL);
        }
    }

    /// Puts an arrival through the alert table, and records what came of it.
    fn apply(&mut self, now: Moment, arrival: Arrival, inform: Option<Fingerprint>) {
        let Handled {
            event,
            tally,
            overflowed,
        } = self
            .alerts
            .handle(now, arrival, &mut self.outbox.audience(&mut self.ledger));

        let mut overflow = None;
        if overflowed && self.next_overflow_report <= now.tick {
            self.next_overflow_report = now.tick + OVERFLOW_REPORT_INTERVAL;
            let device = event.trap().device_label();
            overflow = Some(InternalAlert::TooManyAlerts { device });
        }

        // The store needs an event's effects to come before the event.
        self.record_alert_changes();
        self.ledger.log(Logged {
            event,
            tally,
            inform,
            retransmission: false,
        });

        if let Some(overflow) = overflow {
            self.report_internal_alert(now, overflow);
        }
    }

    fn log_retransmission(&mut self, now: Moment, arrival: Arrival, inform: Option<Fingerprint>) {
        let event = arrival.into_event(self.new_id(now), now, Outcome::Duplicate);
        self.ledger.log(Logged {
            event,
            tally: None,
            inform,
            retransmission: true,
        });
    }

    /// Ends an alert that no trap has cleared. False if it is not open.
    fn resolve(&mut self, now: Moment, alert: Id) -> bool {
        self.alerts
            .resolve(now, alert, &mut self.outbox.audience(&mut self.ledger))
    }

    /// Every open alert, the newest first.
    fn open_alerts(&self) -> impl Iterator<Item = &Alert> {
        self.alerts.open().before(Id(u64::MAX))
    }

    fn record_alert_changes(&mut self) {
        self.ledger
            .extend(self.alerts.drain_changed().map(Record::from));
    }
}
