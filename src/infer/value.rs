//! What the value of a state or severity varbind says, as a trap comes.

use super::{
    description::severity_word,
    lexicon::Sense,
    phrase::{Health, Phrase},
    text::tells_of_fault,
    words::{any_in, lower_case, split},
};
use crate::model::{Severity, keywords};

/// A longer value is a sentence, and not the name of a state.
const MOST_WORDS_IN_A_STATE: usize = 6;

keywords! {
    /// How to read an object's labels.
    pub enum Scale {
        /// How a part is doing: `up`, `failed`.
        Health = "health",
        /// Whether a fault is there: `true` and `active` are bad.
        Fault = "fault",
        /// Whether all is well: `true` is good.
        Wellness = "wellness",
        /// An OSPF neighbour's state, where `full` is good.
        Adjacency = "adjacency",
        /// How bad an alarm is: `major`, `cleared`.
        Severity = "severity",
        /// A message, where a trap has nothing better to tell its direction by.
        Sentence = "sentence",
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Signal {
    Good,
    /// With its severity, if the label names one.
    Bad(Option<Severity>),
}

impl Scale {
    /// None for a label such as `unknown` or `testing`, which proves nothing either way.
    pub fn read(self, label: &str) -> Option<Signal> {
        if self == Self::Sentence {
            let is_fault = tells_of_fault(label)?;
            return Some(if is_fault {
                Signal::Bad(None)
            } else {
                Signal::Good
            });
        }

        let pieces = split(label);
        if pieces.len() > MOST_WORDS_IN_A_STATE {
            return None;
        }
        let phrase = Phrase::of(label);
        let last = phrase.words.last()?;
        // Someone meant `adminDown`.
        if any_in(&phrase.words, "admin administratively manual user") {
            return None;
        }

        let is_negated = phrase.has(Sense::Not);
        let is_present = match last.sense {
            Sense::Present if !last.is_in("enabled closed locked") => Some(!is_negated),
            Sense::Absent if !last.is_in("disabled open unlocked") => Some(is_negated),
            Sense::Not => Some(false),
            _ => None,
        };
        let severity = named_severity(&phrase, &pieces);

        let health = match (self, is_present) {
            (Self::Severity, _) if severity.is_some() && phrase.recovery().is_none() => Health::Bad,
            (Self::Severity, _) => return phrase.recovery().map(|_| Signal::Good),
            (Self::Adjacency, _) if last.is_in("full") => Health::Good,
            (Self::Fault, Some(true)) if phrase.recovery().is_none() => Health::Bad,
            (Self::Fault, Some(false)) | (Self::Wellness, Some(true)) => Health::Good,
            (Self::Wellness, Some(false)) => Health::Bad,
            _ => plain_health(&phrase)?,
        };
        match health {
            Health::Good => Some(Signal::Good),
            Health::Bad if self == Self::Severity => Some(Signal::Bad(severity)),
            Health::Bad => Some(Signal::Bad(
                severity.filter(|named| *named > Severity::Info),
            )),
        }
    }
}

fn plain_health(phrase: &Phrase) -> Option<Health> {
    if let Some((health, _)) = phrase.health() {
        return Some(health);
    }
    match &*phrase.words.last()?.root {
        "on" | "active" | "present" | "inserted" | "forwarding" | "locked" | "redundant" => {
            Some(Health::Good)
        }
        "absent" | "removed" | "inactive" | "stop" => Some(Health::Bad),
        _ => None,
    }
}

fn named_severity(phrase: &Phrase, pieces: &[&str]) -> Option<Severity> {
    // The phrase has `nonCritical` as one word, and the pieces have what the phrase calls filler.
    let in_phrase = phrase
        .words
        .iter()
        .rev()
        .find_map(|word| severity_word(&word.root));
    let unrecoverable = any_in(&phrase.words, "unrecoverable").then_some(Severity::Critical);
    let in_pieces = || {
        pieces
            .iter()
            .find_map(|piece| severity_word(&lower_case(piece)))
    };
    unrecoverable.or(in_phrase).or_else(in_pieces)
}

/// What a label is about, whatever it says of its health: `fan` for `fanOk` and for `fanFailed`.
pub fn topic(label: &str) -> String {
    Phrase::of(label).subject().join("-")
}
