//! Finds and reads the files in the user's MIB folders.

use std::{
    collections::HashSet,
    fs::{File, Metadata},
    io::{self, Read},
    os::unix::fs::{MetadataExt, OpenOptionsExt},
    path::{Path, PathBuf},
};

use nix::fcntl::OFlag;
use walkdir::WalkDir;
use xxhash_rust::xxh3::Xxh3;

use crate::source::{Diagnostic, Problem, decode_lossy};

/// The largest file in a collection of thousands has 3 MiB.
const LARGEST_FILE: u64 = 16 << 20;
/// How zip, gzip and xz files start.
const ARCHIVE_MARKS: [&[u8]; 3] = [b"PK\x03\x04", b"\x1f\x8b", b"\xfd7zXZ"];

#[derive(Default)]
pub struct FileListing {
    pub files: Vec<PathBuf>,
    pub diagnostics: Vec<Diagnostic>,
    /// Changes when any of the files does.
    pub fingerprint: u128,
}

/// Lists the files in `dirs`, apart from those in the folder `except`.
///
/// Follows symbolic links, but visits each file and folder only once.
pub fn list(dirs: &[PathBuf], except: Option<&Path>) -> FileListing {
    let mut listing = FileListing::default();
    let mut fingerprint = Xxh3::new();
    let mut seen = HashSet::new();
    if let Some(Ok(metadata)) = except.map(Path::metadata) {
        seen.insert((metadata.dev(), metadata.ino()));
    }

    for dir in dirs {
        let mut walk = WalkDir::new(dir)
            .follow_links(true)
            .sort_by_file_name()
            .into_iter();
        while let Some(entry) = walk.next() {
            let entry = match entry {
                Ok(entry) => entry,
                Err(error) => {
                    // An error without an I/O cause is a loop of links, which hides no file.
                    if let Some(cause) = error.io_error() {
                        let path = error.path().unwrap_or(dir);
                        listing.diagnostics.push(unreadable(path, cause));
                    }
                    continue;
                }
            };
            let Ok(metadata) = entry.path().metadata() else {
                continue;
            };

            // A folder that the user named is read whatever it is called.
            let ignored = entry.depth() > 0 && is_ignored(entry.path(), &metadata);
            if ignored || !seen.insert((metadata.dev(), metadata.ino())) {
                if metadata.is_dir() {
                    walk.skip_current_dir();
                }
            } else if metadata.is_file() {
                add_to_fingerprint(&mut fingerprint, entry.path(), &metadata);
                listing.files.push(entry.into_path());
            }
        }
    }

    listing.fingerprint = fingerprint.digest128();
    listing
}

fn add_to_fingerprint(fingerprint: &mut Xxh3, path: &Path, metadata: &Metadata) {
    fingerprint.update(path.as_os_str().as_encoded_bytes());
    fingerprint.update(&metadata.len().to_le_bytes());
    fingerprint.update(&metadata.ino().to_le_bytes());
    // The ctime reveals an edit that kept both the size and the mtime.
    fingerprint.update(&metadata.ctime().to_le_bytes());
    fingerprint.update(&metadata.ctime_nsec().to_le_bytes());
}

/// Reads a file's text, and replaces unusual spaces with plain ones.
pub fn read(path: &Path) -> Result<String, Diagnostic> {
    let Some(bytes) = read_bounded(path).map_err(|cause| unreadable(path, &cause))? else {
        let cause = format!(
            "skipped: a MIB file may have at most {} MiB",
            LARGEST_FILE >> 20
        );
        return Err(Problem::new(cause).at(path.display(), None));
    };
    if ARCHIVE_MARKS.iter().any(|mark| bytes.starts_with(mark)) {
        let problem = Problem::new("skipped: this is an archive").hint("unpack it");
        return Err(problem.at(path.display(), None));
    }

    let text = decode_lossy(&bytes);
    if text.contains(is_unusual_space) {
        return Ok(text.replace(is_unusual_space, " "));
    }
    Ok(text)
}

/// Returns `None` if the file is larger than `LARGEST_FILE`.
fn read_bounded(path: &Path) -> io::Result<Option<Vec<u8>>> {
    // Open without blocking, in case a pipe has taken the file's place since it was listed.
    let file = File::options()
        .read(true)
        .custom_flags(OFlag::O_NONBLOCK.bits())
        .open(path)?;
    if file.metadata()?.len() > LARGEST_FILE {
        return Ok(None);
    }

    // The file may still grow, so the read has its own limit.
    let mut bytes = Vec::new();
    if io::copy(&mut file.take(LARGEST_FILE + 1), &mut bytes)? > LARGEST_FILE {
        return Ok(None);
    }
    Ok(Some(bytes))
}

/// Whether `c` is one of the spaces that come with text from web pages and printers' files.
fn is_unusual_space(c: char) -> bool {
    matches!(c, '\u{1a}' | '\u{200b}') || (c.is_whitespace() && !matches!(c, ' ' | '\t' | '\n'))
}

/// Whether it is named like the notes, licences and manuals that vendors ship beside their MIBs.
pub fn is_companion(path: &Path) -> bool {
    const WORDS: &str =
        "readme licen copy notice note change release index version manifest makefile";
    const ENDINGS: &str =
        "md htm html pdf rtf doc docx xls xlsx csv xml json png gif jpg ico sh bat";

    let name = path
        .file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .to_lowercase();
    let ending = name.rsplit_once('.').map_or("", |(_, ending)| ending);
    let named_as_mib = matches!(ending, "mib" | "my") || name.contains("-mib");

    name.starts_with('.')
        || ENDINGS.split(' ').any(|known| known == ending)
        || (!named_as_mib && WORDS.split(' ').any(|word| name.contains(word)))
}

/// Whether it is a folder such as .git, an editor's swap file, or a `._` file from macOS.
fn is_ignored(path: &Path, metadata: &Metadata) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    name.starts_with('.') && (metadata.is_dir() || name.starts_with("._") || name.ends_with(".swp"))
}

fn unreadable(path: &Path, cause: &io::Error) -> Diagnostic {
    Problem::new(format!("cannot be read: {cause}")).at(path.display(), None)
}
