//! Reads the UDP datagrams out of a pcap or pcapng file.

mod frames;
mod packets;

#[cfg(test)]
mod tests;

use std::{collections::VecDeque, fs::File, io::Read, net::SocketAddr, path::Path};

use self::{frames::Frames, packets::Packets};
use crate::{model::Time, source::Problem};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Captured {
    /// The packet's number in the file, from 1, as Wireshark shows it. For a datagram in fragments,
    /// that of the last to come.
    pub number: u64,
    pub time: Time,
    pub source: SocketAddr,
    pub destination: SocketAddr,
    pub payload: Vec<u8>,
}

/// The datagrams of a file, in order. An error tells of something that is missing from them, and
/// more may follow it.
pub struct Capture {
    /// None once the file has ended.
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
        let frames = Some(Frames::new(input)?);
        Ok(Self {
            frames,
            packets: Packets::default(),
            ready: VecDeque::new(),
        })
    }
}

impl Iterator for Capture {
    type Item = Result<Captured, Problem>;

    fn next(&mut self) -> Option<Self::Item> {
        while self.ready.is_empty() {
            let step = self
                .frames
                .as_mut()?
                .step(|frame| self.packets.add(frame, &mut self.ready));
            if step != Ok(true) {
                self.frames = None;
                self.ready
                    .extend(self.packets.unfinished().chain(step.err()).map(Err));
            }
        }
        self.ready.pop_front()
    }
}
