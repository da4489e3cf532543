//! The file that caches the user's compiled MIBs. It can always be made again from them.

use std::{
    fs::{self, File, Permissions},
    io::{self, BufRead, BufReader, BufWriter, Read, Write},
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    time::Duration,
};

use tempfile::NamedTempFile;
use xxhash_rust::xxh3::xxh3_64;

use super::worker;
use crate::mib::catalog::table::BUILTIN;

const FILE: &str = "mibs.tsv";
const DRAFT_PREFIX: &str = ".mibs-draft";
/// No compile takes this long, so a draft of this age was left by one that was killed.
const ABANDONED: Duration = Duration::from_secs(600);

pub struct Cache {
    dir: PathBuf,
    /// The file's first line, which identifies every input of the compile.
    header: String,
}

/// A cache file that is being written. It replaces the last one only when it is complete.
///
/// Writing to it never fails, so that a full disk does not stop the compile. `commit` reports the
/// failure instead.
#[derive(Default)]
pub enum CacheDraft {
    /// There is no cache folder, so what is written is discarded.
    #[default]
    Disabled,
    Writing {
        file: BufWriter<NamedTempFile>,
        destination: PathBuf,
    },
    Failed(io::Error),
}

impl Cache {
    pub fn new(dir: &Path, fingerprint: u128) -> Self {
        let version = env!("CARGO_PKG_VERSION");
        let builtin = xxh3_64(BUILTIN.as_bytes());
        // Two builds of one version may compile MIBs differently. Their sizes tell them apart.
        let build = worker::program()
            .and_then(fs::metadata)
            .map_or(0, |program| program.len());

        let header = format!("# trapline {version} {build} {builtin:016x} {fingerprint:032x}\n");
        Self {
            dir: dir.into(),
            header,
        }
    }

    /// What follows the header, if the cache is current.
    pub fn open(&self) -> Option<impl BufRead + use<>> {
        let mut file = BufReader::with_capacity(1 << 16, File::open(self.dir.join(FILE)).ok()?);
        let mut header = vec![0; self.header.len()];
        file.read_exact(&mut header).ok()?;
        (header == self.header.as_bytes()).then_some(file)
    }

    pub fn draft(&self) -> CacheDraft {
        match self.create_draft_file() {
            Ok(file) => CacheDraft::Writing {
                file,
                destination: self.dir.join(FILE),
            },
            Err(cause) => {
                CacheDraft::Failed(io::Error::other(format!("{}: {cause}", self.dir.display())))
            }
        }
    }

    fn create_draft_file(&self) -> io::Result<BufWriter<NamedTempFile>> {
        fs::create_dir_all(&self.dir)?;
        self.remove_abandoned_drafts();

        // Readable by all, since root may compile for a daemon that runs as another user.
        let file = tempfile::Builder::new()
            .prefix(DRAFT_PREFIX)
            .permissions(Permissions::from_mode(0o644))
            .tempfile_in(&self.dir)?;

        let mut file = BufWriter::new(file);
        file.write_all(self.header.as_bytes())?;
        Ok(file)
    }

    fn remove_abandoned_drafts(&self) {
        let Ok(entries) = fs::read_dir(&self.dir) else {
            return;
        };
        for entry in entries.flatten() {
            let is_draft = entry
                .file_name()
                .to_string_lossy()
                .starts_with(DRAFT_PREFIX);
            if is_draft && age(&entry) > Some(ABANDONED) {
                _ = fs::remove_file(entry.path());
            }
        }
    }
}

impl CacheDraft {
    /// Puts the draft in the cache's place.
    ///
    /// It needs no sync: a file torn by a power cut fails its checksum, and is compiled again.
    pub fn commit(self) -> io::Result<()> {
        match self {
            Self::Disabled => Ok(()),
            Self::Writing { file, destination } => {
                file.into_inner()?.persist(destination)?;
                Ok(())
            }
            Self::Failed(cause) => Err(cause),
        }
    }
}

impl Write for CacheDraft {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if let Self::Writing { file, .. } = self
            && let Err(cause) = file.write_all(bytes)
        {
            *self = Self::Failed(cause);
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn age(entry: &fs::DirEntry) -> Option<Duration> {
    let modified = entry.metadata().ok()?.modified().ok()?;
    modified.elapsed().ok()
}
