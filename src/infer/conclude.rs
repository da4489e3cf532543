//! Puts the clues, the pairs and the objects together into a module's inferences.

use std::collections::BTreeMap;

use super::{
    Inference, Meaning, Notification, Pairing, WordModel,
    clues::Clues,
    gauges::Gauges,
    key,
    lexicon::Sense,
    pairing::{self, Pair},
    shown,
    words::any_in,
};
use crate::model::{Severity, Text};

/// One inference for each of a module's notifications, in their order.
pub fn module(name: &str, traps: &[Notification], model: &WordModel) -> Vec<Inference> {
    let clues = Clues::of_all(name, traps, model);
    let gauges: Vec<_> = clues.iter().map(Gauges::of).collect();
    let traps: Vec<_> = clues.iter().zip(&gauges).collect();
    let mut inferences: Vec<_> = traps
        .iter()
        .map(|(trap, gauges)| alone(trap, gauges))
        .collect();

    let mut families = BTreeMap::<usize, Vec<Pair>>::new();
    for pair in pairing::pairs(&clues) {
        families.entry(pair.recovery).or_default().push(pair);
    }
    for pairs in families.values() {
        join_family(&traps, pairs, &mut inferences);
    }
    inferences
}

/// For a notification that has no partner.
fn alone(trap: &Clues, gauges: &Gauges) -> Inference {
    let unheeded = Gauges::default();
    let heeded = if heeds_gauges(trap) {
        gauges
    } else {
        &unheeded
    };

    Inference {
        meaning: trap.meaning,
        severity: trap.severity(),
        category: trap.category,
        ground: trap.ground.clone(),
        pairing: None,
        states: heeded.states.clone(),
        severity_object: heeded.severity,
        key: key::of(&[(trap, heeded)]).pop().unwrap_or_default(),
        prefix: trap.prefix,
        is_general: trap.is_general,
        names_fault: trap.names_fault(),
        has_recovery: heeded.can_clear(&trap.source.objects),
        shown: shown::of(trap, gauges),
    }
}

/// A recovery's varbinds may still say "critical", and must not make it raise. Nor does the severity
/// that a vendor gives to a log-in make that a fault.
fn heeds_gauges(trap: &Clues) -> bool {
    if trap.name.recovery().is_some() {
        return false;
    }
    let is_recovery = trap.tells_of_recovery();
    let is_routine = trap.is_routine() && trap.meaning == Meaning::Notice;
    let may_go_either_way = trap.is_about_state
        || trap.is_completion()
        || (trap.name.has(Sense::Change) && trap.category != "config");
    may_go_either_way || !(is_recovery || is_routine)
}

/// Gives a recovery and the faults that it ends one key. `pairs` all have that recovery.
fn join_family(traps: &[(&Clues, &Gauges)], pairs: &[Pair], inferences: &mut [Inference]) {
    let name = |at: usize| Text::from(traps[at].0.source.name);
    let first = pairs[0];
    let members: Vec<usize> = pairs
        .iter()
        .map(|pair| pair.fault)
        .chain([first.recovery])
        .collect();

    let family: Vec<_> = members.iter().map(|at| traps[*at]).collect();
    for (&at, key) in members.iter().zip(key::of(&family)) {
        inferences[at].key = key;
        inferences[at].has_recovery = true;
        // The names give the direction, so a state that lags behind cannot turn it round. But
        // `alarmTrap` may be sent with the state `cleared`, although there is an `alarmCleared`.
        if at == first.recovery || !traps[at].0.is_general {
            inferences[at].states.clear();
        }
    }

    for pair in pairs {
        let fault = &mut inferences[pair.fault];
        fault.pairing = Some(Pairing {
            family: name(first.fault),
            partners: vec![name(first.recovery)],
            by: pair.by,
        });
        fault.severity_object = traps[pair.fault].1.severity;
        if fault.meaning != Meaning::Fault {
            fault.meaning = Meaning::Fault;
            fault.ground = None;
            if is_harmless(traps[pair.fault].0) {
                fault.severity = Severity::Info;
            }
        }
    }

    let faults = pairs.iter().map(|pair| name(pair.fault)).collect();
    let recovery = &mut inferences[first.recovery];
    recovery.pairing = Some(Pairing {
        family: name(first.fault),
        partners: faults,
        by: first.by,
    });
    recovery.meaning = Meaning::Recovery;
    recovery.ground = None;
    recovery.category = traps[first.fault].0.category;
    recovery.severity_object = None;
}

/// Its vendor says so, or someone meant it. It is tracked until it ends, and wakes no one.
fn is_harmless(trap: &Clues) -> bool {
    let is_stated = trap.stated.is_some_and(|stated| stated <= Severity::Info);
    trap.name.is_vague() && (is_stated || any_in(&trap.name.words, "test maintenance loopback"))
}
