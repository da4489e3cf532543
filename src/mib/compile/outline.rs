//! What a module says, before its names are resolved.
//!
//! An outline leaves out objects' descriptions, so that thousands of modules fit in memory at once.

use smallvec::SmallVec;

use crate::{
    model::{Severity, Text},
    source::Problem,
};

#[derive(Default)]
pub struct Outline {
    pub name: Text,
    pub file: String,
    pub smiv2: bool,
    /// The latest of its dates, as the number `yyyymmddhhmm`.
    pub updated: u64,
    pub imports: Vec<Import>,
    pub items: Vec<OutlineItem>,
    pub faults: Vec<ModuleFault>,
}

pub struct Import {
    pub name: Text,
    pub module: Text,
    pub line: u32,
}

pub struct ModuleFault {
    pub line: u32,
    pub problem: Problem,
}

impl ModuleFault {
    pub fn new(line: u32, cause: impl Into<String>) -> Self {
        Self {
            line,
            problem: Problem::new(cause),
        }
    }
}

/// One definition of a module.
pub struct OutlineItem {
    pub name: Text,
    pub line: u32,
    /// None for a type.
    pub oid: Option<RelativeOid>,
    pub body: Body,
}

impl OutlineItem {
    /// The name that its OID starts with.
    pub fn parent(&self) -> Option<&str> {
        self.oid.as_ref()?.parent.as_deref()
    }
}

/// An OID as written: `{ ifEntry 7 }`.
#[derive(Clone, Default)]
pub struct RelativeOid {
    pub parent: Option<Text>,
    pub arcs: SmallVec<[u32; 4]>,
}

pub enum Body {
    Node,
    /// A group, compliance statement or capability: nothing in a trap is named by one.
    Conformance,
    Table,
    Row(Box<RowIndex>),
    Object(Syntax),
    Type(Syntax),
    Notification(Box<NotificationClauses>),
}

pub enum RowIndex {
    Objects {
        names: Vec<Text>,
        /// Whether the last is IMPLIED.
        implied: bool,
    },
    Augments(Text),
}

#[derive(Default)]
pub struct Syntax {
    /// A type's name, or `OCTET` or `OBJECT` for OCTET STRING and OBJECT IDENTIFIER.
    pub base: Text,
    pub details: Option<Box<Details>>,
}

impl Syntax {
    pub fn labels(&self) -> &str {
        self.details.as_ref().map_or("", |details| &details.labels)
    }

    pub fn hint(&self) -> &str {
        self.details.as_ref().map_or("", |details| &details.hint)
    }

    pub fn units(&self) -> &str {
        self.details.as_ref().map_or("", |details| &details.units)
    }

    pub fn fixed_size(&self) -> Option<u16> {
        self.details.as_ref()?.fixed_size
    }

    pub fn is_for_notify(&self) -> bool {
        self.details
            .as_ref()
            .is_some_and(|details| details.for_notify)
    }
}

#[derive(Default, PartialEq)]
pub struct Details {
    /// As the table has them: `up:1,down:2`.
    pub labels: String,
    pub hint: Text,
    pub units: Text,
    /// The length of an octet string, if only one is allowed.
    pub fixed_size: Option<u16>,
    /// Whether its access is `accessible-for-notify`.
    pub for_notify: bool,
}

#[derive(Default)]
pub struct NotificationClauses {
    /// Whether it is a TRAP-TYPE, whose OID is its enterprise, 0 and its number.
    pub v1: bool,
    pub objects: Vec<Text>,
    pub severity: Option<Severity>,
    /// Its start, on one line. It is read for inference, and never goes into a table.
    pub description: String,
    pub summary: String,
    pub arguments: Vec<u16>,
}
