//! `when`: tests on a trap's name, objects, device and labels, which must all hold.

mod doubts;
mod matcher;
mod read;

use std::{fmt, sync::Arc};

pub use matcher::{Literal, TrapValue, ValueMatcher};
use regex::Regex;
use smallvec::SmallVec;

use super::names::{Names, Object};
use crate::{
    mib::Catalog,
    model::{Text, Trap, Varbind, clip, one_line},
    source::Node,
};

/// The default has no tests, and so matches every trap.
#[derive(Clone, Debug, Default)]
pub struct Condition {
    tests: Vec<Arc<ConditionTest>>,
}

#[derive(Debug)]
pub struct ConditionTest {
    pub subject: TestSubject,
    pub matcher: ValueMatcher,
    /// Its key as the file has it, for explaining a mismatch.
    pub key: Text,
    /// Its value, much as the file has it.
    pub wanted: Text,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum TestSubject {
    Trap,
    Device,
    Label(Text),
    Object(Arc<Object>),
}

/// What the named groups of regexes matched.
pub type Captures<'r> = Vec<(&'r str, Text)>;

impl Condition {
    /// Reads a `when` table. Mistakes are reported on the node's document.
    pub fn read(node: Node, catalog: &Catalog) -> Self {
        Self::default().and(node, &mut Names::new(catalog))
    }

    pub fn matches(&self, trap: &Trap) -> bool {
        self.tests.iter().all(|test| test.holds(trap))
    }

    pub fn is_empty(&self) -> bool {
        self.tests.is_empty()
    }

    /// Whether it tests this varbind of `trap`.
    pub(super) fn looks_at(&self, varbind: &Varbind, trap: &Trap) -> bool {
        let mut values = self.tests().flat_map(|test| test.subject.values(trap));
        values.any(|value| matches!(value, TrapValue::Varbind(tested) if tested.oid == varbind.oid))
    }

    /// Whether only a trap that carries this object can match.
    pub(super) fn requires(&self, object: &Object) -> bool {
        self.tests().any(|test| {
            matches!(&test.subject, TestSubject::Object(tested) if **tested == *object)
                && !test.matcher.accepts(&[])
        })
    }

    /// Says which test fails first, and on what value. Returns `None` if the trap matches.
    pub fn mismatch(&self, trap: &Trap) -> Option<String> {
        let test = self.tests.iter().find(|test| !test.holds(trap))?;
        let values = test.subject.values(trap);
        let found = match values.first().and_then(|value| value.texts().next()) {
            Some(text) => format!("is \"{}\"", one_line(&clip(&text, 80))),
            None => "is absent".into(),
        };

        Some(format!("`when` wants {test}, but it {found}"))
    }

    /// This condition's tests, and those of `node`.
    pub(super) fn and(mut self, node: Node, names: &mut Names) -> Self {
        self.tests
            .extend(read::tests(node, names).into_iter().map(Arc::new));
        self
    }

    pub(super) fn tests(&self) -> impl Iterator<Item = &ConditionTest> {
        self.tests.iter().map(Arc::as_ref)
    }

    pub(super) fn group_names(&self) -> Vec<&str> {
        let regexes = self.tests.iter().flat_map(|test| test.matcher.regexes());
        regexes
            .flat_map(|regex| regex.capture_names().flatten())
            .collect()
    }

    pub(super) fn captures(&self, trap: &Trap) -> Captures<'_> {
        let mut captures = Captures::new();
        for test in &self.tests {
            for regex in test.matcher.regexes() {
                // Group 0 is the whole match, which every regex has.
                if regex.captures_len() > 1 {
                    capture(regex, &test.subject.values(trap), &mut captures);
                }
            }
        }
        captures
    }
}

impl ConditionTest {
    pub fn holds(&self, trap: &Trap) -> bool {
        self.matcher.accepts(&self.subject.values(trap))
    }
}

impl fmt::Display for ConditionTest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} = {}", self.key, self.wanted)
    }
}

impl TestSubject {
    /// Its values in this trap: none, one, or several where an object is repeated.
    pub fn values<'t>(&self, trap: &'t Trap) -> SmallVec<[TrapValue<'t>; 2]> {
        match self {
            Self::Trap => [TrapValue::Trap(trap)].into_iter().collect(),
            Self::Device => [TrapValue::Device(trap)].into_iter().collect(),
            Self::Label(name) => trap
                .labels
                .get(name)
                .map(|v| TrapValue::Label(v))
                .into_iter()
                .collect(),
            Self::Object(object) => object.instances(trap).map(TrapValue::Varbind).collect(),
        }
    }
}

/// Adds the named groups from the first text of `values` that `regex` matches.
fn capture<'r>(regex: &'r Regex, values: &[TrapValue], captures: &mut Captures<'r>) {
    for text in values.iter().flat_map(|value| value.texts()) {
        let Some(groups) = regex.captures(&text) else {
            continue;
        };
        for name in regex.capture_names().flatten() {
            if let Some(group) = groups.name(name) {
                captures.push((name, group.as_str().into()));
            }
        }
        return;
    }
}
