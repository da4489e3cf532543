//! Notices a trap that a later one has overtaken. In a cluster a raise and its clear can reach
//! different nodes, and the node with the raise may be the slower one, or cut off for an hour.

use smallvec::SmallVec;

use crate::model::{Action, Event, Reading, Recent, Time, subject};

/// Copies of one trap reach their nodes within this many milliseconds of each other.
pub const PAIRING_WINDOW: u64 = 5_000;
/// Bytes of events remembered, at the least: the latest under some 30,000 keys.
const REMEMBERED_BYTES: usize = 32 << 20;

/// A node of the cluster, by a number that only this process knows.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct NodeNumber(pub u32);

struct Latest {
    event: Event,
    /// The nodes that are known to have had it. What they bring next is later, whatever their clocks say.
    nodes: SmallVec<[NodeNumber; 3]>,
    /// A node on its own has told of the raises up to this time, which came before it.
    told_through: Option<Time>,
}

/// The latest raise or clear under each device and key.
pub struct Order(Recent<u64, Latest>);

impl Default for Order {
    fn default() -> Self {
        Self(Recent::new(REMEMBERED_BYTES))
    }
}

impl Order {
    /// The raise or clear that came after `event`, and was dealt with before it.
    pub fn overtaker(&mut self, event: &Event, node: Option<NodeNumber>) -> Option<Event> {
        let overtaker = |latest: &mut Latest| {
            let is_later_by_uptime = event
                .uptime
                .zip(latest.event.uptime)
                .is_some_and(|(own, other)| own > other);
            let is_later_at_its_node = node.is_some_and(|node| latest.nodes.contains(&node));
            (event.time < latest.event.time && !is_later_by_uptime && !is_later_at_its_node)
                .then(|| latest.event.clone())
        };
        self.0.visit(&key_of(event)?, overtaker)?
    }

    /// Whether `event` is the latest, as another node had it.
    pub fn has_copy_of(&mut self, event: &Event) -> bool {
        let is_copy = |latest: &mut Latest| are_copies(&latest.event, event);
        key_of(event).and_then(|key| self.0.visit(&key, is_copy)) == Some(true)
    }

    /// A node has told of this raise by itself, so its backlog need not do so again.
    pub fn note_told(&mut self, raise: &Event) {
        key_of(raise).and_then(|key| {
            self.0
                .visit(&key, |latest| latest.told_through = Some(raise.time))
        });
    }

    pub fn was_told(&mut self, event: &Event) -> bool {
        let told_through =
            key_of(event).and_then(|key| self.0.visit(&key, |latest| latest.told_through)?);
        told_through >= Some(event.time)
    }

    /// Takes `event` for the latest, unless it was overtaken.
    pub fn note(&mut self, event: &Event, node: Option<NodeNumber>) {
        if let (Some(key), None) = (key_of(event), self.overtaker(event, node)) {
            let latest = Latest {
                event: event.clone(),
                nodes: node.into_iter().collect(),
                told_through: None,
            };
            self.0.insert_weighing(key, latest, event.reading.weight());
        }
    }

    /// `node` has brought a trap that another node brought first.
    pub fn note_copy(&mut self, copy: &Event, node: NodeNumber) {
        let note = |Latest { event, nodes, .. }: &mut Latest| {
            if are_copies(event, copy) && !nodes.contains(&node) {
                nodes.push(node);
            }
        };
        key_of(copy).and_then(|key| self.0.visit(&key, note));
    }
}

fn are_copies(one: &Event, other: &Event) -> bool {
    one.verdict().action == other.verdict().action
        && one.uptime == other.uptime
        && one.time.millis().abs_diff(other.time.millis()) <= PAIRING_WINDOW
}

/// None for an event whose order does not matter.
fn key_of(event: &Event) -> Option<u64> {
    let Reading { trap, verdict } = &*event.reading;
    (event.source.is_some() && matches!(verdict.action, Action::Raise | Action::Clear))
        .then(|| subject(trap.device, &verdict.key))
}
