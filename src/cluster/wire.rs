//! What nodes say to each other: JSON, compressed with LZ4.
//!
//! No secret has a JSON form, so none can be in a message.
//!
//! # Versions
//!
//! Nodes of different releases meet here. A message is a JSON object, and its version is its
//! `version` field, or 1 if it has none. A snapshot is part of a log entry, and has that entry's
//! version. A reader ignores fields that it does not know. It stops at a message that has a newer
//! version or that it cannot parse, and leaves that message in its stream.
//!
//! So a field that an older node can do without may be added at any time. Any other change needs a
//! new version, and must keep the compression and the `version` field as they are.
//!
//! Release 0.1.0 knows nothing of versions, which has three consequences:
//!
//! - It rejects an input that has a second field, so an input of version 1 never names its version.
//! - As the holder, it drops an input that it cannot parse. Its log entries are the ones with no
//!   `version`, and no later version of an input may be sent while it could hold the partitions.
//! - It ignores an entry's `version`, and stops only at an entry that it cannot parse.

mod events;
#[cfg(test)]
mod tests;

use std::{collections::BTreeMap, net::IpAddr};

use serde::{Deserialize, Serialize, de::DeserializeOwned};

pub(super) use self::events::{Packer, Unpacked, Unpacker, WireEvent, WireItem};
use super::error::WireError;
use crate::{
    engine::{Operation, Refusal},
    internal_alerts::InternalAlert,
    model::{Id, Text, Tick, keywords, subject},
    outbox::FailingQueue,
    records::{Key, Mark},
};

/// The version that this release writes, and the newest that it reads.
pub(super) const VERSION: u64 = 1;
pub(super) const PARTITIONS: u8 = 16;
/// A snapshot of a million alerts is smaller. A size beyond this is damage.
const LARGEST_UNPACKED: usize = 2 << 30;
/// LZ4 cannot compress better than this.
const BEST_RATIO: usize = 256;

pub(super) fn partition_of(device: IpAddr) -> u8 {
    (subject(device, None, "") % u64::from(PARTITIONS)) as u8
}

/// A message of one of the two streams, or an announcement.
pub(super) trait ClusterMessage: Serialize + DeserializeOwned {
    /// The version that it names, if it names one.
    fn version(&self) -> Option<u64>;

    fn encode(&self) -> Vec<u8> {
        // These types have string keys only, so they always have a JSON form.
        lz4_flex::compress_prepend_size(&serde_json::to_vec(self).unwrap_or_default())
    }

    fn decode(bytes: &[u8]) -> Result<Self, WireError> {
        let json = decompress(bytes)?;
        let parsed = serde_json::from_slice::<Self>(&json);

        // A newer message may well not parse. Only then does its version need a pass of its own.
        let version = match &parsed {
            Ok(message) => message.version(),
            Err(_) => version_of(&json),
        };
        match version {
            Some(version) if version > VERSION => Err(WireError::NewerVersion(version)),
            _ => parsed.map_err(WireError::malformed),
        }
    }
}

fn decompress(bytes: &[u8]) -> Result<Vec<u8>, WireError> {
    let (size, packed) = lz4_flex::block::uncompressed_size(bytes).map_err(WireError::malformed)?;
    // The size is allocated before anything is decompressed, so it is checked first.
    if size > LARGEST_UNPACKED.min(packed.len().saturating_mul(BEST_RATIO)) {
        return Err(WireError::ImpossibleSize);
    }
    lz4_flex::decompress(packed, size).map_err(WireError::malformed)
}

fn version_of(json: &[u8]) -> Option<u64> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u64,
    }

    Some(serde_json::from_slice::<Versioned>(json).ok()?.version)
}

/// A message of the events stream: something for the holder to act on.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum WireInput {
    /// In the order of their ids, which are the sequence numbers of that spool.
    Traps {
        spool: Text,
        partition: u8,
        events: Vec<WireEvent>,
    },
    Operation(Operation),
    #[serde(rename = "trouble")]
    InternalAlert(InternalAlert),
    /// Alerts, by device and key, that a node resolved while it was on its own.
    ResolvedAlone(Vec<(IpAddr, Text)>),
    /// State that only one node had.
    Adopt(Vec<WireItem>),
}

impl ClusterMessage for WireInput {
    /// An input with a `version` beside its one field does not parse as this type.
    fn version(&self) -> Option<u64> {
        None
    }
}

/// All that came of the inputs up to `consumed`. It is taken whole or not at all.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct LogEntry {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) version: Option<u64>,
    /// None when the holder gives up the partitions.
    pub(super) holder: Option<Text>,
    pub(super) consumed: u64,
    pub(super) last_id: Id,
    pub(super) heard: Vec<Heard>,
    /// The operations that were refused, by the sequence numbers of their inputs.
    pub(super) refusals: Vec<(u64, Refusal)>,
    pub(super) changes: Vec<LogChange>,
    pub(super) failing: Vec<FailingQueue>,
    /// The names of the holder's targets, which every node should have.
    pub(super) targets: Vec<Text>,
    /// The input at which the holder has stopped.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) unreadable: Option<UnreadableInput>,
    /// None from a holder of release 0.1.0, as is `tick`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) nodes: Option<Roster>,
    /// The holder's steady clock when it made this entry.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) tick: Option<Tick>,
}

impl ClusterMessage for LogEntry {
    fn version(&self) -> Option<u64> {
        self.version
    }
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum LogChange {
    Event(WireEvent),
    Mark(Box<Mark>),
    Put(WireItem),
    Delete(Key),
    /// The whole state. The log before it is not needed.
    Snapshot(Vec<WireItem>),
}

/// The traps taken from one spool, for the next holder to know them again.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Heard {
    pub(super) spool: Text,
    pub(super) partition: u8,
    pub(super) last: Id,
    pub(super) copies: Vec<Sighting>,
}

/// One node's copy of a trap.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Sighting {
    /// The same for the same trap, whichever node it reached.
    pub(super) identity: u64,
    /// The same for the traps about one alert with one uptime. Only the nodes can tell their order.
    pub(super) series: u64,
    /// When it arrived, in milliseconds.
    pub(super) time: i64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, thiserror::Error)]
#[error("message {sequence} of the events stream cannot be read: {error}")]
pub(super) struct UnreadableInput {
    pub(super) sequence: u64,
    /// In words, so that a node of any release can show it.
    pub(super) error: String,
}

/// The nodes that have sent a heartbeat, and have not been retired.
pub(super) type Roster = BTreeMap<Text, NodeState>;

keywords! {
    pub enum NodeState {
        Up = "up",
        /// It was stopped cleanly, and is expected back.
        Stopped = "stopped",
        /// It has been away for too long, and an alert was raised.
        Down = "down",
    }
}

/// A word about one node to all that are listening. It is in no stream.
#[derive(Serialize, Deserialize)]
pub(super) struct Announcement {
    pub(super) node: Text,
    pub(super) word: NodeWord,
}

impl ClusterMessage for Announcement {
    fn version(&self) -> Option<u64> {
        None
    }
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum NodeWord {
    Running,
    Stopping,
    /// Said by another node, for an operator.
    Retired,
}
