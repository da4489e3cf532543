//! The layout of `wide.bin`, which is read in place.
//!
//! The file is a list of four parts. A list is a count, the end of each item, and the items'
//! bytes. Every number is a little-endian `u32`.
//!
//! 1. The chunks' keys, sorted.
//! 2. A list of the chunks, each deflated.
//! 3. A list of blocks of vendors' names, each deflated, with a line for every enterprise number.
//! 4. A list of buckets of names. An entry is some bits of a name's hash above a chunk's number.

use std::{collections::BTreeMap, io};

use miniz_oxide::{deflate::compress_to_vec, inflate::decompress_to_vec};
use xxhash_rust::xxh3::xxh3_64;

pub const VENDORS_PER_BLOCK: usize = 1024;
/// With the bits in an entry, this leaves one unknown name in 25,000 opening a chunk in vain.
const BUCKETS: usize = 4096;
const CHUNK_BITS: u32 = 11;
const CHUNK_MASK: u32 = (1 << CHUNK_BITS) - 1;
const BEST_COMPRESSION: u8 = 10;

type Number = [u8; 4];

#[derive(Default)]
pub struct Archive<'a> {
    keys: &'a [Number],
    chunks: ByteList<'a>,
    vendors: ByteList<'a>,
    buckets: ByteList<'a>,
}

impl<'a> Archive<'a> {
    pub fn read(file: &'a [u8]) -> Option<Self> {
        let parts = ByteList::read(file)?;
        Some(Self {
            keys: parts.get(0)?.as_chunks().0,
            chunks: ByteList::read(parts.get(1)?)?,
            vendors: ByteList::read(parts.get(2)?)?,
            buckets: ByteList::read(parts.get(3)?)?,
        })
    }

    pub fn chunk_count(&self) -> usize {
        self.keys.len()
    }

    pub fn key(&self, chunk: usize) -> u32 {
        u32::from_le_bytes(self.keys[chunk])
    }

    pub fn find_chunk(&self, key: u32) -> Option<usize> {
        self.keys
            .binary_search_by_key(&key, |known| u32::from_le_bytes(*known))
            .ok()
    }

    pub fn chunk(&self, chunk: usize) -> String {
        self.chunks.inflate(chunk).unwrap_or_default()
    }

    pub fn vendor_block_count(&self) -> usize {
        self.vendors.ends.len()
    }

    pub fn vendor_block(&self, block: usize) -> String {
        self.vendors.inflate(block).unwrap_or_default()
    }

    /// The chunks that may define `name` in some letter case, in order.
    pub fn chunks_with(&self, name: &str) -> impl Iterator<Item = usize> + use<'a> {
        let (bucket, hash) = locate(name);
        let (entries, _) = self.buckets.get(bucket).unwrap_or_default().as_chunks();
        entries
            .iter()
            .map(|entry| u32::from_le_bytes(*entry))
            .filter(move |entry| entry & !CHUNK_MASK == hash)
            .map(|entry| (entry & CHUNK_MASK) as usize)
    }
}

/// What goes into one chunk.
pub struct ChunkContents {
    pub text: String,
    /// The names by which it should be found.
    pub names: Vec<String>,
}

/// Makes the file from the chunks by key, and the vendors' names by enterprise number.
pub fn write(
    chunks: &BTreeMap<u32, ChunkContents>,
    vendors: &BTreeMap<u32, &str>,
) -> io::Result<Vec<u8>> {
    if chunks.len() > 1 << CHUNK_BITS {
        return Err(io::Error::other(
            "there are too many enterprises for the index of names",
        ));
    }

    let keys = chunks.keys().flat_map(|key| key.to_le_bytes()).collect();
    let texts: Vec<_> = chunks.values().map(|chunk| deflate(&chunk.text)).collect();
    Ok(ByteList::write(&[
        keys,
        ByteList::write(&texts),
        ByteList::write(&vendor_blocks(vendors)),
        ByteList::write(&buckets(chunks)),
    ]))
}

fn vendor_blocks(vendors: &BTreeMap<u32, &str>) -> Vec<Vec<u8>> {
    let last = vendors.keys().last().copied().unwrap_or(0);
    let names: Vec<_> = (0..=last)
        .map(|number| vendors.get(&number).copied().unwrap_or(""))
        .collect();
    names
        .chunks(VENDORS_PER_BLOCK)
        .map(|block| deflate(&block.join("\n")))
        .collect()
}

fn buckets(chunks: &BTreeMap<u32, ChunkContents>) -> Vec<Vec<u8>> {
    let mut entries = Vec::new();
    for (number, chunk) in chunks.values().enumerate() {
        for name in &chunk.names {
            let (bucket, hash) = locate(name);
            entries.push((bucket, hash | number as u32));
        }
    }
    entries.sort_unstable();
    entries.dedup();

    let mut buckets = vec![Vec::new(); BUCKETS];
    for (bucket, entry) in entries {
        buckets[bucket].extend(entry.to_le_bytes());
    }
    buckets
}

/// A name's bucket, and the bits of its hash that an entry holds.
fn locate(name: &str) -> (usize, u32) {
    let hash = xxh3_64(name.to_ascii_lowercase().as_bytes());
    ((hash >> 32) as usize % BUCKETS, hash as u32 & !CHUNK_MASK)
}

fn deflate(text: &str) -> Vec<u8> {
    compress_to_vec(text.as_bytes(), BEST_COMPRESSION)
}

#[derive(Default)]
struct ByteList<'a> {
    ends: &'a [Number],
    bytes: &'a [u8],
}

impl<'a> ByteList<'a> {
    fn write(items: &[Vec<u8>]) -> Vec<u8> {
        let mut list = (items.len() as u32).to_le_bytes().to_vec();
        let mut end = 0;
        for item in items {
            end += item.len() as u32;
            list.extend(end.to_le_bytes());
        }
        list.extend(items.concat());
        list
    }

    fn read(list: &'a [u8]) -> Option<Self> {
        let (count, rest) = list.split_first_chunk()?;
        let length = (u32::from_le_bytes(*count) as usize).checked_mul(size_of::<Number>())?;
        let (ends, bytes) = rest.split_at_checked(length)?;
        Some(Self {
            ends: ends.as_chunks().0,
            bytes,
        })
    }

    fn get(&self, item: usize) -> Option<&'a [u8]> {
        let end = u32::from_le_bytes(*self.ends.get(item)?);
        let start = match item {
            0 => 0,
            _ => u32::from_le_bytes(self.ends[item - 1]),
        };
        self.bytes.get(start as usize..end as usize)
    }

    fn inflate(&self, item: usize) -> Option<String> {
        String::from_utf8(decompress_to_vec(self.get(item)?).ok()?).ok()
    }
}
