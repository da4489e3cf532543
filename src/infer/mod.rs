//! Guesses from a module's names and enums which notification ends which fault.
#![deny(clippy::disallowed_methods)]

#[cfg(test)]
mod tests;
mod words;

use words::{Health, Phrase, has, split};

use crate::mib::{Definition, Kind};
use crate::model::Severity;

/// Notifications that belong together.
pub enum Story<'a> {
    /// One notification ends what the others start.
    Pair {
        faults: Vec<Definition<'a>>,
        recovery: Definition<'a>,
    },
    /// One notification does both, by the value of an object.
    Status {
        trap: Definition<'a>,
        object: Definition<'a>,
        bad: Vec<&'a str>,
        good: Vec<&'a str>,
    },
    /// A fault that nothing ends.
    Fault(Definition<'a>),
    Notice(Definition<'a>),
}

/// Where a notification says which part it is about.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Part<'a> {
    IndexOf(Definition<'a>),
    ValueOf(Definition<'a>),
}

/// Each of `traps` is in one story, and the stories are in their order.
pub fn stories<'a>(traps: &[Definition<'a>]) -> Vec<Story<'a>> {
    let phrases: Vec<_> = traps.iter().map(|trap| Phrase::of(trap.name())).collect();
    let recovery_of = |fault: &Phrase| {
        let ranked = phrases
            .iter()
            .enumerate()
            .filter_map(|(at, cure)| Some((cure.ends(fault)?, at)));
        ranked
            .min_by_key(|(sureness, _)| std::cmp::Reverse(*sureness))
            .map(|(_, at)| at)
    };
    let recoveries: Vec<_> = phrases.iter().map(recovery_of).collect();
    let story = |(at, trap): (usize, &Definition<'a>)| {
        let ended = traps
            .iter()
            .zip(&recoveries)
            .filter(|(_, recovery)| **recovery == Some(at));
        let faults: Vec<_> = ended.map(|(fault, _)| *fault).collect();
        match phrases[at].health {
            _ if recoveries[at].is_some() => None,
            _ if !faults.is_empty() => Some(Story::Pair {
                faults,
                recovery: *trap,
            }),
            Health::Good => Some(Story::Notice(*trap)),
            Health::Bad => status(*trap).or(Some(Story::Fault(*trap))),
            Health::Unknown => status(*trap).or(Some(Story::Notice(*trap))),
        }
    };
    traps.iter().enumerate().filter_map(story).collect()
}

/// How `trap` names its part, such that each of `others` can name the same one.
pub fn parts<'a>(trap: Definition<'a>, others: &[Definition<'a>]) -> Vec<Part<'a>> {
    let rows = |trap: Definition<'a>| {
        let columns = trap
            .objects()
            .into_iter()
            .filter(|object| object.kind() == Kind::Column);
        columns.map(|column| (column, column.index()))
    };
    let in_all = |index: &Vec<_>| {
        others
            .iter()
            .all(|other| rows(*other).any(|(_, its)| its == *index))
    };
    // The first of `others` chooses the table, so that all choose the same.
    let table = rows(*others.first().unwrap_or(&trap))
        .map(|(_, index)| index)
        .find(in_all);
    if let Some((column, _)) = rows(trap).find(|(_, index)| Some(index) == table.as_ref()) {
        return vec![Part::IndexOf(column)];
    }
    let identifies = |object: &Definition<'a>| {
        let last = split(object.name()).pop().unwrap_or_default();
        object.kind().has_value()
            && has("index idx id number num no port slot unit", &last)
            && others.iter().all(|other| other.objects().contains(object))
    };
    let leader = others.first().unwrap_or(&trap);
    leader
        .objects()
        .into_iter()
        .filter(identifies)
        .map(Part::ValueOf)
        .collect()
}

/// For a fault: what its MIB says, or else what its name suggests.
pub fn severity(fault: Definition<'_>) -> Severity {
    let by_name = if Phrase::of(fault.name()).is_grave() {
        Severity::Critical
    } else {
        Severity::Warning
    };
    fault
        .severity()
        .filter(|stated| *stated >= Severity::Warning)
        .unwrap_or(by_name)
}

/// A name in plain words, such as `["pump", "failed"]`.
pub fn plain_words(name: &str) -> Vec<String> {
    let (filler, plain): (Vec<_>, Vec<_>) = split(name)
        .into_iter()
        .partition(|word| words::is_filler(word));
    if plain.is_empty() { filler } else { plain }
}

fn status(trap: Definition<'_>) -> Option<Story<'_>> {
    trap.objects().into_iter().find_map(|object| {
        let name = split(object.name());
        // What was asked for, or what was before, is not how things stand.
        if object.is_bits()
            || name
                .iter()
                .any(|word| has("admin old prev previous last enable", word))
        {
            return None;
        }
        let is_flag_of_fault = Phrase::of(object.name()).health == Health::Bad;
        let health = |label: &str| match label {
            "true" | "yes" | "on" | "active" if is_flag_of_fault => Health::Bad,
            "false" | "no" | "off" | "inactive" if is_flag_of_fault => Health::Good,
            _ => Phrase::of_label(label),
        };
        let labels = |wanted| {
            let labels = object.labels().map(|(_, label)| label);
            labels
                .filter(|label| health(label) == wanted)
                .collect::<Vec<_>>()
        };
        let (bad, good) = (labels(Health::Bad), labels(Health::Good));
        // In a long list of other things, such as interface types, a match is chance.
        let mostly_health = (bad.len() + good.len()) * 4 >= object.labels().count();
        (!bad.is_empty() && !good.is_empty() && mostly_health).then_some(Story::Status {
            trap,
            object,
            bad,
            good,
        })
    })
}
