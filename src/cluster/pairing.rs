//! Counts a trap once, however many nodes it reached and however often each published it.

use std::cmp::Reverse;

use foldhash::HashMap;
use smallvec::SmallVec;

use super::wire::{Heard, Sighting};
use crate::{
    engine::{NodeNumber, PAIRING_WINDOW},
    model::{Id, Recent, Text},
};

/// At least this many traps are remembered. It is a count and not an age, because a node that was
/// cut off brings its copies late.
const REMEMBERED: usize = 250_000;
/// This bounds the series of a device with no uptime that says the same thing without end.
const LONGEST_SERIES: usize = 256;
/// Each new state folder is a new spool, so a snapshot leaves out those that were quiet longest.
const KEPT_POSITIONS: usize = 16_384;

/// One trap as its device sent it.
struct SentTrap {
    identity: u64,
    /// When its first copy arrived.
    time: i64,
    /// The nodes whose copies are in.
    nodes: SmallVec<[NodeNumber; 3]>,
}

pub(super) struct Pairing {
    /// The traps of each series, in the order that they were first heard.
    series: Recent<u64, SmallVec<[SentTrap; 1]>>,
    /// By the name of each one's spool.
    nodes: HashMap<Text, NodeNumber>,
    /// The last sequence number taken from each spool, in each partition.
    taken: HashMap<(Text, u8), Id>,
}

impl Pairing {
    pub(super) fn new() -> Self {
        Self {
            series: Recent::new(REMEMBERED),
            nodes: HashMap::default(),
            taken: HashMap::default(),
        }
    }

    pub(super) fn last_taken(&self, spool: &Text, partition: u8) -> Id {
        self.taken
            .get(&(spool.clone(), partition))
            .copied()
            .unwrap_or_default()
    }

    pub(super) fn node_of(&mut self, spool: &Text) -> NodeNumber {
        let next = NodeNumber(self.nodes.len() as u32);
        *self.nodes.entry(spool.clone()).or_insert(next)
    }

    /// Takes the copies from one spool. Says of each whether it is the first of its trap.
    pub(super) fn hear(&mut self, heard: &Heard) -> Vec<bool> {
        let last = self
            .taken
            .entry((heard.spool.clone(), heard.partition))
            .or_default();
        *last = heard.last.max(*last);

        let node = self.node_of(&heard.spool);
        let mut firsts = Vec::with_capacity(heard.copies.len());
        for copy in &heard.copies {
            firsts.push(self.pair(node, *copy));
        }
        firsts
    }

    /// Adds a copy to the trap that it is of. Returns true if that trap is new.
    fn pair(&mut self, node: NodeNumber, copy: Sighting) -> bool {
        let mut series = self.series.remove(&copy.series).unwrap_or_default();

        // Only the traps after the last that this node had are candidates. So copies pair one to
        // one, and never across a trap that the node had in between.
        let last_had = series.iter().rposition(|sent| sent.nodes.contains(&node));
        let candidates = &mut series[last_had.map_or(0, |at| at + 1)..];
        let known = candidates.iter_mut().find(|sent| {
            sent.identity == copy.identity && sent.time.abs_diff(copy.time) <= PAIRING_WINDOW
        });

        let is_new = known.is_none();
        if let Some(known) = known {
            known.nodes.push(node);
        } else {
            if series.len() == LONGEST_SERIES {
                series.remove(0);
            }
            series.push(SentTrap {
                identity: copy.identity,
                time: copy.time,
                nodes: SmallVec::from_slice(&[node]),
            });
        }

        let weight = series.len();
        self.series.insert_weighing(copy.series, series, weight);
        is_new
    }

    /// How far each spool has been taken, for a snapshot.
    pub(super) fn positions(&self) -> Vec<Heard> {
        let mut positions = Vec::with_capacity(self.taken.len());
        for ((spool, partition), last) in &self.taken {
            positions.push(Heard {
                spool: spool.clone(),
                partition: *partition,
                last: *last,
                copies: Vec::new(),
            });
        }

        positions.sort_unstable_by_key(|heard| Reverse(heard.last));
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
        let mut pairing = Pairing::new();
        let down = 1;
        let up = 2;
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
            let mut pairing = Pairing::new();
            let mut next = [0; 3];
            let mut events = Vec::new();
            for node in turns.into_iter().chain((0..36).map(|turn| turn % 3)) {
                let Some(trap) = sent.get(next[node]) else { continue };
                events.extend(is_first(&mut pairing, node, *trap, next[node] as i64).then_some(*trap));
                next[node] += 1;
            }
            prop_assert_eq!(events, sent);
        }
    }
}
