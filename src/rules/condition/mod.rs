//! `when`: tests on a trap's name, objects, device and labels, which must all hold.

mod matcher;
mod read;

use std::sync::Arc;

use compact_str::ToCompactString;
pub use matcher::{Literal, Matcher, Seen};
use smallvec::SmallVec;

use super::names::{Names, Object};
use crate::{
    mib::Catalog,
    model::{Text, Trap, clip, one_line},
    source::Node,
};

/// The default has no tests, and so matches every trap.
#[derive(Clone, Debug, Default)]
pub struct Condition {
    tests: Vec<Arc<Test>>,
}

#[derive(Debug)]
pub struct Test {
    pub subject: Subject,
    pub matcher: Matcher,
    /// Its key and its value, much as the file has them.
    written: (Text, Text),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Subject {
    Trap,
    Device,
    Label(Text),
    Object(Arc<Object>),
}

/// What the named groups of regexes matched.
pub type Captures<'r> = Vec<(&'r str, Text)>;

impl Condition {
    /// Mistakes are reported on the node's document.
    pub fn read(node: Node, catalog: &Catalog) -> Self {
        Self::default().and(node, &mut Names::new(catalog))
    }

    pub fn matches(&self, trap: &Trap) -> bool {
        self.tests.iter().all(|test| test.holds(trap))
    }

    /// The names of the labels that it tests.
    pub fn labels(&self) -> impl Iterator<Item = &Text> {
        self.tests().filter_map(|test| match &test.subject {
            Subject::Label(name) => Some(name),
            _ => None,
        })
    }

    /// The names, in lower case, that it wants a device to have.
    pub fn device_names(&self) -> impl Iterator<Item = &Text> {
        let tests = self.tests().filter(|test| test.subject == Subject::Device);
        let literals = tests.filter_map(|test| test.matcher.literals()).flatten();
        literals.filter_map(|literal| {
            if let Literal::Text(name) = literal {
                Some(name)
            } else {
                None
            }
        })
    }

    /// Says which test fails first, and on what value. None if the trap matches.
    pub fn mismatch(&self, trap: &Trap) -> Option<String> {
        let test = self.tests.iter().find(|test| !test.holds(trap))?;
        let (key, wanted) = &test.written;
        let found = match test
            .subject
            .seen(trap)
            .first()
            .and_then(|seen| seen.texts().next())
        {
            Some(text) => format!("is \"{}\"", one_line(&clip(&text, 80))),
            None => "is absent".into(),
        };
        Some(format!("`when` wants {key} = {wanted}, but it {found}"))
    }

    /// This condition's tests, and those of `node`.
    pub(super) fn and(mut self, node: Node, names: &mut Names) -> Self {
        self.tests
            .extend(read::tests(node, names).into_iter().map(Arc::new));
        self
    }

    pub(super) fn tests(&self) -> impl Iterator<Item = &Test> {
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
            for regex in test
                .matcher
                .regexes()
                .into_iter()
                .filter(|re| re.captures_len() > 1)
            {
                let seen = test.subject.seen(trap);
                seen.iter().flat_map(|seen| seen.texts()).find_map(|text| {
                    let groups = regex.captures(&text)?;
                    let group =
                        |name| Some((name, groups.name(name)?.as_str().to_compact_string()));
                    captures.extend(regex.capture_names().flatten().filter_map(group));
                    Some(())
                });
            }
        }
        captures
    }
}

impl Test {
    fn holds(&self, trap: &Trap) -> bool {
        self.matcher.accepts(&self.subject.seen(trap))
    }
}

impl Subject {
    /// Its values in this trap: none, one, or several where an object is repeated.
    pub fn seen<'t>(&self, trap: &'t Trap) -> SmallVec<[Seen<'t>; 2]> {
        match self {
            Self::Trap => [Seen::Trap(trap)].into_iter().collect(),
            Self::Device => [Seen::Device(trap)].into_iter().collect(),
            Self::Label(name) => trap
                .labels
                .get(name)
                .map(|v| Seen::Label(v))
                .into_iter()
                .collect(),
            Self::Object(object) => object.instances(trap).map(Seen::Varbind).collect(),
        }
    }
}
