//! What a module says, before its names are resolved. Descriptions are left behind, which is what
//! lets thousands of modules be held at once.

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
    pub items: Vec<Item>,
    pub faults: Vec<Fault>,
}

pub struct Import {
    pub name: Text,
    pub module: Text,
    pub line: u32,
}

pub struct Fault {
    pub line: u32,
    pub problem: Problem,
}

pub struct Item {
    pub name: Text,
    pub line: u32,
    /// None for a type.
    pub place: Option<Place>,
    pub body: Body,
}

/// An OID as written: `{ ifEntry 7 }`.
#[derive(Clone, Default)]
pub struct Place {
    pub parent: Option<Text>,
    pub arcs: SmallVec<[u32; 4]>,
}

pub enum Body {
    Node,
    /// A group, compliance statement or capability: nothing in a trap is named by one.
    Conformance,
    Table,
    Row(Box<Index>),
    Object(Syntax),
    Type(Syntax),
    Notification(Box<Notification>),
}

pub enum Index {
    Objects(Vec<Text>),
    Augments(Text),
}

#[derive(Default)]
pub struct Syntax {
    /// A type's name, or `OCTET` or `OBJECT` for the two that have two words.
    pub base: Text,
    pub details: Option<Box<Details>>,
}

#[derive(Default, PartialEq)]
pub struct Details {
    /// As the table has them: `up:1,down:2`.
    pub labels: String,
    pub hint: Text,
    pub units: Text,
}

#[derive(Default)]
pub struct Notification {
    /// A TRAP-TYPE, whose place is its enterprise, 0 and its number.
    pub v1: bool,
    pub objects: Vec<Text>,
    pub severity: Option<Severity>,
    pub summary: String,
    pub arguments: Vec<u16>,
}
