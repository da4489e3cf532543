//! What nodes say to each other: JSON, compressed with LZ4. Nodes of different releases meet here,
//! so add to these forms and never change them. No secret has a JSON form, so none can be in them.

use std::{
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::value::{RawValue, to_raw_value};
use xxhash_rust::xxh3::{xxh3_64, xxh3_128};

use crate::{
    alerts::Tally,
    model::{Event, Handling, Id, Outcome, Reading, Recent, Text, Time, subject},
    route::{Item, Key, Logged, Mark, Operation, Record, Refusal},
};

pub const PARTITIONS: u8 = 16;
/// A snapshot of a million alerts is smaller. A size beyond this is damage.
const LARGEST_UNPACKED: usize = 2 << 30;
/// Bytes of readings kept for reuse, as in an interpreter.
const REMEMBERED_BYTES: usize = 16 << 20;

pub fn partition_of(device: IpAddr) -> u8 {
    (subject(device, "") % u64::from(PARTITIONS)) as u8
}

pub fn pack(value: &impl Serialize) -> Vec<u8> {
    // These types have string keys only, so they always have a JSON form.
    lz4_flex::compress_prepend_size(&serde_json::to_vec(value).unwrap_or_default())
}

pub fn unpack<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, String> {
    let (size, packed) =
        lz4_flex::block::uncompressed_size(bytes).map_err(|error| error.to_string())?;
    if size > LARGEST_UNPACKED.min(packed.len().saturating_mul(256)) {
        return Err("it claims an impossible size".into());
    }
    let json = lz4_flex::decompress(packed, size).map_err(|error| error.to_string())?;
    serde_json::from_slice(&json).map_err(|error| error.to_string())
}

/// A message of the events stream.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Input {
    /// In the order of their ids, which are the node's own sequence numbers.
    Traps {
        node: Text,
        partition: u8,
        events: Vec<WireEvent>,
    },
    Operation(Operation),
    /// State that a node had on its own.
    Adopt(Vec<Item>),
}

/// An entry of the log: all that came of the inputs up to `consumed`, to be taken whole or not at all.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Entry {
    /// None when the holder gives up the partitions.
    pub holder: Option<Text>,
    pub consumed: u64,
    pub last_id: Id,
    pub heard: Vec<Heard>,
    pub refusals: Vec<(u64, Refusal)>,
    pub changes: Vec<Change>,
}

/// The traps taken from one node, for the next holder to know them again.
#[derive(Clone, Serialize, Deserialize)]
pub struct Heard {
    pub node: Text,
    pub partition: u8,
    pub last: Id,
    /// Each one's identity, and when it arrived in milliseconds.
    pub copies: Vec<(u64, i64)>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Change {
    Event(WireEvent),
    Mark(Box<Mark>),
    Put(Item),
    Delete(Key),
    /// The whole state. The log before it is not needed.
    Snapshot(Vec<Item>),
}

impl Change {
    pub fn of(record: &Record) -> Self {
        match record {
            Record::Event(logged) => Self::Event(WireEvent::new(&logged.event, logged.tally)),
            Record::Mark(mark) => Self::Mark(mark.clone()),
            Record::Put(item) => Self::Put(item.clone()),
            Record::Delete(key) => Self::Delete(key.clone()),
        }
    }
}

#[derive(Serialize, Deserialize)]
pub struct WireEvent {
    pub id: Id,
    time: Time,
    source: Option<SocketAddr>,
    uptime: Option<u32>,
    outcome: Outcome,
    tally: Option<(Id, u64)>,
    /// An event with the fields above blanked, and its rule's options. Repeats have the same bytes.
    reading: Box<RawValue>,
}

impl WireEvent {
    pub fn new(event: &Event, tally: Option<Tally>) -> Self {
        let Event { id, time, source, uptime, outcome, .. } = *event;
        let (reading, blank) = (event.reading.clone(), Outcome::Dropped);
        let blanked = Event {
            id: Id(0),
            time: Time::default(),
            source: None,
            uptime: None,
            outcome: blank,
            reading,
        };
        let reading = to_raw_value(&(blanked, event.verdict().handling)).unwrap_or_default();
        Self {
            id,
            time,
            source,
            uptime,
            outcome,
            tally: tally.map(|tally| (tally.alert, tally.count)),
            reading,
        }
    }
}

/// Gives repeats the same shared reading again, which is what keeps them cheap downstream.
pub struct Readings(Recent<u128, (Arc<Reading>, u64)>);

impl Readings {
    pub fn new() -> Self {
        Self(Recent::new(REMEMBERED_BYTES))
    }

    /// The event, and a number that is the same for the same trap whichever node it reached.
    pub fn unpack(&mut self, wire: &WireEvent) -> Option<(Logged, u64)> {
        let key = xxh3_128(wire.reading.get().as_bytes());
        let (reading, content) = self.0.visit(&key, |known| known.clone()).or_else(|| {
            let (event, handling): (Event, Handling) = serde_json::from_str(wire.reading.get())
                .inspect_err(|error| {
                    tracing::error!("an event from the cluster cannot be read: {error}")
                })
                .ok()?;
            let mut reading = event.reading;
            Arc::make_mut(&mut reading).verdict.handling = handling;
            let known = (reading.clone(), content_of(&reading));
            self.0.insert_weighing(key, known.clone(), reading.weight());
            Some(known)
        })?;
        let WireEvent { id, time, source, uptime, outcome, tally, .. } = *wire;
        let tally = tally.map(|(alert, count)| Tally { alert, count });
        let event = Event { id, time, source, uptime, outcome, reading };
        let identity = xxh3_64(
            &[content.to_le_bytes(), uptime.map_or(u64::MAX, u64::from).to_le_bytes()].concat(),
        );
        Some((Logged { event, tally, inform: None, retransmission: false }, identity))
    }
}

/// Only what the device said counts. The version, the user and the names may differ between nodes.
fn content_of(Reading { trap, .. }: &Reading) -> u64 {
    let varbinds: Vec<_> =
        trap.varbinds.iter().map(|varbind| (&varbind.oid, &varbind.value, &varbind.hex)).collect();
    xxh3_64(&serde_json::to_vec(&(trap.device, &trap.oid, varbinds)).unwrap_or_default())
}
