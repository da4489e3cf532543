//! One thing that a MIB defines.

use std::fmt;

use super::{Catalog, Entry, Module, table};
use crate::model::{Keyword, Oid, Severity, ValueType, bare_name, keywords};

keywords! {
    pub enum Kind {
        Node = "node",
        Table = "table",
        Row = "row",
        Column = "column",
        Scalar = "scalar",
        Notification = "notification",
        Type = "type",
    }
}

impl Kind {
    /// Whether a varbind can be an instance of it.
    pub fn has_value(self) -> bool {
        matches!(self, Self::Column | Self::Scalar)
    }
}

/// A view into the catalog. Prints as `MODULE::name`.
#[derive(Clone, Copy)]
pub struct Definition<'a> {
    pub(super) catalog: &'a Catalog,
    pub(super) entry: &'a Entry,
    pub(super) position: u32,
}

impl<'a> Definition<'a> {
    pub fn name(self) -> &'a str {
        self.catalog.text(self.entry.name)
    }

    pub fn module(self) -> &'a str {
        &self.origin().name
    }

    pub fn origin(self) -> &'a Module {
        &self.catalog.modules[self.entry.module as usize]
    }

    /// Empty for a type.
    pub fn oid(self) -> Oid {
        self.catalog.tree.oid(self.entry.node)
    }

    pub fn kind(self) -> Kind {
        self.entry.kind
    }

    /// The type that its values should have on the wire.
    pub fn wire_type(self) -> Option<ValueType> {
        self.field("wire").and_then(ValueType::parse)
    }

    /// The textual convention that it is of, such as `MacAddress`, or `BITS`.
    pub fn convention(self) -> Option<&'a str> {
        self.field("syntax")
    }

    /// Whether its labels name the bits of an octet string, rather than the values of a number.
    pub fn is_bits(self) -> bool {
        self.wire_type() == Some(ValueType::OctetString) && self.labels().next().is_some()
    }

    /// Its enum labels or named bits, as `(number, label)`.
    pub fn labels(self) -> impl Iterator<Item = (i64, &'a str)> {
        let owner = self
            .field("labels-of")
            .and_then(|name| self.member(name))
            .unwrap_or(self);
        owner.list("labels").filter_map(|pair| {
            let (label, number) = pair.split_once(':')?;
            Some((number.parse().ok()?, label))
        })
    }

    pub fn label(self, number: i64) -> Option<&'a str> {
        self.labels()
            .find(|(known, _)| *known == number)
            .map(|(_, label)| label)
    }

    /// The number of a label, in any letter case.
    pub fn number(self, label: &str) -> Option<i64> {
        let exact = self.labels().find(|(_, known)| *known == label);
        let found = exact.or_else(|| self.labels().find(|(_, l)| l.eq_ignore_ascii_case(label)));
        found.map(|(number, _)| number)
    }

    pub fn hint(self) -> Option<&'a str> {
        self.field("hint")
    }

    pub fn units(self) -> Option<&'a str> {
        self.field("units")
    }

    /// The objects that index a row, or a column's row.
    pub fn index(self) -> Vec<Self> {
        match self.kind() {
            Kind::Column => self
                .row()
                .map(|row| row.members("index"))
                .unwrap_or_default(),
            _ => self.members("index"),
        }
    }

    /// The objects that a notification carries, but for any that no loaded MIB defines.
    pub fn objects(self) -> Vec<Self> {
        self.members("objects")
    }

    /// The names of all the objects that a notification carries: `arguments` counts in these.
    pub fn object_names(self) -> impl Iterator<Item = &'a str> {
        self.list("objects").map(bare_name)
    }

    /// From a `--#SEVERITY` comment.
    pub fn severity(self) -> Option<Severity> {
        self.field("severity").and_then(Severity::parse)
    }

    /// From a `--#SUMMARY` comment, with its `%s` and `%d`. It is the publisher's text, so only the
    /// user's own MIBs have one.
    pub fn summary(self) -> Option<&'a str> {
        self.field("summary")
    }

    /// From an `--#ARGUMENTS` comment: for each `%` of the summary, a varbind's position from 0.
    pub fn arguments(self) -> Vec<usize> {
        self.list("arguments")
            .filter_map(|position| position.parse().ok())
            .collect()
    }

    fn row(self) -> Option<Self> {
        let parent = self.catalog.tree.parent(self.entry.node);
        let rows = self
            .catalog
            .at(parent)
            .filter(|row| row.kind() == Kind::Row);
        rows.min_by_key(|row| row.module() != self.module())
    }

    fn members(self, key: &str) -> Vec<Self> {
        self.list(key)
            .filter_map(|name| self.member(name))
            .collect()
    }

    fn member(self, name: &str) -> Option<Self> {
        let (module, name) = name.split_once("::").unwrap_or((self.module(), name));
        self.catalog.defined_in(module, name)
    }

    fn list(self, key: &str) -> impl Iterator<Item = &'a str> + use<'a> {
        self.field(key).into_iter().flat_map(|list| list.split(','))
    }

    pub(in crate::mib) fn field(self, key: &str) -> Option<&'a str> {
        table::field(self.catalog.text(self.entry.fields), key)
    }
}

impl PartialEq for Definition<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.position == other.position
    }
}

impl fmt::Display for Definition<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}::{}", self.module(), self.name())
    }
}

impl fmt::Debug for Definition<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
