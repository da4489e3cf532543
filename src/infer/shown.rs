//! Chooses the objects that a summary shows.

use super::{
    Object, Shown,
    clues::Clues,
    gauges::Gauges,
    phrase::Phrase,
    role::{Role, is_row_of_part, is_telling_kind, name_words},
};
use crate::model::ValueType;

/// A summary has to fit on a lock screen, and the event has all the varbinds anyway.
const MOST_PARTS_SHOWN: usize = 4;
const MOST_DETAILS_SHOWN: usize = 2;

pub fn of(trap: &Clues, gauges: &Gauges) -> Shown {
    let objects = &trap.source.objects;
    let having = |wanted: Role| -> Vec<usize> {
        (0..objects.len())
            .filter(|at| !gauges.has(*at) && trap.roles[*at] == wanted)
            .collect()
    };

    // A name says more than the numbers beside it.
    let mut parts = having(Role::Identity);
    if parts.iter().any(|at| is_name(&objects[*at])) {
        parts.retain(|at| !is_row_number(&objects[*at]));
    }
    parts.sort_by_key(|at| !is_name(&objects[*at]));
    parts.extend(having(Role::Text));
    parts.truncate(MOST_PARTS_SHOWN);

    // Where the name says what is wrong, an alarm's type only says it again.
    let kinds = if trap.name.is_vague() {
        having(Role::Kind)
    } else {
        Vec::new()
    };
    let kind = kinds
        .iter()
        .copied()
        .find(|at| is_worded(&objects[*at]) && is_telling_kind(&objects[*at]));
    let message = having(Role::Message).first().copied();

    let mut details = kinds;
    details.retain(|at| Some(*at) != kind);
    details.extend(having(Role::Detail));
    details.truncate(if message.is_some() {
        0
    } else {
        MOST_DETAILS_SHOWN
    });

    let row = objects
        .iter()
        .position(|object| is_row_of_part(&object.index));
    Shown {
        kind,
        parts,
        row,
        message,
        details,
    }
}

fn is_name(object: &Object) -> bool {
    let is_called_name = name_words(object.name)
        .last()
        .is_some_and(|last| last.is_in("name descr description desc label"));
    is_called_name && object.wire == Some(ValueType::OctetString)
}

/// Whether its value reads as words, and not as a number.
fn is_worded(object: &Object) -> bool {
    !object.labels.is_empty()
        || matches!(
            object.wire,
            Some(ValueType::OctetString | ValueType::ObjectIdentifier)
        )
}

fn is_row_number(object: &Object) -> bool {
    let is_number =
        object.wire != Some(ValueType::OctetString) && object.wire != Some(ValueType::IpAddress);
    is_number
        && Phrase::of(object.name)
            .words
            .last()
            .is_some_and(|last| last.is_in("index id type oid object"))
}
