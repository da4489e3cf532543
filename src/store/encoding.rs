//! How events and items are stored: as JSON.
//!
//! An `snmp` target may need the incoming community, which our JSON never holds. It is then stored
//! after the JSON and a zero byte.
//!
//! An item is also compressed, to about a quarter. sled keeps thousands of pages in memory whatever
//! its cache is set to, so with many open alerts the size of a value decides the memory used.

use lz4_flex::block::DecompressError;
use serde::Serialize;

use crate::{
    model::{Event, Secret},
    records::Item,
};

/// What most items have in common, for LZ4 to refer to. It is part of the format: never change it.
const DICTIONARY: &[u8] = include_bytes!("dictionary.txt");
/// LZ4 cannot do better than this, so a length beyond it is damage.
const BEST_RATIO: usize = 256;

/// Why a stored item cannot be read.
#[derive(Debug, thiserror::Error)]
pub enum UnpackError {
    #[error(transparent)]
    Compression(#[from] DecompressError),
    #[error(transparent)]
    Json(#[from] serde_json::Error),
}

pub fn write_json(out: &mut Vec<u8>, value: &impl Serialize) {
    // This cannot fail: these types have only string keys, and a Vec takes every write.
    if let Err(error) = serde_json::to_writer(out, value) {
        tracing::error!("cannot encode a record: {error}");
    }
}

pub fn write_event(out: &mut Vec<u8>, event: &Event) {
    write_json(out, event);
    write_community(out, Some(event));
}

/// Encodes and compresses an item. `scratch` saves allocating a buffer for each item's JSON.
pub fn pack_item(item: &Item, scratch: &mut Vec<u8>) -> Vec<u8> {
    scratch.clear();
    write_json(scratch, item);
    write_community(scratch, item.event());

    let mut packed = lz4_flex::block::compress_prepend_size_with_dict(scratch, DICTIONARY);
    packed.shrink_to_fit();
    packed
}

fn write_community(out: &mut Vec<u8>, event: Option<&Event>) {
    if let Some(community) = event.and_then(|event| event.trap().community.as_ref()) {
        out.push(0);
        out.extend_from_slice(community.expose().as_bytes());
    }
}

pub fn read_event(bytes: &[u8]) -> serde_json::Result<Event> {
    let (json, community) = split_community(bytes);
    let mut event: Event = serde_json::from_slice(json)?;
    if let Some(community) = community {
        event.set_community(community);
    }
    Ok(event)
}

pub fn unpack_item(packed: &[u8]) -> Result<Item, UnpackError> {
    let (length, packed) = lz4_flex::block::uncompressed_size(packed)?;
    let bytes = lz4_flex::block::decompress_with_dict(
        packed,
        length.min(packed.len() * BEST_RATIO),
        DICTIONARY,
    )?;

    let (json, community) = split_community(&bytes);
    let mut item: Item = serde_json::from_slice(json)?;
    if let Some(community) = community {
        item.set_community(community);
    }
    Ok(item)
}

/// Separates the JSON from the community that may follow it.
fn split_community(bytes: &[u8]) -> (&[u8], Option<Secret>) {
    // There is seldom a community, and `contains` is much quicker than `position`.
    if bytes.contains(&0)
        && let Some(at) = bytes.iter().position(|byte| *byte == 0)
    {
        let community = Secret::new(&String::from_utf8_lossy(&bytes[at + 1..]));
        return (&bytes[..at], Some(community));
    }
    (bytes, None)
}
