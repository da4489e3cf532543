//! The state in sled: items by key, as of one position in history.
//!
//! A value is the number of its segment followed by the packed item, cut into pieces. The first
//! piece is under the item's key, and each later one under that key, a zero byte and its number.
//! Keys that start with a zero byte are the database's own.

use std::{
    fs::{self, File},
    io::{self, ErrorKind},
    panic::{AssertUnwindSafe, catch_unwind},
    path::{Path, PathBuf},
};

use foldhash::HashMap;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::{folder::sync_folder, segment::Position};
use crate::model::Text;

/// sled puts a page of over 128 KiB in a file that it never syncs. A page holds a few dozen values
/// at most, so values are cut into pieces of this size.
const PIECE: usize = 2_000;
/// Everything is read once, at the start, and is then held by the core.
const CACHE_BYTES: u64 = 4 << 20;
const POSITION_KEY: &[u8] = b"\0position";
/// A checksum of all pieces, because sled silently skips some damage. It is absent during a save.
const SUM_KEY: &[u8] = b"\0sum";
/// How many broken databases are kept. A disk that breaks each one must not fill up with them.
const KEPT_BROKEN: u32 = 3;

/// A packed item, and the segment in which it was last put.
#[derive(Clone, Debug)]
pub struct SavedItem {
    pub segment: u32,
    pub value: Vec<u8>,
}

/// The latest change of each key. None is a deletion.
pub type Changes = HashMap<Text, Option<SavedItem>>;

#[derive(Debug, thiserror::Error)]
pub enum DatabaseError {
    /// The files may be sound: try again later.
    #[error("{0}")]
    Unavailable(io::Error),
    /// The files are damaged: rebuild them from history.
    #[error("{0}")]
    Broken(String),
}

impl From<io::Error> for DatabaseError {
    fn from(error: io::Error) -> Self {
        use ErrorKind::{
            FileTooLarge, PermissionDenied, QuotaExceeded, ReadOnlyFilesystem, StorageFull,
        };

        // sled flattens some errors into text. It also keeps its lock for a moment after a drop.
        let text = error.to_string();
        let transient = [
            "could not acquire lock",
            "No space left",
            "File too large",
            "quota",
            "Too many open files",
        ];

        match error.kind() {
            StorageFull | QuotaExceeded | FileTooLarge | ReadOnlyFilesystem | PermissionDenied => {
                Self::Unavailable(error)
            }
            _ if transient.iter().any(|words| text.contains(words)) => Self::Unavailable(error),
            _ => Self::Broken(text),
        }
    }
}

impl From<sled::Error> for DatabaseError {
    fn from(error: sled::Error) -> Self {
        match error {
            sled::Error::Io(error) => error.into(),
            other => Self::Broken(other.to_string()),
        }
    }
}

pub struct Database {
    db: sled::Db,
    path: PathBuf,
    /// The XOR of the hashes of all pieces. It is known once `load` has run.
    sum: u64,
}

impl Database {
    pub fn open(path: &Path) -> Result<Self, DatabaseError> {
        let config = sled::Config::new()
            .path(path)
            .cache_capacity(CACHE_BYTES)
            .flush_every_ms(None);
        let db = guarded(|| Ok(config.open()?))?;

        // sled syncs neither its settings file nor the folder.
        File::open(path.join("conf"))?.sync_all()?;
        sync_folder(path)?;

        Ok(Self {
            db,
            path: path.into(),
            sum: 0,
        })
    }

    /// Moves a broken database out of the way, and returns its new name.
    pub fn set_aside(path: &Path) -> io::Result<PathBuf> {
        let name = |number| path.with_extension(format!("broken-{number}"));
        // Once all names are taken the last is reused, so the earliest copies are kept.
        let unused = (1..KEPT_BROKEN).map(name).find(|name| !name.exists());
        let aside = unused.unwrap_or_else(|| name(KEPT_BROKEN));

        ignore_not_found(fs::remove_dir_all(&aside))?;
        ignore_not_found(fs::rename(path, &aside))?;
        Ok(aside)
    }

    pub fn set_aside_and_log(path: &Path, cause: &str) -> io::Result<()> {
        let aside = Self::set_aside(path)?;
        tracing::error!(
            "the state database is broken ({cause}); it was set aside as {}, and open alerts and \
             pending messages are being rebuilt from history",
            aside.display()
        );
        Ok(())
    }

    /// The position in history of the last save. None if nothing was ever saved.
    pub fn position(&self) -> Result<Option<Position>, DatabaseError> {
        let value = guarded(|| Ok(self.db.get(POSITION_KEY)?))?;
        Ok(value.as_deref().and_then(decode_position))
    }

    /// Visits each key with its segment and value. It must be called before any save.
    pub fn load(&mut self, visit: impl FnMut(&str, u32, &[u8])) -> Result<(), DatabaseError> {
        guarded(|| {
            self.read_pieces(visit)?;
            match self.db.get(SUM_KEY)? {
                Some(sum) if *sum != self.sum.to_le_bytes() => Err(DatabaseError::Broken(
                    "it does not hold what was saved".into(),
                )),
                _ => Ok(()),
            }
        })
    }

    /// Joins pieces into values, and sums them.
    fn read_pieces(&mut self, mut visit: impl FnMut(&str, u32, &[u8])) -> sled::Result<()> {
        let mut key = sled::IVec::default();
        let mut value = Vec::new();
        // The number of the piece that continues `value`, or 0 if that is complete.
        let mut next_piece = 0;

        self.sum = 0;
        for pair in self.db.range([1]..) {
            let (piece_key, piece) = pair?;
            self.sum ^= hash(&piece_key, &piece);

            let is_first_piece = !piece_key.contains(&0);
            if is_first_piece {
                key = piece_key;
                next_piece = 0;
                value.clear();
            } else if next_piece == 0 || *piece_key != *key_of_piece(&key, next_piece) {
                // A save that was cut short can leave pieces that continue no value.
                continue;
            }

            value.extend_from_slice(&piece);
            if piece.len() == PIECE {
                next_piece += 1;
                continue;
            }

            next_piece = 0;
            if let Ok(key) = str::from_utf8(&key)
                && let Some((segment, item)) = value.split_first_chunk()
            {
                visit(key, u32::from_le_bytes(*segment), item);
            }
        }
        Ok(())
    }

    /// Applies `changes` durably, and records that they bring the state up to `position`.
    pub fn save(&mut self, changes: &Changes, position: Position) -> Result<(), DatabaseError> {
        guarded(|| {
            // A save that is cut short must not look like damage.
            self.db.remove(SUM_KEY)?;

            // In the order of their keys, each of sled's pages is fetched once.
            let mut changes: Vec<_> = changes.iter().collect();
            changes.sort_unstable_by_key(|(key, _)| *key);
            for (key, saved) in changes {
                self.replace(key.as_bytes(), saved.as_ref())?;
            }

            // The position goes after the items. After a crash before this point, the same history
            // is replayed over the same keys.
            self.db.insert(POSITION_KEY, encode_position(position))?;
            self.db.insert(SUM_KEY, &self.sum.to_le_bytes())?;

            // sled's flush only starts the write-back.
            self.db.flush()?;
            Ok(File::open(self.path.join("db"))?.sync_data()?)
        })
    }

    /// Writes or deletes one value, and removes any further pieces of the old one.
    fn replace(&mut self, key: &[u8], saved: Option<&SavedItem>) -> sled::Result<()> {
        let value = saved.map(|saved| [&saved.segment.to_le_bytes()[..], &saved.value].concat());
        let mut pieces = value.as_deref().into_iter().flat_map(cut_into_pieces);

        for number in 0.. {
            let key = key_of_piece(key, number);
            let new = pieces.next();
            let old = match new {
                Some(new) => self.db.insert(&key, new)?,
                None => self.db.remove(&key)?,
            };

            // XOR takes the old piece out of the sum just as it puts the new one in.
            let mut has_more = false;
            for piece in [old.as_deref(), new].into_iter().flatten() {
                self.sum ^= hash(&key, piece);
                has_more |= piece.len() >= PIECE;
            }
            if !has_more {
                break;
            }
        }
        Ok(())
    }
}

/// The last piece is never full, even if that makes it empty. That is how a reader finds the end.
fn cut_into_pieces(value: &[u8]) -> impl Iterator<Item = &[u8]> {
    let full = value.chunks_exact(PIECE);
    let last = full.remainder();
    full.chain([last])
}

fn encode_position(position: Position) -> Vec<u8> {
    [
        &position.segment.to_le_bytes()[..],
        &position.offset.to_le_bytes(),
    ]
    .concat()
}

fn decode_position(bytes: &[u8]) -> Option<Position> {
    let (segment, offset) = bytes.split_first_chunk()?;
    Some(Position {
        segment: u32::from_le_bytes(*segment),
        offset: u64::from_le_bytes(offset.try_into().ok()?),
    })
}

fn ignore_not_found(result: io::Result<()>) -> io::Result<()> {
    match result {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        result => result,
    }
}

fn hash(key: &[u8], piece: &[u8]) -> u64 {
    xxh3_64_with_seed(piece, xxh3_64(key))
}

/// The number is big-endian, so that sled sorts a value's pieces in order.
fn key_of_piece(key: &[u8], number: u32) -> Vec<u8> {
    match number {
        0 => key.into(),
        _ => [key, &[0], &number.to_be_bytes()].concat(),
    }
}

/// Turns a panic into an error, because sled panics on some damaged files.
fn guarded<T>(work: impl FnOnce() -> Result<T, DatabaseError>) -> Result<T, DatabaseError> {
    catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|_| Err(DatabaseError::Broken("sled panicked".into())))
}
