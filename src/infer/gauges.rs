//! Chooses the objects whose values give a notification its direction and its severity.

use super::{
    Gauge, Object,
    clues::Clues,
    lexicon::Sense,
    phrase::Health,
    role::{Role, name_words},
    scale,
    value::{Scale, Signal},
    words::{any_in, is_in},
};

/// An object with more labels lists events, and is no flag.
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
                scale: scale::of(&objects[object], &trap.name)?,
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

        // `poolDisabled` has said what happened, whatever words its message uses.
        let says_nothing =
            trap.name.is_vague() && !trap.name.has(Sense::Present) && !trap.name.has(Sense::Absent);
        if states.is_empty() && (trap.is_general || (says_nothing && severity.is_none())) {
            let message = trap.roles.iter().position(|role| *role == Role::Message);
            states.extend(message.map(|object| Gauge {
                object,
                scale: Scale::Sentence,
            }));
        }
        Self { states, severity }
    }

    pub fn has(&self, object: usize) -> bool {
        self.severity == Some(object) || self.labelled_states().any(|state| state.object == object)
    }

    /// A message that gives the direction still says what the trap is about.
    fn labelled_states(&self) -> impl Iterator<Item = &Gauge> {
        self.states
            .iter()
            .filter(|state| state.scale != Scale::Sentence)
    }

    pub fn reads_sentence(&self) -> bool {
        self.states
            .iter()
            .any(|state| state.scale == Scale::Sentence)
    }

    /// Whether some value of them clears.
    pub fn can_clear(&self, objects: &[Object]) -> bool {
        let severity = self.severity.map(|object| Gauge {
            object,
            scale: Scale::Severity,
        });
        self.labelled_states()
            .copied()
            .chain(severity)
            .any(|gauge| {
                let labels = &objects[gauge.object].labels;
                labels.is_empty()
                    || labels
                        .iter()
                        .any(|label| gauge.scale.read(label) == Some(Signal::Good))
            })
    }
}

/// How likely the object is to be the state that the trap is about. None if it is not.
fn state_rank(trap: &Clues, object: &Object, has_severity: bool) -> Option<usize> {
    let words = name_words(object.name);
    let tail = &words[words.len().saturating_sub(3)..];
    let is_flag = object.labels.len() <= MOST_LABELS_OF_A_FLAG
        && object
            .labels
            .iter()
            .any(|label| is_in("clear cleared", label));
    let is_called_state =
        is_flag || any_in(tail, "state status condition health action result flag");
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
    // Nor does it say anything of `userLogin`.
    let is_about_state = trap.name.is(Health::Bad)
        || trap.name.has(Sense::Change)
        || trap.is_about_state
        || trap.is_completion()
        || any_in(&trap.description.opening, "state status")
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
