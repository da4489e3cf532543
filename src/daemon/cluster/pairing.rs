//! Counts a trap once, however many nodes it reached and however often each published it.

use foldhash::HashMap;
use smallvec::SmallVec;

use super::wire::Heard;
use crate::model::{Id, Recent, Text, Time};

/// Copies of one trap reach their nodes within this many milliseconds of each other.
const PAIRING_WINDOW: u64 = 5_000;
/// Traps remembered, at the least. It is a count and not an age, because a node that was cut off
/// brings its copies late.
const REMEMBERED: usize = 250_000;
/// For a device with no uptime that says the same thing without end.
const MOST_ALIKE: usize = 256;

/// One sending of a trap: when its first copy arrived, and the nodes whose copies are in.
struct Sending {
    time: Time,
    nodes: SmallVec<[u16; 4]>,
}

pub struct Pairing {
    sendings: Recent<u64, SmallVec<[Sending; 1]>>,
    nodes: HashMap<Text, u16>,
    /// The last sequence number taken from each node, in each partition.
    taken: HashMap<(Text, u8), Id>,
}

impl Pairing {
    pub fn new() -> Self {
        Self {
            sendings: Recent::new(REMEMBERED),
            nodes: HashMap::default(),
            taken: HashMap::default(),
        }
    }

    pub fn last_taken(&self, node: &Text, partition: u8) -> Id {
        self.taken.get(&(node.clone(), partition)).copied().unwrap_or_default()
    }

    /// For each copy, whether it is the first of its sending.
    pub fn hear(&mut self, heard: &Heard) -> Vec<bool> {
        let last = self.taken.entry((heard.node.clone(), heard.partition)).or_default();
        *last = heard.last.max(*last);
        let next = self.nodes.len() as u16;
        let node = *self.nodes.entry(heard.node.clone()).or_insert(next);
        heard
            .copies
            .iter()
            .map(|(identity, time)| self.is_first(node, *identity, Time::from_millis(*time)))
            .collect()
    }

    /// A copy belongs to the earliest sending that its node has no copy of: one to one.
    fn is_first(&mut self, node: u16, identity: u64, time: Time) -> bool {
        let mut alike = self.sendings.remove(&identity).unwrap_or_default();
        let pair = alike.iter_mut().find(|sending| {
            sending.time.millis().abs_diff(time.millis()) <= PAIRING_WINDOW
                && !sending.nodes.contains(&node)
        });
        let is_first = pair.map(|sending| sending.nodes.push(node)).is_none();
        if is_first {
            if alike.len() == MOST_ALIKE {
                alike.remove(0);
            }
            alike.push(Sending { time, nodes: SmallVec::from_slice(&[node]) });
        }
        let weight = alike.len();
        self.sendings.insert_weighing(identity, alike, weight);
        is_first
    }

    /// How far each node has been taken, for a snapshot.
    pub fn positions(&self) -> impl Iterator<Item = Heard> {
        let position = |((node, partition), last): (&(Text, u8), &Id)| Heard {
            node: node.clone(),
            partition: *partition,
            last: *last,
            copies: Vec::new(),
        };
        self.taken.iter().map(position)
    }
}

#[cfg(test)]
mod tests {
    use proptest::{
        prelude::*,
        test_runner::{Config, RngSeed},
    };

    use super::*;

    fn is_first(pairing: &mut Pairing, node: usize, identity: u64, time: i64) -> bool {
        let heard = Heard {
            node: node.to_string().into(),
            partition: 0,
            last: Id(0),
            copies: vec![(identity, time)],
        };
        pairing.hear(&heard)[0]
    }

    #[test]
    fn copies_pair_only_across_nodes_and_within_five_seconds() {
        let mut pairing = Pairing::new();
        let copies = [(0, 0), (0, 10), (1, 5_000), (1, 5_011), (2, 1)];
        assert_eq!(
            copies.map(|(node, time)| is_first(&mut pairing, node, 7, time)),
            [true, true, false, true, false]
        );
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(162), failure_persistence: None, ..Config::default() })]

        /// Such as down, up, down with no uptime.
        #[test]
        fn what_a_device_sent_comes_out_once_however_three_nodes_interleave(
            sent in prop::collection::vec(0..2_u64, 1..12),
            turns in prop::collection::vec(0..3_usize, 40),
        ) {
            let (mut pairing, mut next, mut events) = (Pairing::new(), [0; 3], Vec::new());
            for node in turns.into_iter().chain((0..36).map(|turn| turn % 3)) {
                let Some(trap) = sent.get(next[node]) else { continue };
                events.extend(is_first(&mut pairing, node, *trap, next[node] as i64).then_some(*trap));
                next[node] += 1;
            }
            prop_assert_eq!(events, sent);
        }
    }
}
