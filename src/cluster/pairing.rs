//! Counts a trap once, however many nodes it reached and however often each published it.

use foldhash::HashMap;
use smallvec::SmallVec;

use super::wire::{Heard, Sighting};
use crate::{
    engine::{NodeNumber, PAIRING_WINDOW},
    model::{Id, Recent, Text},
};

/// Traps remembered, at the least. It is a count and not an age, because a node that was cut off
/// brings its copies late.
const REMEMBERED: usize = 250_000;
/// For a device with no uptime that says the same thing without end.
const LONGEST_SERIES: usize = 256;
/// Each new state folder is a new spool, so those that have long been quiet must go some time.
const KEPT_POSITIONS: usize = 16_384;

/// One sending of a trap: when its first copy arrived, and the nodes whose copies are in.
struct Sending {
    identity: u64,
    time: i64,
    nodes: SmallVec<[NodeNumber; 3]>,
}

pub struct Pairing {
    /// By series, in the order that they were first heard.
    sendings: Recent<u64, SmallVec<[Sending; 1]>>,
    /// By the name of each one's spool.
    nodes: HashMap<Text, NodeNumber>,
    /// The last sequence number taken from each spool, in each partition.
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

    pub fn last_taken(&self, spool: &Text, partition: u8) -> Id {
        self.taken
            .get(&(spool.clone(), partition))
            .copied()
            .unwrap_or_default()
    }

    pub fn node_of(&mut self, spool: &Text) -> NodeNumber {
        let next = NodeNumber(self.nodes.len() as u32);
        *self.nodes.entry(spool.clone()).or_insert(next)
    }

    /// For each copy, whether it is the first of its sending.
    pub fn hear(&mut self, heard: &Heard) -> Vec<bool> {
        let last = self
            .taken
            .entry((heard.spool.clone(), heard.partition))
            .or_default();
        *last = heard.last.max(*last);
        let node = self.node_of(&heard.spool);
        heard
            .copies
            .iter()
            .map(|copy| self.is_first(node, *copy))
            .collect()
    }

    /// A copy belongs to the earliest such sending after the last that its node had: one to one,
    /// and never across a trap that the node had in between.
    fn is_first(
        &mut self,
        node: NodeNumber,
        Sighting {
            identity,
            series,
            time,
        }: Sighting,
    ) -> bool {
        let mut sendings = self.sendings.remove(&series).unwrap_or_default();
        let had = sendings
            .iter()
            .rposition(|sending| sending.nodes.contains(&node));
        let pair = sendings[had.map_or(0, |at| at + 1)..]
            .iter_mut()
            .find(|sending| {
                sending.identity == identity && sending.time.abs_diff(time) <= PAIRING_WINDOW
            });
        let is_first = pair.map(|sending| sending.nodes.push(node)).is_none();
        if is_first {
            if sendings.len() == LONGEST_SERIES {
                sendings.remove(0);
            }
            sendings.push(Sending {
                identity,
                time,
                nodes: SmallVec::from_slice(&[node]),
            });
        }
        let weight = sendings.len();
        self.sendings.insert_weighing(series, sendings, weight);
        is_first
    }

    /// How far each spool has been taken, for a snapshot.
    pub fn positions(&self) -> Vec<Heard> {
        let position = |((spool, partition), last): (&(Text, u8), &Id)| Heard {
            spool: spool.clone(),
            partition: *partition,
            last: *last,
            copies: Vec::new(),
        };
        let mut positions: Vec<_> = self.taken.iter().map(position).collect();
        positions.sort_unstable_by_key(|heard| std::cmp::Reverse(heard.last));
        positions.truncate(KEPT_POSITIONS);
        positions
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
            spool: node.to_string().into(),
            partition: 0,
            last: Id(0),
            copies: vec![Sighting {
                identity,
                series: 0,
                time,
            }],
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

    #[test]
    fn a_raise_is_not_paired_with_one_from_before_its_clear() {
        let (mut pairing, down, up) = (Pairing::new(), 1, 2);
        let copies = [(0, down), (0, up), (1, up), (1, down)];
        let firsts = copies.map(|(node, trap)| is_first(&mut pairing, node, trap, 0));
        assert_eq!(firsts, [true, true, false, true]);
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
