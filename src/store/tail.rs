//! Follows history as it grows: the cursor behind an events feed.

use std::{io, path::PathBuf};

use super::{
    frame::Raw,
    reader::Reader,
    segment::{Position, Segment},
};
use crate::model::{Event, Id};

pub struct Tail {
    folder: PathBuf,
    /// The last event handed out.
    reached: Id,
    current: Option<(u32, Reader)>,
    overrun: bool,
}

impl Tail {
    pub(super) fn new(folder: PathBuf, after: Id) -> Self {
        Self {
            folder,
            reached: after,
            current: None,
            overrun: false,
        }
    }

    /// The next events before `committed`, oldest first. None of them means that it has caught up.
    pub fn read(&mut self, committed: Position) -> io::Result<Vec<Event>> {
        let mut events = Vec::new();
        while events.is_empty() {
            let advanced = match &mut self.current {
                Some((number, _)) if *number > committed.segment => break,
                Some((number, reader)) => {
                    let end = if *number == committed.segment {
                        committed.offset
                    } else {
                        reader.file_len()?
                    };
                    reader.read_chunk(end, |raw, readings| match raw {
                        Raw::Event(event) if event.id > self.reached => {
                            self.reached = event.id;
                            events.extend(readings.complete(&event).map(|logged| logged.event));
                        }
                        _ => {}
                    })?
                }
                None => false,
            };
            if !advanced && !self.open_next(committed)? {
                break;
            }
        }
        Ok(events)
    }

    /// Leaves out the events up to this one, which were had by other means.
    pub fn skip_through(&mut self, event: Id) {
        self.reached = self.reached.max(event);
    }

    /// The last event handed out or skipped.
    pub fn reached(&self) -> Id {
        self.reached
    }

    /// Whether history has dropped events that were not read, since this was last asked.
    pub fn take_overrun(&mut self) -> bool {
        std::mem::take(&mut self.overrun)
    }

    fn open_next(&mut self, committed: Position) -> io::Result<bool> {
        let done = self.current.as_ref().map(|(number, _)| *number);
        if done >= Some(committed.segment) {
            return Ok(false);
        }
        let segments = Segment::list(&self.folder)?;
        let first = Segment::holding(&segments, Id(self.reached.0.saturating_add(1)));
        let Some(next) = segments[first..]
            .iter()
            .find(|segment| Some(segment.number) > done)
        else {
            return Ok(false);
        };
        self.overrun |= next.after > self.reached && next.number == segments[0].number;
        self.current = Some((next.number, Reader::open(&next.path)?));
        Ok(true)
    }
}
