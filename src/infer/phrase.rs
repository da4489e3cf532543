//! Whether a name or a label tells of a fault or of a recovery.

use super::{
    lexicon::Sense,
    words::{Word, any_in, words},
};

/// What runs out: much of it is bad, and little is good.
const DEMAND: &str = "usage cpu memory used occupancy count number sessions session users \
    user queue latency delay jitter rate traffic bandwidth connection";
/// What is left: little of it is bad, and much is good.
const RESERVE: &str = "free available remaining remain idle spare capacity runtime life lifetime";
/// A negation of one of these is a fault, whatever follows it.
const NEEDED: &str = "power battery signal response answer reply carrier link connection \
    communication memory space resource buffer buffers license redundancy redundant enough \
    supported compatible heartbeat fan ac input output sync light route more contact synchronized \
    respond reach fullyredundant";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Health {
    Bad,
    Good,
}

/// A name or a label, taken apart.
pub struct Phrase {
    /// All of its words but the fillers, in order.
    pub words: Vec<Word>,
}

impl Phrase {
    pub fn of(name: &str) -> Self {
        Self::from_words(words(name))
    }

    pub fn from_words(mut words: Vec<Word>) -> Self {
        // `normalToOverload` is an overload.
        let is_state =
            |word: &Word| word.is_bad() || matches!(word.sense, Sense::Recovered | Sense::Working);
        let is_transition = |three: &[Word]| {
            is_state(&three[0])
                && three[1].is_in("to")
                && is_state(&three[2])
                && three[0].is_bad() != three[2].is_bad()
                && !three[0].is_in("fail unable")
        };
        if let Some(before) = words.windows(3).position(is_transition) {
            words.remove(before);
        }

        // In `fanAFailed` the A says which fan.
        for word in &mut words {
            if word.root == "a" {
                word.sense = Sense::Subject;
            }
        }
        words.retain(|word| word.sense != Sense::Filler);
        Self { words }
    }

    pub fn having(&self, sense: Sense) -> impl Iterator<Item = &Word> {
        self.words.iter().filter(move |word| word.sense == sense)
    }

    pub fn has(&self, sense: Sense) -> bool {
        self.having(sense).next().is_some()
    }

    /// What it is about, in an order that does not depend on the name's.
    pub fn subject(&self) -> Vec<&str> {
        let mut subject: Vec<_> = self
            .having(Sense::Subject)
            .map(|word| &*word.root)
            .collect();
        subject.sort_unstable();
        subject.dedup();
        subject
    }

    /// What it says by itself, and the word that decides it.
    pub fn health(&self) -> Option<(Health, &Word)> {
        if let Some(word) = self.recovery() {
            return Some((Health::Good, word));
        }
        if let Some(word) = self.fault() {
            return Some((Health::Bad, word));
        }
        let working = self.having(Sense::Working).last()?;
        Some((Health::Good, working))
    }

    pub fn is(&self, wanted: Health) -> bool {
        self.health().is_some_and(|(health, _)| health == wanted)
    }

    /// Whether it says no more than that something, anything, is wrong: `alarmTrap`.
    pub fn is_vague(&self) -> bool {
        let is_specific = |word: &Word| match word.sense {
            Sense::Fault => !word.is_in("fault error"),
            Sense::Lost | Sense::High | Sense::Low | Sense::Not => true,
            _ => false,
        };
        !self.words.iter().any(is_specific)
    }

    /// The word that says that a fault is over.
    pub fn recovery(&self) -> Option<&Word> {
        let at = (0..self.words.len()).find(|at| self.ends_fault(*at))?;
        Some(&self.words[at])
    }

    fn ends_fault(&self, at: usize) -> bool {
        let word = &self.words[at];
        let before = at.checked_sub(1).map(|before| &self.words[before]);
        let after = &self.words[at + 1..];
        let follows = |list: &str| before.is_some_and(|before| before.is_in(list));
        let follows_fault = before.is_some_and(Word::is_bad);
        let is_bad = |word: &Word| word.is_bad() || matches!(word.sense, Sense::High | Sense::Low);

        match word.sense {
            // `restoreFailed` is a failed restore, and `belowNormal` is not normal.
            Sense::Recovered => {
                let is_undone = !word.is_in("clear")
                    && after
                        .first()
                        .is_some_and(|next| next.is_in("fail error abort timeout"));
                let is_out_of_bounds =
                    word.is_in("normal") && follows("over under") && after.is_empty();
                !is_undone && !is_out_of_bounds && !follows("not non nolonger unable")
            }
            // `leaveBrokenState`.
            Sense::Absent
                if word.is_in("exit")
                    && after
                        .first()
                        .is_some_and(|next| next.is_bad() && !next.is_in("fail error")) =>
            {
                true
            }
            // `alarmOff`, but not `overheatPowerOff`, `loopDisabled` or `emergencyStop`.
            Sense::Absent => {
                follows_fault
                    && after.is_empty()
                    && !follows("emergency")
                    && !word.is_in("disabled open unlocked")
            }
            // `noFault`, but not `noPowerAlarm` or `noFailoverAssigned`.
            Sense::Not if !word.is_in("non") => {
                let denies_fault = after
                    .first()
                    .is_some_and(|next| is_bad(next) && !next.is_in("failover bypass"));
                let is_gone = word.is_in("nolonger") && self.words.iter().any(is_bad);
                denies_fault || is_gone || (follows_fault && after.is_empty())
            }
            _ => false,
        }
    }

    /// The `inserted` of a name that says nothing worse.
    pub fn arrival(&self) -> Option<&Word> {
        self.words
            .last()
            .filter(|last| last.is_in("inserted") && self.is_vague())
    }

    /// The `removed` of a name that says nothing worse.
    pub fn removal(&self) -> Option<&Word> {
        self.words
            .last()
            .filter(|last| last.is_in("removed absent") && self.is_vague())
    }

    /// The word that says most exactly what is wrong.
    fn fault(&self) -> Option<&Word> {
        let is_specific = |word: &&Word| matches!(word.sense, Sense::Fault | Sense::Lost);
        let specific = self.words.iter().rfind(is_specific);
        specific
            .or_else(|| self.negated_need())
            .or_else(|| self.out_of_bounds())
            .or_else(|| self.having(Sense::Alarm).last())
    }

    /// `notResponding`, `noBatteries`.
    fn negated_need(&self) -> Option<&Word> {
        let is_needed = |word: &Word| {
            matches!(word.sense, Sense::Working | Sense::Recovered)
                || word.is_in("present detected inserted locked active received")
                || word.is_in(NEEDED)
        };
        let pair = self
            .words
            .windows(2)
            .find(|pair| pair[0].sense == Sense::Not && is_needed(&pair[1]))?;
        Some(&pair[0])
    }

    /// `tempHigh`, `lowBattery`. A falling threshold is mostly where an alarm ends.
    fn out_of_bounds(&self) -> Option<&Word> {
        self.words.iter().find(|word| match word.sense {
            Sense::High => self.worse_side() != Some(Sense::Low) || word.is_in("over"),
            Sense::Low => !word.is_in("falling") || self.worse_side() == Some(Sense::Low),
            _ => false,
        })
    }

    /// Which of high and low is the fault. None where both are, as for a voltage.
    pub fn worse_side(&self) -> Option<Sense> {
        if any_in(&self.words, RESERVE) {
            Some(Sense::Low)
        } else if any_in(&self.words, DEMAND) || any_in(&self.words, "rising falling") {
            Some(Sense::High)
        } else {
            None
        }
    }
}
