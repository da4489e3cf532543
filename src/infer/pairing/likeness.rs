//! Whether two notifications whose names have different subjects are about one thing after all.

use super::fit::{can_answer, faults, is_opposite};
use crate::infer::{
    PairedBy,
    clues::Clues,
    lexicon::Sense,
    phrase::Health,
    words::{Word, is_in},
};

/// Words that tell one part from its twin. Names that differ in one are about different parts.
const CONTRASTS: &str = "a b c l r input output tx rx local remote primary secondary near far left \
    right internal external ingress egress upstream downstream inlet outlet main backup ac dc";

/// For names whose subjects differ: how alike the two are, in hundredths, if alike enough.
pub fn likeness(fault: &Clues, recovery: &Clues, distance: usize) -> Option<(usize, PairedBy)> {
    if distance == 0
        || !fault.may_be_fault()
        || !fault.is_likely_fault()
        || !recovery.can_name_part_of(fault)
    {
        return None;
    }
    let raised = faults(&fault.name);
    let is_covered = |word: &&Word| raised.contains(word) || word.sense == Sense::Alarm;
    if !faults(&recovery.name).iter().all(is_covered) || !can_answer(recovery, fault) {
        return None;
    }
    if recovery.name.recovery().is_none()
        && recovery.name.is(Health::Good)
        && !is_opposite(fault, recovery)
    {
        return None;
    }

    let names = Overlap::of(&fault.name.subject(), &recovery.name.subject());
    let descriptions = Overlap::of(
        &fault.description.subject(),
        &recovery.description.subject(),
    );
    let has_same_objects = fault.source.objects == recovery.source.objects;
    let is_next = distance == 1 && fault.source.is_beside(recovery.source);

    // The vendor's prefix is in both names, and proves nothing.
    let names_fault = faults(&recovery.name)
        .iter()
        .any(|word| word.sense == Sense::Fault && !word.is_in("fail fault error"));
    let shares_subject = names.shared > fault.prefix.max(recovery.prefix) || names_fault;
    // `portStormNormal` is about more than `portDown` is, and so does not end it.
    let is_narrower =
        recovery.name.subject().len() > names.shared && !(is_next && has_same_objects);
    let by_names = !is_narrower
        && shares_subject
        && names.is_nested
        && !names.has_contrast
        && (names.unshared <= 1 || (is_next && has_same_objects));
    let is_described =
        recovery.description.recovery().is_some() && fault.description.recovery().is_none();
    let by_descriptions = is_described
        && descriptions.shared >= 2
        && descriptions.percent() >= 70
        && !descriptions.has_contrast
        && has_same_objects
        && distance <= 2;

    let by = match (by_names, by_descriptions) {
        (true, _) if is_next => PairedBy::Neighbours,
        (true, _) => PairedBy::Names,
        (false, true) => PairedBy::Descriptions,
        (false, false) => return None,
    };
    Some((
        names.percent() + descriptions.percent() + if is_next { 50 } else { 0 },
        by,
    ))
}

struct Overlap {
    shared: usize,
    unshared: usize,
    /// One has all the words of the other.
    is_nested: bool,
    /// They differ in a number, or in a word such as `input`.
    has_contrast: bool,
}

impl Overlap {
    fn of(one: &[&str], other: &[&str]) -> Self {
        let shared = one.iter().filter(|word| other.contains(word)).count();
        let mut unshared = one
            .iter()
            .chain(other)
            .filter(|word| !one.contains(word) || !other.contains(word));
        let is_contrast =
            |word: &&str| word.starts_with(|c: char| c.is_ascii_digit()) || is_in(CONTRASTS, word);
        Self {
            shared,
            unshared: one.len() + other.len() - 2 * shared,
            is_nested: shared == one.len().min(other.len()),
            has_contrast: unshared.any(is_contrast),
        }
    }

    fn percent(&self) -> usize {
        100 * self.shared / (self.shared + self.unshared).max(1)
    }
}
