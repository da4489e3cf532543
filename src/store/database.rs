//! The state in sled: items by key, as of one position in history.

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
/// A sum over all pieces, because sled steps over some damage without a word. Absent during a save.
const SUM_KEY: &[u8] = b"\0sum";
/// A disk that breaks every database must not be filled with them.
const KEPT_BROKEN: u32 = 3;

/// A packed item, and the segment in which it was last put.
#[derive(Clone, Debug)]
pub struct Saved {
    pub segment: u32,
    pub value: Vec<u8>,
}

/// The latest change of each key. None is a deletion.
pub type Changes = HashMap<Text, Option<Saved>>;

#[derive(Debug, thiserror::Error)]
pub enum Fault {
    /// The files may be sound: try again later.
    #[error("{0}")]
    Unavailable(io::Error),
    #[error("{0}")]
    Broken(String),
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        use ErrorKind::{
            FileTooLarge, PermissionDenied, QuotaExceeded, ReadOnlyFilesystem, StorageFull,
        };
        // sled flattens some errors into text, and holds its lock for a moment after it is dropped.
        let text = error.to_string();
        let passes = [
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
            _ if passes.iter().any(|words| text.contains(words)) => Self::Unavailable(error),
            _ => Self::Broken(text),
        }
    }
}

impl From<sled::Error> for Fault {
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
    /// Known once it has been loaded.
    sum: u64,
}

impl Database {
    pub fn open(path: &Path) -> Result<Self, Fault> {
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
        let aside = (1..KEPT_BROKEN).map(name).find(|name| !name.exists());
        let aside = aside.unwrap_or_else(|| name(KEPT_BROKEN));
        let unless_gone = |done: io::Result<()>| match done {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            done => done,
        };
        unless_gone(fs::remove_dir_all(&aside))?;
        unless_gone(fs::rename(path, &aside))?;
        Ok(aside)
    }

    /// None if nothing was ever saved.
    pub fn position(&self) -> Result<Option<Position>, Fault> {
        let value = guarded(|| Ok(self.db.get(POSITION_KEY)?))?;
        Ok(value.and_then(|value| {
            let (segment, offset) = value.split_first_chunk()?;
            let offset = u64::from_le_bytes(offset.try_into().ok()?);
            Some(Position {
                segment: u32::from_le_bytes(*segment),
                offset,
            })
        }))
    }

    /// Visits each key with its segment and value. Must come before any save.
    pub fn load(&mut self, mut visit: impl FnMut(&str, u32, &[u8])) -> Result<(), Fault> {
        guarded(|| {
            let (mut key, mut value, mut pieces) = (sled::IVec::default(), Vec::new(), 0);
            self.sum = 0;
            for pair in self.db.range([1]..) {
                let (piece_key, piece) = pair?;
                self.sum ^= hash(&piece_key, &piece);
                if !piece_key.contains(&0) {
                    (key, pieces) = (piece_key, 0);
                    value.clear();
                } else if pieces == 0 || *piece_key != *key_of_piece(&key, pieces) {
                    continue;
                }
                value.extend_from_slice(&piece);
                pieces = if piece.len() == PIECE { pieces + 1 } else { 0 };
                if pieces == 0
                    && let (Ok(key), Some((segment, value))) =
                        (str::from_utf8(&key), value.split_first_chunk())
                {
                    visit(key, u32::from_le_bytes(*segment), value);
                }
            }
            match self.db.get(SUM_KEY)? {
                Some(sum) if *sum != self.sum.to_le_bytes() => {
                    Err(Fault::Broken("it does not hold what was saved".into()))
                }
                _ => Ok(()),
            }
        })
    }

    /// The position goes last, so after a crash part-way history is replayed over the same keys.
    pub fn save(&mut self, changes: &Changes, position: Position) -> Result<(), Fault> {
        guarded(|| {
            self.db.remove(SUM_KEY)?;
            // In order, so that each page is fetched once.
            let mut changes: Vec<_> = changes.iter().collect();
            changes.sort_unstable_by_key(|(key, _)| *key);
            for (key, saved) in changes {
                self.replace(key.as_bytes(), saved.as_ref())?;
            }
            let position = [
                &position.segment.to_le_bytes()[..],
                &position.offset.to_le_bytes(),
            ]
            .concat();
            self.db.insert(POSITION_KEY, position)?;
            self.db.insert(SUM_KEY, &self.sum.to_le_bytes())?;
            self.db.flush()?;
            // sled's flush only starts the write-back.
            Ok(File::open(self.path.join("db"))?.sync_data()?)
        })
    }

    /// A value ends with a piece that is not full, even if that is an empty one.
    fn replace(&mut self, key: &[u8], saved: Option<&Saved>) -> sled::Result<()> {
        let value = saved.map(|saved| [&saved.segment.to_le_bytes()[..], &saved.value].concat());
        let mut pieces = value.iter().flat_map(|value| {
            value
                .chunks(PIECE)
                .chain((value.len() % PIECE == 0).then_some(&[][..]))
        });
        for number in 0.. {
            let (key, piece) = (key_of_piece(key, number), pieces.next());
            let old = match piece {
                Some(piece) => self.db.insert(&key, piece)?,
                None => self.db.remove(&key)?,
            };
            for changed in [old.as_deref(), piece].into_iter().flatten() {
                self.sum ^= hash(&key, changed);
            }
            if piece.is_none_or(|piece| piece.len() < PIECE)
                && old.is_none_or(|old| old.len() < PIECE)
            {
                break;
            }
        }
        Ok(())
    }
}

fn hash(key: &[u8], piece: &[u8]) -> u64 {
    xxh3_64_with_seed(piece, xxh3_64(key))
}

fn key_of_piece(key: &[u8], number: u32) -> Vec<u8> {
    match number {
        0 => key.into(),
        _ => [key, &[0], &number.to_be_bytes()].concat(),
    }
}

/// sled panics on some damaged files.
fn guarded<T>(work: impl FnOnce() -> Result<T, Fault>) -> Result<T, Fault> {
    catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|_| Err(Fault::Broken("sled panicked".into())))
}
