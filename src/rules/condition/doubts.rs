//! Tests that are valid, and still cannot do what they seem to.

use super::{Condition, ConditionTest, Literal, TestSubject, ValueMatcher};
use crate::{rules::Inventory, source::Problem};

/// Fields of an event or a message. Some vendor's MIB has an object of nearly each of these names.
const FIELDS: [&str; 21] = [
    "action",
    "address",
    "category",
    "classes",
    "community",
    "host",
    "hostname",
    "key",
    "module",
    "name",
    "oid",
    "outcome",
    "port",
    "rule",
    "severity",
    "source",
    "status",
    "summary",
    "user",
    "vendor",
    "version",
];

impl Condition {
    /// Each name that no device has, and each range that no number is in.
    pub fn doubts(&self, inventory: &Inventory) -> Vec<Problem> {
        let mut doubts = Vec::new();
        for test in self.tests() {
            doubts.extend(test.unknown_names(inventory));
            if is_empty_range(&test.matcher) {
                let ConditionTest { key, wanted, .. } = test;
                let problem = Problem::new(format!(
                    "its `when` wants {key} = {wanted}, which no value is"
                ));
                doubts.push(problem.hint("for either of two tests, put them in a list"));
            }
        }
        doubts
    }

    /// Each test that reads as one of the event, but is one of a MIB's object of that name.
    ///
    /// `is_carried` says whether the traps that it is for are known to carry an object.
    pub fn tests_of_namesakes(
        &self,
        is_carried: impl Fn(&str) -> bool,
    ) -> impl Iterator<Item = Problem> {
        let keys = self.tests().map(|test| test.key.as_str());
        keys.filter(move |key| FIELDS.contains(key) && !is_carried(key)).map(|key| {
            let problem = Problem::new(format!(
                "its `when` tests a MIB's object `{key}`, which few traps carry, and not the event's {key}"
            ));
            problem.hint(match key {
                "severity" | "classes" => "choose severities with `log_filter`".into(),
                "port" => "for the trap's port, write `port.name` or `port.index`".into(),
                _ => format!("if the object is meant, write it as \"MODULE::{key}\""),
            })
        })
    }
}

impl ConditionTest {
    fn unknown_names(&self, inventory: &Inventory) -> Vec<Problem> {
        let literals = literals(&self.matcher);
        match &self.subject {
            TestSubject::Device => literals
                .into_iter()
                .filter_map(|literal| doubt_device(literal, inventory))
                .collect(),
            TestSubject::Label(name) => doubt_label(name, &literals, inventory),
            TestSubject::Object(_) if inventory.has_label(&self.key) => {
                let key = &self.key;
                let problem = Problem::new(format!("its `when` tests a MIB's object `{key}`"));
                vec![problem.hint(format!("for the label, write `labels.{key}`"))]
            }
            TestSubject::Trap | TestSubject::Port(_) | TestSubject::Object(_) => Vec::new(),
        }
    }
}

fn doubt_device(literal: &Literal, inventory: &Inventory) -> Option<Problem> {
    let doubt = inventory.doubt_device(&spell(literal))?;
    let cause = match literal {
        Literal::Text(name) => {
            format!("its `when` names the device `{name}`, which no [[device]] does")
        }
        _ => format!("in its `when`, {}", doubt.cause),
    };
    Some(Problem { cause, ..doubt })
}

fn doubt_label(name: &str, literals: &[&Literal], inventory: &Inventory) -> Vec<Problem> {
    let reworded = |label: &str, doubt: Problem| Problem {
        cause: format!("its `when` tests the label `{label}`, which no [[device]] has"),
        ..doubt
    };
    if let Some(doubt) = inventory.doubt_label(name) {
        return vec![reworded(name, doubt)];
    }

    let mut doubts = Vec::new();
    for literal in literals {
        // A network stands for any address in it.
        if matches!(literal, Literal::Network(_)) {
            continue;
        }
        let value = spell(literal);
        if let Some(doubt) = inventory.doubt_label_value(name, &value, is_alike) {
            doubts.push(reworded(&format!("{name}={value}"), doubt));
        }
    }
    doubts
}

fn is_alike(value: &str, wanted: &str) -> bool {
    value.trim().eq_ignore_ascii_case(wanted)
}

/// Those under a `not` too, where a typo excludes nothing.
fn literals(matcher: &ValueMatcher) -> Vec<&Literal> {
    match matcher {
        ValueMatcher::Is(literal) => vec![literal],
        ValueMatcher::Not(inner) => literals(inner),
        ValueMatcher::Any(inner) | ValueMatcher::All(inner) => {
            inner.iter().flat_map(literals).collect()
        }
        _ => Vec::new(),
    }
}

fn spell(literal: &Literal) -> String {
    match literal {
        Literal::Number(number) => number.to_string(),
        Literal::Text(text) => text.to_string(),
        Literal::Network(network) => network.to_string(),
    }
}

fn is_empty_range(matcher: &ValueMatcher) -> bool {
    let ValueMatcher::All(parts) = matcher else {
        return false;
    };
    // The reader puts `above` straight before `below`.
    parts.windows(2).any(|pair| match pair {
        [ValueMatcher::Above(least), ValueMatcher::Below(most)] => least >= most,
        _ => false,
    })
}
