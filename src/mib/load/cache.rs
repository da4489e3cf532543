//! The file that keeps the user's MIBs compiled. Nothing in it is precious.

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
    /// The first line. It names all that the rest was made from.
    header: String,
}

/// The next cache, which takes the place of the last only once it is whole. Writing to it never
/// fails, so that a full disk does not stop the compile: `commit` tells of the failure.
#[derive(Default)]
pub struct Draft(Option<io::Result<(BufWriter<NamedTempFile>, PathBuf)>>);

impl Cache {
    pub fn new(dir: &Path, fingerprint: u128) -> Self {
        let (version, builtin) = (env!("CARGO_PKG_VERSION"), xxh3_64(BUILTIN.as_bytes()));
        // Tells builds apart that share a version, since their compilers may differ.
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

    pub fn draft(&self) -> Draft {
        let start = || {
            fs::create_dir_all(&self.dir)?;
            self.sweep();
            // Readable by all, since root may compile for a daemon that runs as another user.
            let mut builder = tempfile::Builder::new();
            builder
                .prefix(DRAFT_PREFIX)
                .permissions(Permissions::from_mode(0o644));
            let mut file = BufWriter::new(builder.tempfile_in(&self.dir)?);
            file.write_all(self.header.as_bytes())?;
            Ok((file, self.dir.join(FILE)))
        };
        let in_dir =
            |cause: io::Error| io::Error::other(format!("{}: {cause}", self.dir.display()));
        Draft(Some(start().map_err(in_dir)))
    }

    fn sweep(&self) {
        for entry in fs::read_dir(&self.dir).into_iter().flatten().flatten() {
            let age = entry
                .metadata()
                .and_then(|data| data.modified())
                .ok()
                .and_then(|time| time.elapsed().ok());
            if entry
                .file_name()
                .to_string_lossy()
                .starts_with(DRAFT_PREFIX)
                && age > Some(ABANDONED)
            {
                _ = fs::remove_file(entry.path());
            }
        }
    }
}

impl Draft {
    /// There is no sync: what a power cut leaves fails its checksum, and is compiled again.
    pub fn commit(self) -> io::Result<()> {
        let Some((file, path)) = self.0.transpose()? else {
            return Ok(());
        };
        file.into_inner()?.persist(path)?;
        Ok(())
    }
}

impl Write for Draft {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if let Some(Ok((file, _))) = &mut self.0
            && let Err(cause) = file.write_all(bytes)
        {
            self.0 = Some(Err(cause));
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
