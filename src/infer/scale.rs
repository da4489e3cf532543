//! Whether an object is a state or a severity, and by which scale to read it.

use super::{
    MOST_LABELS, Object,
    lexicon::Sense,
    phrase::{Health, Phrase},
    role::{ALARM, name_words},
    value::{Scale, Signal},
    words::any_in,
};
use crate::model::ValueType;

/// What was before, or what was asked for, is not how things stand.
const PAST: &str = "old prev previous prior last admin former from configured desired";

/// How to read the object as the state of what `trap` is about, if it is that.
pub fn of(object: &Object, trap: &Phrase) -> Option<Scale> {
    let may_be_state = match object.wire {
        Some(ValueType::OctetString) => object.labels.is_empty(),
        _ => (1..=MOST_LABELS).contains(&object.labels.len()),
    };
    if !may_be_state {
        return None;
    }
    let words = name_words(object.name);
    if any_in(&words[words.len().saturating_sub(3)..], PAST) || any_in(&words, "enabled") {
        return None;
    }

    let scale = if any_in(&words, "severity sev") || has_severity_labels(object) {
        Scale::Severity
    } else if object.labels.contains(&"twoWay")
        || object.labels.contains(&"loading") && object.labels.contains(&"full")
    {
        Scale::Adjacency
    } else {
        flag_scale(&Phrase::from_words(words.clone()), trap)
    };

    if object.labels.is_empty() {
        let last = words.last()?;
        return match scale {
            Scale::Severity => Some(scale),
            _ if last.is_in("level") && any_in(&words, ALARM) => Some(Scale::Severity),
            _ => last.is_in("status state result").then_some(scale),
        };
    }

    let signals: Vec<_> = object
        .labels
        .iter()
        .filter_map(|label| scale.read(label))
        .collect();
    // A status that has no word that we know for "well" can still raise.
    let has_end = signals.contains(&Signal::Good)
        || words.last().is_some_and(|last| last.is_in("status state"));
    let has_both = has_end && signals.iter().any(|signal| *signal != Signal::Good);
    // In a long list of other things, such as interface types, a match is chance.
    let is_mostly_health = signals.len() * 4 >= object.labels.len();
    let is_row_status = object.labels.contains(&"createAndGo");
    ((has_both || scale == Scale::Severity) && is_mostly_health && !is_row_status).then_some(scale)
}

fn flag_scale(object: &Phrase, trap: &Phrase) -> Scale {
    let tail = Phrase::from_words(object.words[object.words.len().saturating_sub(3)..].to_vec());
    // `trapState` in `loopTrap` says whether there is a loop.
    let speaks_for_trap = object.words.last().is_none_or(|last| {
        trap.words.contains(last) && last.sense != Sense::Subject
            || last.is_in("action flag type")
            || object.words.len() == 1
    });
    if tail.is(Health::Bad) || (speaks_for_trap && trap.is(Health::Bad)) {
        Scale::Fault
    } else if tail
        .words
        .last()
        .is_some_and(|last| last.sense == Sense::Working || last.is_in("ok present"))
    {
        Scale::Wellness
    } else {
        Scale::Health
    }
}

/// Its labels are severities and little else, with none that a part could be in, such as `failed`.
fn has_severity_labels(object: &Object) -> bool {
    let is_severity = |label: &&&str| matches!(Scale::Severity.read(label), Some(Signal::Bad(_)));
    let severities = object.labels.iter().filter(is_severity).count();
    let is_state = |label: &&str| {
        let phrase = Phrase::of(label);
        !phrase.is_vague()
            || any_in(&phrase.words, "fault")
            || (phrase.has(Sense::Subject) && is_severity(&label) && phrase.words.len() > 2)
    };
    severities >= 2 && severities * 3 >= object.labels.len() && !object.labels.iter().any(is_state)
}
