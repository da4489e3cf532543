//! Passes traps and state between the routers of a cluster: a node's own, and the shared one.

use super::Router;
use crate::{
    alerts::{Alert, Arrival, Audience, Withheld},
    model::{Action, Event, Moment, Outcome},
    route::{Fingerprint, Item, Key, Logged, NodeNumber, Record},
};

/// The outcome of an event that was set aside. A router that spools is given no trap to drop.
const SPOOLED: Outcome = Outcome::Dropped;

impl Router {
    /// Records a trap without deciding anything.
    pub fn spool(&mut self, now: Moment, arrival: Arrival, inform: Option<Fingerprint>) {
        let retransmission = self.is_retransmission(now.tick, inform);
        let outcome = if retransmission { Outcome::Duplicate } else { SPOOLED };
        let event = arrival.into_event(self.new_id(now), now, outcome);
        self.record(Record::Event(Logged { event, tally: None, inform, retransmission }));
    }

    pub fn is_spooled(event: &Event) -> bool {
        event.outcome == SPOOLED
    }

    /// Decides a trap that `node` has spooled, as of when it arrived there. Whatever order the nodes
    /// bring their traps in, an alert ends up as the latest of them says.
    pub fn receive_spooled(&mut self, now: Moment, spooled: Event, node: NodeNumber) {
        let (at, known) = (now.at(spooled.time), self.outbox.ledger.records.len());
        let overtaker = self.order.overtaker(&spooled, Some(node));
        if overtaker.as_ref().is_some_and(|later| later.verdict().action == Action::Raise) {
            let event = Arrival::from(spooled).into_event(self.new_id(at), at, Outcome::Ignored);
            self.outbox.withhold(&event, &event.reading, Withheld::Overtaken);
            let logged = Logged { event, tally: None, inform: None, retransmission: false };
            return self.record(Record::Event(logged));
        }
        self.receive(at, spooled.into(), None);
        for record in &self.outbox.ledger.records[known..] {
            if let Record::Event(logged) = record {
                self.order.note(&logged.event, Some(node));
            }
        }
        self.clear_again(now, overtaker);
    }

    /// `node` has spooled a trap that was decided when another node brought it.
    pub fn receive_copy(&mut self, copy: &Event, node: NodeNumber) {
        self.order.note_copy(copy, node);
    }

    /// Takes on what another router gave up. Those whom it told of an alert that is open here too
    /// are owed this one's resolution.
    pub fn adopt(&mut self, now: Moment, items: Vec<Item>) {
        let mut overtakers = Vec::new();
        for item in items {
            self.continue_after(item.last_id());
            match item {
                Item::Alert(alert) => overtakers.push(self.adopt_alert(*alert)),
                Item::Outbox(entry)
                    if self.outbox.queues().any(|queue| queue.contains_key(&entry.id)) => {}
                other => {
                    self.record(Record::Put(other.clone()));
                    self.restore(now, other);
                }
            }
        }
        // Last, so that no resolution is queued before the message that it follows.
        overtakers.into_iter().for_each(|overtaker| self.clear_again(now, overtaker));
        self.record_alert_changes();
    }

    /// Returns what has been heard of it here since its latest raise there.
    fn adopt_alert(&mut self, alert: Alert) -> Option<Event> {
        let overtaker = self.order.overtaker(&alert.raise, None);
        self.alerts.adopt(alert);
        overtaker
    }

    fn clear_again(&mut self, now: Moment, overtaker: Option<Event>) {
        if let Some(clear) = overtaker.filter(|later| later.verdict().action == Action::Clear) {
            self.alerts.clear_again(now.at(clear.time), clear, &mut self.outbox);
            self.record_alert_changes();
        }
    }

    /// Gives up what another router has adopted, and tells no one.
    pub fn release(&mut self, keys: Vec<Key>) {
        for key in keys {
            self.remove(&key);
            self.record(Record::Delete(key));
        }
    }
}
