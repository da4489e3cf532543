//! Finds the first case that matches a trap, without trying those that cannot.
//!
//! Cases are filed by trap OID. Where many share an OID, they are filed again by one of their
//! tests: by value in a hash table, or by pattern in one set of regexes.

use std::collections::BTreeSet;

use foldhash::HashMap;
use ipnet::IpNet;
use regex::RegexSetBuilder;
use smallvec::SmallVec;

use super::{
    condition::{Literal, Matcher, Subject, Test},
    file::Case,
    names::Selector,
};
use crate::model::{Oid, Trap};

/// So many cases are tried in turn as quickly as they could be looked up.
const FEW: usize = 12;

/// Room for the automaton of some ten thousand patterns. It only takes what it needs.
const REGEX_SET_BYTES: usize = 64 << 20;

/// Positions of cases, in rising order.
type Positions = SmallVec<[u32; 4]>;

#[derive(Debug, Default)]
pub struct Index {
    exact: HashMap<Oid, Bucket>,
    subtrees: HashMap<Oid, Bucket>,
    subtree_depths: BTreeSet<usize>,
}

#[derive(Debug, Default)]
struct Bucket {
    /// To be tried in turn.
    unfiled: Positions,
    sieves: Vec<Sieve>,
}

/// Cases that each test `subject`, filed by what they ask of it.
#[derive(Debug)]
struct Sieve {
    subject: Subject,
    by_literal: HashMap<Literal, Positions>,
    prefix_lengths: BTreeSet<u8>,
    /// With the position of each pattern's case.
    by_regex: Option<(regex::RegexSet, Vec<u32>)>,
}

impl Index {
    /// `selectors` holds the traps of each of `cases`.
    pub fn new(cases: &[Case], selectors: Vec<Vec<Selector>>) -> Self {
        let mut index = Self::default();
        for (position, selectors) in (0..).zip(selectors) {
            for selector in selectors {
                let bucket = match selector {
                    Selector::Exact(oid) => index.exact.entry(oid).or_default(),
                    Selector::Subtree(oid) => {
                        index.subtree_depths.insert(oid.len());
                        index.subtrees.entry(oid).or_default()
                    }
                };
                if bucket.unfiled.last() != Some(&position) {
                    bucket.unfiled.push(position);
                }
            }
        }
        let buckets = index.exact.values_mut().chain(index.subtrees.values_mut());
        buckets
            .filter(|bucket| bucket.unfiled.len() > FEW)
            .for_each(|bucket| bucket.file(cases));
        index
    }

    /// The lowest position that `matches` accepts, among those filed under this trap.
    pub fn first(&self, trap: &Trap, matches: impl Fn(usize) -> bool) -> Option<usize> {
        let oid = trap.oid.as_deref().unwrap_or_default();
        let ancestors = self
            .subtree_depths
            .iter()
            .map_while(|depth| oid.get(..*depth));
        let above = ancestors.filter_map(|ancestor| self.subtrees.get(ancestor));
        let mut first = None;
        let mut consider = |positions: &[u32]| {
            let positions = positions.iter().map(|position| *position as usize);
            let mut earlier = positions.take_while(|at| first.is_none_or(|first| *at < first));
            first = earlier.find(|at| matches(*at)).or(first);
        };
        for bucket in self.exact.get(oid).into_iter().chain(above) {
            bucket
                .sieves
                .iter()
                .for_each(|sieve| sieve.sift(trap, &mut consider));
            consider(&bucket.unfiled);
        }
        first
    }
}

impl Bucket {
    /// Files each case by the test that it shares with the fewest others.
    fn file(&mut self, cases: &[Case]) {
        let tests = |position: u32| cases[position as usize].when.tests();
        let mut sharers = HashMap::<_, usize>::default();
        for test in self.unfiled.iter().flat_map(|position| tests(*position)) {
            for demand in demands(test) {
                *sharers.entry((&test.subject, demand)).or_default() += 1;
            }
        }
        let mut by_subject = HashMap::<_, Vec<_>>::default();
        for position in std::mem::take(&mut self.unfiled) {
            let ranked = tests(position).filter_map(|test| {
                let shared = demands(test)
                    .into_iter()
                    .map(|demand| sharers[&(&test.subject, demand)]);
                Some((shared.max()?, test))
            });
            match ranked.min_by_key(|(shared, test)| (*shared, test.matcher.literals().is_none())) {
                Some((_, test)) => by_subject
                    .entry(&test.subject)
                    .or_default()
                    .push((position, test)),
                None => self.unfiled.push(position),
            }
        }
        for (subject, tests) in by_subject {
            self.sieves
                .push(Sieve::new(subject, &tests, &mut self.unfiled));
        }
        self.unfiled.sort_unstable();
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Demand<'a> {
    Literal(&'a Literal),
    Pattern(&'a str),
}

/// A value passes `test` only if it meets one of these. Empty if the test cannot be filed.
fn demands(test: &Test) -> Vec<Demand<'_>> {
    match &test.matcher {
        Matcher::Regex(regex) => vec![Demand::Pattern(regex.as_str())],
        other => other
            .literals()
            .into_iter()
            .flatten()
            .map(Demand::Literal)
            .collect(),
    }
}

impl Sieve {
    fn new(subject: &Subject, tests: &[(u32, &Test)], unfiled: &mut Positions) -> Self {
        let (mut by_literal, mut prefix_lengths) =
            (HashMap::<_, Positions>::default(), BTreeSet::new());
        let (mut patterns, mut positions) = (Vec::new(), Vec::new());
        for (position, test) in tests {
            for demand in demands(test) {
                match demand {
                    Demand::Literal(literal) => {
                        if let Literal::Network(network) = literal {
                            prefix_lengths.insert(network.prefix_len());
                        }
                        by_literal
                            .entry(literal.clone())
                            .or_default()
                            .push(*position);
                    }
                    Demand::Pattern(pattern) => {
                        patterns.push(pattern);
                        positions.push(*position);
                    }
                }
            }
        }
        let mut builder = RegexSetBuilder::new(&patterns);
        builder
            .size_limit(REGEX_SET_BYTES)
            .dfa_size_limit(REGEX_SET_BYTES);
        let set = (patterns.len() > FEW)
            .then(|| builder.build().ok())
            .flatten();
        if set.is_none() {
            unfiled.extend_from_slice(&positions);
        }
        let by_regex = set.map(|set| (set, positions));
        Self {
            subject: subject.clone(),
            by_literal,
            prefix_lengths,
            by_regex,
        }
    }

    fn sift(&self, trap: &Trap, consider: &mut impl FnMut(&[u32])) {
        for seen in self.subject.seen(trap) {
            let networks = self.prefix_lengths.iter().filter_map(|length| {
                Some(Literal::Network(
                    IpNet::new(seen.address()?, *length).ok()?.trunc(),
                ))
            });
            let texts = seen.texts().map(|text| Literal::text(&text));
            for literal in networks
                .chain(texts)
                .chain(seen.number().map(Literal::Number))
            {
                self.by_literal
                    .get(&literal)
                    .into_iter()
                    .for_each(|found| consider(found));
            }
            let Some((set, positions)) = &self.by_regex else {
                continue;
            };
            for text in seen.texts().filter(|text| set.is_match(text)) {
                set.matches(&text)
                    .iter()
                    .for_each(|pattern| consider(&[positions[pattern]]));
            }
        }
    }
}
