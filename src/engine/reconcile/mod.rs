//! Passes traps and state between the engines of a cluster: a node's own, and the shared one.

mod mirror;
mod order;

use std::net::IpAddr;

use foldhash::HashSet;

pub use self::order::{NodeNumber, Order, PAIRING_WINDOW};
use super::Engine;
use crate::{
    alerts::{Alert, Arrival, Audience, Phase, Withheld},
    model::{Action, Event, Id, Moment, Outcome, Severity},
    records::{Fingerprint, Item, Key, Logged, OutboxEntry, Record},
};

/// The outcome of an event that was set aside. A engine that spools is given no trap to drop.
const SPOOLED: Outcome = Outcome::Dropped;

impl Engine {
    /// Records a trap without deciding anything.
    pub fn spool(&mut self, now: Moment, arrival: Arrival, inform: Option<Fingerprint>) {
        let retransmission = self.is_retransmission(now.tick, inform);
        let outcome = if retransmission {
            Outcome::Duplicate
        } else {
            SPOOLED
        };
        let event = arrival.into_event(self.new_id(now), now, outcome);
        self.record(Record::Event(Logged {
            event,
            tally: None,
            inform,
            retransmission,
        }));
    }

    pub fn is_spooled(event: &Event) -> bool {
        event.outcome == SPOOLED
    }

    /// Decides a trap that `node` has spooled, as of when it arrived there. Whatever order the nodes
    /// bring their traps in, an alert ends up as the latest of them says.
    pub fn receive_spooled(&mut self, now: Moment, spooled: Event, node: NodeNumber) {
        let (at, known) = (now.at(spooled.time), self.outbox.ledger.records.len());
        let overtaker = self.order.overtaker(&spooled, Some(node));
        let is_moot = |later: &Event| {
            later.verdict().action == Action::Raise || self.order.was_told(&spooled)
        };
        if overtaker.as_ref().is_some_and(is_moot) {
            let event = Arrival::from(spooled).into_event(self.new_id(at), at, Outcome::Ignored);
            self.outbox
                .withhold(&event, &event.reading, Withheld::Overtaken);
            let logged = Logged {
                event,
                tally: None,
                inform: None,
                retransmission: false,
            };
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

    /// Takes on what another engine gave up. Those whom it told of an alert that is open here too
    /// are owed this one's resolution, and one that has ended here since is resolved for them.
    pub fn adopt(&mut self, now: Moment, items: Vec<Item>) {
        let mut adopted = Vec::new();
        for item in items {
            self.outbox.ledger.ids.stay_clear_of(item.last_id());
            match item {
                Item::Alert(alert) => adopted.extend(self.adopt_alert(now, *alert)),
                Item::Outbox(entry) => self.adopt_entry(now, *entry),
                other => self.put(now, other),
            }
        }
        // Last, so that no resolution is queued before the message that it follows.
        for (id, raise) in adopted {
            match self.order.overtaker(&raise, None) {
                Some(later) if later.verdict().action == Action::Clear => {
                    self.order.note_told(&raise);
                    self.clear_again(now, Some(later));
                }
                None if !self.order.has_copy_of(&raise) => {}
                // It was open here too, and no trap has ended it.
                _ => drop(self.alerts.resolve(now, id, &mut self.outbox)),
            }
        }
        self.record_alert_changes();
    }

    /// Its id and its raise, unless it was open here already.
    fn adopt_alert(&mut self, now: Moment, mut alert: Alert) -> Option<(Id, Event)> {
        let open = self.alerts.open();
        let is_new = open.find(alert.device(), alert.key()).is_none();
        if is_new && open.get(alert.id).is_some() {
            alert.id = self.new_id(now);
        }
        let adopted = is_new.then(|| (alert.id, alert.raise.clone()));
        self.alerts.adopt(alert);
        adopted
    }

    fn adopt_entry(&mut self, now: Moment, mut entry: OutboxEntry) {
        let known = self.outbox.queues().find_map(|queue| queue.get(&entry.id));
        match known.map(|known| known.delivery.message.summary == entry.delivery.message.summary) {
            Some(true) => return,
            Some(false) => entry.id = self.new_id(now),
            None => {}
        }
        self.put(now, Item::Outbox(Box::new(entry)));
    }

    fn put(&mut self, now: Moment, item: Item) {
        self.record(Record::Put(item.clone()));
        self.restore(now, item);
    }

    /// What is critical, and not yet with its targets: messages that wait, their alerts, and the
    /// alerts that a `hold` keeps back.
    pub fn undelivered_critical(&self) -> Vec<Item> {
        let entries = self.outbox.queues().flat_map(|queue| queue.values());
        let entries: Vec<_> = entries
            .filter(|entry| {
                entry.dead.is_none() && entry.delivery.message.severity == Severity::Critical
            })
            .collect();
        let waiting: HashSet<Id> = entries
            .iter()
            .filter_map(|entry| Some(entry.delivery.message.alert.as_ref()?.id))
            .collect();
        let alerts = self.alerts.open().before(Id(u64::MAX)).filter(|alert| {
            let is_held = matches!(alert.phase, Phase::Held { .. });
            waiting.contains(&alert.id) || (is_held && alert.severity() == Severity::Critical)
        });
        let alerts = alerts.map(|alert| Item::Alert(Box::new(alert.clone())));
        alerts
            .chain(
                entries
                    .into_iter()
                    .map(|entry| Item::Outbox(Box::new(entry.clone()))),
            )
            .collect()
    }

    /// Another engine has told the targets that this alert was over. If it is not, they must hear so.
    pub fn tell_again(&mut self, now: Moment, device: IpAddr, key: &str) {
        self.alerts
            .announce_again(now, device, key, &mut self.outbox);
        self.record_alert_changes();
    }

    fn clear_again(&mut self, now: Moment, overtaker: Option<Event>) {
        if let Some(clear) = overtaker.filter(|later| later.verdict().action == Action::Clear) {
            self.alerts
                .clear_again(now.at(clear.time), clear, &mut self.outbox);
            self.record_alert_changes();
        }
    }

    /// Gives up what another engine has adopted, and tells no one.
    pub fn release(&mut self, keys: Vec<Key>) {
        for key in keys {
            self.remove(&key);
            self.record(Record::Delete(key));
        }
    }
}
