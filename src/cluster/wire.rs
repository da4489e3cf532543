//! What nodes say to each other: JSON, compressed with LZ4. Nodes of different releases meet here,
//! so add to these forms and never change them. No secret has a JSON form, so none can be in them.

mod events;

use std::net::IpAddr;

use serde::{Deserialize, Serialize, de::DeserializeOwned};

pub use self::events::{Packer, Unpacker, WireEvent, WireItem};
use crate::{
    engine::{Operation, Refusal},
    internal_alerts::InternalAlert,
    model::{Id, Text, subject},
    outbox::Failing,
    records::{Key, Mark},
};

pub const PARTITIONS: u8 = 16;
/// A snapshot of a million alerts is smaller. A size beyond this is damage.
const LARGEST_UNPACKED: usize = 2 << 30;
/// LZ4 cannot do better than this.
const BEST_RATIO: usize = 256;

pub fn partition_of(device: IpAddr) -> u8 {
    (subject(device, "") % u64::from(PARTITIONS)) as u8
}

pub fn encode(value: &impl Serialize) -> Vec<u8> {
    // These types have string keys only, so they always have a JSON form.
    lz4_flex::compress_prepend_size(&serde_json::to_vec(value).unwrap_or_default())
}

pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, String> {
    let (size, packed) =
        lz4_flex::block::uncompressed_size(bytes).map_err(|error| error.to_string())?;
    if size > LARGEST_UNPACKED.min(packed.len().saturating_mul(BEST_RATIO)) {
        return Err("it claims an impossible size".into());
    }
    let json = lz4_flex::decompress(packed, size).map_err(|error| error.to_string())?;
    serde_json::from_slice(&json).map_err(|error| error.to_string())
}

/// A message of the events stream.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Input {
    /// In the order of their ids, which are the sequence numbers of that spool.
    Traps {
        spool: Text,
        partition: u8,
        events: Vec<WireEvent>,
    },
    Operation(Operation),
    #[serde(rename = "trouble")]
    InternalAlert(InternalAlert),
    /// Alerts, by device and key, that a node resolved while it was cut off.
    ResolvedAlone(Vec<(IpAddr, Text)>),
    /// State that only one node had.
    Adopt(Vec<WireItem>),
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
    pub failing: Vec<Failing>,
    /// The names of the holder's targets, which every node should have.
    pub targets: Vec<Text>,
}

/// The traps taken from one spool, for the next holder to know them again.
#[derive(Clone, Serialize, Deserialize)]
pub struct Heard {
    pub spool: Text,
    pub partition: u8,
    pub last: Id,
    pub copies: Vec<Sighting>,
}

/// One node's copy of a trap.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Sighting {
    /// The same for the same trap, whichever node it reached.
    pub identity: u64,
    /// The same for the traps whose order only the nodes can tell: one alert's, with one uptime.
    pub series: u64,
    /// When it arrived, in milliseconds.
    pub time: i64,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Change {
    Event(WireEvent),
    Mark(Box<Mark>),
    Put(WireItem),
    Delete(Key),
    /// The whole state. The log before it is not needed.
    Snapshot(Vec<WireItem>),
}
