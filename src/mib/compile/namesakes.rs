//! Sorts out the modules that share a name.
//!
//! Some are editions of one module, and only the newest of those is kept. Others merely have the
//! same name, such as two vendors' TRAP-MIB. All of those are kept: the newest as `NAME`, and the
//! others as `NAME#2` and so on, with each import pointed at the one that it means.

use std::{cmp::Reverse, path::Path};

use compact_str::format_compact;
use foldhash::{HashMap, HashSet};

use super::{
    link,
    outline::{Body, Import, Outline},
    scope::Scopes,
};
use crate::{
    mib::{Catalog, catalog::table::module_name},
    model::{Oid, Text},
};

/// How many modules of one name are compared. The work grows with the square of this.
const MOST_COPIES: usize = 64;
/// The arcs of `enterprises`. Many modules define the nodes down to there for themselves.
const COMMON_ARCS: usize = 6;

/// Sorts `outlines` by name, and leaves out those of which there is a newer edition.
pub fn without_old_editions(outlines: Vec<Outline>, builtin: &Catalog) -> Vec<Outline> {
    let mut outlines = number_copies(outlines);
    if outlines
        .iter()
        .all(|outline| module_name(&outline.name) == outline.name)
    {
        return outlines;
    }

    // Two copies may differ only in what they import, so imports come before any comparison.
    point_imports_at_copies(&mut outlines);
    let successors = successors(&outlines, builtin);

    outlines.retain(|outline| !successors.contains_key(&outline.name));
    for import in outlines.iter_mut().flat_map(|outline| &mut outline.imports) {
        if let Some(successor) = successors.get(&import.module) {
            import.module = successor.clone();
        }
    }
    outlines
}

/// Sorts by name and then from new to old, and gives each outline a name of its own.
fn number_copies(mut outlines: Vec<Outline>) -> Vec<Outline> {
    // SMIv1 has no dates, but modules only ever grow.
    outlines.sort_by_cached_key(|outline| {
        (
            outline.name.clone(),
            Reverse((outline.updated, outline.items.len())),
        )
    });

    let mut counts = HashMap::<Text, usize>::default();
    outlines.retain_mut(|outline| {
        let count = counts.entry(outline.name.clone()).or_default();
        *count += 1;
        if *count > 1 {
            outline.name = format_compact!("{}#{count}", outline.name);
        }
        *count <= MOST_COPIES
    });
    outlines
}

/// The groups of two or more outlines that share a name.
fn groups(outlines: &[Outline]) -> impl Iterator<Item = &[Outline]> {
    outlines
        .chunk_by(|a, b| module_name(&a.name) == module_name(&b.name))
        .filter(|copies| copies.len() > 1)
}

/// One of the modules that an import may mean.
struct ImportSource {
    id: Text,
    file: String,
    names: HashSet<Text>,
}

fn point_imports_at_copies(outlines: &mut [Outline]) {
    let mut sources = HashMap::<Text, Vec<ImportSource>>::default();
    for copy in groups(outlines).flatten() {
        sources
            .entry(module_name(&copy.name).into())
            .or_default()
            .push(ImportSource {
                id: copy.name.clone(),
                file: copy.file.clone(),
                names: copy.items.iter().map(|item| item.name.clone()).collect(),
            });
    }

    for outline in outlines {
        for import in &mut outline.imports {
            if let Some(copies) = sources.get(&import.module)
                && let Some(best) = best_source(copies, import, &outline.file)
            {
                import.module = best.id.clone();
            }
        }
    }
}

/// Of the copies that define the name, the nearest to `file`, and else the newest.
fn best_source<'s>(
    copies: &'s [ImportSource],
    import: &Import,
    file: &str,
) -> Option<&'s ImportSource> {
    copies.iter().min_by_key(|copy| {
        let pairs = Path::new(file).iter().zip(Path::new(&copy.file));
        let shared = pairs.take_while(|(a, b)| a == b).count();
        Reverse((copy.names.contains(&import.name), shared))
    })
}

/// The newest edition of each outline that is an old one.
fn successors(outlines: &[Outline], builtin: &Catalog) -> HashMap<Text, Text> {
    let scopes = Scopes::new(outlines, builtin);
    let mut successors = HashMap::default();
    for copies in groups(outlines) {
        let mut kept = Vec::<(&Text, Defined<'_>)>::new();
        for copy in copies {
            let defined = Defined::by(copy, &scopes);
            match kept.iter().find(|(_, newer)| defined.is_edition_of(newer)) {
                Some((newer, _)) => {
                    successors.insert(copy.name.clone(), (*newer).clone());
                }
                None => kept.push((&copy.name, defined)),
            }
        }
    }
    successors
}

/// The names and OIDs that a module defines, grouped by how much they tell about it.
#[derive(Default)]
struct Defined<'a> {
    objects_and_traps: HashSet<(&'a str, Oid)>,
    nodes: HashSet<(&'a str, Oid)>,
    types_and_common_nodes: HashSet<(&'a str, Oid)>,
}

impl<'a> Defined<'a> {
    fn by(outline: &'a Outline, scopes: &Scopes<'_>) -> Self {
        let mut defined = Self::default();
        for (item, oid) in link::oids(scopes, outline) {
            let group = match item.body {
                _ if oid.len() <= COMMON_ARCS => &mut defined.types_and_common_nodes,
                Body::Node => &mut defined.nodes,
                _ => &mut defined.objects_and_traps,
            };
            group.insert((&item.name, oid));
        }
        defined
    }

    /// Whether the two agree on half of what the smaller defines, in this one's most telling group.
    fn is_edition_of(&self, newer: &Self) -> bool {
        let groups = [
            (&self.objects_and_traps, &newer.objects_and_traps),
            (&self.nodes, &newer.nodes),
            (&self.types_and_common_nodes, &newer.types_and_common_nodes),
        ];
        let Some((ours, theirs)) = groups.into_iter().find(|(ours, _)| !ours.is_empty()) else {
            return true;
        };

        let shared = ours.intersection(theirs).count();
        shared > 0 && shared * 2 >= ours.len().min(theirs.len())
    }
}
