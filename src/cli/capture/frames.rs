//! Reads a pcap or pcapng file as a sequence of link-layer frames.

use std::io::{Cursor, Read};

use pcap_parser::{
    Block, PcapBlockOwned, PcapError,
    traits::{PcapNGPacketBlock, PcapReaderIterator},
};

use crate::{model::Time, source::Problem};

/// Four times the largest packet that tcpdump saves. A longer block is taken for damage.
const BUFFER_BYTES: usize = 1 << 20;
/// Enough for a file's header, with the comments that Wireshark allows in it.
const HEAD_BYTES: u64 = 128 << 10;
/// Far more than a real file has: `tcpdump -i any` writes one, and Wireshark one for each card.
const MAX_INTERFACES: usize = 1 << 16;

pub struct LinkFrame<'a> {
    pub number: u64,
    pub time: Time,
    pub link_type: u16,
    pub bytes: &'a [u8],
}

#[derive(Clone, Copy)]
struct Interface {
    link_type: u16,
    ticks_per_second: i128,
    offset_seconds: i64,
}

impl Interface {
    fn time(self, ticks: i128) -> Time {
        let millis = ticks * 1000 / self.ticks_per_second + i128::from(self.offset_seconds) * 1000;
        Time::from_millis(millis.try_into().unwrap_or_default())
    }
}

pub enum ReadStep {
    More,
    End,
}

pub struct Frames {
    reader: Box<dyn PcapReaderIterator + Send>,
    section: CaptureSection,
}

/// What the blocks so far say about those to come.
#[derive(Default)]
struct CaptureSection {
    interfaces: Vec<Interface>,
    big_endian: bool,
    packets: u64,
}

impl Frames {
    pub fn new(mut input: impl Read + Send + 'static) -> Result<Self, Problem> {
        // The parser reads only once to find the format, which a pipe may answer with too little.
        let mut head = Vec::new();
        let read = input.by_ref().take(HEAD_BYTES).read_to_end(&mut head);
        read.map_err(|error| Problem::new(format!("cannot be read: {error}")))?;

        let unknown = why_not_a_capture(&head);
        let reader = pcap_parser::create_reader(BUFFER_BYTES, Cursor::new(head).chain(input));
        Ok(Self {
            reader: reader.map_err(|_| unknown)?,
            section: CaptureSection::default(),
        })
    }

    /// Reads a little further. If that yields a frame, it is passed to `take`.
    pub fn step(&mut self, take: impl FnOnce(LinkFrame)) -> Result<ReadStep, Problem> {
        let buffered = self.reader.data().len();
        match self.reader.next() {
            Ok((length, block)) => {
                let is_valid = self.section.read(block, take).is_some();
                self.reader.consume(length);
                if !is_valid {
                    return Err(self.fault("is damaged"));
                }
                Ok(ReadStep::More)
            }
            Err(PcapError::Eof) => Ok(ReadStep::End),
            Err(PcapError::UnexpectedEof) if buffered == 0 => Ok(ReadStep::End),
            Err(PcapError::UnexpectedEof) => Err(self.fault("is cut off")),
            Err(PcapError::Incomplete(_)) => self.refill(buffered),
            Err(_) => Err(self.fault("is damaged")),
        }
    }

    fn refill(&mut self, buffered: usize) -> Result<ReadStep, Problem> {
        if self.reader.refill().is_err() {
            return Err(self.fault("cannot be read"));
        }

        // If nothing was added though the file goes on, the block is larger than the buffer.
        if self.reader.data().len() <= buffered && !self.reader.reader_exhausted() {
            return Err(self.fault("is damaged"));
        }
        Ok(ReadStep::More)
    }

    fn fault(&self, fault: &str) -> Problem {
        let packets = self.section.packets;
        Problem::new(format!("the file {fault} after packet {packets}"))
    }
}

/// What to say of a file that starts with these bytes, should the parser refuse it.
fn why_not_a_capture(head: &[u8]) -> Problem {
    match head {
        [] => Problem::new("is empty"),
        // The magic numbers of gzip, zstd and LZ4.
        [0x1f, 0x8b, ..] | [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x04, 0x22, 0x4d, 0x18, ..] => {
            Problem::new("is compressed").hint("unpack it first")
        }
        _ => Problem::new("is not a pcap or pcapng file").hint("save one with `tcpdump -w FILE`"),
    }
}

impl CaptureSection {
    /// Returns `None` if the block makes no sense at this point in the file.
    fn read(&mut self, block: PcapBlockOwned, take: impl FnOnce(LinkFrame)) -> Option<()> {
        let (interface, ticks, bytes) = match &block {
            PcapBlockOwned::LegacyHeader(header) => {
                let digits = if header.is_nanosecond_precision() {
                    9
                } else {
                    6
                };
                return self.add_interface(header.network.0, digits, 0);
            }
            PcapBlockOwned::Legacy(packet) => {
                let interface = *self.interfaces.first()?;
                let whole = i128::from(packet.ts_sec) * interface.ticks_per_second;
                (interface, whole + i128::from(packet.ts_usec), packet.data)
            }
            PcapBlockOwned::NG(Block::SectionHeader(header)) => {
                self.big_endian = header.big_endian();
                self.interfaces.clear();
                return Some(());
            }
            PcapBlockOwned::NG(Block::InterfaceDescription(card)) => {
                // The parser reads this option as little-endian in any file.
                let offset = card.if_tsoffset;
                let offset = if self.big_endian {
                    offset.swap_bytes()
                } else {
                    offset
                };
                return self.add_interface(card.linktype.0, card.if_tsresol, offset);
            }
            PcapBlockOwned::NG(Block::EnhancedPacket(packet)) => {
                let ticks = i128::from(packet.ts_high) << 32 | i128::from(packet.ts_low);
                (
                    *self.interfaces.get(packet.if_id as usize)?,
                    ticks,
                    packet.packet_data(),
                )
            }
            PcapBlockOwned::NG(Block::SimplePacket(packet)) => {
                (*self.interfaces.first()?, 0, packet.packet_data())
            }
            PcapBlockOwned::NG(_) => return Some(()),
        };

        self.packets += 1;
        take(LinkFrame {
            number: self.packets,
            time: interface.time(ticks),
            link_type: interface.link_type,
            bytes,
        });
        Some(())
    }

    /// `resolution` is in pcapng's form: a power of ten or, with the top bit set, of two.
    fn add_interface(&mut self, link_type: i32, resolution: u8, offset_seconds: i64) -> Option<()> {
        let base: u64 = if resolution < 0x80 { 10 } else { 2 };
        let ticks_per_second = base.checked_pow((resolution & 0x7f).into())?.into();

        // The upper bits of a pcap file's link type tell of frame checksums.
        let interface = Interface {
            link_type: link_type as u16,
            ticks_per_second,
            offset_seconds,
        };

        if self.interfaces.len() >= MAX_INTERFACES {
            return None;
        }
        self.interfaces.push(interface);
        Some(())
    }
}
