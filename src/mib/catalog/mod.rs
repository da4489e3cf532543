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

/// A large collection has most of a million definitions, so each is a few numbers.
#[derive(Default)]
pub struct Catalog {
    modules: Vec<Module>,
    entries: Vec<Entry>,
    tree: Tree,
    /// Each entry's position under the hash of its name, sorted.
    by_name: Vec<(u32, u32)>,
    /// All that the entries' spans point into.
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

struct Entry {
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
            LazyLock::new(|| Arc::new(table::Reader::over_builtin().finish()));
        Arc::clone(&BUILTIN)
    }

    /// By either form of its OID.
    pub fn notification(&self, oid: &[u32]) -> Option<Definition<'_>> {
        let exact = |oid: &[u32]| {
            self.at(self.tree.find(oid)?)
                .find(|found| found.kind() == Kind::Notification)
        };
        exact(oid).or_else(|| exact(&Oid::other_trap_form(oid)?))
    }

    /// The scalar or column that `oid` is an instance of, and the index.
    pub fn object<'o>(&self, oid: &'o [u32]) -> Option<(Definition<'_>, &'o [u32])> {
        self.longest_prefix(oid, Kind::has_value)
    }

    /// The nearest definition of any kind at or above `oid`, and the arcs below it.
    pub fn enclosing<'o>(&self, oid: &'o [u32]) -> Option<(Definition<'_>, &'o [u32])> {
        self.longest_prefix(oid, |_| true)
    }

    /// Every definition of `name` or `MODULE::name` that has an OID. Those that their OID is known
    /// by come first.
    pub fn named(&self, name: &str) -> Vec<Definition<'_>> {
        let (module, name) = name
            .split_once("::")
            .map_or((None, name), |(m, n)| (Some(m), n));
        let in_module =
            |found: &Definition<'_>| module.is_none_or(|m| m.eq_ignore_ascii_case(found.module()));
        let with_oid = self.called(name).filter(|found| found.kind() != Kind::Type);
        let mut found: Vec<_> = with_oid.filter(in_module).collect();
        found.sort_by_key(|found| self.at(found.entry.node).next() != Some(*found));
        found
    }

    /// Every definition of exactly this OID, the preferred one first.
    pub fn numbered(&self, oid: &[u32]) -> Vec<Definition<'_>> {
        self.tree
            .find(oid)
            .into_iter()
            .flat_map(|node| self.at(node))
            .collect()
    }

    pub fn definitions(&self) -> impl Iterator<Item = Definition<'_>> {
        (0..self.entries.len() as u32).map(|position| self.get(position))
    }

    /// Module by module. An OID that two modules define comes twice.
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

    /// An OID, or a notification's name in any case and with any module, as events spell it.
    pub fn known_trap(&self, text: &str) -> Result<Text, Problem> {
        if let Ok(oid) = text.parse::<Oid>() {
            return Ok(oid.to_string().into());
        }
        let name = bare_name(text);
        let found = self
            .notifications()
            .find(|known| known.name().eq_ignore_ascii_case(name));
        let found = found.map(|known| known.name().into());
        found.ok_or_else(|| Self::unknown("trap", text, self.notifications()))
    }

    /// Says that `name` is no known `what`, and which of `known` is nearest.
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
        let found = self.tree.path(oid).zip(1..).filter_map(|(node, depth)| {
            Some((
                self.at(node).find(|found| wanted(found.kind()))?,
                &oid[depth..],
            ))
        });
        found.last()
    }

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
