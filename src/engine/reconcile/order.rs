//! Notices a trap that a later one has overtaken.
//!
//! In a cluster, a raise and its clear can reach different nodes. The node with the raise may be
//! the slower one, or be cut off for an hour.

use smallvec::SmallVec;

use crate::{
    model::{Action, Event, Reading, Recent, Time, subject},
    records::SpooledTrap,
};

/// Copies of one trap reach their nodes within this many milliseconds of each other.
pub const PAIRING_WINDOW: u64 = 5_000;
/// At least this many bytes of events are remembered, which is enough for some 30,000 keys.
const REMEMBERED_BYTES: usize = 32 << 20;

/// A node of the cluster, by a number that only this process knows.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct NodeNumber(pub u32);

/// The latest raise or clear under each device and key.
pub struct TrapOrder(Recent<u64, LatestTrap>);

struct LatestTrap {
    event: Event,
    /// The nodes known to have had it. Their next traps are later, whatever the clocks say.
    nodes: SmallVec<[NodeNumber; 3]>,
    /// A node on its own has told the targets of the earlier raises, up to this time.
    told_through: Option<Time>,
}

impl Default for TrapOrder {
    fn default() -> Self {
        Self(Recent::new(REMEMBERED_BYTES))
    }
}

impl TrapOrder {
    /// The raise or clear that happened after `trap`, and was decided before it.
    pub(super) fn overtaker<'a>(
        &mut self,
        trap: impl Into<TrapTiming<'a>>,
        node: Option<NodeNumber>,
    ) -> Option<Event> {
        let trap = trap.into();
        self.with_latest(trap, |latest| {
            latest.overtakes(trap, node).then(|| latest.event.clone())
        })?
    }

    /// Whether the latest trap is another node's copy of `event`.
    pub(super) fn has_copy_of(&mut self, event: &Event) -> bool {
        let trap = event.into();
        self.with_latest(trap, |latest| latest.is_copy_of(trap)) == Some(true)
    }

    /// Notes that a node has told of this raise by itself, so its backlog need not do so again.
    pub(super) fn note_told(&mut self, raise: &Event) {
        self.with_latest(raise.into(), |latest| {
            latest.told_through = Some(raise.time)
        });
    }

    pub(super) fn was_told(&mut self, trap: &SpooledTrap) -> bool {
        let told_through = self.with_latest(trap.into(), |latest| latest.told_through);
        told_through.flatten() >= Some(trap.time)
    }

    /// Takes `event` for the latest, unless it was overtaken.
    pub(super) fn note(&mut self, event: &Event, node: Option<NodeNumber>) {
        let Some(key) = TrapTiming::from(event).key() else {
            return;
        };
        if self.overtaker(event, node).is_some() {
            return;
        }

        let latest = LatestTrap {
            event: event.clone(),
            nodes: node.into_iter().collect(),
            told_through: None,
        };
        self.0.insert_weighing(key, latest, event.reading.weight());
    }

    /// Notes that `node` has brought a trap that another node brought first.
    pub(super) fn note_copy(&mut self, copy: &SpooledTrap, node: NodeNumber) {
        let copy = copy.into();
        self.with_latest(copy, |latest| {
            if latest.is_copy_of(copy) && !latest.nodes.contains(&node) {
                latest.nodes.push(node);
            }
        });
    }

    /// Runs `work` on the latest trap about the same alert as `trap`, if one is remembered.
    fn with_latest<R>(
        &mut self,
        trap: TrapTiming<'_>,
        work: impl FnOnce(&mut LatestTrap) -> R,
    ) -> Option<R> {
        self.0.visit(&trap.key()?, work)
    }
}

impl LatestTrap {
    fn overtakes(&self, trap: TrapTiming<'_>, node: Option<NodeNumber>) -> bool {
        // Clocks may differ, so the device's uptime and one node's own order count first.
        if let (Some(uptime), Some(latest_uptime)) = (trap.uptime, self.event.uptime)
            && uptime > latest_uptime
        {
            return false;
        }
        if node.is_some_and(|node| self.nodes.contains(&node)) {
            return false;
        }

        trap.time < self.event.time
    }

    fn is_copy_of(&self, trap: TrapTiming<'_>) -> bool {
        self.event.verdict().action == trap.reading.verdict.action
            && self.event.uptime == trap.uptime
            && self.event.time.millis().abs_diff(trap.time.millis()) <= PAIRING_WINDOW
    }
}

/// What places a trap in the order, whether it has been decided or only spooled.
#[derive(Clone, Copy)]
pub(super) struct TrapTiming<'a> {
    time: Time,
    uptime: Option<u32>,
    is_internal: bool,
    reading: &'a Reading,
}

impl TrapTiming<'_> {
    /// None for a trap whose order does not matter.
    fn key(self) -> Option<u64> {
        let Reading { trap, verdict } = self.reading;
        match verdict.action {
            Action::Raise | Action::Clear if !self.is_internal => {
                Some(subject(trap.device, &verdict.key))
            }
            _ => None,
        }
    }
}

impl<'a> From<&'a Event> for TrapTiming<'a> {
    fn from(event: &'a Event) -> Self {
        Self {
            time: event.time,
            uptime: event.uptime,
            is_internal: event.source.is_none(),
            reading: &event.reading,
        }
    }
}

impl<'a> From<&'a SpooledTrap> for TrapTiming<'a> {
    fn from(trap: &'a SpooledTrap) -> Self {
        Self {
            time: trap.time,
            uptime: trap.arrival.uptime,
            is_internal: trap.arrival.source.is_none(),
            reading: &trap.arrival.reading,
        }
    }
}
