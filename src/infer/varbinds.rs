//! Chooses the objects that give a notification its direction, its key and its summary.

use super::{
    Gauge, KeyPart, Object, Shown,
    clues::Clues,
    lexicon::Sense,
    phrase::{Health, Phrase},
    role::{Role, is_row_of_part, name_words, state_scale},
    value::{Scale, Signal, topic},
    words::any_in,
};
use crate::model::ValueType;

/// A summary has to fit on a lock screen, and the event has all the varbinds anyway.
const MOST_PARTS_SHOWN: usize = 4;
const MOST_DETAILS_SHOWN: usize = 2;
const MOST_LABELS_OF_A_FLAG: usize = 6;

/// The objects that say how things stand, and how bad that is.
#[derive(Default)]
pub struct Gauges {
    pub states: Vec<Gauge>,
    pub severity: Option<usize>,
}

impl Gauges {
    pub fn of(trap: &Clues) -> Self {
        let objects = &trap.source.objects;
        let gauge = |object: usize| {
            Some(Gauge {
                object,
                scale: state_scale(&objects[object], &trap.name)?,
            })
        };
        let (severities, others): (Vec<_>, Vec<_>) = (0..objects.len())
            .filter_map(gauge)
            .partition(|gauge| gauge.scale == Scale::Severity);
        let severity = severities.first().map(|gauge| gauge.object);

        // Where several are as likely, it would be a false "resolved" to believe just one.
        let ranks: Vec<_> = others
            .iter()
            .map(|gauge| state_rank(trap, &objects[gauge.object], severity.is_some()))
            .collect();
        let best = ranks.iter().flatten().max();
        let likeliest = others
            .iter()
            .zip(&ranks)
            .filter(|(_, rank)| best.is_some() && rank.as_ref() == best);
        let mut states: Vec<_> = likeliest.map(|(gauge, _)| *gauge).collect();

        if states.is_empty() && trap.is_general {
            let message = objects
                .iter()
                .position(|object| object.role() == Role::Message);
            states.extend(message.map(|object| Gauge {
                object,
                scale: Scale::Sentence,
            }));
        }
        Self { states, severity }
    }

    fn has(&self, object: usize) -> bool {
        self.severity == Some(object) || self.labelled_states().any(|state| state.object == object)
    }

    /// A message that gives the direction still says what the trap is about.
    fn labelled_states(&self) -> impl Iterator<Item = &Gauge> {
        self.states
            .iter()
            .filter(|state| state.scale != Scale::Sentence)
    }

    /// Whether some value of them clears.
    pub fn can_clear(&self, objects: &[Object]) -> bool {
        let has_good_label = |severity: usize| {
            let labels = &objects[severity].labels;
            labels.is_empty()
                || labels
                    .iter()
                    .any(|label| Scale::Severity.read(label) == Some(Signal::Good))
        };
        self.labelled_states().next().is_some() || self.severity.is_some_and(has_good_label)
    }
}

/// How likely the object is to be the state that the trap is about. None if it is not.
fn state_rank(trap: &Clues, object: &Object, has_severity: bool) -> Option<usize> {
    let words = name_words(object.name);
    let tail = &words[words.len().saturating_sub(3)..];
    let is_called_state = any_in(tail, "state status condition health action result flag");
    let is_of_alarm = any_in(tail, "alarm alert event trap notification fault");
    let shared = |sense: fn(Sense) -> bool| {
        words
            .iter()
            .filter(|word| sense(word.sense) && trap.name.words.contains(word))
            .count()
    };
    let shared_subjects = shared(|sense| sense == Sense::Subject);

    // `alarmType` says which alarm, where something else says whether it is on. And a long list of
    // events only repeats the name of a trap that has one of its own.
    let is_list = object.labels.len() > MOST_LABELS_OF_A_FLAG
        && !trap.is_general
        && !trap.name.has(Sense::Change);
    if !is_called_state
        && (has_severity || is_list || any_in(tail, "reason cause mode request usage"))
    {
        return None;
    }
    // The `up` of a port's status must not end `portLoopDetected`.
    if trap.names_fault() {
        let shares_fault =
            shared(|sense| matches!(sense, Sense::Fault | Sense::Lost | Sense::High | Sense::Low))
                > 0;
        let is_two_way = trap.name.has(Sense::Change)
            || trap.description.is_two_way()
            || trap.name.has(Sense::Working);
        let is_of_failed_part = any_in(&trap.name.words, "fail")
            && trap
                .name
                .subject()
                .iter()
                .all(|own| words.iter().any(|word| word.root == own));
        let is_state_of_alarm = is_of_alarm && is_called_state;
        if !(shares_fault || is_two_way || is_of_failed_part || is_state_of_alarm) {
            return None;
        }
    }
    // Nor does a port's status say anything of `userLogin`.
    let is_about_state = trap.name.is(Health::Bad)
        || trap.name.has(Sense::Change)
        || trap.is_about_state
        || trap.name.subject().len() <= trap.prefix + 1;
    if !is_about_state && !is_of_alarm && shared_subjects < trap.name.subject().len() {
        return None;
    }

    Some(
        usize::from(is_called_state) * 4
            + usize::from(is_of_alarm) * 2
            + shared_subjects * 2
            + usize::from(any_in(tail, "new current oper operational")),
    )
}

/// For each of `family`, what goes into its key. All of them name the same things in the same order.
pub fn keys(family: &[(&Clues, &Gauges)]) -> Vec<Vec<KeyPart>> {
    let mut keys = vec![Vec::new(); family.len()];
    let Some((first, gauges)) = family.first() else {
        return keys;
    };
    let shared = |wanted: Role| -> Vec<&Object> {
        let objects = first.source.objects.iter().enumerate();
        let own = objects.filter(|(at, object)| !gauges.has(*at) && object.role() == wanted);
        own.map(|(_, object)| object)
            .filter(|object| {
                family
                    .iter()
                    .all(|(other, _)| other.source.objects.contains(object))
            })
            .collect()
    };
    let mut add = |part: fn(usize) -> KeyPart, is_it: &dyn Fn(&Object) -> bool| {
        for (key, (trap, _)) in keys.iter_mut().zip(family) {
            key.extend(trap.source.objects.iter().position(is_it).map(part));
        }
    };

    let identities = shared(Role::Identity);
    for identity in &identities {
        add(KeyPart::Value, &|object| object == *identity);
    }
    let row = shared_row(family).filter(|index| {
        !index
            .iter()
            .all(|name| identities.iter().any(|object| object.name == *name))
    });
    if let Some(index) = row {
        add(KeyPart::Index, &|object| object.index == index);
    }
    let mut names_part = !identities.is_empty() || row.is_some();

    // One trap for all alarms must also say which alarm.
    let is_general = family.iter().all(|(trap, _)| trap.is_general);
    let kinds = shared(Role::Kind);
    let messages = shared(Role::Message);
    if is_general {
        for kind in &kinds {
            add(KeyPart::Value, &|object| object == *kind);
        }
        names_part |= !kinds.is_empty();
    }
    let is_never_ended = family.len() == 1 && !gauges.can_clear(&first.source.objects);
    let needs_text = (is_general && !kinds.iter().any(|kind| is_telling_kind(kind)))
        || (is_never_ended && !names_part);
    let mut needs_number = is_general && kinds.is_empty();
    if let Some(message) = messages.first().filter(|_| needs_text) {
        add(KeyPart::Gist, &|object| object == *message);
        names_part = true;
        needs_number = false;
    }

    if !names_part {
        for text in shared(Role::Text) {
            add(KeyPart::Value, &|object| object == text);
            names_part = true;
        }
    }
    if let Some(number) = shared(Role::AlarmNumber).first().filter(|_| {
        needs_number
            || !names_part && !is_never_ended && family.iter().all(|(trap, _)| trap.name.is_vague())
    }) {
        add(KeyPart::Value, &|object| object == *number);
    }

    if let ([key], [state]) = (&mut keys[..], &gauges.states[..])
        && has_many_topics(&first.source.objects[state.object], state.scale)
    {
        key.push(KeyPart::Topic(state.object));
    }
    keys
}

/// X.733's five event types, such as `equipmentAlarm`, are too coarse to tell two alarms apart.
fn is_telling_kind(kind: &Object) -> bool {
    let is_coarse =
        any_in(&name_words(kind.name), "class category") || (1..=12).contains(&kind.labels.len());
    !is_coarse
}

/// The index of a table of parts that each of `family` has a column of.
fn shared_row<'f>(family: &[(&'f Clues, &Gauges)]) -> Option<&'f [&'f str]> {
    let (first, _) = family.first()?;
    let is_in_all = |index: &&[&str]| {
        family.iter().all(|(trap, _)| {
            trap.source
                .objects
                .iter()
                .any(|object| object.index == **index)
        })
    };
    let indexes = first.source.objects.iter().map(|object| &object.index[..]);
    // The longest, since a port's row says more than its card's.
    indexes
        .filter(|index| is_row_of_part(index))
        .filter(is_in_all)
        .rev()
        .max_by_key(|index| index.len())
}

/// Labels such as `fanOk`, `fanFailed`, `powerOk` and `powerFailed`, where `fanOk` ends only its own.
fn has_many_topics(object: &Object, scale: Scale) -> bool {
    let good = object
        .labels
        .iter()
        .filter(|label| scale.read(label) == Some(Signal::Good));
    let bad_topics: Vec<_> = object
        .labels
        .iter()
        .filter(|label| matches!(scale.read(label), Some(Signal::Bad(_))))
        .map(|label| topic(label))
        .collect();
    let mut topics: Vec<_> = good
        .map(|label| topic(label))
        .filter(|topic| bad_topics.contains(topic))
        .collect();
    topics.sort_unstable();
    topics.dedup();
    topics.len() > 1
}

/// What the summary shows besides the title.
pub fn shown(trap: &Clues, gauges: &Gauges) -> Shown {
    let objects = &trap.source.objects;
    let having = |wanted: Role| -> Vec<usize> {
        (0..objects.len())
            .filter(|at| !gauges.has(*at) && objects[*at].role() == wanted)
            .collect()
    };

    // A name says more than the numbers beside it.
    let mut parts = having(Role::Identity);
    let is_name = |at: &usize| {
        objects[*at].wire == Some(ValueType::OctetString)
            && any_in(
                name_words(objects[*at].name)
                    .last_chunk::<1>()
                    .map_or(&[], |last| last),
                "name descr description desc label",
            )
    };
    if parts.iter().any(is_name) {
        parts.retain(|at| !is_row_number(&objects[*at]));
    }
    parts.sort_by_key(|at| !is_name(at));
    parts.extend(having(Role::Text));
    parts.truncate(MOST_PARTS_SHOWN);

    let kinds = having(Role::Kind);
    let is_worded = |at: &usize| {
        !objects[*at].labels.is_empty() || objects[*at].wire == Some(ValueType::OctetString)
    };
    let kind = kinds
        .iter()
        .copied()
        .find(|at| is_worded(at) && is_telling_kind(&objects[*at]))
        .filter(|_| trap.is_general);
    let message = having(Role::Message).first().copied();

    let mut details = kinds;
    details.retain(|at| Some(*at) != kind && trap.is_general);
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

fn is_row_number(object: &Object) -> bool {
    let is_number =
        object.wire != Some(ValueType::OctetString) && object.wire != Some(ValueType::IpAddress);
    is_number
        && Phrase::of(object.name)
            .words
            .last()
            .is_some_and(|last| last.is_in("index id type oid object"))
}
