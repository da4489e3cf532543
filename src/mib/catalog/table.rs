//! Reads a catalog from its table: one line for each definition, with tabs between the fields.
//!
//! ```text
//! module   IF-MIB         2                    200006140000   file=...
//! column   ifAdminStatus  1.3.6.1.2.1.2.2.1.7  wire=Integer   labels=up:1,down:2,testing:3
//! ```
//!
//! A module's line has its SMI version and date. A list names another module's definition as
//! `MODULE::name`. A type has no OID. A `size` line tells about how many definitions follow.

use std::cmp::Reverse;

use foldhash::HashMap;
use xxhash_rust::xxh3::xxh3_64;

use super::{Catalog, Entry, Kind, Module, NodeId, Span, Tree, name_hash};
use crate::model::Keyword;

pub const BUILTIN: &str = include_str!("../builtin.tsv");

/// Among a line's `key=value` fields, the value of `key`.
pub fn field<'a>(fields: &'a str, key: &str) -> Option<&'a str> {
    fields
        .split('\t')
        .find_map(|field| field.strip_prefix(key)?.strip_prefix('='))
}

#[derive(Default)]
pub struct Reader {
    catalog: Catalog,
    /// How many of the entries are built in. Only they are in the name index until the end.
    builtin: u32,
    /// Most objects have the same fields as many others.
    fields_by_hash: HashMap<u64, Span>,
    /// Neighbours mostly share a parent, which then need not be looked up again.
    last_parent: Option<(String, NodeId)>,
}

impl Reader {
    pub fn over_builtin() -> Self {
        let mut reader = Self::default();
        reader.reserve(BUILTIN.lines().count());
        for line in BUILTIN.lines() {
            reader
                .read(line)
                .expect("the built-in table is checked by a test");
        }
        reader.index_names();
        reader.builtin = reader.catalog.entries.len() as u32;
        reader
    }

    /// None if the line is damaged.
    pub fn read(&mut self, line: &str) -> Option<()> {
        if line.is_empty() || line.starts_with('#') {
            return Some(());
        }
        let mut parts = line.splitn(4, '\t');
        let (kind, name) = (parts.next()?, parts.next()?);
        let (third, fields) = (parts.next().unwrap_or(""), parts.next().unwrap_or(""));
        match kind {
            "size" => self.reserve(name.parse().ok()?),
            "module" => self.catalog.modules.push(Module {
                name: name.into(),
                smiv2: third == "2",
                updated: fields.split('\t').next()?.parse().ok()?,
                file: field(fields, "file").map(String::from),
            }),
            _ => self.define(Kind::parse(kind)?, name, third, fields)?,
        }
        Some(())
    }

    pub fn finish(mut self) -> Catalog {
        self.index_names();
        self.catalog
    }

    /// Growing step by step would leave the allocator holding as much again as the catalog needs.
    fn reserve(&mut self, definitions: usize) {
        // Several times the largest collection. A damaged line must not claim all memory.
        const MOST: usize = 4_000_000;
        // More than a name and its share of fields take. What is not written to costs nothing.
        const TEXT_FOR_EACH: usize = 64;
        let definitions = definitions.min(MOST);
        self.catalog.entries.reserve(definitions);
        self.catalog.text.reserve(definitions * TEXT_FOR_EACH);
        self.catalog.tree.reserve(definitions);
    }

    fn define(&mut self, kind: Kind, name: &str, oid: &str, fields: &str) -> Option<()> {
        let module = self.catalog.modules.len().checked_sub(1)? as u32;
        let node = if kind == Kind::Type {
            Tree::ROOT
        } else {
            self.node(oid)?
        };
        let fields = self.intern(fields)?;
        if let Some(position) = self.builtin_twin(module, name, node) {
            let Catalog {
                modules, entries, ..
            } = &mut self.catalog;
            let entry = &mut entries[position];
            if modules[module as usize].updated >= modules[entry.module as usize].updated {
                *entry = Entry {
                    module,
                    fields,
                    kind,
                    ..*entry
                };
            }
            return Some(());
        }
        let name = self.store(name)?;
        self.catalog.entries.push(Entry {
            name,
            fields,
            module,
            node,
            next: None,
            kind,
        });
        if kind != Kind::Type {
            self.rank_last_entry(node);
        }
        Some(())
    }

    /// The built-in definition that a user's copy of its module repeats.
    fn builtin_twin(&self, module: u32, name: &str, node: NodeId) -> Option<usize> {
        let module = &self.catalog.modules[module as usize].name;
        let mut alike = self.catalog.called(name);
        let twin = alike.find(|found| found.module() == module && found.entry.node == node)?;
        Some(twin.position as usize)
    }

    /// Built-in names come first, so that loading a MIB renames nothing that rules and scripts
    /// know. Then the SMI's own before a vendor's copy of `enterprises`, SMIv2 before SMIv1, and
    /// the newer module.
    fn rank_last_entry(&mut self, node: NodeId) {
        let new = self.catalog.entries.len() as u32 - 1;
        let rank = |position: u32| {
            let module = self.catalog.get(position).origin();
            (
                position >= self.builtin,
                module.name != "SNMPv2-SMI",
                !module.smiv2,
                Reverse(module.updated),
            )
        };
        // Only so many are compared, lest a file that gives one OID many names take for ever.
        const RANKED: usize = 16;
        let better = self
            .catalog
            .at(node)
            .take(RANKED)
            .map(|found| found.position);
        let next = match better
            .take_while(|position| rank(*position) < rank(new))
            .last()
        {
            Some(before) => self.catalog.entries[before as usize].next.replace(new),
            None => {
                let first = self.catalog.tree.entry(node);
                self.catalog.tree.set_entry(node, new);
                first
            }
        };
        self.catalog.entries[new as usize].next = next;
    }

    fn node(&mut self, oid: &str) -> Option<NodeId> {
        let tree = &mut self.catalog.tree;
        let (above, last) = oid.rsplit_once('.').unwrap_or(("", oid));
        let parent = match &self.last_parent {
            Some((known, node)) if known == above => *node,
            _ => {
                let mut arcs = above.split_terminator('.');
                let node = arcs.try_fold(Tree::ROOT, |node, arc| {
                    Some(tree.grow(node, arc.parse().ok()?))
                })?;
                self.last_parent = Some((above.into(), node));
                node
            }
        };
        Some(tree.grow(parent, last.parse().ok()?))
    }

    fn intern(&mut self, fields: &str) -> Option<Span> {
        let hash = xxh3_64(fields.as_bytes());
        match self.fields_by_hash.get(&hash) {
            Some(span) if self.catalog.text(*span) == fields => Some(*span),
            _ => self
                .store(fields)
                .inspect(|span| _ = self.fields_by_hash.insert(hash, *span)),
        }
    }

    fn store(&mut self, text: &str) -> Option<Span> {
        let start = self.catalog.text.len().try_into().ok()?;
        self.catalog.text.push_str(text);
        Some(Span {
            start,
            end: self.catalog.text.len().try_into().ok()?,
        })
    }

    fn index_names(&mut self) {
        let mut by_name = std::mem::take(&mut self.catalog.by_name);
        let new = by_name.len() as u32..self.catalog.entries.len() as u32;
        by_name
            .extend(new.map(|position| (name_hash(self.catalog.get(position).name()), position)));
        by_name.sort_unstable();
        self.catalog.by_name = by_name;
    }
}
