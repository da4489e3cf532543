//! Looks up definitions by OID and by name.
#![deny(clippy::disallowed_methods)]

mod compose;
mod definition;
mod octets;
pub(super) mod table;
#[cfg(test)]
mod tests;
mod tree;
mod varbind;

use std::{
    fmt, iter,
    sync::{Arc, LazyLock},
};

pub use compose::{assignments, split_index};
pub use definition::{Definition, Kind};
use tree::{NodeId, Tree};
pub use varbind::binding;

use crate::{
    model::{Oid, Text, bare_name},
    source::Problem,
};

/// The definitions of all loaded MIBs.
///
/// A large collection has nearly a million definitions, so each is stored as a few numbers.
#[derive(Default)]
pub struct Catalog {
    modules: Vec<Module>,
    entries: Vec<CatalogEntry>,
    tree: Tree,
    /// Sorted pairs of a name's hash and its entry's position.
    by_name: Vec<(u32, u32)>,
    /// The text that the entries' spans point into.
    text: String,
}

#[derive(Clone, Debug, Default)]
pub struct Module {
    pub name: Text,
    pub smiv2: bool,
    /// LAST-UPDATED as the number `yyyymmddhhmm`, or 0.
    pub updated: u64,
    /// None for a built-in module.
    pub file: Option<String>,
}

struct CatalogEntry {
    name: Span,
    fields: Span,
    module: u32,
    node: NodeId,
    /// The next best definition of the same OID.
    next: Option<u32>,
    kind: Kind,
}

#[derive(Clone, Copy)]
struct Span {
    start: u32,
    end: u32,
}

impl Catalog {
    pub fn builtin() -> Arc<Self> {
        static BUILTIN: LazyLock<Arc<Catalog>> =
            LazyLock::new(|| Arc::new(table::TableReader::over_builtin().finish()));
        Arc::clone(&BUILTIN)
    }

    /// Finds a notification by its OID, with or without the 0 that SNMPv1 puts before the last arc.
    pub fn notification(&self, oid: &[u32]) -> Option<Definition<'_>> {
        self.notification_at(oid)
            .or_else(|| self.notification_at(&Oid::other_trap_form(oid)?))
    }

    fn notification_at(&self, oid: &[u32]) -> Option<Definition<'_>> {
        let node = self.tree.find(oid)?;
        self.at(node)
            .find(|found| found.kind() == Kind::Notification)
    }

    /// The scalar or column that `oid` is an instance of, and the index.
    pub fn object<'o>(&self, oid: &'o [u32]) -> Option<(Definition<'_>, &'o [u32])> {
        self.longest_prefix(oid, Kind::has_value)
    }

    /// The nearest definition of any kind at or above `oid`, and the arcs below it.
    pub fn enclosing<'o>(&self, oid: &'o [u32]) -> Option<(Definition<'_>, &'o [u32])> {
        self.longest_prefix(oid, |_| true)
    }

    /// Every definition of `name` or `MODULE::name` that has an OID.
    ///
    /// Those that are the preferred definition of their OID come first.
    pub fn named(&self, name: &str) -> Vec<Definition<'_>> {
        let (module, name) = match name.split_once("::") {
            Some((module, name)) => (Some(module), name),
            None => (None, name),
        };

        let mut found: Vec<_> = self
            .called(name)
            .filter(|found| found.kind() != Kind::Type)
            .collect();
        if let Some(module) = module {
            found.retain(|found| module.eq_ignore_ascii_case(found.module()));
        }

        found.sort_by_key(|found| self.at(found.entry.node).next() != Some(*found));
        found
    }

    /// Every definition of exactly this OID, the preferred one first.
    pub fn numbered(&self, oid: &[u32]) -> Vec<Definition<'_>> {
        match self.tree.find(oid) {
            Some(node) => self.at(node).collect(),
            None => Vec::new(),
        }
    }

    pub fn definitions(&self) -> impl Iterator<Item = Definition<'_>> {
        (0..self.entries.len() as u32).map(|position| self.get(position))
    }

    /// All notifications, module by module. An OID that two modules define comes twice.
    pub fn notifications(&self) -> impl Iterator<Item = Definition<'_>> {
        self.definitions()
            .filter(|found| found.kind() == Kind::Notification)
    }

    /// Scalars and columns.
    pub fn objects(&self) -> impl Iterator<Item = Definition<'_>> {
        self.definitions().filter(|found| found.kind().has_value())
    }

    pub fn modules(&self) -> &[Module] {
        &self.modules
    }

    /// Spells a trap as events do.
    ///
    /// `text` is an OID, or a notification's name in any letter case and with any module.
    pub fn known_trap(&self, text: &str) -> Result<Text, Problem> {
        if let Ok(oid) = text.parse::<Oid>() {
            return Ok(oid.to_string().into());
        }

        let name = bare_name(text);
        let found = self
            .notifications()
            .find(|known| known.name().eq_ignore_ascii_case(name));
        match found {
            Some(known) => Ok(known.name().into()),
            None => Err(Self::unknown("trap", text, self.notifications())),
        }
    }

    /// Reports `name` as an unknown `what`, and suggests the nearest of `known`.
    pub fn unknown<'a>(
        what: &str,
        name: &str,
        known: impl Iterator<Item = Definition<'a>>,
    ) -> Problem {
        let bare = bare_name(name);
        let known: Vec<_> = known.collect();
        match known.iter().find(|found| found.name() == bare) {
            Some(elsewhere) => {
                Problem::unknown(what, name, []).hint(format!("did you mean `{elsewhere}`?"))
            }
            None => Problem::unknown(what, bare, known.iter().map(|found| found.name())),
        }
    }

    /// Every definition of a bare name, types too.
    pub fn called(&self, name: &str) -> impl Iterator<Item = Definition<'_>> {
        let hash = name_hash(name);
        let first = self.by_name.partition_point(|(known, _)| *known < hash);
        let alike = self.by_name[first..]
            .iter()
            .take_while(move |(known, _)| *known == hash);
        alike
            .map(|(_, position)| self.get(*position))
            .filter(move |found| found.name() == name)
    }

    pub(super) fn defined_in(&self, module: &str, name: &str) -> Option<Definition<'_>> {
        self.called(name).find(|found| found.module() == module)
    }

    fn longest_prefix<'o>(
        &self,
        oid: &'o [u32],
        wanted: fn(Kind) -> bool,
    ) -> Option<(Definition<'_>, &'o [u32])> {
        let mut longest = None;
        for (depth, node) in self.tree.path(oid).enumerate() {
            if let Some(found) = self.at(node).find(|found| wanted(found.kind())) {
                longest = Some((found, &oid[depth + 1..]));
            }
        }
        longest
    }

    /// The definitions of a node, the preferred one first.
    fn at(&self, node: NodeId) -> impl Iterator<Item = Definition<'_>> {
        let first = self.tree.entry(node).map(|position| self.get(position));
        iter::successors(first, |found| {
            found.entry.next.map(|position| self.get(position))
        })
    }

    fn get(&self, position: u32) -> Definition<'_> {
        Definition {
            catalog: self,
            entry: &self.entries[position as usize],
            position,
        }
    }

    fn text(&self, span: Span) -> &str {
        &self.text[span.start as usize..span.end as usize]
    }
}

fn name_hash(name: &str) -> u32 {
    xxhash_rust::xxh3::xxh3_64(name.as_bytes()) as u32
}

impl fmt::Debug for Catalog {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Catalog of {} definitions", self.entries.len())
    }
}
