//! Hands deliveries out to be sent, and takes the results back.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{
    Failure, Ledger, Outbox, TargetState,
    queue::{Choice, Lane},
};
use crate::{
    alerts::{Alert, AlertTable},
    model::{Delivery, Id, Moment, Status, Text, Tick},
    records::{Disposition, Mark},
};

/// One send to make. Its lane sends nothing more until the ticket comes back with the result.
#[derive(Debug)]
pub struct Dispatch {
    pub ticket: Ticket,
    pub deliveries: Vec<Delivery>,
}

#[derive(Clone, Debug)]
pub struct Ticket {
    pub target: Text,
    pub recipient: Option<Text>,
    serial: Id,
}

/// A queue whose last try failed, as the node that sends tells the others.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Failing {
    target: Text,
    recipient: Option<Text>,
    since: Moment,
    error: Text,
}

impl Outbox {
    /// Every send that can start now.
    pub fn dispatch(&mut self, now: Moment, alerts: &AlertTable) -> Vec<Dispatch> {
        let mut dispatches = Vec::new();
        for target in self.targets.iter_mut().filter(|target| !target.route.feed) {
            for at in 0..target.lanes.len() {
                if target.lanes[at]
                    .free_at(&target.route.pace)
                    .is_none_or(|free| now.tick < free)
                {
                    continue;
                }
                let (ids, deliveries) = match target.lanes[at].queue().is_empty() {
                    true => (Vec::new(), target.refresh_round(now, alerts)),
                    false => target.next_deliveries(now, at, &mut self.ledger),
                };
                if !deliveries.is_empty() {
                    let (lane, serial) = (&mut target.lanes[at], self.ledger.ids.next(now.time));
                    lane.in_flight = Some((serial, ids));
                    let (target, recipient) = (target.route.name.clone(), lane.recipient.clone());
                    dispatches.push(Dispatch {
                        ticket: Ticket {
                            target,
                            recipient,
                            serial,
                        },
                        deliveries,
                    });
                }
            }
        }
        dispatches
    }

    pub fn next_deadline(&self) -> Option<Tick> {
        let due = |target: &TargetState, lane: &Lane| {
            let free = lane.free_at(&target.route.pace)?;
            let refresh = target
                .route
                .pace
                .refresh
                .map(|_| free.max(target.refresh.0));
            if lane.queue().is_empty() {
                refresh
            } else {
                Some(free)
            }
        };
        let targets = self.targets.iter().filter(|target| !target.route.feed);
        targets
            .flat_map(|target| {
                target
                    .lanes
                    .iter()
                    .filter_map(move |lane| due(target, lane))
            })
            .min()
    }

    pub fn report(&mut self, now: Moment, ticket: &Ticket, result: &Result<(), Failure>) {
        let Some(target) = self.target_mut(&ticket.target) else {
            return;
        };
        let pace = target.route.pace;
        let Some(lane) = target.lane(ticket.recipient.as_ref()) else {
            return;
        };
        let Some((_, ids)) = lane
            .in_flight
            .take_if(|(serial, _)| *serial == ticket.serial)
        else {
            return;
        };
        lane.note_result(now, &pace, ids.first().copied(), result);
        let finished = matches!(result, Ok(()) | Err(Failure::Refused { .. }));
        let entries: Vec<_> = ids
            .into_iter()
            .filter(|_| finished)
            .filter_map(|id| lane.remove(id))
            .collect();
        target.count(now, entries.len(), result);
        for entry in entries {
            match result {
                Ok(()) => self
                    .ledger
                    .retire(now.time, &entry, Disposition::Delivered, None),
                Err(failure) => self.dead_letter(now.time, entry, failure.cause()),
            }
        }
    }

    /// Another node has delivered this, which counts towards the rate limit here too.
    pub fn note_delivery(&mut self, at: Moment, mark: &Mark) {
        let Some(target) = self.target_mut(&mark.target) else {
            return;
        };
        let pace = target.route.pace;
        if let Some(lane) = target.lane(mark.recipient.as_ref()) {
            lane.note_result(at, &pace, None, &Ok(()));
        }
        target.count(at, 1, &Ok(()));
    }

    pub fn failing(&self) -> Vec<Failing> {
        let of_lane = |target: &TargetState, lane: &Lane| {
            Some(Failing {
                target: target.route.name.clone(),
                recipient: lane.recipient.clone(),
                since: lane.failing_since?,
                error: lane.last_error.clone()?,
            })
        };
        let targets = self.targets.iter();
        targets
            .flat_map(|target| {
                target
                    .lanes
                    .iter()
                    .filter_map(move |lane| of_lane(target, lane))
            })
            .collect()
    }

    /// Just these are failing, at the node that sends.
    pub fn note_failing(&mut self, failing: &[Failing]) {
        for TargetState { route, lanes, .. } in &mut self.targets {
            for lane in lanes {
                let is_own =
                    |one: &&Failing| one.target == route.name && one.recipient == lane.recipient;
                let own = failing.iter().find(is_own);
                (lane.failing_since, lane.last_error) =
                    own.map(|own| (own.since, own.error.clone())).unzip();
            }
        }
    }
}

impl TargetState {
    /// A feed sends by itself, and only reports how it fares.
    pub fn note_feed(&mut self, now: Moment, events: usize, result: &Result<(), Failure>) {
        self.lanes
            .iter_mut()
            .for_each(|lane| lane.note_health(now, result));
        self.count(now, events, result);
    }

    fn count(&mut self, now: Moment, sent: usize, result: &Result<(), Failure>) {
        if result.is_ok() {
            self.delivered += sent as u64;
            self.last_delivery = Some(now.time);
        } else {
            self.failures += 1;
            // Whatever it was, a service that forgets alerts may have restarted.
            self.refresh = (now.tick, None);
        }
    }

    fn next_deliveries(
        &mut self,
        now: Moment,
        lane: usize,
        ledger: &mut Ledger,
    ) -> (Vec<Id>, Vec<Delivery>) {
        let (lane, pace) = (&mut self.lanes[lane], &self.route.pace);
        let ids = match lane.choose(now.tick, pace) {
            None => Vec::new(),
            Some(Choice::Send(ids)) => ids,
            Some(Choice::Fold(mut ids)) => {
                self.folded += ledger.fold(now.time, lane, &ids);
                ids.truncate(1);
                ids
            }
        };
        let mut deliveries = Vec::with_capacity(ids.len());
        for id in &ids {
            let Some(entry) = lane.attempt(*id) else {
                continue;
            };
            if entry.attempts == 1 && pace.folds && pace.rate_limit.is_some() {
                // So that it is not folded after a crash, when it may have arrived.
                ledger.save(entry);
            }
            deliveries.push(entry.delivery.clone());
        }
        (ids, deliveries)
    }

    /// The next of the open alerts that it was told of, if they are due to be sent again.
    /// Only called with its queue empty, so none of them can pass its own resolution.
    fn refresh_round(&mut self, now: Moment, alerts: &AlertTable) -> Vec<Delivery> {
        let (due, reached) = self.refresh;
        let Some(every) = self.route.pace.refresh.filter(|_| due <= now.tick) else {
            return Vec::new();
        };
        let delivery = |alert: &Alert| {
            let told = alert
                .told
                .iter()
                .find(|told| told.target == self.route.name)?;
            let mut message = alert.message(told.message, now.time, Status::Firing);
            message.event = Some(alert.raise.clone());
            Some((
                alert.id,
                Delivery {
                    message: Arc::new(message),
                    recipient: None,
                    follows: None,
                },
            ))
        };
        let open = alerts.open().before(reached.unwrap_or(Id(u64::MAX)));
        let (ids, deliveries): (Vec<_>, Vec<_>) = open
            .filter_map(delivery)
            .take(self.route.pace.batch)
            .unzip();
        self.refresh = match deliveries.len() < self.route.pace.batch {
            true => (now.tick + every, None),
            false => (due, ids.last().copied()),
        };
        deliveries
    }
}
