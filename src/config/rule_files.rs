//! Finds and compiles the user's rule files.

use std::{
    fs, io,
    path::{Path, PathBuf},
    sync::Arc,
};

use crate::{
    mib::Catalog,
    rules::RuleSet,
    source::{Diagnostic, Document, Node, Problem, Table},
};

/// What the folders of `rule_dirs` hold.
pub struct RuleFiles {
    pub rules: RuleSet,
    /// Files that Notepad has saved as `.toml.txt`. They are not read, which earns a warning.
    pub unread: Vec<PathBuf>,
}

impl RuleFiles {
    /// Reads `rule_dirs` and `disabled_rules`. Mistakes within the rule files go to `mistakes`.
    pub fn read(root: &mut Table, catalog: &Arc<Catalog>, mistakes: &mut Vec<Diagnostic>) -> Self {
        let mut documents = Vec::new();
        let mut unread = Vec::new();
        for file in list(root, "rule_dirs").iter().flat_map(files_of_rule_dir) {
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

        let disabled = list(root, "disabled_rules");
        let rules = RuleSet::compile(&documents, &disabled, catalog);
        mistakes.extend(documents.iter().flat_map(Document::take_diagnostics));

        Self { rules, unread }
    }
}

/// The items of a list, each with its own line to report a mistake against.
fn list<'d>(root: &mut Table<'d>, key: &'static str) -> Vec<Node<'d>> {
    root.node(key).map(Node::items).unwrap_or_default()
}

/// The files of one item of `rule_dirs`. A folder that cannot be listed is reported, and has none.
fn files_of_rule_dir(node: &Node) -> Vec<PathBuf> {
    let Some(folder) = node.parse::<PathBuf>() else {
        return Vec::new();
    };

    match files_in(&folder) {
        Ok(files) => files,
        Err(error) => {
            let cause = format!("cannot read the rule folder {}: {error}", folder.display());
            node.report(Problem::new(cause).hint("create it, or remove it from `rule_dirs`"));
            Vec::new()
        }
    }
}

/// A folder's files, sorted by name. Hidden files are left out, since editors leave them behind.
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
