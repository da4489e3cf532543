//! Loads the user's MIBs: from the cache while it is current, and else by compiling them.

mod cache;
mod stream;
#[cfg(test)]
mod tests;
pub mod worker;

use std::{
    io::{self, BufRead},
    path::{Path, PathBuf},
    sync::Arc,
};

use cache::Cache;

use super::{Catalog, compile::files};
use crate::source::{Diagnostic, Problem};

pub struct Loaded {
    pub catalog: Arc<Catalog>,
    /// None of them is fatal: the catalog has all that could be read.
    pub diagnostics: Vec<Diagnostic>,
}

/// The built-in catalog, with the MIBs in `dirs` over it. Blocks while they compile, and tells
/// `progress` how many files of how many are done.
pub fn load(dirs: &[PathBuf], cache_dir: Option<&Path>, progress: &dyn Fn(usize, usize)) -> Loaded {
    let listing = files::list(dirs, cache_dir);
    let mut diagnostics = listing.diagnostics;
    if listing.files.is_empty() {
        return Loaded { catalog: Catalog::builtin(), diagnostics };
    }
    let cache = cache_dir.map(|dir| Cache::new(dir, listing.fingerprint));
    let cached = cache
        .as_ref()
        .and_then(|cache| stream::read(cache.open()?, &mut io::sink(), progress).ok());
    match cached.map_or_else(|| compile(&listing.files, cache.as_ref(), progress), Ok) {
        Ok(loaded) => {
            diagnostics.extend(loaded.diagnostics);
            Loaded { diagnostics, ..loaded }
        }
        Err(cause) => {
            let problem = Problem::new(format!("only the built-in MIBs are in use: {cause}"));
            diagnostics.push(problem.at(dirs[0].display(), None));
            Loaded { catalog: Catalog::builtin(), diagnostics }
        }
    }
}

/// Whether `load` would find its work done in `cache_dir`.
pub fn is_cached(dirs: &[PathBuf], cache_dir: &Path) -> bool {
    Cache::new(cache_dir, files::list(dirs, Some(cache_dir)).fingerprint).open().is_some()
}

fn compile(
    files: &[PathBuf],
    cache: Option<&Cache>,
    progress: &dyn Fn(usize, usize),
) -> io::Result<Loaded> {
    let mut draft = cache.map(Cache::draft).unwrap_or_default();
    let loaded = worker::run(files, &mut |output: &mut dyn BufRead| {
        stream::read(output, &mut draft, progress)
    })?;
    if let Err(cause) = draft.commit() {
        tracing::warn!(
            "the compiled MIBs could not be cached, so each start will compile them: {cause}"
        );
    }
    Ok(loaded)
}
