//! Compiles MIB files into a catalog's table.

mod clauses;
pub mod files;
mod link;
mod namesakes;
mod outline;
mod parse;
mod scope;
#[cfg(test)]
mod tests;
mod text;
mod verdicts;

use std::{
    collections::BTreeMap,
    io, panic,
    path::{Path, PathBuf},
};

use foldhash::HashMap;
pub use link::Edition;
use outline::{ModuleFault, Outline};
use scope::Scopes;

use super::{
    Catalog,
    catalog::table::{TableReader, module_name},
};
use crate::{
    infer::{Example, Inference},
    model::{Oid, Text},
    source::{Diagnostic, Problem},
};

/// One mistake can cause hundreds of faults after it, and the first few are the ones to read.
const FAULTS_SHOWN: usize = 10;

/// What was inferred of a module, by the name of the notification.
type Verdicts = HashMap<Text, Inference>;

/// Receives a table as it is compiled.
pub trait CompileOutput {
    /// Takes one or more whole lines.
    fn write_lines(&mut self, lines: &str) -> io::Result<()>;

    /// Learns how many of the files have been read.
    fn progress(&mut self, _done: usize) -> io::Result<()> {
        Ok(())
    }
}

impl CompileOutput for String {
    fn write_lines(&mut self, lines: &str) -> io::Result<()> {
        self.push_str(lines);
        Ok(())
    }
}

impl CompileOutput for TableReader {
    fn write_lines(&mut self, lines: &str) -> io::Result<()> {
        for line in lines.lines() {
            self.read(line)
                .ok_or_else(|| io::Error::other(format!("the compiler wrote `{line}`")))?;
        }
        Ok(())
    }
}

/// Writes the table of the modules in `files`, and returns what is wrong with them.
pub fn compile(
    files: &[PathBuf],
    edition: Edition,
    output: &mut dyn CompileOutput,
) -> io::Result<Vec<Diagnostic>> {
    let mut diagnostics = Vec::new();
    let mut modules = Vec::new();
    for (done, file) in files.iter().enumerate() {
        output.progress(done)?;
        match outlines(file) {
            Ok(outlines) => modules.extend(outlines),
            Err(diagnostic) => diagnostics.push(diagnostic),
        }
    }

    // A new built-in table must not depend on the one that it replaces.
    let builtin = match edition {
        Edition::Builtin => Catalog::default(),
        Edition::Wide | Edition::Cache => Catalog::builtin().without_wide(),
    };
    let outlines = namesakes::without_old_editions(modules, &builtin);

    if edition == Edition::Cache {
        let items: usize = outlines.iter().map(|outline| outline.items.len()).sum();
        output.write_lines(&format!("size\t{items}\n"))?;
    }

    let scopes = Scopes::new(&outlines, &builtin);
    let catalog = without_verdicts(&scopes, &outlines, edition)?;
    for outline in &outlines {
        let verdicts = verdicts::of(&scopes, outline, &catalog);
        let (lines, link_faults) = link::link(&scopes, outline, edition, verdicts);
        output.write_lines(&lines)?;

        // An old copy may be too damaged to be known as an edition. It must not fail `check`.
        if module_name(&outline.name) == outline.name {
            let faults = outline.faults.iter().chain(&link_faults).collect();
            diagnostics.extend(report(&outline.file, faults));
        }
    }

    output.progress(files.len())?;
    Ok(diagnostics)
}

/// A first pass, since inference needs the labels and indexes of objects in other modules.
fn without_verdicts(
    scopes: &Scopes<'_>,
    outlines: &[Outline],
    edition: Edition,
) -> io::Result<Catalog> {
    let mut reader = match edition {
        Edition::Builtin => TableReader::default(),
        Edition::Wide | Edition::Cache => TableReader::over_builtin(),
    };
    for outline in outlines {
        let (lines, _) = link::link(scopes, outline, edition, Verdicts::default());
        reader.write_lines(&lines)?;
    }
    Ok(reader.finish().without_wide())
}

/// For fitting a word model: each notification in `sets` that has a `--#SEVERITY` comment, once.
///
/// Each set is a folder that compiles on its own.
pub fn examples(sets: &[PathBuf]) -> Vec<Example> {
    let builtin = Catalog::builtin().without_wide();
    let mut examples = BTreeMap::<Oid, Example>::new();

    for set in sets {
        let files = files::list(std::slice::from_ref(set), None).files;
        let modules = files
            .iter()
            .flat_map(|file| outlines(file).unwrap_or_default());
        let outlines = namesakes::without_old_editions(modules.collect(), &builtin);
        let scopes = Scopes::new(&outlines, &builtin);
        for (oid, example) in outlines
            .iter()
            .flat_map(|outline| verdicts::examples(&scopes, outline))
        {
            examples.entry(oid).or_insert(example);
        }
    }
    examples.into_values().collect()
}

/// The text of `builtin.tsv`, made from the MIBs in `dirs` alone.
pub fn builtin_table(dirs: &[PathBuf]) -> io::Result<(String, Vec<Diagnostic>)> {
    let listing = files::list(dirs, None);
    let mut table =
        String::from("# Made by `trapline mib table`: see docs/mibs.md. Do not edit.\n");
    let mut diagnostics = listing.diagnostics;
    diagnostics.extend(compile(&listing.files, Edition::Builtin, &mut table)?);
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
    // Vendors ship notes and manuals beside their MIBs. It is no error if such a file cannot be
    // read, or holds no module.
    let text = match files::read(file) {
        Ok(text) => text,
        Err(_) if files::is_companion(file) => return Ok(Vec::new()),
        Err(diagnostic) => return Err(diagnostic),
    };

    let name = file.display().to_string();
    let Ok(outlines) = panic::catch_unwind(|| parse_file(&name, &text)) else {
        return Err(Problem::new("skipped: the MIB compiler failed on this file").at(name, None));
    };

    if outlines.is_empty() && !files::is_companion(file) {
        return Err(missing_header(file, &text));
    }
    Ok(outlines)
}

fn parse_file(name: &str, text: &str) -> Vec<Outline> {
    text::modules(text)
        .into_iter()
        .map(|module| Outline {
            file: name.into(),
            ..parse::outline(module)
        })
        .collect()
}

fn missing_header(file: &Path, text: &str) -> Diagnostic {
    // Point at the first assignment, which may be a misspelt header.
    let line = text
        .lines()
        .position(|line| line.contains("::=") && !line.trim_start().starts_with("--"));
    Problem::new("no MIB module starts in this file")
        .hint("a module starts with `NAME DEFINITIONS ::= BEGIN`")
        .at(file.display(), Some(line.unwrap_or(0) + 1))
}

fn report(file: &str, mut faults: Vec<&ModuleFault>) -> Vec<Diagnostic> {
    faults.sort_by_key(|fault| fault.line);

    let mut diagnostics = Vec::new();
    for fault in faults.iter().take(FAULTS_SHOWN) {
        diagnostics.push(fault.problem.clone().at(file, Some(fault.line as usize)));
    }
    if let Some(next) = faults.get(FAULTS_SHOWN) {
        let cause = format!("and {} more from here on", faults.len() - FAULTS_SHOWN);
        diagnostics.push(Problem::new(cause).at(file, Some(next.line as usize)));
    }
    diagnostics
}
