//! What a notification's DESCRIPTION says of it.

use super::{
    lexicon::Sense,
    words::{Word, any_in, is_in, lower_case, split, words},
};
use crate::model::{Severity, Text};

/// What follows is mostly about objects and remedies.
const MOST_WORDS: usize = 60;
/// A first sentence that is shorter than this is only a heading.
const SHORTEST_SENTENCE: usize = 24;

/// Words that join the parts of a sentence, and that the lexicon takes for subjects.
const JOINTS: &str = "when if in by after at and or with as because since this it which";

pub struct Description {
    /// The words of its first sentence, fillers too.
    pub opening: Vec<Word>,
    /// The severity that it states, as in `WARNING: ...` or `Severity: Major`.
    pub severity: Option<Severity>,
    /// The position of the first word that says that something is over.
    recovery_at: Option<usize>,
}

impl Description {
    pub fn of(text: &str) -> Self {
        let mut opening = words(first_sentence(text));
        opening.truncate(MOST_WORDS);
        Self {
            recovery_at: (0..opening.len()).find(|at| tells_of_recovery(&opening, *at)),
            opening,
            severity: stated_severity(text),
        }
    }

    /// The word that says that a fault is over, unless the trap is sent at its start too.
    pub fn recovery(&self) -> Option<&Word> {
        let at = self.recovery_at?;
        (!self.is_two_way()).then(|| &self.opening[at])
    }

    /// The word that says what is wrong, if nothing says that it is over.
    pub fn fault(&self) -> Option<&Word> {
        let mut faults = self
            .opening
            .iter()
            .filter(|word| matches!(word.sense, Sense::Fault | Sense::Lost));
        faults.next().filter(|_| self.recovery_at.is_none())
    }

    /// A word that hints at a fault, and is as often found in a notice: `alarm`, `high`.
    pub fn hint_of_fault(&self) -> Option<&Word> {
        let hints = |word: &&Word| {
            matches!(
                word.sense,
                Sense::Alarm | Sense::High | Sense::Low | Sense::Not
            ) || word.is_in("threshold limit")
        };
        self.opening.iter().find(hints)
    }

    /// Whether it says that the trap is sent both when a fault starts and when it ends.
    pub fn is_two_way(&self) -> bool {
        let joins_opposites = |at: usize| {
            let near = &self.opening[at.saturating_sub(4)..self.opening.len().min(at + 6)];
            let ends = |word: &Word| {
                matches!(word.sense, Sense::Recovered | Sense::Working) || word.is_in("stop gone")
            };
            self.opening[at].is_in("or") && near.iter().any(ends)
        };
        (0..self.opening.len()).any(joins_opposites)
    }

    /// The words that say what it is about.
    pub fn subject(&self) -> Vec<&str> {
        let subjects = self
            .opening
            .iter()
            .filter(|word| word.sense == Sense::Subject);
        let mut subject: Vec<_> = subjects.map(|word| &*word.root).collect();
        subject.sort_unstable();
        subject.dedup();
        subject
    }
}

/// Whether the word at `at` says that a fault is over.
fn tells_of_recovery(sentence: &[Word], at: usize) -> bool {
    let word = &sentence[at];
    if !matches!(word.sense, Sense::Recovered | Sense::Absent | Sense::Not) {
        return false;
    }
    let before = &sentence[at.saturating_sub(4)..at];
    let after = &sentence[at + 1..sentence.len().min(at + 3)];
    let follows = |list: &str| before.last().is_some_and(|previous| previous.is_in(list));

    // "cannot be restored", "until it is cleared", "the restore failed"
    let is_denied = any_in(
        before,
        "not unable fail until unless must should will would attempt",
    ) || any_in(after, "fail error");
    // In "the failure has been cleared", the fault before it is what has ended.
    let is_passive = follows("is has was been")
        && !any_in(before, "not until unless")
        && !any_in(after, "fail error");
    // "to clear the log", "the interrupt clear register"
    let is_no_verb = follows("to")
        || after
            .first()
            .is_some_and(|next| next.sense == Sense::Subject && !next.is_in(JOINTS));

    match &*word.root {
        "clear" if is_no_verb => false,
        "clear" | "recovered" | "resolved" | "restored" => {
            is_passive || (!is_denied && !any_in(&sentence[..at], "fail"))
        }
        // Not "switched back", nor "returned an error".
        "back" => {
            !is_denied
                && !any_in(before, "switched")
                && any_in(after, "from normal online up over under")
        }
        "normal" | "ok" => !is_denied && any_in(before, "to is now again become becomes became"),
        "stop" => after
            .first()
            .is_some_and(|next| next.is_in("receiving detecting")),
        // "no longer overloaded", but not "no longer responding".
        "nolonger" => after
            .iter()
            .any(|next| next.is_bad() || next.is_in("present over under high low")),
        _ => false,
    }
}

fn first_sentence(text: &str) -> &str {
    let mut ends = text.match_indices(". ").map(|(at, _)| at);
    let end = ends.find(|at| *at >= SHORTEST_SENTENCE);
    &text[..end.unwrap_or(text.len())]
}

fn stated_severity(text: &str) -> Option<Severity> {
    let pieces = split(text);
    let first = pieces.first()?;
    let after_first = text.trim_start().get(first.len()..)?;
    let is_heading = [":", " :", " Alert:", " Alarm:", " trap indicating"]
        .iter()
        .any(|end| after_first.starts_with(end));
    if is_heading && let Some(severity) = severity_word(&lower_case(first)) {
        return Some(severity);
    }

    let (_, rest) = text
        .split_once("Severity:")
        .or_else(|| text.split_once("SEVERITY:"))?;
    let word: Text = lower_case(split(rest).first()?);
    severity_word(&word)
}

/// A severity as vendors spell it.
pub fn severity_word(word: &str) -> Option<Severity> {
    if is_in(
        "critical crit major severe fatal emergency emerg alert nonrecoverable",
        word,
    ) {
        Some(Severity::Critical)
    } else if is_in("warning warn minor error err noncritical", word) {
        Some(Severity::Warning)
    } else if is_in(
        "informational information informative info inform notice debug debugging",
        word,
    ) {
        Some(Severity::Info)
    } else {
        None
    }
}
