//! One thing that a MIB defines.

use std::fmt;

use super::{Catalog, CatalogEntry, Module, table};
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
    pub(super) entry: &'a CatalogEntry,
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

    /// Its OID, which is empty for a type.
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

    /// Its textual convention, such as `MacAddress`, or `BITS`.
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
        // Two labels may differ only in case, so an exact match comes first.
        let exact = self.labels().find(|(_, known)| *known == label);
        let (number, _) = exact.or_else(|| {
            self.labels()
                .find(|(_, known)| known.eq_ignore_ascii_case(label))
        })?;
        Some(number)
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

    /// The objects that a notification carries, except those that no loaded MIB defines.
    pub fn objects(self) -> Vec<Self> {
        self.members("objects")
    }

    /// The names of all the objects that a notification carries. `arguments` indexes this list.
    pub fn object_names(self) -> impl Iterator<Item = &'a str> {
        self.list("objects").map(bare_name)
    }

    /// The severity in its `--#SEVERITY` comment.
    pub fn severity(self) -> Option<Severity> {
        self.field("severity").and_then(Severity::parse)
    }

    /// The text of its `--#SUMMARY` comment, with `%s` and `%d` left in.
    ///
    /// That text belongs to the MIB's publisher, so the built-in table leaves it out.
    pub fn summary(self) -> Option<&'a str> {
        self.field("summary")
    }

    /// Its `--#ARGUMENTS` comment: a varbind's position, from 0, for each `%` of the summary.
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
        // Several modules may define the row. Prefer the column's own.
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
