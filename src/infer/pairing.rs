//! Which notification ends which fault.
//!
//! A false "resolved" is the worst message that Trapline can send. So two notifications are paired
//! only where something says that they are about the same thing, and something says which is the end.

mod fit;
mod likeness;

use std::cmp::Reverse;

use foldhash::HashMap;

use self::{
    fit::{fit, recovery_fit},
    likeness::likeness,
};
use super::{
    PairedBy,
    clues::Clues,
    lexicon::{Sense, meaning},
    phrase::Health,
    words::{any_in, is_in, lower_case, split},
};

/// How far apart in a module two notifications may stand, to be paired by more than equal names.
const NEIGHBOURHOOD: usize = 40;
/// No real module has more names with one subject. It bounds the work on one that does.
const MOST_WITH_ONE_SUBJECT: usize = 200;

/// Words that one name of a pair may have and the other lack.
const LOOSE: &str = "system device ups utility mains unit by with in at on value mode flag";
#[derive(Clone, Copy)]
pub struct Pair {
    pub fault: usize,
    pub recovery: usize,
    pub by: PairedBy,
}

/// No notification is both a fault and a recovery, and a fault has one recovery.
pub fn pairs(traps: &[Clues]) -> Vec<Pair> {
    let mut pairer = Pairer {
        traps,
        pairs: Vec::new(),
        is_fault: vec![false; traps.len()],
        is_recovery: vec![false; traps.len()],
    };
    pairer.by_spelling();
    pairer.by_names();
    pairer.by_mention();
    pairer.by_neighbourhood();
    pairer.pairs
}

struct Pairer<'c> {
    traps: &'c [Clues<'c>],
    pairs: Vec<Pair>,
    is_fault: Vec<bool>,
    is_recovery: Vec<bool>,
}

impl Pairer<'_> {
    fn join(&mut self, fault: usize, recovery: usize, by: PairedBy) {
        let is_taken = self.is_fault[fault] || self.is_recovery[fault] || self.is_fault[recovery];
        // A good log-in is no answer to a bad one.
        let is_other_user = self.traps[fault].is_about_log_in()
            && !any_in(&self.traps[recovery].name.words, "clear recovered");
        if is_taken || is_other_user || fault == recovery {
            return;
        }

        self.is_fault[fault] = true;
        self.is_recovery[recovery] = true;
        self.pairs.push(Pair {
            fault,
            recovery,
            by,
        });
    }

    /// One name is the other with a word put in: `LLOF` and `LNoLOF`, `veryHot` and `veryHotCleared`.
    /// This needs no knowledge of the other words, nor of where they begin.
    fn by_spelling(&mut self) {
        let spell = |pieces: &[&str]| pieces.concat().to_ascii_lowercase();
        let names: Vec<_> = self
            .traps
            .iter()
            .map(|trap| split(trap.source.name))
            .collect();
        let positions: HashMap<String, usize> = names
            .iter()
            .enumerate()
            .map(|(at, name)| (spell(name), at))
            .collect();

        for (longer, name) in names.iter().enumerate() {
            for (at, piece) in name.iter().enumerate() {
                let Some(word) = meaning(&lower_case(piece))
                    .filter(|word| matches!(word.sense, Sense::Recovered | Sense::Not))
                else {
                    continue;
                };
                let Some(&shorter) = positions.get(&(spell(&name[..at]) + &spell(&name[at + 1..])))
                else {
                    continue;
                };

                let with = &self.traps[longer];
                let without = &self.traps[shorter];
                let is_end = match word.sense {
                    Sense::Not => {
                        word.root != "non"
                            && without.is_likely_fault()
                            && (without.name.is(Health::Bad) || !with.name.is(Health::Bad))
                            && (with.tells_of_recovery() || with.description.recovery().is_some())
                    }
                    _ => with.name.recovery().is_some() && recovery_fit(without, with).is_some(),
                };
                if is_end && without.name.recovery().is_none() {
                    self.join(shorter, longer, PairedBy::Names);
                }
            }
        }
    }

    /// Names with one subject, which differ only in what they say of its health.
    fn by_names(&mut self) {
        let mut by_subject = HashMap::<Vec<&str>, Vec<usize>>::default();
        for (at, trap) in self.traps.iter().enumerate() {
            let mut subject = trap.name.subject();
            subject.retain(|word| !is_in(LOOSE, word));
            by_subject.entry(subject).or_default().push(at);
        }

        let mut candidates = Vec::new();
        for alike in by_subject.values() {
            let alike = &alike[..alike.len().min(MOST_WITH_ONE_SUBJECT)];
            for &fault in alike {
                for &recovery in alike.iter().filter(|other| **other != fault) {
                    let Some(fit) = fit(&self.traps[fault], &self.traps[recovery]) else {
                        continue;
                    };
                    let is_loose =
                        self.traps[fault].name.subject() != self.traps[recovery].name.subject();
                    candidates.push((
                        is_loose,
                        Reverse(fit),
                        fault.abs_diff(recovery),
                        fault,
                        recovery,
                    ));
                }
            }
        }

        // The surest first, and of two alike the nearer.
        candidates.sort_unstable();
        for (.., fault, recovery) in candidates {
            self.join(fault, recovery, PairedBy::Names);
        }
    }

    /// A recovery whose description names its fault.
    fn by_mention(&mut self) {
        let positions: HashMap<&str, usize> = self
            .traps
            .iter()
            .enumerate()
            .map(|(at, trap)| (trap.source.name, at))
            .collect();

        for (recovery, trap) in self.traps.iter().enumerate() {
            if !trap.tells_of_recovery() || trap.name.is(Health::Bad) && trap.name.has(Sense::Fault)
            {
                continue;
            }
            let tokens = trap
                .source
                .description
                .split(|c: char| !c.is_ascii_alphanumeric() && c != '-');
            for &fault in tokens.filter_map(|token| positions.get(token)) {
                let named = &self.traps[fault];
                if named.may_be_fault() && named.is_likely_fault() && trap.can_name_part_of(named) {
                    self.join(fault, recovery, PairedBy::Descriptions);
                }
            }
        }
    }

    /// A recovery that is left over, and the one nearby fault that is most like it.
    fn by_neighbourhood(&mut self) {
        let mut candidates = Vec::new();
        for (recovery, trap) in self.traps.iter().enumerate() {
            if self.is_recovery[recovery] || self.is_fault[recovery] || !trap.tells_of_recovery() {
                continue;
            }
            let nearby = recovery.saturating_sub(NEIGHBOURHOOD)
                ..self.traps.len().min(recovery + NEIGHBOURHOOD);
            for fault in nearby.filter(|fault| !self.is_fault[*fault] && !self.is_recovery[*fault])
            {
                if let Some((likeness, by)) =
                    likeness(&self.traps[fault], trap, fault.abs_diff(recovery))
                {
                    candidates.push((Reverse(likeness), fault > recovery, fault, recovery, by));
                }
            }
        }

        candidates.sort_unstable();
        for (.., fault, recovery, by) in candidates {
            if !self.is_recovery[recovery] {
                self.join(fault, recovery, by);
            }
        }
    }
}
