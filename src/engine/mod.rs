//! The pure core: the alert table and the outbox, driven by events, results and time.
#![deny(clippy::disallowed_methods)]

mod operate;
mod reconcile;
mod saving;
#[cfg(test)]
pub mod tests;

use std::{collections::BTreeMap, time::Duration};

use self::reconcile::Order;
pub use self::{
    operate::{Operation, Refusal},
    reconcile::{NodeNumber, PAIRING_WINDOW},
};
use crate::{
    alerts::{self, AlertTable, Arrival},
    internal_alerts::{DEVICE_SILENT, InternalAlert, Watch},
    model::{Action, Id, Moment, Outcome, Recent, Text, Tick, Trap},
    outbox::{Dispatch, Failure, Outbox, Route, TargetState, Ticket},
    records::{Clock, Cursor, Fingerprint, Item, Key, Logged, Record},
};

/// Longer than any agent's retries: Cisco's default is three, thirty seconds apart.
pub const RETRANSMISSION_WINDOW: Duration = Duration::from_secs(5 * 60);
const REMEMBERED_INFORMS: usize = 100_000;
/// How long the counts of duplicates may wait to be saved. History has them meanwhile.
const TALLY_INTERVAL: Duration = Duration::from_secs(10);
/// A device at its limit of open alerts is reported this often, not once for each trap.
const OVERFLOW_REPORT_INTERVAL: Duration = Duration::from_secs(60);

/// All that the core takes from the config.
#[derive(Clone)]
pub struct Plan {
    pub alerts: alerts::Settings,
    pub routes: Vec<Route>,
    pub max_outbox: usize,
    pub public_url: Option<Text>,
    pub target_failing_after: Duration,
    /// An empty trap from each device with `expect_every`, and that span.
    pub expected: Vec<(Trap, Duration)>,
}

impl Default for Plan {
    fn default() -> Self {
        Self {
            alerts: alerts::Settings::default(),
            routes: Vec::new(),
            max_outbox: 250_000,
            public_url: None,
            target_failing_after: Duration::from_secs(5 * 60),
            expected: Vec::new(),
        }
    }
}

pub struct Engine {
    alerts: AlertTable,
    outbox: Outbox,
    watch: Watch,
    /// Empty but in a cluster.
    order: Order,
    informs: Recent<u64, (u64, Tick)>,
    cursors: BTreeMap<Text, Id>,
    target_failing_after: Duration,
    tallies_due: Option<Tick>,
    next_overflow_report: Tick,
    saved_clock: Option<Clock>,
}

impl Engine {
    pub fn alerts(&self) -> &AlertTable {
        &self.alerts
    }

    pub fn outbox(&self) -> &Outbox {
        &self.outbox
    }

    /// The last event that this feed has dealt with.
    pub fn cursor(&self, target: &str) -> Option<Id> {
        self.cursors.get(target).copied()
    }

    /// Takes a changed config. Open alerts stay open.
    pub fn configure(&mut self, now: Moment, plan: Plan) {
        self.alerts.configure(now, plan.alerts);
        self.outbox
            .configure(now, plan.routes, plan.max_outbox, plan.public_url);
        self.target_failing_after = plan.target_failing_after;
        let open = self.alerts.open();
        self.watch.configure(now.tick, plan.expected, |device| {
            open.find(device, DEVICE_SILENT).is_some()
        });
        self.reconcile_cursors();

        // Nothing could ever clear an alert about a target or a watched device that is gone.
        let orphaned = self.alerts.open().before(Id(u64::MAX)).filter(|alert| {
            let target = InternalAlert::failing_target(alert.key());
            alert.raise.source.is_none()
                && (target.is_some_and(|name| self.outbox.target(name).is_none())
                    || (alert.key() == DEVICE_SILENT && !self.watch.watches(alert.device())))
        });
        for id in orphaned.map(|alert| alert.id).collect::<Vec<_>>() {
            self.alerts.resolve(now, id, &mut self.outbox);
        }
        self.record_alert_changes();
    }

    /// A new feed starts with the next event, and a removed one is forgotten.
    fn reconcile_cursors(&mut self) {
        let feeds = self
            .outbox
            .targets()
            .iter()
            .filter(|target| target.route.feed);
        let feeds: Vec<_> = feeds.map(|target| target.route.name.clone()).collect();
        let removed = self
            .cursors
            .keys()
            .filter(|name| !feeds.contains(name))
            .cloned();
        for name in removed.collect::<Vec<_>>() {
            self.cursors.remove(&name);
            self.record(Record::Delete(Key::Cursor(name)));
        }
        for name in feeds {
            if !self.cursors.contains_key(&name) {
                self.move_cursor(name, self.last_id());
            }
        }
    }

    fn move_cursor(&mut self, target: Text, event: Id) {
        self.cursors.insert(target.clone(), event);
        self.record(Record::Put(Item::Cursor(Cursor { target, event })));
    }

    pub fn receive(&mut self, now: Moment, arrival: Arrival, inform: Option<Fingerprint>) {
        if let Some(clear) = self.watch.hear(now.tick, arrival.reading.trap.device) {
            self.apply(now, clear, None);
        }
        if self.is_retransmission(now.tick, inform) {
            let event = arrival.into_event(self.new_id(now), now, Outcome::Duplicate);
            self.record(Record::Event(Logged {
                event,
                tally: None,
                inform,
                retransmission: true,
            }));
        } else {
            self.apply(now, arrival, inform);
        }
    }

    fn is_retransmission(&mut self, now: Tick, inform: Option<Fingerprint>) -> bool {
        let Some(inform) = inform else { return false };
        let is_same = |(content, first): &mut (u64, Tick)| {
            *content == inform.content && now - *first < RETRANSMISSION_WINDOW
        };
        let seen = self.informs.visit(&inform.request, is_same) == Some(true);
        if !seen {
            self.informs.insert(inform.request, (inform.content, now));
        }
        seen
    }

    fn apply(&mut self, now: Moment, arrival: Arrival, inform: Option<Fingerprint>) {
        let alerts::Handled {
            event,
            tally,
            overflowed,
        } = self.alerts.handle(now, arrival, &mut self.outbox);
        let overflowing = (overflowed && self.next_overflow_report <= now.tick)
            .then(|| event.trap().device_label());
        self.record_alert_changes();
        self.record(Record::Event(Logged {
            event,
            tally,
            inform,
            retransmission: false,
        }));
        if let Some(device) = overflowing {
            self.next_overflow_report = now.tick + OVERFLOW_REPORT_INTERVAL;
            self.report_internal_alert(now, InternalAlert::TooManyAlerts { device });
        }
    }

    /// Raises or clears an alert about Trapline itself.
    pub fn report_internal_alert(&mut self, now: Moment, trouble: InternalAlert) {
        let arrival = trouble.arrival();
        let verdict = &arrival.reading.verdict;
        let is_open = self.alerts.open().find(Trap::SELF, &verdict.key).is_some();
        if is_open || verdict.action == Action::Raise {
            self.apply(now, arrival, None);
        }
    }

    pub fn report_send(&mut self, now: Moment, ticket: &Ticket, result: &Result<(), Failure>) {
        self.outbox.report(now, ticket, result);
        self.note_recovery(now, &ticket.target, result);
    }

    /// A feed has tried to send so many events. If they are dealt with, `reached` is the last.
    pub fn report_feed(
        &mut self,
        now: Moment,
        target: &Text,
        events: usize,
        reached: Option<Id>,
        result: &Result<(), Failure>,
    ) {
        let Some(state) = self
            .outbox
            .target_mut(target)
            .filter(|state| state.route.feed)
        else {
            return;
        };
        if events > 0 {
            state.note_feed(now, events, result);
            self.note_recovery(now, target, result);
        }
        if let Some(event) = reached {
            self.move_cursor(target.clone(), event);
        }
    }

    fn note_recovery(&mut self, now: Moment, target: &Text, result: &Result<(), Failure>) {
        let recovered = self
            .outbox
            .target_mut(target)
            .filter(|state| state.failing().is_none());
        if let (Ok(()), Some(state)) = (result, recovered) {
            state.alarmed = false;
            self.report_internal_alert(
                now,
                InternalAlert::TargetRecovered {
                    target: target.clone(),
                },
            );
        }
    }

    fn alarm_time(&self, target: &TargetState) -> Option<Tick> {
        let (since, _) = target.failing().filter(|_| !target.alarmed)?;
        Some(since.tick + self.target_failing_after)
    }

    /// When `advance` next has something to do, if nothing comes in before then.
    pub fn next_deadline(&self) -> Option<Tick> {
        let alarms = self
            .outbox
            .targets()
            .iter()
            .map(|target| self.alarm_time(target));
        let timers = [
            self.alerts.next_deadline(),
            self.outbox.next_deadline(),
            self.watch.next_deadline(),
        ];
        timers
            .into_iter()
            .chain(alarms)
            .chain([self.tallies_due])
            .flatten()
            .min()
    }

    /// Does all that is due, and returns the sends to start once the records so far are stored.
    pub fn advance(&mut self, now: Moment) -> Vec<Dispatch> {
        for raise in self.watch.advance(now.tick) {
            self.apply(now, raise, None);
        }
        self.raise_alarms(now);
        for silence in self.alerts.advance(now, &mut self.outbox) {
            self.record(Record::Delete(Key::Silence(silence)));
        }
        if self.tallies_due.is_some_and(|due| due <= now.tick) {
            self.alerts.save_tallies();
        }
        let due = self.tallies_due.unwrap_or(now.tick + TALLY_INTERVAL);
        self.tallies_due = self.alerts.open().has_tallies().then_some(due);
        self.record_alert_changes();
        self.outbox.dispatch(now, &self.alerts)
    }

    fn raise_alarms(&mut self, now: Moment) {
        for at in 0..self.outbox.targets.len() {
            let state = &self.outbox.targets[at];
            let is_due = self.alarm_time(state).is_some_and(|due| due <= now.tick);
            if let Some((since, error)) = state.failing().filter(|_| is_due) {
                let (target, span, error) = (
                    state.route.name.clone(),
                    now.tick - since.tick,
                    error.clone(),
                );
                self.outbox.targets[at].alarmed = true;
                self.report_internal_alert(
                    now,
                    InternalAlert::TargetFailing {
                        target,
                        span,
                        error,
                    },
                );
            }
        }
    }

    fn record(&mut self, record: Record) {
        self.outbox.ledger.records.push(record);
    }

    fn record_alert_changes(&mut self) {
        self.outbox
            .ledger
            .records
            .extend(self.alerts.drain_changed().map(Record::from));
    }
}
