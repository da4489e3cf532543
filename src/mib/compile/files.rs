//! Finds and reads the files in the user's MIB folders.

use std::{
    collections::HashSet,
    fs::File,
    io::{self, Read},
    os::unix::fs::{MetadataExt, OpenOptionsExt},
    path::{Path, PathBuf},
};

use nix::fcntl::OFlag;
use walkdir::WalkDir;
use xxhash_rust::xxh3::Xxh3;

use crate::source::{Diagnostic, Problem, decode_lossy};

/// The largest in a collection of thousands has 3 MiB.
const LARGEST_FILE: u64 = 16 << 20;
/// How zip, gzip and xz files start.
const ARCHIVE_MARKS: [&[u8]; 3] = [b"PK\x03\x04", b"\x1f\x8b", b"\xfd7zXZ"];

#[derive(Default)]
pub struct Listing {
    pub files: Vec<PathBuf>,
    pub diagnostics: Vec<Diagnostic>,
    /// Changes when any of the files does.
    pub fingerprint: u128,
}

/// Follows links, but takes each file and folder once, however many ways lead to it.
pub fn list(dirs: &[PathBuf], except: Option<&Path>) -> Listing {
    let mut listing = Listing::default();
    let (mut seen, mut fingerprint) = (HashSet::new(), Xxh3::new());
    let except = except.and_then(|dir| dir.metadata().ok());
    seen.extend(except.map(|dir| (dir.dev(), dir.ino())));
    for dir in dirs {
        let mut walk = WalkDir::new(dir)
            .follow_links(true)
            .sort_by_file_name()
            .into_iter();
        while let Some(entry) = walk.next() {
            let entry = match entry {
                Ok(entry) => entry,
                Err(error) => {
                    // A link in a circle, which has no cause, loses nothing.
                    let path = error.path().unwrap_or(dir);
                    listing
                        .diagnostics
                        .extend(error.io_error().map(|cause| unreadable(path, cause)));
                    continue;
                }
            };
            let Ok(metadata) = entry.path().metadata() else {
                continue;
            };
            let litter = entry.depth() > 0 && is_litter(entry.path(), metadata.is_dir());
            if litter || !seen.insert((metadata.dev(), metadata.ino())) {
                if metadata.is_dir() {
                    walk.skip_current_dir();
                }
            } else if metadata.is_file() {
                // The time of the last change shows an edit that kept the size and the file's date.
                let (size, inode) = (metadata.len().cast_signed(), metadata.ino().cast_signed());
                let stamp = [size, inode, metadata.ctime(), metadata.ctime_nsec()];
                fingerprint.update(entry.path().as_os_str().as_encoded_bytes());
                fingerprint.update(stamp.map(i64::to_le_bytes).as_flattened());
                listing.files.push(entry.into_path());
            }
        }
    }
    Listing {
        fingerprint: fingerprint.digest128(),
        ..listing
    }
}

/// The file's text, with plain spaces for the odd ones that web pages and printers' files have.
pub fn read(path: &Path) -> Result<String, Diagnostic> {
    let mut bytes = Vec::new();
    // Not blocking, in case a pipe has taken the file's place since it was listed.
    let file = File::options()
        .read(true)
        .custom_flags(OFlag::O_NONBLOCK.bits())
        .open(path);
    let size = file.and_then(|file| match file.metadata()?.len() {
        size if size > LARGEST_FILE => Ok(size),
        _ => io::copy(&mut file.take(LARGEST_FILE + 1), &mut bytes),
    });
    if size.map_err(|cause| unreadable(path, &cause))? > LARGEST_FILE {
        let cause = format!(
            "skipped: a MIB file may have at most {} MiB",
            LARGEST_FILE >> 20
        );
        return Err(Problem::new(cause).at(path.display(), None));
    }
    if ARCHIVE_MARKS.iter().any(|mark| bytes.starts_with(mark)) {
        return Err(Problem::new("skipped: this is an archive")
            .hint("unpack it")
            .at(path.display(), None));
    }
    let text = decode_lossy(&bytes);
    let is_odd_space = |c: char| {
        matches!(c, '\u{1a}' | '\u{200b}') || c.is_whitespace() && !matches!(c, ' ' | '\t' | '\n')
    };
    Ok(if text.contains(is_odd_space) {
        text.replace(is_odd_space, " ")
    } else {
        text
    })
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

/// A folder such as .git, an editor's swap file, or a `._` twin that macOS put in an archive.
fn is_litter(path: &Path, is_dir: bool) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    name.starts_with('.') && (is_dir || name.starts_with("._") || name.ends_with(".swp"))
}

fn unreadable(path: &Path, cause: &io::Error) -> Diagnostic {
    Problem::new(format!("cannot be read: {cause}")).at(path.display(), None)
}
