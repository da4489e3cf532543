//! Hands deliveries out to be sent, and takes the results back.

use super::{
    Failure, Links, Outbox, Queue, TargetState, folding,
    queue::{Choice, InFlight},
    retire, save,
    target_state::RefreshRound,
};
use crate::{
    alerts::AlertTable,
    model::{Delivery, Id, Moment, Status, Text, Tick},
    records::{Disposition, Ledger},
};

/// One send to make. Its queue sends nothing more until the ticket comes back with the result.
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

/// What one send takes.
#[derive(Default)]
struct SendBatch {
    /// Empty for a refresh of open alerts.
    entries: Vec<Id>,
    deliveries: Vec<Delivery>,
}

impl Outbox {
    /// Every send that can start now.
    pub fn dispatch(
        &mut self,
        now: Moment,
        alerts: &AlertTable,
        ledger: &mut Ledger,
    ) -> Vec<Dispatch> {
        let mut dispatches = Vec::new();
        for target in &mut self.targets {
            if target.route.feed {
                continue;
            }
            for queue in 0..target.queues.len() {
                dispatches.extend(target.dispatch(now, queue, alerts, &self.links, ledger));
            }
        }
        dispatches
    }

    /// When a send can next start.
    pub fn next_deadline(&self) -> Option<Tick> {
        let targets = self.targets.iter().filter(|target| !target.route.feed);
        targets.filter_map(TargetState::next_deadline).min()
    }

    /// Takes the result of a send. Returns how many messages it made dead letters.
    pub fn report(
        &mut self,
        now: Moment,
        ticket: &Ticket,
        result: &Result<(), Failure>,
        ledger: &mut Ledger,
    ) -> usize {
        // A reload may have removed or replaced the queue while the send was under way.
        let Some(target) = self.target_mut(&ticket.target) else {
            return 0;
        };
        let pace = target.route.pace;
        let Some(queue) = target.queue_mut(ticket.recipient.as_ref()) else {
            return 0;
        };
        let Some(send) = queue.in_flight.take_if(|send| send.serial == ticket.serial) else {
            return 0;
        };

        let finished = queue.note_result(now, &pace, &send, result);
        if result.is_ok() {
            queue.outdate_digests(&finished, ledger);
        }
        target.count(now, finished.len(), result);

        let mut dead_letters = 0;
        for entry in finished {
            match result {
                Ok(()) => retire(now.time, &entry, Disposition::Delivered, ledger),
                Err(failure) => {
                    self.dead_letter(now.time, entry, failure.cause(), ledger);
                    dead_letters += 1;
                }
            }
        }
        dead_letters
    }
}

impl TargetState {
    fn next_deadline(&self) -> Option<Tick> {
        self.queues
            .iter()
            .filter_map(|queue| self.deadline_of(queue))
            .min()
    }

    fn deadline_of(&self, queue: &Queue) -> Option<Tick> {
        let is_idle = queue.entries().is_empty() && queue.in_flight.is_none();
        if is_idle && self.route.pace.refresh.is_some() {
            let free = queue.pacing.free_at(self.route.pace.rate_limit);
            return Some(free.max(self.refresh.due));
        }
        queue.due(&self.route.pace)
    }

    /// The send that the queue at this index can start now.
    fn dispatch(
        &mut self,
        now: Moment,
        queue: usize,
        alerts: &AlertTable,
        links: &Links,
        ledger: &mut Ledger,
    ) -> Option<Dispatch> {
        if now.tick < self.deadline_of(&self.queues[queue])? {
            return None;
        }

        // A refresh waits for an empty queue, so that no alert can pass its own resolution.
        let batch = if self.queues[queue].entries().is_empty() {
            self.next_refresh(now, alerts)?
        } else {
            self.next_batch(now, queue, links, ledger)?
        };
        if batch.deliveries.is_empty() {
            return None;
        }

        let serial = ledger.next_id(now.time);
        let queue = &mut self.queues[queue];
        queue.in_flight = Some(InFlight {
            serial,
            entries: batch.entries,
            limit_period: self.route.pace.rate_limit.map(|limit| limit.period),
        });
        Some(Dispatch {
            ticket: Ticket {
                target: self.route.name.clone(),
                recipient: queue.recipient.clone(),
                serial,
            },
            deliveries: batch.deliveries,
        })
    }

    fn next_batch(
        &mut self,
        now: Moment,
        queue: usize,
        links: &Links,
        ledger: &mut Ledger,
    ) -> Option<SendBatch> {
        let queue = &mut self.queues[queue];
        let pace = &self.route.pace;
        let allowance = pace
            .rate_limit
            .map(|limit| queue.pacing.allowance(now.tick, limit));
        let entries = match queue.choose(now.tick, pace, allowance)? {
            Choice::Send(ids) => ids,
            Choice::Fold(mut ids) => {
                self.folded += folding::fold(now.time, queue, &ids, links, ledger);
                // The digest has the id of the first.
                ids.truncate(1);
                ids
            }
        };

        let mut deliveries = Vec::with_capacity(entries.len());
        for id in &entries {
            let Some(entry) = queue.attempt(*id) else {
                continue;
            };
            if entry.attempts == 1 && pace.folds && pace.rate_limit.is_some() {
                // The try is saved so that the message, which may arrive, is not folded after a
                // crash.
                save(entry, ledger);
            }
            deliveries.push(entry.delivery.clone());
        }
        Some(SendBatch {
            entries,
            deliveries,
        })
    }

    /// The next of the open alerts that the target was told of, if they are due to be sent again.
    fn next_refresh(&mut self, now: Moment, alerts: &AlertTable) -> Option<SendBatch> {
        let every = self.route.pace.refresh?;
        if now.tick < self.refresh.due {
            return None;
        }

        let mut batch = SendBatch::default();
        for alert in alerts
            .open()
            .before(self.refresh.reached.unwrap_or(Id(u64::MAX)))
        {
            let Some(told) = alert
                .told
                .iter()
                .find(|told| told.target == self.route.name)
            else {
                continue;
            };

            let mut message = alert.message(told.message, now.time, Status::Firing);
            message.event = Some(alert.raise.clone());
            batch.deliveries.push(Delivery::of(message));

            if batch.deliveries.len() == self.route.pace.batch {
                // The round stays due, and the next send continues it.
                self.refresh.reached = Some(alert.id);
                return Some(batch);
            }
        }

        self.refresh = RefreshRound::starting_at(now.tick + every);
        Some(batch)
    }
}
