//! The bytes of a history segment. All numbers are little-endian.
//!
//! A segment is a run of frames: a marker, the payload's length and CRC-32, and the payload, which
//! is records. Each record is a tag, a length and a body, so a reader skips tags that it does not
//! know. The first event with a given reading is written out as JSON; every event is then a few
//! dozen bytes that point at that JSON by its offset in the same segment.

use std::net::{IpAddr, SocketAddr};

use super::encoding::{write_event, write_json};
use crate::{
    alerts::Tally,
    model::{Event, Id, Keyword, Outcome, Time},
    records::{Fingerprint, Logged, Mark},
};

/// Not valid in UTF-8, so nothing that a device sends can pass for a frame inside JSON.
pub const MARKER: [u8; 2] = [0xf5, 0xf7];
pub const HEADER: usize = 10;
/// Several times the largest that is written. A longer one is damage.
const MAX_PAYLOAD: usize = 64 << 20;

const READING: u8 = 1;
const EVENT: u8 = 2;
const MARK: u8 = 3;
const PUT: u8 = 4;
const DELETE: u8 = 5;

const HAS_UPTIME: u8 = 1;
const HAS_IPV4: u8 = 2;
const HAS_IPV6: u8 = 4;
const HAS_TALLY: u8 = 8;
const HAS_FINGERPRINT: u8 = 16;
const IS_RETRANSMISSION: u8 = 32;

/// Frames on their way to a file.
#[derive(Debug, Default)]
pub struct Encoder {
    bytes: Vec<u8>,
    open_frame: Option<usize>,
}

impl Encoder {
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

    /// Returns where the body starts.
    fn record(&mut self, tag: u8, body: impl FnOnce(&mut Vec<u8>)) -> usize {
        if self.open_frame.is_none() {
            self.open_frame = Some(self.bytes.len());
            self.bytes.extend_from_slice(&[0; HEADER]);
        }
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

    pub fn event(&mut self, logged: &Logged, reading: u32) {
        let Logged {
            event,
            tally,
            inform,
            retransmission,
        } = logged;
        let flag = |set: bool, bit: u8| if set { bit } else { 0 };
        let flags = flag(event.uptime.is_some(), HAS_UPTIME)
            | event.source.map_or(
                0,
                |source| if source.is_ipv4() { HAS_IPV4 } else { HAS_IPV6 },
            )
            | flag(tally.is_some(), HAS_TALLY)
            | flag(inform.is_some(), HAS_FINGERPRINT)
            | flag(*retransmission, IS_RETRANSMISSION);
        self.record(EVENT, |out| {
            out.extend_from_slice(&event.id.0.to_le_bytes());
            out.extend_from_slice(&event.time.millis().to_le_bytes());
            out.extend_from_slice(&reading.to_le_bytes());
            out.extend_from_slice(&[event.outcome as u8, flags]);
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
            let tally = tally.map(|tally| [tally.alert.0, tally.count]);
            let inform = inform.map(|inform| [inform.request, inform.content]);
            for number in [tally, inform].into_iter().flatten().flatten() {
                out.extend_from_slice(&number.to_le_bytes());
            }
        });
    }

    pub fn mark(&mut self, mark: &Mark) {
        self.record(MARK, |out| {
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

pub enum Frame<'a> {
    Whole(&'a [u8]),
    /// At least this many bytes are needed to tell.
    Short(usize),
    Damaged,
}

/// The frame that `bytes` start with.
pub fn frame(bytes: &[u8]) -> Frame<'_> {
    let mut fields = Fields(bytes);
    let (Some(marker), Some(length), Some(crc)) = (fields.take(), fields.u32(), fields.u32())
    else {
        return Frame::Short(HEADER);
    };
    let length = length as usize;
    if marker != MARKER || length > MAX_PAYLOAD {
        return Frame::Damaged;
    }
    match fields.0.get(..length) {
        None => Frame::Short(HEADER + length),
        Some(payload) if crc32fast::hash(payload) == crc => Frame::Whole(payload),
        Some(_) => Frame::Damaged,
    }
}

/// A record, decoded no further than is cheap.
pub enum Raw<'a> {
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
    pub reading: u32,
    pub outcome: Outcome,
    pub uptime: Option<u32>,
    pub source: Option<SocketAddr>,
    pub tally: Option<Tally>,
    pub inform: Option<Fingerprint>,
    pub retransmission: bool,
}

/// The records of a frame, each with the offset of its body in the payload.
pub fn records(payload: &[u8]) -> impl Iterator<Item = (usize, Raw<'_>)> {
    let mut fields = Fields(payload);
    let bodies = std::iter::from_fn(move || {
        let ([tag], length) = (fields.take()?, fields.u32()?);
        let at = payload.len() - fields.0.len();
        Some((at, tag, fields.0.split_off(..length as usize)?))
    });
    bodies.filter_map(|(at, tag, body)| Some((at, record(tag, body)?)))
}

fn record(tag: u8, body: &[u8]) -> Option<Raw<'_>> {
    let mut fields = Fields(body);
    Some(match tag {
        READING => Raw::Reading { length: body.len() },
        EVENT => Raw::Event(occurrence(fields)?),
        MARK => Raw::Mark {
            event: Id(fields.u64()?),
            json: fields.0,
        },
        PUT => {
            let end = body.iter().position(|byte| *byte == 0)?;
            Raw::Put {
                key: str::from_utf8(&body[..end]).ok()?,
                value: &body[end + 1..],
            }
        }
        DELETE => Raw::Delete {
            key: str::from_utf8(body).ok()?,
        },
        _ => return None,
    })
}

fn occurrence(mut fields: Fields) -> Option<Occurrence> {
    let (id, time) = (
        Id(fields.u64()?),
        Time::from_millis(i64::from_le_bytes(fields.take()?)),
    );
    let (reading, [outcome, flags]) = (fields.u32()?, fields.take()?);
    let has = |bit: u8| flags & bit != 0;
    let uptime = if has(HAS_UPTIME) {
        Some(fields.u32()?)
    } else {
        None
    };
    let address = match (has(HAS_IPV4), has(HAS_IPV6)) {
        (true, _) => Some(IpAddr::from(fields.take::<4>()?)),
        (_, true) => Some(IpAddr::from(fields.take::<16>()?)),
        _ => None,
    };
    let source = match address {
        Some(address) => Some(SocketAddr::new(address, u16::from_le_bytes(fields.take()?))),
        None => None,
    };
    let mut pair = |bit| {
        if has(bit) {
            fields.u64().zip(fields.u64())
        } else {
            None
        }
    };
    Some(Occurrence {
        id,
        time,
        reading,
        outcome: *Outcome::ALL.get(usize::from(outcome))?,
        uptime,
        source,
        tally: pair(HAS_TALLY).map(|(alert, count)| Tally {
            alert: Id(alert),
            count,
        }),
        inform: pair(HAS_FINGERPRINT).map(|(request, content)| Fingerprint { request, content }),
        retransmission: has(IS_RETRANSMISSION),
    })
}

struct Fields<'a>(&'a [u8]);

impl Fields<'_> {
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
