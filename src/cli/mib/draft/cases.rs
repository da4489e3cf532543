//! Turns the reading of state and severity varbinds into a rule's `cases`.
//!
//! It knows nothing of how they are read. It asks the inference what each label would give.

use super::templates::Templates;
use crate::{
    infer::{
        Decision, Gauge, GaugeValue, SENTENCE_DOUBTS, SENTENCE_ENDS, SENTENCE_FAULTS,
        SENTENCE_HEALTH, SENTENCE_LINKS, Scale, Signal,
    },
    model::Action,
    rules::inferred_decision,
};

/// What to expect of a state or a severity that is text, and so has no labels in its MIB.
const USUAL_TEXTS: &str = "critical major minor warning info informational clear cleared normal ok \
    up down failed active inactive success successful error failure fault degraded online offline good \
    running stopped";

pub struct DraftCase {
    conditions: Vec<String>,
    /// Values that meet the conditions, by the position of their object.
    pub values: Vec<(usize, String)>,
    pub decision: Decision,
}

/// Labels of one or more objects that all lead to the same decision.
#[derive(Default)]
struct Situation<'a> {
    conditions: Vec<String>,
    examples: Vec<(Gauge, &'a str)>,
}

impl DraftCase {
    /// Its `key = value` pairs.
    pub fn keys(&self, templates: &Templates) -> Vec<String> {
        let Decision { action, severity } = self.decision;
        let mut keys = self.conditions.clone();
        if action != Action::Clear {
            keys.push(format!("severity = \"{severity}\""));
        }
        keys.push(format!("{action} = \"{}\"", templates.summary(action)));
        keys
    }
}

/// The last case has no condition.
pub fn of(templates: &Templates) -> Vec<DraftCase> {
    let severities = severities(templates);
    let mut cases = Vec::new();

    for state in states(templates) {
        let without_severity = case(templates, &state, &Situation::default());
        let with_severity = severities
            .iter()
            .map(|severity| case(templates, &state, severity));
        cases.extend(with_severity.filter(|case| case.decision != without_severity.decision));
        cases.push(without_severity);
    }
    cases
}

fn case(templates: &Templates, state: &Situation, severity: &Situation) -> DraftCase {
    let states: Vec<_> = state
        .examples
        .iter()
        .map(|(gauge, label)| GaugeValue {
            scale: gauge.scale,
            label,
        })
        .collect();
    let examples = state.examples.iter().chain(&severity.examples);
    DraftCase {
        conditions: [&state.conditions[..], &severity.conditions].concat(),
        values: examples
            .map(|(gauge, label)| (gauge.object, label.to_string()))
            .collect(),
        decision: inferred_decision(
            templates.definition,
            templates.inference,
            &states,
            severity.examples.first().map(|(_, label)| *label),
        ),
    }
}

/// In the order in which they must be tried: any state bad, all good, any unclear, and none sent.
fn states<'a>(templates: &Templates<'a>) -> Vec<Situation<'a>> {
    let mut bad = Vec::new();
    let mut all_good = Situation::default();
    let mut unclear = Vec::new();

    for &gauge in &templates.inference.states {
        if gauge.scale == Scale::Sentence {
            return sentences(templates, gauge);
        }
        let outcome = |label: &str| {
            let value = GaugeValue {
                scale: gauge.scale,
                label,
            };
            (
                gauge.scale.read(label),
                templates.inference.decide(&[value], None),
            )
        };
        for ((signal, _), situation) in grouped(templates, gauge, outcome) {
            match signal {
                Some(Signal::Bad(_)) => bad.push(situation),
                None => unclear.push(situation),
                Some(Signal::Good) => {
                    all_good.conditions.extend(situation.conditions);
                    all_good.examples.extend(situation.examples);
                }
            }
        }
    }

    bad.extend((!all_good.conditions.is_empty()).then_some(all_good));
    bad.extend(unclear);
    bad.push(Situation::default());
    bad
}

fn sentences<'a>(templates: &Templates, gauge: Gauge) -> Vec<Situation<'a>> {
    let subject = templates.subject(gauge.object);
    let choice = |words: &str| format!("({})", words.replace(' ', "|"));
    let any_of = |words: &str| format!(r"regex = '(?i)\b{}\b'", choice(words));
    let health = format!(
        r"regex = '(?i)\b{}\W+{}\b'",
        choice(SENTENCE_LINKS),
        choice(SENTENCE_HEALTH)
    );
    let doubts = any_of(SENTENCE_DOUBTS);
    let situation = |test: String, example| Situation {
        conditions: vec![format!("when.{subject} = {{ {test} }}")],
        examples: vec![(gauge, example)],
    };
    vec![
        situation(
            format!("{}, not = {{ {doubts} }}", any_of(SENTENCE_ENDS)),
            "Fan 1 restored",
        ),
        situation(any_of(SENTENCE_FAULTS), "Fan 1 failed"),
        situation(format!("{health}, not = {{ {doubts} }}"), "Fan 1 is OK"),
        Situation::default(),
    ]
}

fn severities<'a>(templates: &Templates<'a>) -> Vec<Situation<'a>> {
    let Some(object) = templates.inference.severity_object else {
        return Vec::new();
    };
    let gauge = Gauge {
        object,
        scale: Scale::Severity,
    };
    let outcome = |label: &str| {
        (
            gauge.scale.read(label),
            templates.inference.decide(&[], Some(label)),
        )
    };
    grouped(templates, gauge, outcome)
        .into_iter()
        .map(|(_, situation)| situation)
        .collect()
}

/// The object's labels, in groups that have the same `outcome`.
fn grouped<'a, T: PartialEq>(
    templates: &Templates<'a>,
    gauge: Gauge,
    outcome: impl Fn(&str) -> T,
) -> Vec<(T, Situation<'a>)> {
    let object = templates.object(gauge.object);
    let mut labels: Vec<_> = object
        .iter()
        .flat_map(|object| object.labels())
        .map(|(_, label)| label)
        .collect();
    if labels.is_empty() {
        labels.extend(USUAL_TEXTS.split(' '));
    }

    let mut groups: Vec<(T, Vec<&str>)> = Vec::new();
    for label in labels {
        let own = outcome(label);
        match groups.iter_mut().find(|(known, _)| *known == own) {
            Some((_, group)) => group.push(label),
            None => groups.push((own, vec![label])),
        }
    }

    let subject = templates.subject(gauge.object);
    let situation = |labels: Vec<&'a str>| Situation {
        conditions: vec![format!("when.{subject} = {labels:?}")],
        examples: vec![(gauge, labels[0])],
    };
    groups
        .into_iter()
        .map(|(outcome, labels)| (outcome, situation(labels)))
        .collect()
}
