//! Keeps history within its age and size, without losing the state that old segments hold.

use std::{
    collections::VecDeque,
    io,
    path::Path,
    time::{Duration, Instant, SystemTime},
};

use foldhash::HashMap;
use xxhash_rust::xxh3::xxh3_64;

use super::{frame::Raw, reader::Reader, segment::Segment};
use crate::model::Text;

/// Large enough that a storm's readings are written seldom, small enough to search in 30 ms.
const LARGEST_SEGMENT: u64 = 32 << 20;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Retention {
    pub age: Duration,
    pub bytes: u64,
}

impl Default for Retention {
    fn default() -> Self {
        Self {
            age: Duration::from_secs(30 * 86_400),
            bytes: 4 << 30,
        }
    }
}

impl Retention {
    /// A disk that history itself had filled would never have room again.
    pub(super) fn within_disk(self, folder: &Path) -> Self {
        let disk =
            nix::sys::statvfs::statvfs(folder).map(|disk| disk.blocks() * disk.fragment_size());
        Self {
            bytes: disk
                .ok()
                .filter(|bytes| *bytes > 0)
                .map_or(self.bytes, |bytes| self.bytes.min(bytes / 2)),
            ..self
        }
    }

    /// History goes a segment at a time, so each is a small share of the whole.
    pub(super) fn segment_bytes(&self) -> u64 {
        (self.bytes / 8).min(LARGEST_SEGMENT)
    }

    pub(super) fn segment_age(&self) -> Duration {
        self.age / 8
    }
}

/// For each item of the state, the segment that has its latest put.
#[derive(Default)]
pub struct Live {
    by_key: HashMap<u64, (u32, u32)>,
    bytes: u64,
}

impl Live {
    pub fn put(&mut self, key: &str, segment: u32, length: usize) {
        self.delete(key);
        self.by_key
            .insert(xxh3_64(key.as_bytes()), (segment, length as u32));
        self.bytes += length as u64;
    }

    pub fn delete(&mut self, key: &str) {
        let old = self.by_key.remove(&xxh3_64(key.as_bytes()));
        self.bytes -= old.map_or(0, |(_, length)| u64::from(length));
    }

    pub fn has(&self, key: &str) -> bool {
        self.by_key.contains_key(&xxh3_64(key.as_bytes()))
    }

    /// The items that only this segment has.
    pub fn held_by(&self, segment: &Segment) -> io::Result<HashMap<Text, Vec<u8>>> {
        let mut items = HashMap::default();
        if self
            .by_key
            .values()
            .any(|(number, _)| *number == segment.number)
        {
            Reader::open(&segment.path)?.read_all(|raw, _| {
                if let Raw::Put { key, value } = raw
                    && self
                        .by_key
                        .get(&xxh3_64(key.as_bytes()))
                        .is_some_and(|(at, _)| *at == segment.number)
                {
                    items.insert(key.into(), value.into());
                }
            })?;
        }
        Ok(items)
    }
}

struct Closed {
    segment: Segment,
    bytes: u64,
    /// Its age at `listed`. From there on the steady clock counts, so a step of the wall clock
    /// cannot wipe history.
    age: Duration,
    listed: Instant,
}

/// The segments that are no longer written to, oldest first.
#[derive(Default)]
pub struct Shelf {
    closed: VecDeque<Closed>,
    bytes: u64,
}

impl Shelf {
    pub fn add(&mut self, segment: Segment) {
        let Ok(file) = segment.path.metadata() else {
            return;
        };
        let age = file
            .modified()
            .ok()
            .and_then(|time| SystemTime::now().duration_since(time).ok());
        self.bytes += file.len();
        let (bytes, age) = (file.len(), age.unwrap_or_default());
        self.closed.push_back(Closed {
            segment,
            bytes,
            age,
            listed: Instant::now(),
        });
    }

    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// The oldest segment, if it is past the limits.
    pub fn overdue(&self, retention: &Retention, live: &Live) -> Option<&Segment> {
        let oldest = self.closed.front()?;
        // With no room beyond the state itself, that would be carried forward without end.
        let room = (retention.bytes - retention.segment_bytes()).max(3 * live.bytes);
        (self.bytes > room || oldest.age + oldest.listed.elapsed() > retention.age)
            .then_some(&oldest.segment)
    }

    pub fn remove_oldest(&mut self) -> io::Result<()> {
        let Some(oldest) = self.closed.pop_front() else {
            return Ok(());
        };
        self.bytes -= oldest.bytes;
        std::fs::remove_file(&oldest.segment.path)
    }
}
