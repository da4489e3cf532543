//! `when`: tests on a trap's name, objects, device and labels, which must all hold.

mod doubts;
mod matcher;
mod read;

use std::{fmt, sync::Arc};

pub use matcher::{Literal, TrapValue, ValueMatcher};
use regex::Regex;
use smallvec::SmallVec;

use super::{
    looked_up::{PortField, Sight},
    names::{Names, Object},
};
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
    Port(PortField),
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

    /// Whether it tests the port, or an object that can be looked up.
    pub(super) fn tests_a_look_up(&self) -> bool {
        self.tests().any(|test| match &test.subject {
            TestSubject::Port(_) => true,
            TestSubject::Object(object) => object.can_be_looked_up(),
            TestSubject::Trap | TestSubject::Device | TestSubject::Label(_) => false,
        })
    }

    /// Whether what was looked up for this trap, or was not, has a say in whether it matches.
    pub(super) fn hangs_on_look_up(&self, trap: &Trap) -> bool {
        self.tests().any(|test| match test.subject {
            TestSubject::Device => trap.device_name_looked_up,
            _ => test.subject.is_left_to_look_up(trap),
        })
    }

    /// Whether it hangs on the trap's look-up, and every test that does not holds.
    pub(super) fn may_match(&self, trap: &Trap) -> bool {
        let may_hold =
            |test: &ConditionTest| test.subject.is_left_to_look_up(trap) || test.holds(trap);
        self.hangs_on_look_up(trap) && self.tests().all(may_hold)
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

    pub(super) fn captures(&self, trap: &Trap, sight: Sight) -> Captures<'_> {
        let mut captures = Captures::new();
        for test in &self.tests {
            for regex in test.matcher.regexes() {
                // Group 0 is the whole match, which every regex has.
                if regex.captures_len() > 1 {
                    capture(regex, &test.subject.values_in(trap, sight), &mut captures);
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
        self.values_in(trap, Sight::Everything)
    }

    fn is_left_to_look_up(&self, trap: &Trap) -> bool {
        match self {
            Self::Port(_) => true,
            Self::Object(object) => object.is_left_to_look_up(trap),
            Self::Trap | Self::Device | Self::Label(_) => false,
        }
    }

    fn values_in<'t>(&self, trap: &'t Trap, sight: Sight) -> SmallVec<[TrapValue<'t>; 2]> {
        match self {
            Self::Trap => [TrapValue::Trap(trap)].into_iter().collect(),
            Self::Device => [TrapValue::Device(trap)].into_iter().collect(),
            Self::Label(name) => trap
                .labels
                .get(name)
                .map(|v| TrapValue::Label(v))
                .into_iter()
                .collect(),
            Self::Port(field) => (trap.port.as_deref().into_iter())
                .filter(|port| sight == Sight::Everything && field.of(port).is_some())
                .map(|port| TrapValue::Port(port, *field))
                .collect(),
            Self::Object(object) => object
                .instances(trap, sight)
                .map(TrapValue::Varbind)
                .collect(),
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
