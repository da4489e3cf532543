//! Appends records to the newest segment.

use std::{
    fs::File,
    io,
    os::unix::fs::FileExt,
    path::PathBuf,
    sync::{Arc, Weak},
    time::Instant,
};

use foldhash::HashMap;

use super::{
    folder::{private_file, sync_folder},
    frame::FrameEncoder,
    segment::{Position, Segment},
};
use crate::{
    model::{Id, Reading},
    records::{Logged, Mark},
};

/// A frame normally ends with its event. A long run without one is cut at about this size.
const LONGEST_FRAME: usize = 4 << 20;
/// After a sync, the buffer shrinks to this capacity.
const KEPT_BUFFER: usize = 2 << 20;

pub struct Appender {
    folder: PathBuf,
    segment: Segment,
    /// Created at the first sync, so that a run that writes nothing leaves no file.
    file: Option<SegmentFile>,
    /// How many bytes of the segment are durable.
    synced: u64,
    unsynced: FrameEncoder,
    /// The offset of each reading in this segment, by the reading's address in memory. The `Weak`
    /// keeps that address from being given to another reading.
    readings: HashMap<usize, (Weak<Reading>, u32)>,
    last_event: Id,
}

struct SegmentFile {
    file: File,
    created: Instant,
}

impl Appender {
    pub fn new(folder: PathBuf, number: u32, last_event: Id) -> Self {
        let segment = Segment::new(&folder, number, last_event);
        Self {
            folder,
            segment,
            file: None,
            synced: 0,
            unsynced: FrameEncoder::default(),
            readings: HashMap::default(),
            last_event,
        }
    }

    pub fn synced(&self) -> Position {
        Position {
            segment: self.segment.number,
            offset: self.synced,
        }
    }

    pub fn unsynced_len(&self) -> usize {
        self.unsynced.bytes().len()
    }

    /// When the segment's file was created, if it has been.
    pub fn begun(&self) -> Option<Instant> {
        self.file.as_ref().map(|open| open.created)
    }

    pub fn event(&mut self, logged: &Logged) {
        // A reading is written once in each segment, and its later events point at it.
        let reading = &logged.event.reading;
        let (_, offset) = self
            .readings
            .entry(Arc::as_ptr(reading).addr())
            .or_insert_with(|| {
                let offset = self.synced + self.unsynced.reading(&logged.event) as u64;
                (Arc::downgrade(reading), offset as u32)
            });

        // The event ends the frame, so the changes before it survive a crash with it or not at all.
        self.unsynced.event(logged, *offset);
        self.unsynced.end_frame();
        self.last_event = logged.event.id;
    }

    pub fn mark(&mut self, mark: &Mark) {
        self.cut_long_frame();
        self.unsynced.mark(mark);
    }

    /// Appends a put, or with no `value` a deletion.
    pub fn change(&mut self, key: &str, value: Option<&[u8]>) {
        self.cut_long_frame();
        match value {
            Some(value) => self.unsynced.put(key, value),
            None => self.unsynced.delete(key),
        }
    }

    fn cut_long_frame(&mut self) {
        if self.unsynced.open_frame_len() > LONGEST_FRAME {
            self.unsynced.end_frame();
        }
    }

    /// Writes and syncs all that has been appended.
    ///
    /// A failed `fdatasync` leaves the kernel's copy in doubt. So after a failure the bytes are
    /// kept, and the retry writes them all again in the same place.
    pub fn sync(&mut self) -> io::Result<()> {
        self.unsynced.end_frame();
        if self.unsynced_len() == 0 {
            return Ok(());
        }

        let SegmentFile { file, .. } = match &mut self.file {
            Some(open) => open,
            none => {
                let file = private_file().truncate(true).open(&self.segment.path)?;
                sync_folder(&self.folder)?;
                none.insert(SegmentFile {
                    file,
                    created: Instant::now(),
                })
            }
        };
        file.write_all_at(self.unsynced.bytes(), self.synced)?;
        file.sync_data()?;

        self.synced += self.unsynced_len() as u64;
        self.unsynced.clear(KEPT_BUFFER);
        Ok(())
    }

    /// Starts the next segment and returns this one. Everything must have been synced.
    pub fn rotate(&mut self) -> Segment {
        let next = Segment::new(&self.folder, self.segment.number + 1, self.last_event);
        self.file = None;
        self.synced = 0;
        self.readings.clear();
        std::mem::replace(&mut self.segment, next)
    }
}
