//! When each open alert is next looked at, to see whether its device should be asked about it.
//!
//! None of this is saved. A new run, config or holder starts by looking at every alert.

use std::collections::BTreeSet;

use foldhash::HashMap;

use crate::model::{Id, Recent, Tick};

const REMEMBERED_RESTARTS: usize = 10_000;

#[derive(Debug)]
pub struct CheckTimers {
    /// While it is off no timer is kept, so a site that asks no device pays nothing.
    is_on: bool,
    by_alert: HashMap<Id, (Tick, Occasion)>,
    by_time: BTreeSet<(Tick, Id)>,
    /// When the alerts of each agent that has restarted fall due.
    restarted: Recent<u64, Tick>,
}

/// Why an alert is looked at.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Occasion {
    /// `verify_every` may have passed since it was last raised or asked.
    Routine,
    /// Trapline or the device has restarted, so its clear may have been missed, or never be sent.
    Gap,
}

impl Default for CheckTimers {
    fn default() -> Self {
        Self {
            is_on: false,
            by_alert: HashMap::default(),
            by_time: BTreeSet::new(),
            restarted: Recent::new(REMEMBERED_RESTARTS),
        }
    }
}

impl CheckTimers {
    pub fn running() -> Self {
        Self {
            is_on: true,
            ..Self::default()
        }
    }

    pub fn is_on(&self) -> bool {
        self.is_on
    }

    pub fn set(&mut self, alert: Id, due: Tick, occasion: Occasion) {
        if self.is_on {
            self.cancel(alert);
            self.by_alert.insert(alert, (due, occasion));
            self.by_time.insert((due, alert));
        }
    }

    /// Like `set`, but a timer that the alert has already stays.
    pub fn ensure(&mut self, alert: Id, due: Tick, occasion: Occasion) {
        if self.is_on && !self.by_alert.contains_key(&alert) {
            self.set(alert, due, occasion);
        }
    }

    /// Notes that an agent's alerts fall due. False if those of its last restart have yet to.
    ///
    /// So a storm of coldStarts neither visits every alert each time, nor puts them off for ever.
    pub fn note_restart(&mut self, now: Tick, agent: u64, due: Tick) -> bool {
        if !self.is_on || self.restarted.visit(&agent, |last| *last > now) == Some(true) {
            return false;
        }
        self.restarted.insert(agent, due);
        true
    }

    pub fn cancel(&mut self, alert: Id) {
        if let Some((due, _)) = self.by_alert.remove(&alert) {
            self.by_time.remove(&(due, alert));
        }
    }

    pub fn next_deadline(&self) -> Option<Tick> {
        self.by_time.first().map(|(due, _)| *due)
    }

    pub fn pop_due(&mut self, now: Tick) -> Option<(Id, Occasion)> {
        if self.next_deadline()? > now {
            return None;
        }

        let (_, alert) = self.by_time.pop_first()?;
        let (_, occasion) = self.by_alert.remove(&alert)?;
        Some((alert, occasion))
    }
}
