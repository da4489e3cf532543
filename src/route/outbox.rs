//! The outbox: every message waits here until its target has taken it.

mod dead;
mod sending;

use std::{collections::BTreeMap, sync::Arc};

pub use sending::{Dispatch, Failing, Ticket};

use super::{Disposition, Entry, Item, Key, Mark, Record, Route, Trouble, digest, lane::Lane};
use crate::{
    alerts::{Audience, Told, Withheld},
    model::{Event, Id, Ids, Message, Moment, Parcel, Reading, Status, Text, Tick, Time},
};

pub struct TargetState {
    pub route: Route,
    lanes: Vec<Lane>,
    pub delivered: u64,
    pub failures: u64,
    pub folded: u64,
    pub last_delivery: Option<Time>,
    /// When its open alerts are next to be sent again, and the alert that the round has reached.
    refresh: (Tick, Option<Id>),
    /// Its failing has been raised as an alert.
    pub(super) alarmed: bool,
}

impl TargetState {
    fn new(route: Route) -> Self {
        let (delivered, failures, folded, last_delivery, refresh, alarmed) = Default::default();
        Self {
            route,
            lanes: Vec::new(),
            delivered,
            failures,
            folded,
            last_delivery,
            refresh,
            alarmed,
        }
    }

    pub fn pending(&self) -> usize {
        self.lanes.iter().map(|lane| lane.queue().len()).sum()
    }

    /// Since when it has failed without a success, and its last error.
    pub fn failing(&self) -> Option<(Moment, &Text)> {
        let failing =
            self.lanes.iter().filter_map(|lane| lane.failing_since.zip(lane.last_error.as_ref()));
        failing.min_by_key(|(since, _)| since.tick)
    }

    pub fn last_error(&self, recipient: Option<&Text>) -> Option<&Text> {
        self.lanes.iter().find(|lane| lane.recipient.as_ref() == recipient)?.last_error.as_ref()
    }

    fn lane(&mut self, recipient: Option<&Text>) -> Option<&mut Lane> {
        self.lanes.iter_mut().find(|lane| lane.recipient.as_ref() == recipient)
    }
}

pub struct Outbox {
    pub(super) targets: Vec<TargetState>,
    /// A queue that is never sent.
    dead: Lane,
    /// For each queue, and for the dead letters.
    limit: usize,
    pub(super) ledger: Ledger,
}

/// Where ids come from and records go. Apart from the queues, so that both can be borrowed at once.
pub(super) struct Ledger {
    pub ids: Ids,
    pub records: Vec<Record>,
    public_url: Option<Text>,
}

impl Ledger {
    fn save(&mut self, entry: &Entry) {
        self.records.push(Record::Put(Item::Outbox(Box::new(entry.clone()))));
    }

    fn mark(&mut self, mark: Mark) {
        self.records.push(Record::Mark(Box::new(mark)));
    }

    /// A digest has no event, so its trail is kept under its own id.
    fn mark_entry(
        &mut self,
        time: Time,
        entry: &Entry,
        disposition: Disposition,
        digest: Option<Id>,
    ) {
        let message = &entry.parcel.message;
        let event = message.event.as_ref().map_or(message.id, |event| event.id);
        self.mark(Mark {
            recipient: entry.parcel.recipient.clone(),
            message: Some(message.id),
            digest,
            error: entry.dead.clone(),
            ..Mark::new(event, time, entry.target.clone(), disposition)
        });
    }

    fn retire(&mut self, time: Time, entry: &Entry, disposition: Disposition, digest: Option<Id>) {
        self.records.push(Record::Delete(Key::Outbox(entry.id)));
        self.mark_entry(time, entry, disposition, digest);
    }

    fn link(&self, page: &str) -> Option<Text> {
        self.public_url.as_ref().map(|url| format!("{}/#/{page}", url.trim_end_matches('/')).into())
    }

    /// Replaces the entries with one digest, in the place of the first. Returns how many it took.
    fn fold(&mut self, time: Time, lane: &mut Lane, ids: &[Id]) -> u64 {
        let entries: Vec<_> = ids.iter().filter_map(|id| lane.remove(*id)).collect();
        let Some(first) = entries.first() else { return 0 };
        let messages = entries.iter().map(|entry| &*entry.parcel.message);
        let message = Message {
            url: self.link("alerts"),
            ..digest::fold(self.ids.next(time), time, messages)
        };
        let id = message.id;
        let parcel =
            Parcel { message: Arc::new(message), recipient: lane.recipient.clone(), follows: None };
        let digest = Entry { parcel, ..first.clone() };
        // Saved before the others are deleted, so that a crash between the two loses nothing.
        self.save(&digest);
        lane.push(digest);
        self.mark_entry(time, first, Disposition::Folded, Some(id));
        for entry in &entries[1..] {
            self.retire(time, entry, Disposition::Folded, Some(id));
        }
        entries.iter().filter(|entry| entry.parcel.message.digest.is_none()).count() as u64
    }
}

impl Outbox {
    pub(super) fn new(ids: Ids) -> Self {
        let ledger = Ledger { ids, records: Vec::new(), public_url: None };
        Self { targets: Vec::new(), dead: Lane::default(), limit: usize::MAX, ledger }
    }

    /// Takes a new set of targets. Those that keep their name keep their queues.
    pub(super) fn configure(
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
                let kept = old_lanes.iter().position(|lane| lane.recipient == recipient);
                let mut lane = kept.map_or_else(|| Lane::new(recipient), |at| old_lanes.remove(at));
                lane.retry_soon(now.tick, &route.pace);
                target.lanes.push(lane);
            }
            orphans.extend(old_lanes);
            self.targets.push(TargetState { route, refresh: (now.tick, None), ..target });
        }
        orphans.extend(old.into_iter().flat_map(|target| target.lanes));
        for entry in orphans.into_iter().flat_map(Lane::into_entries) {
            self.restore(now.time, entry);
        }
    }

    /// Puts a saved entry back in its queue, or among the dead letters if that is gone.
    pub(super) fn restore(&mut self, time: Time, entry: Entry) {
        if entry.dead.is_some() {
            self.dead.push(entry);
        } else if let Some(lane) = self.lane_of(&entry) {
            lane.push(entry);
        } else {
            self.bury(time, entry, "its target or recipient is no longer in the config");
        }
    }

    /// Takes an entry out, wherever it is, and records nothing.
    pub(super) fn forget(&mut self, id: Id) {
        let lanes = self.targets.iter_mut().flat_map(|target| &mut target.lanes);
        lanes.chain([&mut self.dead]).find_map(|lane| lane.remove(id));
    }

    fn lane_of(&mut self, entry: &Entry) -> Option<&mut Lane> {
        let target = self.target_mut(&entry.target).filter(|target| !target.route.feed)?;
        target.lane(entry.parcel.recipient.as_ref())
    }

    pub fn targets(&self) -> &[TargetState] {
        &self.targets
    }

    pub fn target(&self, name: &str) -> Option<&TargetState> {
        self.targets.iter().find(|target| target.route.name == name)
    }

    pub(super) fn target_mut(&mut self, name: &str) -> Option<&mut TargetState> {
        self.targets.iter_mut().find(|target| target.route.name == name)
    }

    /// Each queue, and the dead letters as one more.
    pub fn queues(&self) -> impl Iterator<Item = &BTreeMap<Id, Entry>> {
        self.targets.iter().flat_map(|target| &target.lanes).chain([&self.dead]).map(Lane::queue)
    }

    /// Brings full queues back under the limit.
    fn make_room(&mut self, time: Time) {
        let mut evicted = Vec::new();
        for target in &mut self.targets {
            for lane in target.lanes.iter_mut().filter(|lane| lane.bulk() > self.limit) {
                let ids = lane.least_severe(self.limit);
                if target.route.pace.folds {
                    target.folded += self.ledger.fold(time, lane, &ids);
                } else {
                    evicted.extend(ids.into_iter().filter_map(|id| lane.remove(id)));
                }
            }
        }
        for entry in evicted {
            self.bury(time, entry, "the outbox was full, and this type of target takes no digests");
        }
    }
}

impl Audience for Outbox {
    fn next_id(&mut self, time: Time) -> Id {
        self.ledger.ids.next(time)
    }

    fn tell(&mut self, mut message: Message, about: &Reading, told: &mut Vec<Told>) {
        let (Some(event), Some(alert)) = (&message.event, &message.alert) else { return };
        let (event, time) = (event.id, message.time);
        message.url = match message.status {
            Status::Firing | Status::Flapping => self.ledger.link(&format!("alerts/{}", alert.id)),
            _ => self.ledger.link(&format!("events/{event}")),
        };
        let message = Arc::new(message);
        for target in self.targets.iter_mut().filter(|target| !target.route.feed) {
            let name = &target.route.name;
            let follows = told.iter().find(|told| told.target == *name).map(|told| told.message);
            let declined = match message.status {
                Status::Resolved => follows.is_none().then_some(Disposition::NotTold),
                _ if Trouble::is_about_target(about, name) => Some(Disposition::NotMatched),
                _ => target.route.declines(about),
            };
            if let Some(disposition) = declined {
                self.ledger.mark(Mark::new(event, time, name.clone(), disposition));
                continue;
            }
            if follows.is_none() {
                told.reserve_exact(1);
                told.push(Told { target: name.clone(), message: message.id });
            }
            for lane in &mut target.lanes {
                let parcel =
                    Parcel { message: message.clone(), recipient: lane.recipient.clone(), follows };
                let id = self.ledger.ids.next(time);
                let entry = Entry { id, target: name.clone(), parcel, attempts: 0, dead: None };
                self.ledger.save(&entry);
                self.ledger.mark_entry(time, &entry, Disposition::Pending, None);
                lane.push(entry);
            }
        }
        self.make_room(time);
    }

    fn withhold(&mut self, event: &Event, about: &Reading, why: Withheld) {
        for route in self.targets.iter().map(|target| &target.route).filter(|route| !route.feed) {
            let disposition = route.declines(about).unwrap_or(why.into());
            self.ledger.mark(Mark::new(event.id, event.time, route.name.clone(), disposition));
        }
    }
}
