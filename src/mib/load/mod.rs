//! Loads the user's MIBs: from the cache while it is current, and else by compiling them.

mod cache;
mod stream;
#[cfg(test)]
mod tests;
pub mod worker;

use std::{
    io::{self, BufRead},
    path::{Path, PathBuf},
    sync::{Arc, Mutex, MutexGuard, PoisonError, Weak},
};

use cache::Cache;

use super::{
    Catalog,
    compile::files::{self, FileListing},
};
use crate::source::{Diagnostic, Problem};

pub struct Loaded {
    pub catalog: Arc<Catalog>,
    /// None of them is fatal: the catalog has all that could be read.
    pub diagnostics: Vec<Diagnostic>,
}

/// The last catalog loaded. A reload that changes no MIB shares it, rather than hold a second copy.
static IN_USE: Mutex<Option<InUse>> = Mutex::new(None);

struct InUse {
    fingerprint: u128,
    catalog: Weak<Catalog>,
    diagnostics: Vec<Diagnostic>,
}

impl InUse {
    /// The last catalog, if it is still alive and was made from the same files.
    fn get(fingerprint: u128) -> Option<Loaded> {
        let guard = Self::lock();
        let last = guard.as_ref()?;
        if last.fingerprint != fingerprint {
            return None;
        }
        Some(Loaded {
            catalog: last.catalog.upgrade()?,
            diagnostics: last.diagnostics.clone(),
        })
    }

    fn set(fingerprint: u128, loaded: &Loaded) {
        *Self::lock() = Some(Self {
            fingerprint,
            catalog: Arc::downgrade(&loaded.catalog),
            diagnostics: loaded.diagnostics.clone(),
        });
    }

    fn lock() -> MutexGuard<'static, Option<Self>> {
        IN_USE.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Loads the built-in catalog and adds the MIBs in `dirs`.
///
/// Blocks while they compile. `progress` is given the number of files done, and their total.
pub fn load(dirs: &[PathBuf], cache_dir: Option<&Path>, progress: &dyn Fn(usize, usize)) -> Loaded {
    let FileListing {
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

    let cache = cache_dir.map(|dir| Cache::new(dir, fingerprint));
    let loaded = match InUse::get(fingerprint) {
        Some(loaded) => Ok(loaded),
        None => read_or_compile(&files, cache.as_ref(), progress),
    };

    let catalog = match loaded {
        Ok(loaded) => {
            InUse::set(fingerprint, &loaded);
            diagnostics.extend(loaded.diagnostics);
            loaded.catalog
        }
        Err(cause) => {
            let problem = Problem::new(format!("only the built-in MIBs are in use: {cause}"));
            diagnostics.push(problem.at(dirs[0].display(), None));
            Catalog::builtin()
        }
    };
    Loaded {
        catalog,
        diagnostics,
    }
}

/// Whether `cache_dir` holds a current cache of the MIBs in `dirs`.
pub fn is_cached(dirs: &[PathBuf], cache_dir: &Path) -> bool {
    let listing = files::list(dirs, Some(cache_dir));
    Cache::new(cache_dir, listing.fingerprint).open().is_some()
}

fn read_or_compile(
    files: &[PathBuf],
    cache: Option<&Cache>,
    progress: &dyn Fn(usize, usize),
) -> io::Result<Loaded> {
    // A damaged cache is not an error: it is compiled again and replaced.
    if let Some(file) = cache.and_then(Cache::open)
        && let Ok(loaded) = stream::read(file, &mut io::sink(), progress)
    {
        return Ok(loaded);
    }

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
