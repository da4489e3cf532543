//! Reads the UDP datagrams out of a pcap or pcapng file.

mod frames;
mod packets;

#[cfg(test)]
mod tests;

use std::{collections::VecDeque, fs::File, io::Read, path::Path};

use self::{
    frames::{Frames, ReadStep},
    packets::{Captured, Packets},
};
use crate::source::Problem;

/// The datagrams of a file, in order. An error reports something that is missing, and more
/// datagrams may follow it.
pub struct Capture {
    /// `None` once the file has ended.
    frames: Option<Frames>,
    packets: Packets,
    ready: VecDeque<Result<Captured, Problem>>,
}

pub fn read(path: &Path) -> Result<Capture, Problem> {
    let file = File::open(path).map_err(|error| Problem::new(format!("cannot be read: {error}")));
    file.and_then(Capture::new).map_err(|problem| Problem {
        cause: format!("{} {}", path.display(), problem.cause),
        ..problem
    })
}

impl Capture {
    fn new(input: impl Read + Send + 'static) -> Result<Self, Problem> {
        Ok(Self {
            frames: Some(Frames::new(input)?),
            packets: Packets::default(),
            ready: VecDeque::new(),
        })
    }

    /// Stops reading, and reports the datagrams that still lack fragments.
    fn finish(&mut self) {
        self.frames = None;
        self.ready.extend(self.packets.unfinished().map(Err));
    }
}

impl Iterator for Capture {
    type Item = Result<Captured, Problem>;

    fn next(&mut self) -> Option<Self::Item> {
        while self.ready.is_empty() {
            let frames = self.frames.as_mut()?;
            match frames.step(|frame| self.packets.add(frame, &mut self.ready)) {
                Ok(ReadStep::More) => {}
                Ok(ReadStep::End) => self.finish(),
                Err(problem) => {
                    self.finish();
                    self.ready.push_back(Err(problem));
                }
            }
        }
        self.ready.pop_front()
    }
}
