//! Loads the user's MIBs: from the cache while it is current, and else by compiling them.

mod cache;
mod stream;
#[cfg(test)]
mod tests;
pub mod worker;

use std::{
    io::{self, BufRead},
    path::{Path, PathBuf},
    sync::{Arc, Mutex, PoisonError, Weak},
};

use cache::Cache;

use super::{
    Catalog,
    compile::files::{self, Listing},
};
use crate::source::{Diagnostic, Problem};

pub struct Loaded {
    pub catalog: Arc<Catalog>,
    /// None of them is fatal: the catalog has all that could be read.
    pub diagnostics: Vec<Diagnostic>,
}

/// What `load` last gave, so that a reload which changes no MIB does not hold the catalog twice.
static IN_USE: Mutex<Option<InUse>> = Mutex::new(None);

struct InUse {
    fingerprint: u128,
    catalog: Weak<Catalog>,
    diagnostics: Vec<Diagnostic>,
}

/// The built-in catalog, with the MIBs in `dirs` over it. Blocks while they compile, and tells
/// `progress` how many files of how many are done.
pub fn load(dirs: &[PathBuf], cache_dir: Option<&Path>, progress: &dyn Fn(usize, usize)) -> Loaded {
    let Listing {
        files,
        mut diagnostics,
        fingerprint,
    } = files::list(dirs, cache_dir);
    if files.is_empty() {
        return Loaded {
            catalog: Catalog::builtin(),
            diagnostics,
        };
    }
    let in_use = || IN_USE.lock().unwrap_or_else(PoisonError::into_inner);
    let unchanged = in_use()
        .as_ref()
        .filter(|last| last.fingerprint == fingerprint)
        .and_then(|last| {
            Some(Loaded {
                catalog: last.catalog.upgrade()?,
                diagnostics: last.diagnostics.clone(),
            })
        });
    let cache = cache_dir.map(|dir| Cache::new(dir, fingerprint));
    let cached = || stream::read(cache.as_ref()?.open()?, &mut io::sink(), progress).ok();
    match unchanged
        .or_else(cached)
        .map_or_else(|| compile(&files, cache.as_ref(), progress), Ok)
    {
        Ok(Loaded {
            catalog,
            diagnostics: found,
        }) => {
            diagnostics.extend_from_slice(&found);
            *in_use() = Some(InUse {
                fingerprint,
                catalog: Arc::downgrade(&catalog),
                diagnostics: found,
            });
            Loaded {
                catalog,
                diagnostics,
            }
        }
        Err(cause) => {
            let problem = Problem::new(format!("only the built-in MIBs are in use: {cause}"));
            diagnostics.push(problem.at(dirs[0].display(), None));
            Loaded {
                catalog: Catalog::builtin(),
                diagnostics,
            }
        }
    }
}

/// Whether `load` would find its work done in `cache_dir`.
pub fn is_cached(dirs: &[PathBuf], cache_dir: &Path) -> bool {
    Cache::new(cache_dir, files::list(dirs, Some(cache_dir)).fingerprint)
        .open()
        .is_some()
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
