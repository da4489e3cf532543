//! Which notification ends which fault.
//!
//! A false "resolved" is the worst message that Trapline can send. So two notifications are paired
//! only where something says that they are about the same thing, and something says which is the end.

use foldhash::HashMap;

use super::{
    PairedBy,
    clues::Clues,
    lexicon::{Sense, meaning},
    phrase::{Health, Phrase},
    words::{Word, any_in, is_in, lower_case, split},
};

/// How far apart in a module two notifications may stand, to be paired by more than equal names.
const NEIGHBOURHOOD: usize = 40;
/// No real module has more names with one subject. It bounds the work on one that does.
const MOST_WITH_ONE_SUBJECT: usize = 200;

/// Words that one name of a pair may have and the other lack.
const LOOSE: &str = "system device ups utility mains unit by with in at on value mode flag";
/// Words that tell one part from its twin. Names that differ in one are about different parts.
const CONTRASTS: &str = "a b c l r input output tx rx local remote primary secondary near far left \
    right internal external ingress egress upstream downstream inlet outlet main backup ac dc";

/// Each absence, and the presences that it is the opposite of.
const SWITCHES: [(&str, &str); 15] = [
    ("off", "on"),
    ("inactive", "active"),
    ("unset", "set"),
    ("deasserted", "asserted"),
    ("gone", "detected occurred present"),
    ("stop", "start detected occurred"),
    ("exit", "enter"),
    ("removed", "inserted present detected occurred added"),
    ("absent", "present inserted detected"),
    ("deleted", "added"),
    ("cancelled", "set raised"),
    ("released", "set raised detected occurred"),
    ("unlocked", "locked"),
    ("open", "closed"),
    ("false", "true"),
];
/// What must stay on.
const SUPPLIES: &str = "power output input supply psu ups ac dc fan link turned recept receptacle load laser board card";
/// What is off while all is as usual.
const UNUSUAL_MODES: &str =
    "test maintenance backup loopback boost buck reducing calibration epo override";
/// What people clear.
const ERASABLE: &str =
    "log logs stats statistics counter counters configuration cache table history call";
/// Faults that are over once the part is `up` or `online`. One that is too hot can be both.
const OUTAGES: &str = "fail fault error dead broken shutdown bypass expired invalid timeout degraded \
    blocked suspended bad critical major minor alarm warning problem abnormal";
/// What is meant to be running, so that its stop is a fault.
const RUNNING: &str = "system service server process daemon agent fan application engine";

#[derive(Clone, Copy)]
pub struct Pair {
    pub fault: usize,
    pub recovery: usize,
    pub by: PairedBy,
}

/// How surely a recovery ends a fault, going by what their names say of health.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Fit {
    /// `tempNormal` ends whatever is wrong with the temperature.
    General,
    /// `linkUp` ends `linkDown`.
    Opposite,
    /// `tempHighCleared` ends `tempHighAlarm`.
    Named,
    /// `tempHighAlarmCleared` ends `tempHighAlarm`.
    Exact,
}

/// No notification is both a fault and a recovery, and a fault has one recovery.
pub fn pairs(traps: &[Clues]) -> Vec<Pair> {
    let mut pairing = Pairing {
        traps,
        pairs: Vec::new(),
        is_fault: vec![false; traps.len()],
        is_recovery: vec![false; traps.len()],
    };
    pairing.by_spelling();
    pairing.by_names();
    pairing.by_mention();
    pairing.by_neighbourhood();
    pairing.pairs
}

struct Pairing<'c> {
    traps: &'c [Clues<'c>],
    pairs: Vec<Pair>,
    is_fault: Vec<bool>,
    is_recovery: Vec<bool>,
}

impl Pairing<'_> {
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
                        std::cmp::Reverse(fit),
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
                if self.traps[fault].may_be_fault() && self.traps[fault].is_likely_fault() {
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
                    candidates.push((
                        std::cmp::Reverse(likeness),
                        fault > recovery,
                        fault,
                        recovery,
                        by,
                    ));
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

/// For two names with one subject.
fn fit(fault: &Clues, recovery: &Clues) -> Option<Fit> {
    if fault.name.recovery().is_some() && !is_negation_of(&fault.name, &recovery.name) {
        return None;
    }
    if recovery.name.recovery().is_some() {
        return recovery_fit(fault, recovery);
    }
    if is_opposite(fault, recovery) {
        return Some(Fit::Opposite);
    }

    // The names are the same but for a number or a filler, and only the descriptions differ.
    let is_described = recovery.description.recovery().is_some() && fault.may_be_fault();
    (is_described && faults(&fault.name) == faults(&recovery.name)).then_some(Fit::General)
}

/// `recovery` says by itself that something is over.
fn recovery_fit(fault: &Clues, recovery: &Clues) -> Option<Fit> {
    let ended = faults(&recovery.name);
    let raised = faults(&fault.name);
    let is_bad = fault.name.is(Health::Bad);

    if ended == raised {
        // What has a `...Cleared` is an alarm, unless it is a log or a counter that someone emptied.
        let is_neutral = !fault.name.is(Health::Good) && !fault.name.has(Sense::Change);
        let has_end = any_in(&recovery.name.words, "clear")
            || (is_neutral && any_in(&recovery.name.words, "recovered"));
        let is_cleared = has_end
            && !any_in(&fault.name.words, ERASABLE)
            && !any_in(&fault.name.words, "enabled");
        return (is_bad || is_cleared || fault.is_likely_fault()).then_some(Fit::Exact);
    }
    if !is_bad && !fault.is_likely_fault() {
        return None;
    }

    // `tempAlarmCleared` ends `tempHigh`, and `tempLowCleared` does not.
    let is_covered =
        |word: &&Word| raised.contains(word) || word.is_in("alarm alert problem fault error");
    if !ended.iter().all(is_covered) {
        return None;
    }
    let names_it = ended
        .iter()
        .any(|word| raised.contains(word) && word.sense != Sense::Alarm);
    Some(if names_it { Fit::Named } else { Fit::General })
}

/// The words that say what is wrong, sorted.
fn faults(name: &Phrase) -> Vec<&Word> {
    let ends_it = name.recovery();
    let says_what = |word: &&Word| match word.sense {
        Sense::High | Sense::Low | Sense::Absent | Sense::Not => Some(*word) != ends_it,
        _ => word.is_bad(),
    };
    let mut faults: Vec<_> = name.words.iter().filter(says_what).collect();
    faults.sort_unstable();
    faults.dedup();
    faults
}

/// `notOk` and `ok`.
fn is_negation_of(fault: &Phrase, recovery: &Phrase) -> bool {
    let others = fault.words.iter().filter(|word| word.sense != Sense::Not);
    fault.has(Sense::Not) && !fault.words.iter().any(Word::is_bad) && others.eq(&recovery.words)
}

/// Neither name says that something is over, but they differ as a fault and its end do.
fn is_opposite(fault: &Clues, recovery: &Clues) -> bool {
    let only = |one: &Phrase, other: &Phrase| -> Vec<Word> {
        let differs = |word: &&Word| {
            word.sense != Sense::Subject
                && word.sense != Sense::Change
                && !other.words.contains(word)
        };
        one.words.iter().filter(differs).cloned().collect()
    };
    let raised = only(&fault.name, &recovery.name);
    let ended = only(&recovery.name, &fault.name);
    let raises = |sense: Sense| raised.iter().any(|word| word.sense == sense);

    // `linkDownAlarm` and `linkUpAlarm` share a word that says nothing of either.
    let shares = |wanted: fn(&Word) -> bool| {
        fault
            .name
            .words
            .iter()
            .any(|word| wanted(word) && recovery.name.words.contains(word))
    };
    let shares_fault = shares(|word| {
        matches!(
            word.sense,
            Sense::Fault | Sense::Lost | Sense::High | Sense::Low
        )
    });
    let shares_alarm = shares(|word| word.sense == Sense::Alarm);

    let mut ending = ended.iter().filter(|word| word.sense != Sense::Alarm);
    let Some(end) = ending.next_back() else {
        // `notResponding` and `responding`.
        return raises(Sense::Not)
            && ended.is_empty()
            && !shares_fault
            && !shares_alarm
            && fault.name.is(Health::Bad);
    };
    if ended
        .iter()
        .any(|word| matches!(word.sense, Sense::Fault | Sense::Lost))
        && !end.is_in("falling low under")
    {
        return false;
    }

    match end.sense {
        Sense::Working => {
            let is_outage = |word: &Word| {
                matches!(
                    word.sense,
                    Sense::Lost | Sense::Not | Sense::Absent | Sense::Present | Sense::Working
                ) || word.is_in(OUTAGES)
            };
            let is_bad = fault.name.is(Health::Bad)
                || (raises(Sense::Absent) && !any_in(&raised, "deleted disabled"));
            is_bad
                && raised.iter().all(is_outage)
                && !shares_fault
                && !recovery.name.has(Sense::Not)
        }
        Sense::Absent => {
            // `stormStop` ends `stormStart` and `storm`, but `stopFailed` ends no `startFailed`.
            let is_switched = raised
                .iter()
                .all(|word| word.sense == Sense::Alarm || is_switch(end, word));
            let is_last = recovery
                .name
                .words
                .iter()
                .rfind(|word| word.sense != Sense::Subject && word.sense != Sense::Alarm)
                == Some(end);
            let is_end =
                is_switched && is_last && ending.next().is_none() && !end.is_in("open disabled");
            is_end && (shares_fault || is_presence(fault, recovery, end))
        }
        Sense::Not => raised.is_empty() && !end.is_in("non") && is_plainly_worse(fault, recovery),
        Sense::Present if shares_fault => false,
        Sense::Present if raises(Sense::Lost) || raises(Sense::Not) => {
            !shares_alarm || raises(Sense::Lost)
        }
        Sense::Present => is_absence(fault, recovery, &raised, end),
        Sense::High | Sense::Low => {
            let other_side = if end.sense == Sense::High {
                Sense::Low
            } else {
                Sense::High
            };
            let worse = fault
                .name
                .worse_side()
                .or_else(|| recovery.name.worse_side());
            let falls_back = worse.is_none() && end.is_in("under") && any_in(&raised, "exceeded");
            falls_back
                || (worse == Some(other_side)
                    && (raises(other_side) || any_in(&raised, "exceeded full")))
        }
        _ => false,
    }
}

fn is_switch(absence: &Word, presence: &Word) -> bool {
    SWITCHES
        .iter()
        .any(|(known, presences)| absence.root == known && presence.is_in(presences))
}

/// Whether what is switched on and off is bad to have: `alarm1On` and `alarm1Off`.
fn is_presence(on: &Clues, off: &Clues, absence: &Word) -> bool {
    // In `backupStartAlert` the alert is only the vendor's word for a trap.
    let words = &off.name.words;
    let before = &words[..words.iter().position(|word| word == absence).unwrap_or(0)];
    let is_entry = before
        .last()
        .is_some_and(|last| last.sense == Sense::Alarm || last.is_in("entry table row"));
    let is_part_removed = absence.is_in("removed absent unlocked") && !is_entry;
    let is_alarm =
        before.iter().any(|word| word.sense == Sense::Alarm) && !is_part_removed && !is_supply(off);
    let is_mode = any_in(&on.name.words, UNUSUAL_MODES) && absence.is_in("off inactive exit");
    is_plainly_worse(on, off) || ((is_alarm || is_mode) && !leans_other_way(on, off))
}

/// Whether it is bad to lack: `fanRemoved` and `fanInserted`, `serviceStop` and `serviceStart`.
fn is_absence(off: &Clues, on: &Clues, raised: &[Word], presence: &Word) -> bool {
    if presence.is_in("start") {
        return any_in(raised, "stop shutdown") && any_in(&off.name.words, RUNNING);
    }
    let Some(absence) = raised.iter().find(|word| is_switch(word, presence)) else {
        return false;
    };
    if is_presence(on, off, absence) || any_in(&off.name.words, "outlet relay usb") {
        return false;
    }

    // What someone switches or configures has no fault in being off.
    let is_hardware = is_in(
        "power fan temperature hardware storage link stack",
        off.category,
    );
    match &*absence.root {
        "removed" | "absent" | "open" => is_hardware || off.is_likely_fault(),
        "off" => is_supply(off) || is_plainly_worse(off, on),
        "inactive" => !on.is_likely_fault() || off.is_likely_fault(),
        "unlocked" => off.category != "security" && !any_in(&off.name.words, "user account door"),
        _ => false,
    }
}

/// `upsOutputOff`, whatever else the name has in it.
fn is_supply(off: &Clues) -> bool {
    let is_off = |pair: &[Word]| pair[0].is_in(SUPPLIES) && pair[1].is_in("off");
    off.name.words.windows(2).any(is_off)
}

/// The names leave the direction open, and the MIB's severities or descriptions settle it.
fn is_plainly_worse(one: &Clues, other: &Clues) -> bool {
    match (one.stated, other.stated) {
        (Some(own), Some(others)) if own != others => own > others,
        _ => {
            one.may_be_fault()
                && (other.description.recovery().is_some()
                    || (one.description.fault().is_some()
                        && one.is_likely_fault()
                        && !other.is_likely_fault()))
        }
    }
}

fn leans_other_way(fault: &Clues, recovery: &Clues) -> bool {
    let is_stated = fault
        .stated
        .zip(recovery.stated)
        .is_some_and(|(own, others)| own < others);
    is_stated
        || (fault.description.recovery().is_some() && recovery.description.recovery().is_none())
}

/// For names whose subjects differ: how alike the two are, in hundredths, if alike enough.
fn likeness(fault: &Clues, recovery: &Clues, distance: usize) -> Option<(usize, PairedBy)> {
    if distance == 0 || !fault.may_be_fault() || !fault.is_likely_fault() {
        return None;
    }
    let raised = faults(&fault.name);
    let is_covered = |word: &&Word| raised.contains(word) || word.sense == Sense::Alarm;
    if !faults(&recovery.name).iter().all(is_covered) {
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
    let by_names = shares_subject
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
