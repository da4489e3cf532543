//! Whether two names with one subject differ as a fault and its end do.

use crate::infer::{
    Ground,
    clues::Clues,
    lexicon::Sense,
    phrase::{Health, Phrase},
    words::{Word, any_in, is_in},
};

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
/// Words for a recovery, and the only faults that they end.
const NARROW_ENDS: [(&str, &str); 2] = [
    ("unblocked", "blocked throttled full"),
    (
        "success",
        "fail error fault abort timeout denied bad unable not problem",
    ),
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

/// How surely a recovery ends a fault, going by what their names say of health.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fit {
    /// `tempNormal` ends whatever is wrong with the temperature.
    General,
    /// `linkUp` ends `linkDown`.
    Opposite,
    /// `tempHighCleared` ends `tempHighAlarm`.
    Named,
    /// `tempHighAlarmCleared` ends `tempHighAlarm`.
    Exact,
}

/// For two names with one subject.
pub fn fit(fault: &Clues, recovery: &Clues) -> Option<Fit> {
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
pub fn recovery_fit(fault: &Clues, recovery: &Clues) -> Option<Fit> {
    let ended = faults(&recovery.name);
    let raised = faults(&fault.name);
    let is_bad = fault.name.is(Health::Bad);

    if !can_answer(recovery, fault) {
        return None;
    }
    if ended == raised {
        // What has a `...Cleared` is an alarm, unless it is a log or a counter that someone emptied.
        let is_neutral = !fault.name.is(Health::Good) && !fault.name.has(Sense::Change);
        let has_end = any_in(&recovery.name.words, "clear")
            || (is_neutral && any_in(&recovery.name.words, "recovered normal"));
        let is_cleared = has_end
            && !any_in(&fault.name.words, ERASABLE)
            && !any_in(&fault.name.words, "enabled added start");
        let is_guessed = fault
            .ground
            .as_ref()
            .is_some_and(|(ground, _)| *ground == Ground::WordModel);
        let is_plain_fault = fault.is_likely_fault()
            && fault.category != "restart"
            && !(is_guessed && any_in(&recovery.name.words, "restored"));
        return (is_bad || is_cleared || is_plain_fault).then_some(Fit::Exact);
    }
    if (!is_bad && !fault.is_likely_fault()) || !recovery.can_name_part_of(fault) {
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

/// Some words end only one kind of fault, and `alarmClearEnabled` is a setting that ends none.
pub fn can_answer(recovery: &Clues, fault: &Clues) -> bool {
    let answers = |(end, faults): &(&str, &str)| {
        !any_in(&recovery.name.words, end) || any_in(&fault.name.words, faults)
    };
    let is_setting = recovery
        .name
        .words
        .last()
        .is_some_and(|last| last.is_in("enabled"));
    NARROW_ENDS.iter().all(answers) && !is_setting
}

/// The words that say what is wrong, sorted.
pub fn faults(name: &Phrase) -> Vec<&Word> {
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
pub fn is_opposite(fault: &Clues, recovery: &Clues) -> bool {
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

    // `majorAlarmOn` and `minorAlarmOff` are two alarms.
    if raises(Sense::Alarm) && ended.iter().any(|word| word.sense == Sense::Alarm) {
        return false;
    }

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
                && !shares_fault && !recovery.name.has(Sense::Not)
            // `quotaWarningUp` is a level that has been passed, and `linkUpAlarm` a vendor's way with names.
            && !any_in(&recovery.name.words, "warning")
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
            // No fault is plugged in, so in `loopSensorUnplugged` the loop is what the sensor is for.
            let is_fault_gone = shares_fault && !any_in(&raised, "inserted");
            is_end && (is_fault_gone || is_presence(fault, recovery, end))
        }
        Sense::Not => {
            // `noLinkPulses` is a fault of its own, and `notOnBattery` only looks like one.
            let is_own_fault = recovery.name.is(Health::Bad) && !fault.name.is(Health::Bad);
            let is_denial = raised.is_empty() && !end.is_in("non") && !is_own_fault;
            is_denial && is_plainly_worse(fault, recovery)
        }
        Sense::Present if shares_fault && !end.is_in("inserted") => false,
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
    // What is added and removed is not the worse for being there, unless it is an alarm.
    let is_listed = absence.is_in("removed deleted") && any_in(&on.name.words, "added");
    (is_plainly_worse(on, off) && !is_listed)
        || ((is_alarm || is_mode) && !leans_other_way(on, off))
}

/// Whether it is bad to lack: `fanRemoved` and `fanInserted`, `serviceStop` and `serviceStart`.
fn is_absence(off: &Clues, on: &Clues, raised: &[Word], presence: &Word) -> bool {
    if presence.is_in("start") {
        let is_stopped = |pair: &[Word]| pair[0].is_in(RUNNING) && pair[1].is_in("stop shutdown");
        return off.name.words.windows(2).any(is_stopped);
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
        "inactive" => {
            off.is_likely_fault()
                || (!on.is_likely_fault() && !is_in("security config", off.category))
        }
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
