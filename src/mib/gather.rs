//! Makes the wide catalog: picks from sets of MIBs what their notifications need, by enterprise.
//!
//! The same files give the same bytes, wherever they are.

use std::{
    collections::BTreeMap,
    fmt::Write,
    io,
    path::{Path, PathBuf},
};

use foldhash::HashSet;
use mib_rs::mib::display_hint::DisplayHint;

use super::{
    Catalog, Definition, Kind,
    catalog::{
        table::TableReader,
        wide::{
            archive::{self, ChunkContents},
            columns, home,
        },
    },
    compile::{Edition, compile, files},
};
use crate::model::{Oid, Text};

/// Modules whose objects devices add to their traps without listing them.
const WHOLE_MODULES: [&str; 12] = [
    "ALARM-MIB",
    "BGP4-MIB",
    "DISMAN-EVENT-MIB",
    "ENTITY-SENSOR-MIB",
    "ENTITY-STATE-MIB",
    "HOST-RESOURCES-MIB",
    "NET-SNMP-AGENT-MIB",
    "OLD-CISCO-INTERFACES-MIB",
    "OLD-CISCO-SYSTEM-MIB",
    "Printer-MIB",
    "UCD-SNMP-MIB",
    "UPS-MIB",
];

/// A childless node is likely a varbind's value if it or its parent has such a word in its name.
const VALUE_WORDS: [&str; 4] = ["alarm", "condition", "fault", "wellknown"];

/// The arcs of an enterprise's own OID.
const ENTERPRISE_ARCS: usize = 7;
/// Longer units or hints are sentences, which belong to the MIB's publisher.
const LONGEST_UNITS: usize = 32;
const LONGEST_HINT: usize = 40;
/// IANA is far from this number. It bounds the file if a line of the list is wrong.
const HIGHEST_ENTERPRISE: u32 = 1_000_000;

pub struct WideSources<'a> {
    /// Folders that are each compiled on their own. For an OID that several define, the first wins.
    pub sets: &'a [PathBuf],
    /// Further folders, of which every object is kept.
    pub whole: &'a [PathBuf],
    /// Lines of an enterprise's number, a tab and its name.
    pub enterprises: &'a str,
}

/// Which of a set's objects are kept.
#[derive(Clone, Copy, PartialEq)]
enum Objects {
    Needed,
    All,
}

/// The bytes of `wide.bin`.
pub fn wide_catalog(sources: &WideSources<'_>) -> io::Result<Vec<u8>> {
    let vendors = vendors(sources.enterprises)?;
    let sets = sources.sets.iter().map(|dir| (dir, Objects::Needed));
    let whole = sources.whole.iter().map(|dir| (dir, Objects::All));

    let mut chunks = BTreeMap::new();
    let mut known = HashSet::default();
    for (set, (dir, objects)) in sets.chain(whole).enumerate() {
        let catalog = compile_set(dir)?;
        let mut selection = ChunkSelection::default();
        selection.add_notifications(&catalog, &mut known);
        selection.add_unlisted(&catalog, objects);
        selection.write(set, &mut chunks);
    }

    for chunk in chunks.values_mut() {
        chunk.text = columns::from_table(&chunk.text);
    }
    archive::write(&chunks, &vendors)
}

fn vendors(list: &str) -> io::Result<BTreeMap<u32, &str>> {
    let mut vendors = BTreeMap::new();
    for line in list.lines() {
        let (number, name) = line.split_once('\t').unwrap_or_default();
        let Ok(number @ 0..=HIGHEST_ENTERPRISE) = number.parse() else {
            let cause = format!("`{line}` is not an enterprise's number, a tab and its name");
            return Err(io::Error::other(cause));
        };
        if name != "---none---" {
            vendors.insert(number, name.trim());
        }
    }
    Ok(vendors)
}

/// Every large collection has faults. They cost only the definitions that they are in.
fn compile_set(dir: &Path) -> io::Result<Catalog> {
    let listing = files::list(&[dir.into()], None);
    if listing.files.is_empty() {
        return Err(io::Error::other(format!("{} has no files", dir.display())));
    }

    let mut reader = TableReader::over_builtin();
    compile(&listing.files, Edition::Wide, &mut reader)?;
    Ok(reader.finish().without_wide())
}

/// The definitions of the set itself, without the built-in ones that it was compiled over.
fn own_definitions(catalog: &Catalog) -> impl Iterator<Item = Definition<'_>> {
    let builtin = Catalog::builtin().modules().len() as u32;
    catalog
        .definitions()
        .filter(move |found| found.place().0 >= builtin)
}

/// What one set gives to each chunk, in the order of its table.
#[derive(Default)]
struct ChunkSelection<'a> {
    chunks: BTreeMap<u32, BTreeMap<(u32, u32), Definition<'a>>>,
}

impl<'a> ChunkSelection<'a> {
    /// Adds all the notifications of each module that has one which is not yet `known`.
    ///
    /// A module's notifications stay together, since a fault and its recovery refer to each other.
    fn add_notifications(&mut self, catalog: &'a Catalog, known: &mut HashSet<(Text, Text, Oid)>) {
        let notifications: Vec<_> = own_definitions(catalog)
            .filter(|found| found.kind().is_notification())
            .collect();
        let mut modules = HashSet::default();
        for found in &notifications {
            if known.insert((found.module().into(), found.name().into(), found.oid())) {
                modules.insert(found.place().0);
            }
        }

        let mut visited = HashSet::default();
        for found in notifications {
            if modules.contains(&found.place().0) {
                self.add_at_home(found);
                self.add_nodes_above(catalog, found, &mut visited);
            }
        }
    }

    /// Adds the nodes from a notification's enterprise down to it, by which rules name subtrees.
    fn add_nodes_above(
        &mut self,
        catalog: &'a Catalog,
        trap: Definition<'a>,
        visited: &mut HashSet<Oid>,
    ) {
        let oid = trap.oid();
        for length in ENTERPRISE_ARCS..oid.len() {
            if !visited.insert(Oid::new(&oid[..length])) {
                continue;
            }
            let nodes = catalog.numbered(&oid[..length]).into_iter();
            let best = nodes
                .filter(|node| node.kind() == Kind::Node)
                .min_by_key(|node| node.module() != trap.module());
            if let Some(node) = best {
                self.add_at_home(node);
            }
        }
    }

    /// Adds what traps may carry or point at although no notification lists it.
    fn add_unlisted(&mut self, catalog: &'a Catalog, objects: Objects) {
        let mut parents = HashSet::default();
        for found in catalog.definitions() {
            if let Some((_, parent)) = found.oid().split_last() {
                parents.insert(Oid::new(parent));
            }
        }

        for found in own_definitions(catalog) {
            let is_whole = objects == Objects::All || WHOLE_MODULES.contains(&found.module());
            let is_wanted = match found.kind() {
                Kind::Column | Kind::Scalar => is_whole || found.field("access").is_some(),
                Kind::Node if parents.contains(&found.oid()) => false,
                Kind::Node => is_whole || is_likely_a_value(catalog, found),
                _ => false,
            };
            if is_wanted {
                self.add_at_home(found);
            }
        }
    }

    fn add_at_home(&mut self, found: Definition<'a>) {
        self.add(home(&found.oid()), found);
    }

    /// Adds a definition to a chunk, with all that it refers to.
    fn add(&mut self, key: u32, found: Definition<'a>) {
        let mut pending = vec![(key, found)];
        while let Some((key, found)) = pending.pop() {
            if is_misplaced(found) {
                continue;
            }
            let chunk = self.chunks.entry(key).or_default();
            if chunk.insert(found.place(), found).is_some() {
                continue;
            }

            // A varbind is looked up in the chunk of its own OID, whoever's trap it is in.
            if found.kind() != Kind::Type {
                pending.push((home(&found.oid()), found));
            }
            if found.kind() == Kind::Column {
                pending.extend(found.row().map(|row| (key, row)));
            }
            for list in ["objects", "index", "labels-of"] {
                let members = found.members(list).into_iter();
                let members = members.filter(|member| !member.kind().is_notification());
                pending.extend(members.map(|member| (key, member)));
            }
        }
    }

    /// Appends the set's lines to each chunk's table.
    fn write(self, set: usize, chunks: &mut BTreeMap<u32, ChunkContents>) {
        for (key, definitions) in self.chunks {
            let chunk = chunks.entry(key).or_insert_with(|| ChunkContents {
                text: String::new(),
                names: Vec::new(),
            });

            let mut last_module = None;
            for ((module, _), found) in definitions {
                if last_module.replace(module) != Some(module) {
                    write_module(&mut chunk.text, found, set);
                }
                write_definition(&mut chunk.text, found);
                if found.kind() != Kind::Type && home(&found.oid()) == key {
                    chunk.names.push(found.name().into());
                }
            }
        }
    }
}

/// Whether its OID must be a mistake of its MIB.
fn is_misplaced(found: Definition<'_>) -> bool {
    match *found.oid() {
        [root, ..] if root > 2 => true,
        // Drafts stand at `mib-2 1` until they get a number, but that is the system group.
        [1, 3, 6, 1, 2, 1, 1, ..] => !found.name().starts_with("sys"),
        // An object so high in the tree would claim every unknown varbind below it.
        ref arcs => found.kind().has_value() && arcs.len() <= ENTERPRISE_ARCS,
    }
}

fn is_likely_a_value(catalog: &Catalog, node: Definition<'_>) -> bool {
    let oid = node.oid();
    let parent = catalog.numbered(&oid[..oid.len().saturating_sub(1)]);
    let names = [
        node.name(),
        parent.first().map_or("", |parent| parent.name()),
    ];
    let names = names.join(" ").to_ascii_lowercase().replace("default", "");

    // Conformance statements are not in the table, so the nodes that hold them look childless.
    let own = node.name();
    let is_heading = ["Groups", "Compliances", "Conformance"]
        .iter()
        .any(|end| own.ends_with(end));
    !is_heading && VALUE_WORDS.iter().any(|word| names.contains(word))
}

fn write_module(table: &mut String, member: Definition<'_>, set: usize) {
    let module = member.origin();
    let smi = if module.smiv2 { 2 } else { 1 };
    _ = writeln!(
        table,
        "module\t{}\t{smi}\t{}\tset={set}",
        module.id, module.updated
    );
}

fn write_definition(table: &mut String, found: Definition<'_>) {
    _ = write!(table, "{}\t{}\t{}", found.kind(), found.name(), found.oid());
    for field in found.fields().split('\t') {
        let is_kept = match field.split_once('=') {
            None | Some(("access", _)) => false,
            Some(("units", units)) => units.len() <= LONGEST_UNITS,
            Some(("hint", hint)) => {
                hint.len() <= LONGEST_HINT && DisplayHint::parse(hint).is_some()
            }
            Some(_) => true,
        };
        if is_kept {
            table.extend(["\t", field]);
        }
    }
    table.push('\n');
}
