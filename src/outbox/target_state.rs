//! One target's queues, and how it has fared.

use super::{Route, queue::Lane};
use crate::model::{Id, Moment, Text, Tick, Time};

pub struct TargetState {
    pub route: Route,
    pub(super) lanes: Vec<Lane>,
    pub delivered: u64,
    pub failures: u64,
    pub folded: u64,
    pub last_delivery: Option<Time>,
    /// When its open alerts are next to be sent again, and the alert that the round has reached.
    pub(super) refresh: (Tick, Option<Id>),
    /// Its failing has been raised as an alert.
    pub alarmed: bool,
}

impl TargetState {
    pub(super) fn new(route: Route) -> Self {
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
        let failing = self
            .lanes
            .iter()
            .filter_map(|lane| lane.failing_since.zip(lane.last_error.as_ref()));
        failing.min_by_key(|(since, _)| since.tick)
    }

    pub fn last_error(&self, recipient: Option<&Text>) -> Option<&Text> {
        self.lanes
            .iter()
            .find(|lane| lane.recipient.as_ref() == recipient)?
            .last_error
            .as_ref()
    }

    pub(super) fn lane(&mut self, recipient: Option<&Text>) -> Option<&mut Lane> {
        self.lanes
            .iter_mut()
            .find(|lane| lane.recipient.as_ref() == recipient)
    }
}
