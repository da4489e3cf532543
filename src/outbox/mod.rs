//! The outbox: every message waits here until its target has taken it.
#![deny(clippy::disallowed_methods)]

mod dead_letters;
mod digest;
mod ledger;
mod pace;
mod queue;
mod route;
mod sending;
mod target_state;

use std::{collections::BTreeMap, sync::Arc};

pub use pace::{Failure, Pace, RateLimit};
pub use route::Route;
pub use sending::{Dispatch, Failing, Ticket};
pub use target_state::TargetState;

use self::ledger::Ledger;
use self::queue::Lane;
use crate::{
    alerts::{Audience, Told, Withheld},
    internal_alerts::InternalAlert,
    model::{Delivery, Event, Id, Ids, Message, Moment, Reading, Status, Text, Time},
    records::{Disposition, Mark, OutboxEntry},
};

pub struct Outbox {
    pub targets: Vec<TargetState>,
    /// A queue that is never sent.
    dead: Lane,
    /// For each queue, and for the dead letters.
    limit: usize,
    pub ledger: Ledger,
}

impl Outbox {
    pub fn new(ids: Ids) -> Self {
        let ledger = Ledger {
            ids,
            records: Vec::new(),
            public_url: None,
        };
        Self {
            targets: Vec::new(),
            dead: Lane::default(),
            limit: usize::MAX,
            ledger,
        }
    }

    /// Takes a new set of targets. Those that keep their name keep their queues.
    pub fn configure(
        &mut self,
        now: Moment,
        routes: Vec<Route>,
        limit: usize,
        public_url: Option<Text>,
    ) {
        (self.limit, self.ledger.public_url) = (limit, public_url);
        let mut old = std::mem::take(&mut self.targets);
        let mut orphans = Vec::new();
        for route in routes {
            let kept = old
                .iter()
                .position(|old| old.route.name == route.name && old.route.feed == route.feed);
            let mut target =
                kept.map_or_else(|| TargetState::new(route.clone()), |at| old.remove(at));
            let mut old_lanes = std::mem::take(&mut target.lanes);
            let recipients = route.recipients.iter().cloned().map(Some);
            for recipient in recipients.chain(route.recipients.is_empty().then_some(None)) {
                let kept = old_lanes
                    .iter()
                    .position(|lane| lane.recipient == recipient);
                let mut lane = kept.map_or_else(|| Lane::new(recipient), |at| old_lanes.remove(at));
                lane.retry_soon(now.tick, &route.pace);
                target.lanes.push(lane);
            }
            orphans.extend(old_lanes);
            self.targets.push(TargetState {
                route,
                refresh: (now.tick, None),
                ..target
            });
        }
        orphans.extend(old.into_iter().flat_map(|target| target.lanes));
        for entry in orphans.into_iter().flat_map(Lane::into_entries) {
            self.restore(now.time, entry);
        }
    }

    /// Puts a saved entry back in its queue, or among the dead letters if that is gone.
    pub fn restore(&mut self, time: Time, entry: OutboxEntry) {
        if entry.dead.is_some() {
            self.dead.push(entry);
        } else if let Some(lane) = self.lane_of(&entry) {
            lane.push(entry);
        } else {
            self.dead_letter(
                time,
                entry,
                "its target or recipient is no longer in the config",
            );
        }
    }

    /// Takes an entry out, wherever it is, and records nothing.
    pub fn forget(&mut self, id: Id) {
        let lanes = self.targets.iter_mut().flat_map(|target| &mut target.lanes);
        lanes
            .chain([&mut self.dead])
            .find_map(|lane| lane.remove(id));
    }

    fn lane_of(&mut self, entry: &OutboxEntry) -> Option<&mut Lane> {
        let target = self
            .target_mut(&entry.target)
            .filter(|target| !target.route.feed)?;
        target.lane(entry.delivery.recipient.as_ref())
    }

    pub fn targets(&self) -> &[TargetState] {
        &self.targets
    }

    pub fn target(&self, name: &str) -> Option<&TargetState> {
        self.targets.iter().find(|target| target.route.name == name)
    }

    pub fn target_mut(&mut self, name: &str) -> Option<&mut TargetState> {
        self.targets
            .iter_mut()
            .find(|target| target.route.name == name)
    }

    /// Each queue, and the dead letters as one more.
    pub fn queues(&self) -> impl Iterator<Item = &BTreeMap<Id, OutboxEntry>> {
        self.targets
            .iter()
            .flat_map(|target| &target.lanes)
            .chain([&self.dead])
            .map(Lane::queue)
    }

    /// Brings full queues back under the limit.
    fn make_room(&mut self, time: Time) {
        let mut evicted = Vec::new();
        for target in &mut self.targets {
            for lane in target
                .lanes
                .iter_mut()
                .filter(|lane| lane.bulk() > self.limit)
            {
                let ids = lane.least_severe(self.limit);
                if target.route.pace.folds {
                    target.folded += self.ledger.fold(time, lane, &ids);
                } else {
                    evicted.extend(ids.into_iter().filter_map(|id| lane.remove(id)));
                }
            }
        }
        for entry in evicted {
            self.dead_letter(
                time,
                entry,
                "the outbox was full, and this type of target takes no digests",
            );
        }
    }
}

impl Audience for Outbox {
    fn next_id(&mut self, time: Time) -> Id {
        self.ledger.ids.next(time)
    }

    fn tell(&mut self, mut message: Message, about: &Reading, told: &mut Vec<Told>) {
        let (Some(event), Some(alert)) = (&message.event, &message.alert) else {
            return;
        };
        let (event, time) = (event.id, message.time);
        message.url = match message.status {
            Status::Firing | Status::Flapping => self.ledger.link(&format!("alerts/{}", alert.id)),
            _ => self.ledger.link(&format!("events/{event}")),
        };
        let message = Arc::new(message);
        for target in self.targets.iter_mut().filter(|target| !target.route.feed) {
            let name = &target.route.name;
            let follows = told
                .iter()
                .find(|told| told.target == *name)
                .map(|told| told.message);
            let declined = match message.status {
                Status::Resolved => follows.is_none().then_some(Disposition::NotTold),
                _ if InternalAlert::is_about_target(about, name) => Some(Disposition::NotMatched),
                _ => target.route.declines(about),
            };
            if let Some(disposition) = declined {
                self.ledger
                    .mark(Mark::new(event, time, name.clone(), disposition));
                continue;
            }
            if follows.is_none() {
                told.reserve_exact(1);
                told.push(Told {
                    target: name.clone(),
                    message: message.id,
                });
            }
            for lane in &mut target.lanes {
                let delivery = Delivery {
                    message: message.clone(),
                    recipient: lane.recipient.clone(),
                    follows,
                };
                let id = self.ledger.ids.next(time);
                let entry = OutboxEntry {
                    id,
                    target: name.clone(),
                    delivery,
                    attempts: 0,
                    dead: None,
                };
                self.ledger.save(&entry);
                self.ledger
                    .mark_entry(time, &entry, Disposition::Pending, None);
                lane.push(entry);
            }
        }
        self.make_room(time);
    }

    fn withhold(&mut self, event: &Event, about: &Reading, why: Withheld) {
        for route in self
            .targets
            .iter()
            .map(|target| &target.route)
            .filter(|route| !route.feed)
        {
            let disposition = route.declines(about).unwrap_or(why.into());
            self.ledger.mark(Mark::new(
                event.id,
                event.time,
                route.name.clone(),
                disposition,
            ));
        }
    }
}
