//! Compiles MIB files into a catalog's table.

mod clauses;
pub mod files;
mod link;
mod outline;
mod parse;
mod scope;
#[cfg(test)]
mod tests;
mod text;

use std::{
    collections::BTreeMap,
    io, panic,
    path::{Path, PathBuf},
};

pub use link::Edition;
use outline::{Fault, Outline};
use scope::Scopes;

use super::Catalog;
use crate::{
    model::Text,
    source::{Diagnostic, Problem},
};

/// One slip can cause hundreds of faults after it, and the first few are the ones to read.
const FAULTS_SHOWN: usize = 10;

/// Gives `table` the lines of each module in `files`, and says what is wrong with them. `progress`
/// is told how many of the files have been read.
pub fn compile(
    files: &[PathBuf],
    edition: Edition,
    table: &mut dyn FnMut(&str) -> io::Result<()>,
    progress: &mut dyn FnMut(usize) -> io::Result<()>,
) -> io::Result<Vec<Diagnostic>> {
    let mut diagnostics = Vec::new();
    let mut newest = BTreeMap::<Text, Outline>::new();
    for (done, file) in files.iter().enumerate() {
        progress(done)?;
        for outline in outlines(file)
            .map_err(|bad| diagnostics.push(bad))
            .unwrap_or_default()
        {
            // SMIv1 has no dates, but modules only ever grow.
            let age = |outline: &Outline| (outline.updated, outline.items.len());
            if newest
                .get(&outline.name)
                .is_none_or(|known| age(known) < age(&outline))
            {
                newest.insert(outline.name.clone(), outline);
            }
        }
    }
    let outlines: Vec<_> = newest.into_values().collect();
    let builtin = match edition {
        Edition::Builtin => Default::default(),
        Edition::Cache => Catalog::builtin(),
    };
    if edition == Edition::Cache {
        let items: usize = outlines.iter().map(|outline| outline.items.len()).sum();
        table(&format!("size\t{items}\n"))?;
    }
    let scopes = Scopes::new(&outlines, &builtin);
    for outline in &outlines {
        let (lines, faults) = link::link(&scopes, outline, edition);
        table(&lines)?;
        diagnostics.extend(report(
            &outline.file,
            outline.faults.iter().chain(&faults).collect(),
        ));
    }
    progress(files.len())?;
    Ok(diagnostics)
}

/// The text of `builtin.tsv`, made from the MIBs in `dirs` alone.
pub fn builtin_table(dirs: &[PathBuf]) -> io::Result<(String, Vec<Diagnostic>)> {
    let mut table =
        String::from("# Made by `trapline mib table`: see docs/mibs.md. Do not edit.\n");
    let mut append = |lines: &str| {
        table.push_str(lines);
        Ok(())
    };
    let files::Listing {
        files,
        mut diagnostics,
        ..
    } = files::list(dirs, None);
    diagnostics.extend(compile(&files, Edition::Builtin, &mut append, &mut |_| {
        Ok(())
    })?);
    Ok((table, diagnostics))
}

/// The DESCRIPTION of each definition of `module` in `file`, by name.
pub fn descriptions(file: &Path, module: &str) -> BTreeMap<String, String> {
    let text = files::read(file).unwrap_or_default();
    let modules = text::modules(&text)
        .into_iter()
        .filter(|found| found.name == module);
    modules.flat_map(parse::descriptions).collect()
}

fn outlines(file: &Path) -> Result<Vec<Outline>, Diagnostic> {
    // Vendors ship notes and manuals beside their MIBs, so those need not be readable or hold one.
    let bad = |diagnostic| {
        if files::is_companion(file) {
            Ok(Vec::new())
        } else {
            Err(diagnostic)
        }
    };
    let text = match files::read(file) {
        Ok(text) => text,
        Err(diagnostic) => return bad(diagnostic),
    };
    let name = file.display().to_string();
    let outlines = panic::catch_unwind(|| {
        let modules = text::modules(&text).into_iter();
        modules
            .map(|module| Outline {
                file: name.clone(),
                ..parse::outline(module)
            })
            .collect::<Vec<_>>()
    });
    match outlines {
        Ok(outlines) if outlines.is_empty() => bad(headless(file, &text)),
        Ok(outlines) => Ok(outlines),
        Err(_) => Err(Problem::new("skipped: the MIB compiler failed on this file").at(name, None)),
    }
}

fn headless(file: &Path, text: &str) -> Diagnostic {
    let is_smi = |line: &str| line.contains("::=") && !line.trim_start().starts_with("--");
    let line = text.lines().position(is_smi);
    let problem = Problem::new("no MIB module starts in this file")
        .hint("a module starts with `NAME DEFINITIONS ::= BEGIN`");
    problem.at(file.display(), Some(line.unwrap_or(0) + 1))
}

fn report(file: &str, mut faults: Vec<&Fault>) -> Vec<Diagnostic> {
    faults.sort_by_key(|fault| fault.line);
    let at = |fault: &Fault, problem: Problem| problem.at(file, Some(fault.line as usize));
    let shown = faults
        .iter()
        .take(FAULTS_SHOWN)
        .map(|fault| at(fault, fault.problem.clone()));
    let more = faults.get(FAULTS_SHOWN).map(|next| {
        at(
            next,
            Problem::new(format!(
                "and {} more from here on",
                faults.len() - FAULTS_SHOWN
            )),
        )
    });
    shown.chain(more).collect()
}
