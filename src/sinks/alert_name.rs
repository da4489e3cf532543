//! What a service that pairs raises with clears knows an alert by.

use crate::model::{AlertView, one_line};

/// Names an alert to a service by its device and key, so that the name outlasts restarts and
/// flapping. It is at most 255 bytes.
pub fn alert_name(alert: &AlertView) -> String {
    format!("{}/{}", alert.device, short_key(&alert.key))
}

/// A key of at most 200 bytes on one line. Keys that differ still do.
pub fn short_key(key: &str) -> String {
    const MAX_BYTES: usize = 200;
    const HASH_DIGITS: usize = 16;
    let line = one_line(key);
    if line == key && key.len() <= MAX_BYTES {
        return key.into();
    }
    let within = |(at, letter): &(usize, char)| at + letter.len_utf8() < MAX_BYTES - HASH_DIGITS;
    let start: String = line
        .char_indices()
        .take_while(within)
        .map(|(_, letter)| letter)
        .collect();
    format!(
        "{start}#{:0HASH_DIGITS$x}",
        xxhash_rust::xxh3::xxh3_64(key.as_bytes())
    )
}
