//! The bytes of a history segment. All numbers are little-endian.
//!
//! A segment is a run of frames. A frame is a marker, the payload's length and CRC-32, and the
//! payload. The payload is a run of records. A record is a tag, a length and a body, so a reader
//! can skip tags that it does not know.
//!
//! The first event with a given reading is written out as JSON. Every event is then a few dozen
//! bytes that point at that JSON by its offset in the same segment.

use std::net::{IpAddr, SocketAddr};

use super::encoding::{write_event, write_json};
use crate::{
    alerts::Tally,
    model::{Event, Id, Keyword, Outcome, Time},
    records::{Fingerprint, Logged, Mark, Remark},
};

/// Not valid in UTF-8, so nothing that a device sends can pass for a frame inside JSON.
pub const MARKER: [u8; 2] = [0xf5, 0xf7];
pub const HEADER: usize = 10;
/// Several times the largest that is written. A longer one is damage.
const MAX_PAYLOAD: usize = 64 << 20;

// The tags of records.
const READING: u8 = 1;
const EVENT: u8 = 2;
const MARK: u8 = 3;
const PUT: u8 = 4;
const DELETE: u8 = 5;

// The flags of an event record. Those that start with HAS say which optional fields follow.
const HAS_UPTIME: u8 = 1;
const HAS_IPV4: u8 = 2;
const HAS_IPV6: u8 = 4;
const HAS_TALLY: u8 = 8;
const HAS_FINGERPRINT: u8 = 16;
const REMARKS: [(Remark, u8); 3] = [
    (Remark::Retransmission, 32),
    (Remark::Overtaken, 64),
    (Remark::Silenced, 128),
];

/// Frames on their way to a file.
#[derive(Debug, Default)]
pub struct FrameEncoder {
    bytes: Vec<u8>,
    /// Where the frame starts whose header has yet to be filled in.
    open_frame: Option<usize>,
}

impl FrameEncoder {
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub fn open_frame_len(&self) -> usize {
        self.open_frame.map_or(0, |start| self.bytes.len() - start)
    }

    pub fn clear(&mut self, keep_capacity: usize) {
        self.bytes.clear();
        self.bytes.shrink_to(keep_capacity);
    }

    pub fn end_frame(&mut self) {
        let Some(start) = self.open_frame.take() else {
            return;
        };

        let (header, payload) = self.bytes[start..].split_at_mut(HEADER);
        header[..2].copy_from_slice(&MARKER);
        header[2..6].copy_from_slice(&(payload.len() as u32).to_le_bytes());
        header[6..].copy_from_slice(&crc32fast::hash(payload).to_le_bytes());
    }

    /// Appends a record, opening a frame if none is open. Returns where its body starts.
    fn record(&mut self, tag: u8, body: impl FnOnce(&mut Vec<u8>)) -> usize {
        if self.open_frame.is_none() {
            self.open_frame = Some(self.bytes.len());
            self.bytes.extend_from_slice(&[0; HEADER]);
        }

        // The length is known only once the body is written.
        self.bytes.extend_from_slice(&[tag, 0, 0, 0, 0]);
        let start = self.bytes.len();
        body(&mut self.bytes);
        let length = (self.bytes.len() - start) as u32;
        self.bytes[start - 4..start].copy_from_slice(&length.to_le_bytes());
        start
    }

    /// Returns where in `bytes` the JSON starts.
    pub fn reading(&mut self, event: &Event) -> usize {
        self.record(READING, |out| write_event(out, event))
    }

    /// `reading` is the offset in the segment of the event's JSON.
    pub fn event(&mut self, logged: &Logged, reading: u32) {
        let event = &logged.event;
        self.record(EVENT, |out| {
            out.extend_from_slice(&event.id.0.to_le_bytes());
            out.extend_from_slice(&event.time.millis().to_le_bytes());
            out.extend_from_slice(&reading.to_le_bytes());
            out.extend_from_slice(&[event.outcome as u8, event_flags(logged)]);

            if let Some(uptime) = event.uptime {
                out.extend_from_slice(&uptime.to_le_bytes());
            }
            if let Some(source) = event.source {
                match source.ip() {
                    IpAddr::V4(address) => out.extend_from_slice(&address.octets()),
                    IpAddr::V6(address) => out.extend_from_slice(&address.octets()),
                }
                out.extend_from_slice(&source.port().to_le_bytes());
            }
            if let Some(tally) = logged.tally {
                out.extend_from_slice(&tally.alert.0.to_le_bytes());
                out.extend_from_slice(&tally.count.to_le_bytes());
            }
            if let Some(inform) = logged.inform {
                out.extend_from_slice(&inform.request.to_le_bytes());
                out.extend_from_slice(&inform.content.to_le_bytes());
            }
        });
    }

    pub fn mark(&mut self, mark: &Mark) {
        self.record(MARK, |out| {
            // With the event's id in front, a search parses only the marks that it wants.
            out.extend_from_slice(&mark.event.0.to_le_bytes());
            write_json(out, mark);
        });
    }

    pub fn put(&mut self, key: &str, value: &[u8]) {
        self.record(PUT, |out| {
            out.extend_from_slice(key.as_bytes());
            out.push(0);
            out.extend_from_slice(value);
        });
    }

    pub fn delete(&mut self, key: &str) {
        self.record(DELETE, |out| out.extend_from_slice(key.as_bytes()));
    }
}

fn event_flags(logged: &Logged) -> u8 {
    let mut flags = match logged.event.source {
        Some(SocketAddr::V4(_)) => HAS_IPV4,
        Some(SocketAddr::V6(_)) => HAS_IPV6,
        None => 0,
    };
    if logged.event.uptime.is_some() {
        flags |= HAS_UPTIME;
    }
    if logged.tally.is_some() {
        flags |= HAS_TALLY;
    }
    if logged.inform.is_some() {
        flags |= HAS_FINGERPRINT;
    }
    if let Some((_, flag)) = REMARKS
        .iter()
        .find(|(remark, _)| Some(*remark) == logged.remark)
    {
        flags |= flag;
    }
    flags
}

pub enum ParsedFrame<'a> {
    /// The payload, whose checksum is right.
    Whole(&'a [u8]),
    /// At least this many bytes are needed to tell.
    Short(usize),
    Damaged,
}

/// The frame that `bytes` start with.
pub fn frame(bytes: &[u8]) -> ParsedFrame<'_> {
    let mut fields = FieldReader(bytes);
    let (Some(marker), Some(length), Some(crc)) = (fields.take(), fields.u32(), fields.u32())
    else {
        return ParsedFrame::Short(HEADER);
    };

    let length = length as usize;
    if marker != MARKER || length > MAX_PAYLOAD {
        return ParsedFrame::Damaged;
    }

    match fields.0.get(..length) {
        None => ParsedFrame::Short(HEADER + length),
        Some(payload) if crc32fast::hash(payload) == crc => ParsedFrame::Whole(payload),
        Some(_) => ParsedFrame::Damaged,
    }
}

/// A record, decoded no further than is cheap.
pub enum RawRecord<'a> {
    Reading { length: usize },
    Event(Occurrence),
    Mark { event: Id, json: &'a [u8] },
    Put { key: &'a str, value: &'a [u8] },
    Delete { key: &'a str },
}

/// An event without its reading.
#[derive(Clone, Copy, Debug)]
pub struct Occurrence {
    pub id: Id,
    pub time: Time,
    /// The offset of its reading in the segment.
    pub reading: u32,
    pub outcome: Outcome,
    pub uptime: Option<u32>,
    pub source: Option<SocketAddr>,
    pub tally: Option<Tally>,
    pub inform: Option<Fingerprint>,
    pub remark: Option<Remark>,
}

/// The records of a frame, each with the offset of its body in the payload.
pub fn records(payload: &[u8]) -> impl Iterator<Item = (usize, RawRecord<'_>)> {
    let mut fields = FieldReader(payload);
    let bodies = std::iter::from_fn(move || {
        let [tag] = fields.take()?;
        let length = fields.u32()?;
        let at = payload.len() - fields.0.len();
        Some((at, tag, fields.0.split_off(..length as usize)?))
    });
    bodies.filter_map(|(at, tag, body)| Some((at, record(tag, body)?)))
}

/// None if the tag is unknown or the body is malformed.
fn record(tag: u8, body: &[u8]) -> Option<RawRecord<'_>> {
    let mut fields = FieldReader(body);
    Some(match tag {
        READING => RawRecord::Reading { length: body.len() },
        EVENT => RawRecord::Event(occurrence(fields)?),
        MARK => RawRecord::Mark {
            event: Id(fields.u64()?),
            json: fields.0,
        },
        PUT => {
            let end = body.iter().position(|byte| *byte == 0)?;
            RawRecord::Put {
                key: str::from_utf8(&body[..end]).ok()?,
                value: &body[end + 1..],
            }
        }
        DELETE => RawRecord::Delete {
            key: str::from_utf8(body).ok()?,
        },
        _ => return None,
    })
}

fn occurrence(mut fields: FieldReader) -> Option<Occurrence> {
    let id = Id(fields.u64()?);
    let time = Time::from_millis(i64::from_le_bytes(fields.take()?));
    let reading = fields.u32()?;
    let [outcome, flags] = fields.take()?;
    let remark = REMARKS.iter().find(|(_, flag)| flags & flag != 0);

    let mut event = Occurrence {
        id,
        time,
        reading,
        outcome: *Outcome::ALL.get(usize::from(outcome))?,
        uptime: None,
        source: None,
        tally: None,
        inform: None,
        remark: remark.map(|(remark, _)| *remark),
    };

    if flags & HAS_UPTIME != 0 {
        event.uptime = Some(fields.u32()?);
    }
    if flags & (HAS_IPV4 | HAS_IPV6) != 0 {
        let address = if flags & HAS_IPV4 != 0 {
            IpAddr::from(fields.take::<4>()?)
        } else {
            IpAddr::from(fields.take::<16>()?)
        };
        let port = u16::from_le_bytes(fields.take()?);
        event.source = Some(SocketAddr::new(address, port));
    }
    if flags & HAS_TALLY != 0
        && let Some(alert) = fields.u64().map(Id)
        && let Some(count) = fields.u64()
    {
        event.tally = Some(Tally { alert, count });
    }
    if flags & HAS_FINGERPRINT != 0
        && let Some(request) = fields.u64()
        && let Some(content) = fields.u64()
    {
        event.inform = Some(Fingerprint { request, content });
    }

    Some(event)
}

/// The bytes that are left to read.
struct FieldReader<'a>(&'a [u8]);

impl FieldReader<'_> {
    fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        let (field, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        Some(*field)
    }

    fn u32(&mut self) -> Option<u32> {
        self.take().map(u32::from_le_bytes)
    }

    fn u64(&mut self) -> Option<u64> {
        self.take().map(u64::from_le_bytes)
    }
}
