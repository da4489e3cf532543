//! Reads one segment, a chunk at a time, stepping over damage.

use std::{fs::File, io, os::unix::fs::FileExt, path::Path, sync::Arc};

use foldhash::HashMap;

use super::{
    encoding::read_event,
    frame::{self, HEADER, MARKER, Occurrence, ParsedFrame, RawRecord},
};
use crate::{
    model::{Event, Reading, Recent},
    records::Logged,
};

const CHUNK: usize = 256 << 10;
/// Bytes of parsed readings to keep at hand: a storm over ten thousand alerts fits.
const CACHED_READINGS: usize = 12 << 20;
/// How many times to look for the next frame after damage, before the rest of the file is skipped.
/// Each false marker can cost a long checksum.
const MAX_RESYNCS: usize = 256;

pub struct SegmentReader {
    /// Where the next frame should start.
    pub offset: u64,
    buffer: Vec<u8>,
    resyncs: usize,
    /// Bytes stepped over as damaged or torn.
    pub skipped: u64,
    readings: Readings,
}

/// The readings of one segment, parsed when they are first wanted.
pub struct Readings {
    file: File,
    /// The length of each reading that was seen in a whole frame, by its offset.
    verified: HashMap<u32, usize>,
    parsed: Recent<u32, Arc<Reading>>,
}

impl Readings {
    /// The reading at an offset. None if its frame is damaged or has not been read.
    pub fn get(&mut self, offset: u32) -> Option<Arc<Reading>> {
        if let Some(reading) = self.parsed.visit(&offset, |reading| reading.clone()) {
            return Some(reading);
        }

        let mut json = vec![0; *self.verified.get(&offset)?];
        self.file.read_exact_at(&mut json, offset.into()).ok()?;
        let reading = read_event(&json).ok()?.reading;

        self.parsed
            .insert_weighing(offset, reading.clone(), reading.weight());
        Some(reading)
    }

    /// Joins an occurrence with its reading.
    pub fn complete(&mut self, occurrence: &Occurrence) -> Option<Logged> {
        let Occurrence {
            id,
            time,
            reading,
            outcome,
            uptime,
            source,
            tally,
            inform,
            remark,
        } = *occurrence;
        let event = Event {
            id,
            time,
            source,
            uptime,
            outcome,
            reading: self.get(reading)?,
        };
        Some(Logged {
            event,
            tally,
            inform,
            remark,
        })
    }
}

impl SegmentReader {
    pub fn open(path: &Path) -> io::Result<Self> {
        let readings = Readings {
            file: File::open(path)?,
            verified: HashMap::default(),
            parsed: Recent::new(CACHED_READINGS),
        };
        Ok(Self {
            offset: 0,
            buffer: Vec::new(),
            resyncs: 0,
            skipped: 0,
            readings,
        })
    }

    pub fn file_len(&self) -> io::Result<u64> {
        Ok(self.readings.file.metadata()?.len())
    }

    pub fn readings(&mut self) -> &mut Readings {
        &mut self.readings
    }

    /// Visits every record from here to the end of the file.
    pub fn read_all(&mut self, mut visit: impl FnMut(RawRecord, &mut Readings)) -> io::Result<()> {
        let end = self.file_len()?;
        while self.read_chunk(end, &mut visit)? {}
        Ok(())
    }

    /// Visits the records of the next frames before `end`. False if `end` had been reached.
    pub fn read_chunk(
        &mut self,
        end: u64,
        mut visit: impl FnMut(RawRecord, &mut Readings),
    ) -> io::Result<bool> {
        let left = usize::try_from(end.saturating_sub(self.offset)).unwrap_or(usize::MAX);
        if left == 0 {
            return Ok(false);
        }

        // A frame that is longer than a chunk is read whole, unless it would run past `end`.
        self.fill(CHUNK.min(left))?;
        if let ParsedFrame::Short(needed) = frame::frame(&self.buffer)
            && needed <= left
        {
            self.fill(needed)?;
        }

        let mut used = 0;
        while let ParsedFrame::Whole(payload) = frame::frame(&self.buffer[used..]) {
            for (at, raw) in frame::records(payload) {
                if let RawRecord::Reading { length } = raw
                    && let Ok(offset) = u32::try_from(self.offset + (used + HEADER + at) as u64)
                {
                    self.readings.verified.insert(offset, length);
                }
                visit(raw, &mut self.readings);
            }
            used += HEADER + payload.len();
        }

        // A frame that the chunk cuts short is left for the next call. But if not even the first
        // frame is whole, it is damaged or torn.
        if used == 0 {
            used = self.damage_len(left);
            self.skipped += used as u64;
        }
        self.offset += used as u64;
        Ok(true)
    }

    /// How far it is from the bad frame at the start of the buffer to what may be a good one.
    fn damage_len(&mut self, left: usize) -> usize {
        let next = self
            .buffer
            .windows(MARKER.len())
            .skip(1)
            .position(|pair| pair == MARKER);
        if next.is_some() {
            self.resyncs += 1;
        }
        if self.resyncs > MAX_RESYNCS {
            return left;
        }

        match next {
            Some(at) => at + 1,
            // The last byte may be half of a marker.
            None => self.buffer.len().saturating_sub(1).max(1),
        }
    }

    fn fill(&mut self, length: usize) -> io::Result<()> {
        self.buffer.resize(length, 0);
        self.readings
            .file
            .read_exact_at(&mut self.buffer, self.offset)
    }
}
