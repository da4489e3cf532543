//! Gives a trap what is known of its device, or has it wait for that.

use std::{net::IpAddr, sync::Arc};

use super::{Query, RENEW_AFTER, roster::Device};
use crate::{
    alerts::Arrival,
    engine::{Engine, order::Via},
    judge::Knowledge,
    lookup::{self, DeviceFacts},
    model::{Event, Moment, Outcome, Reading, Recent, Severity, Trap, Uptime},
    records::{Fingerprint, Item, Key, WaitingTrap},
};

/// At least this many bytes are kept for repeats. That is as many readings as an interpreter keeps,
/// since each is held twice here, and once with its look-ups. With fewer, a wide storm misses always.
const REMEMBERED_BYTES: usize = 64 << 20;
/// Past either of these a device's traps stop waiting, so that a storm is not held in memory.
const MOST_WAITING_PER_DEVICE: usize = 200;
const MOST_WAITING: usize = 10_000;

/// By the address of the reading as it was received.
pub(super) struct NamedReadings(Recent<usize, NamedReading>);

#[derive(Clone)]
struct NamedReading {
    /// Keeps the address from being given to another reading.
    _received: Arc<Reading>,
    named: Arc<Reading>,
    /// The version of the facts that named it.
    version: u64,
    lacks_row: bool,
}

impl Default for NamedReadings {
    fn default() -> Self {
        Self(Recent::new(REMEMBERED_BYTES))
    }
}

impl NamedReadings {
    fn of(
        &mut self,
        arrival: &Arrival,
        device: &mut Device,
        knowledge: &Knowledge,
    ) -> NamedReading {
        let received = &arrival.reading;
        let key = Arc::as_ptr(received).addr();
        let known = self.0.visit(&key, |known| known.clone());
        if let Some(known) = known.filter(|known| known.version == device.version) {
            return known;
        }

        if Arc::make_mut(&mut device.known.facts).hear(&received.trap) {
            device.note_new_facts();
        }
        let facts = &device.known.facts;
        let named = match arrival.source {
            Some(source) if device.known.was_asked() => {
                Arc::new(knowledge.read_with(source.ip(), &received.trap, facts))
            }
            _ => received.clone(),
        };

        let weight = received.weight() + named.weight();
        let reading = NamedReading {
            _received: received.clone(),
            named,
            version: device.version,
            lacks_row: facts.lacks_row_of(&received.trap, &knowledge.catalog),
        };
        self.0.insert_weighing(key, reading.clone(), weight);
        reading
    }
}

impl Engine {
    /// Decides a trap with what is known of its device, now or once that has been asked.
    pub(in crate::engine) fn name_and_decide(
        &mut self,
        at: Moment,
        mut arrival: Arrival,
        inform: Option<Fingerprint>,
        via: Via,
    ) {
        let address = arrival.reading.trap.device;
        if self.asking.knowledge.is_none() || !is_at_its_address(&arrival.reading.trap) {
            // Traps may have been left waiting by a config that did ask.
            if self.asking.roster.waiting_traps() > 0 {
                self.end_wait(at, address);
            }
            self.asking.roster.hear(address, at.time);
            return self.decide(at, arrival, inform, via);
        }

        match self.name_or_ask(at, &arrival) {
            Some(named) => {
                arrival.reading = named;
                self.decide(at, arrival, inform, via);
            }
            None => self.set_aside(at, arrival, inform, via),
        }
    }

    /// The trap with its names. None if it is to wait for them.
    fn name_or_ask(&mut self, at: Moment, arrival: &Arrival) -> Option<Arc<Reading>> {
        let trap = &arrival.reading.trap;
        let asking = &mut self.asking;
        let knowledge = asking.knowledge.as_deref()?;
        let open = self.alerts.open();

        asking.roster.change(trap.device, |device| {
            device.hear(at.time);
            if device.known.facts.is_first_link_up(trap) {
                device.agenda.note_new_link(at.tick);
            }
            let has_restarted = notice_restart(at, arrival, device);
            if has_restarted && Arc::make_mut(&mut device.known.facts).doubt_numbering() {
                device.note_new_facts();
            }
            let reading = asking.named.of(arrival, device, knowledge);

            let needs_survey =
                device.known.surveyed.is_none() || device.known.is_outdated || reading.lacks_row;
            let has_new_neighbours = lookup::outdates_facts(trap);
            let is_polled = || knowledge.poll_for(trap.device).is_some();

            let mut is_learning = false;
            if (has_restarted || needs_survey || has_new_neighbours) && is_polled() {
                plan_survey(at, device, has_restarted, has_new_neighbours);
                is_learning = (has_restarted || needs_survey)
                    && device.agenda.is_learning(at.tick)
                    && !device.waiting.has_run_out;
            }
            if is_learning && device.waiting.is_empty() {
                device
                    .agenda
                    .want_glance(lookup::glance(trap, &knowledge.catalog));
            }

            // A port that was shut since the survey must wake no one.
            let may_be_meant = !is_learning
                && device.waiting.is_empty()
                && reading.named.verdict.severity >= Severity::Warning
                && lookup::leaves_admin_status_open(trap)
                && device.agenda.can_spare_a_glance(at.tick)
                && open.about(&reading.named).is_empty()
                && is_polled();
            if may_be_meant {
                device
                    .agenda
                    .want_glance(lookup::glance(trap, &knowledge.catalog));
                device.waiting.keep_brief(at.tick);
            }

            let is_unnamed = trap.device_name.is_none();
            if knowledge.reverse_dns && is_unnamed && needs_dns(at, device) {
                asking.queries.push(Query::ReverseDns(trap.device));
            }

            let waits = is_learning
                || may_be_meant
                || device.waiting.awaits_dns
                || !device.waiting.is_empty();
            (!waits).then_some(reading.named)
        })
    }

    fn set_aside(&mut self, at: Moment, arrival: Arrival, inform: Option<Fingerprint>, via: Via) {
        let address = arrival.reading.trap.device;
        let trap = WaitingTrap {
            event: arrival.into_event(self.new_id(at), at, Outcome::Dropped),
            inform,
        };
        self.ledger.put(Item::Waiting(Box::new(trap.clone())));

        let roster = &mut self.asking.roster;
        let own = roster.change(address, |device| {
            device.waiting.push(at.tick, trap, via);
            device.waiting.len()
        });
        if own >= MOST_WAITING_PER_DEVICE || roster.waiting_traps() >= MOST_WAITING {
            self.end_wait(at, address);
        }
    }

    pub(super) fn end_wait_if_over(&mut self, now: Moment, address: IpAddr) {
        let device = self.asking.roster.get(address);
        if device
            .and_then(|device| device.waiting.until())
            .is_some_and(|until| until <= now.tick)
        {
            self.end_wait(now, address);
        }
    }

    /// Decides a device's waiting traps with whatever is known by now.
    fn end_wait(&mut self, now: Moment, address: IpAddr) {
        let (traps, facts) = self.asking.roster.change(address, |device| {
            device.waiting.has_run_out = device.agenda.is_learning(now.tick);
            device.waiting.awaits_dns = false;
            (device.waiting.take(), device.known.facts.clone())
        });

        let mut last: Option<(Arc<Reading>, Arc<Reading>)> = None;
        for (WaitingTrap { event, inform }, via) in traps {
            let at = now.at(event.time);
            let key = Key::Waiting(address, event.id);

            // A run of repeats is judged once.
            let named = match last.take() {
                Some((received, named)) if Arc::ptr_eq(&received, &event.reading) => named,
                _ => self.read_with(&event, &facts),
            };
            last = Some((event.reading.clone(), named.clone()));
            let arrival = Arrival {
                reading: named,
                ..event.into()
            };

            // This is stored with the event that follows it, or not at all.
            self.ledger.delete(key);
            self.decide(at, arrival, inform, via);
        }
    }

    /// A trap that was stored has lost its rule's options, so it is judged even with no facts.
    fn read_with(&self, event: &Event, facts: &DeviceFacts) -> Arc<Reading> {
        match self.knowledge.as_ref().zip(event.source) {
            Some((knowledge, source)) => {
                Arc::new(knowledge.read_with(source.ip(), event.trap(), facts))
            }
            None => event.reading.clone(),
        }
    }
}

/// Whether asking the trap's address would reach the agent that sent it.
fn is_at_its_address(trap: &Trap) -> bool {
    trap.scope
        .as_ref()
        .is_none_or(|scope| scope.agent_hash() == 0)
}

/// A restart may renumber the ports, so the very trap that shows it needs new names.
fn notice_restart(at: Moment, arrival: &Arrival, device: &mut Device) -> bool {
    let uptime = Uptime::new(arrival.uptime, at.tick);
    let has_begun_again = uptime
        .zip(device.uptime)
        .is_some_and(|(now, last)| now.shows_restart(last));
    device.uptime = uptime.or(device.uptime);
    has_begun_again || arrival.reading.trap.announces_restart()
}

fn plan_survey(at: Moment, device: &mut Device, has_restarted: bool, has_new_neighbours: bool) {
    if has_restarted || has_new_neighbours {
        device.is_changed |= !device.known.is_outdated;
        device.known.is_outdated = true;
    }

    if has_restarted {
        device.agenda.note_restart(at.tick);
    } else if has_new_neighbours || !device.agenda.is_surveying() {
        // A survey that is under way may have read the neighbours already, but will bring the rest.
        device.agenda.want_survey(at.tick);
    }
}

/// Whether to ask DNS now. Only a device that has no name at all waits for it.
fn needs_dns(at: Moment, device: &mut Device) -> bool {
    if device
        .name_asked
        .is_some_and(|asked| at.tick - asked < RENEW_AFTER)
    {
        return false;
    }
    device.waiting.awaits_dns = device.name_asked.is_none() && device.known.facts.name().is_none();
    device.name_asked = Some(at.tick);
    true
}
