//! Finds and compiles the user's rule files.

use std::{
    fs, io,
    path::{Path, PathBuf},
    sync::Arc,
};

use crate::{
    mib::Catalog,
    rules::RuleSet,
    source::{Diagnostic, Document, Problem, Table},
};

/// Reads `rule_dirs` and `disabled_rules`. Mistakes within the rule files go to `mistakes`.
/// Also returns the files that Notepad has saved as `.toml.txt`, which are not read.
pub fn read(
    root: &mut Table,
    catalog: &Arc<Catalog>,
    mistakes: &mut Vec<Diagnostic>,
) -> (RuleSet, Vec<PathBuf>) {
    let (mut documents, mut unread) = (Vec::new(), Vec::new());
    for node in root
        .node("rule_dirs")
        .map(|node| node.items())
        .unwrap_or_default()
    {
        let Some(folder) = node.parse::<PathBuf>() else {
            continue;
        };
        let files = files_in(&folder).map_err(|error| {
            Problem::new(format!(
                "cannot read the rule folder {}: {error}",
                folder.display()
            ))
            .hint("create it, or remove it from `rule_dirs`")
        });
        for file in node.check(files).unwrap_or_default() {
            let name = file.to_string_lossy().to_lowercase();
            if name.ends_with(".toml.txt") {
                unread.push(file);
            } else if name.ends_with(".toml") {
                match Document::read(&file) {
                    Ok(document) => documents.push(document),
                    Err(mistake) => mistakes.push(mistake),
                }
            }
        }
    }
    let disabled = root
        .node("disabled_rules")
        .map(|node| node.items())
        .unwrap_or_default();
    let rules = RuleSet::compile(&documents, &disabled, catalog);
    mistakes.extend(documents.iter().flat_map(Document::take_diagnostics));
    (rules, unread)
}

/// In the order of their names. Hidden ones are editors' leavings.
fn files_in(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        if !entry.file_name().to_string_lossy().starts_with('.') && entry.path().is_file() {
            files.push(entry.path());
        }
    }
    files.sort();
    Ok(files)
}
