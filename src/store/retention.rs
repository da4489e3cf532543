//! Keeps history within its age and size, without losing the state that old segments hold.

use std::{
    collections::VecDeque,
    io,
    path::Path,
    time::{Duration, Instant, SystemTime},
};

use foldhash::HashMap;
use xxhash_rust::xxh3::xxh3_64;

use super::{frame::RawRecord, reader::SegmentReader, segment::Segment};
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
    /// Caps history at half of the disk. A disk that history had filled would never have room
    /// again.
    pub(super) fn within_disk(self, folder: &Path) -> Self {
        let Ok(disk) = nix::sys::statvfs::statvfs(folder) else {
            return self;
        };

        match disk.blocks() * disk.fragment_size() {
            // Some file systems report no size.
            0 => self,
            disk_bytes => Self {
                bytes: self.bytes.min(disk_bytes / 2),
                ..self
            },
        }
    }

    /// History is removed a segment at a time, so each is a small share of the whole.
    pub(super) fn segment_bytes(&self) -> u64 {
        (self.bytes / 8).min(LARGEST_SEGMENT)
    }

    pub(super) fn segment_age(&self) -> Duration {
        self.age / 8
    }
}

/// For each item of the state, the segment that has its latest put.
#[derive(Default)]
pub struct LiveItems {
    /// Keyed by a hash of the item's key, which takes less memory than the key.
    by_key: HashMap<u64, LatestPut>,
    bytes: u64,
}

struct LatestPut {
    segment: u32,
    length: u32,
}

impl LiveItems {
    pub fn put(&mut self, key: &str, segment: u32, length: usize) {
        self.delete(key);

        let put = LatestPut {
            segment,
            length: length as u32,
        };
        self.by_key.insert(hash(key), put);
        self.bytes += length as u64;
    }

    pub fn delete(&mut self, key: &str) {
        if let Some(old) = self.by_key.remove(&hash(key)) {
            self.bytes -= u64::from(old.length);
        }
    }

    pub fn has(&self, key: &str) -> bool {
        self.by_key.contains_key(&hash(key))
    }

    /// The packed items whose latest put is in this segment.
    pub fn held_by(&self, segment: &Segment) -> io::Result<HashMap<Text, Vec<u8>>> {
        let mut items = HashMap::default();
        if self
            .by_key
            .values()
            .all(|put| put.segment != segment.number)
        {
            return Ok(items);
        }

        // A key may be put several times in one segment, and the last put wins.
        SegmentReader::open(&segment.path)?.read_all(|raw, _| {
            if let RawRecord::Put { key, value } = raw
                && let Some(latest) = self.by_key.get(&hash(key))
                && latest.segment == segment.number
            {
                items.insert(key.into(), value.into());
            }
        })?;
        Ok(items)
    }
}

fn hash(key: &str) -> u64 {
    xxh3_64(key.as_bytes())
}

struct ClosedSegment {
    segment: Segment,
    bytes: u64,
    /// Its age at `listed`. From there on the steady clock counts, so a step of the wall clock
    /// cannot wipe history.
    age: Duration,
    listed: Instant,
}

/// The segments that are no longer written to, oldest first.
#[derive(Default)]
pub struct ClosedSegments {
    segments: VecDeque<ClosedSegment>,
    bytes: u64,
}

impl ClosedSegments {
    pub fn add(&mut self, segment: Segment) {
        let Ok(file) = segment.path.metadata() else {
            return;
        };
        let age = file
            .modified()
            .ok()
            .and_then(|time| SystemTime::now().duration_since(time).ok());

        self.bytes += file.len();
        self.segments.push_back(ClosedSegment {
            segment,
            bytes: file.len(),
            age: age.unwrap_or_default(),
            listed: Instant::now(),
        });
    }

    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// The oldest segment, if it is past the limits.
    pub fn overdue(&self, retention: &Retention, live: &LiveItems) -> Option<&Segment> {
        let oldest = self.segments.front()?;

        // One segment's worth is left for the segment that is being written. But history always
        // gets more room than the live state, or pruning would copy that forward without end.
        let room = (retention.bytes - retention.segment_bytes()).max(3 * live.bytes);
        let age = oldest.age + oldest.listed.elapsed();
        (self.bytes > room || age > retention.age).then_some(&oldest.segment)
    }

    pub fn remove_oldest(&mut self) -> io::Result<()> {
        let Some(oldest) = self.segments.pop_front() else {
            return Ok(());
        };
        self.bytes -= oldest.bytes;
        std::fs::remove_file(&oldest.segment.path)
    }
}
