//! Orders the EVENTs of one trap.
//!
//! SNMPTT, as it is shipped, logs every EVENT that matches. A trap has only one rule, so that
//! should be the most severe of them.

use std::cmp::Reverse;

use super::events::ImportedEvent;
use crate::{
    import::{Notes, advice},
    model::Severity,
};

/// The EVENTs that can judge a trap, in the order in which to try them.
pub fn order<'e, 's>(
    events: &'e [ImportedEvent<'s>],
    notes: &mut Notes,
) -> Vec<&'e ImportedEvent<'s>> {
    let is_general = |event: &&ImportedEvent| event.conditions.is_empty();
    let general = events
        .iter()
        .filter(is_general)
        .min_by_key(|event| Reverse(rank(event)));

    // What stands before the first EVENT without conditions is an exception to it.
    let first_general = events.iter().position(|event| is_general(&event));
    let (exceptions, rest) = events.split_at(first_general.unwrap_or(events.len()));
    let mut kept: Vec<_> = exceptions.iter().collect();

    if let Some(general) = general {
        for event in exceptions {
            if !event.header.is_ignored() && rank(event) < rank(general) {
                note_lowering(event, general, notes);
            }
        }
        for event in rest.iter().filter(|event| !std::ptr::eq(*event, general)) {
            if !is_general(&event) && rank(event) >= rank(general) {
                kept.push(event);
            } else {
                note_outranked(event, general, notes);
            }
        }
    }

    // An IGNORE at the top is there to come first.
    let leading_ignores = kept
        .iter()
        .take_while(|event| rank(event).is_none())
        .count();
    kept[leading_ignores..].sort_by_key(|event| Reverse(rank(event)));
    kept.extend(general);
    kept
}

/// `None`, the lowest, is for an EVENT that ignores its traps.
fn rank(event: &ImportedEvent) -> Option<Severity> {
    (!event.header.is_ignored()).then_some(event.severity)
}

fn note_lowering(event: &ImportedEvent, general: &ImportedEvent, notes: &mut Notes) {
    let other = general.block.line;
    let cause = format!("this EVENT takes its traps from the more severe one at {other}");
    let hint = "if SNMPTT logged both, with `multiple_event = 1`, remove this one's rule";
    notes.add(event.block.line, advice(cause, hint));
}

fn note_outranked(event: &ImportedEvent, general: &ImportedEvent, notes: &mut Notes) {
    let other = general.block.line;
    let cause = format!(
        "the EVENT at {other} takes these traps and is no less severe, and a trap has one rule"
    );
    notes.add(
        event.block.line,
        advice(cause, "its FORMAT is left out: merge the two"),
    );
}
