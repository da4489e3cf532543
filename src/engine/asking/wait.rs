//! One device's traps that wait for its names. They keep their order, and all go together.

use std::{mem, time::Duration};

use crate::{
    engine::order::Via,
    model::{Id, Tick},
    records::WaitingTrap,
};

/// A little under the two seconds that are promised, which leaves time to decide and store.
const LONGEST_WAIT: Duration = Duration::from_millis(1_800);
/// For one value that a trap can do without. A device that is well answers far sooner.
const BRIEF_WAIT: Duration = Duration::from_millis(300);

#[derive(Default)]
pub(super) struct Wait {
    traps: Vec<(WaitingTrap, Via)>,
    until: Option<Tick>,
    /// A wait has run out. There is no other until the device has answered.
    pub(super) has_run_out: bool,
    pub(super) awaits_dns: bool,
}

impl Wait {
    pub(super) fn is_empty(&self) -> bool {
        self.traps.is_empty()
    }

    pub(super) fn len(&self) -> usize {
        self.traps.len()
    }

    pub(super) fn until(&self) -> Option<Tick> {
        self.until
    }

    pub(super) fn traps(&self) -> impl Iterator<Item = &WaitingTrap> {
        self.traps.iter().map(|(trap, _)| trap)
    }

    /// Call this before the first trap is pushed.
    pub(super) fn keep_brief(&mut self, now: Tick) {
        self.until = Some(now + BRIEF_WAIT);
    }

    pub(super) fn push(&mut self, now: Tick, trap: WaitingTrap, via: Via) {
        self.until.get_or_insert(now + LONGEST_WAIT);
        self.traps.push((trap, via));
    }

    pub(super) fn restore(&mut self, now: Tick, trap: WaitingTrap) {
        self.remove(trap.event.id);
        let at = self
            .traps
            .partition_point(|(other, _)| other.event.id < trap.event.id);
        // The traps of one device are decided in the order in which they were set aside.
        self.traps.insert(at, (trap, Via::Socket));
        self.end(now);
    }

    pub(super) fn remove(&mut self, id: Id) {
        self.traps.retain(|(trap, _)| trap.event.id != id);
        if self.traps.is_empty() {
            self.until = None;
        }
    }

    /// Has the traps decided at the next turn.
    pub(super) fn end(&mut self, now: Tick) {
        if !self.traps.is_empty() {
            self.until = Some(now);
        }
    }

    pub(super) fn take(&mut self) -> Vec<(WaitingTrap, Via)> {
        self.until = None;
        mem::take(&mut self.traps)
    }
}
