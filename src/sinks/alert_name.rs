//! The name of an alert at a service that pairs raises with clears.

use crate::model::{Delivery, one_line};

/// Names an alert to a service by its device, key and scope, so that the name outlasts restarts
/// and flapping. It is at most 255 bytes. A digest has none.
pub fn alert_name(delivery: &Delivery) -> Option<String> {
    let alert = delivery.message.alert.as_ref()?;
    let key = match &alert.scope {
        Some(scope) => short_key(&format!("{} ({scope})", alert.key)),
        None => short_key(&alert.key),
    };
    Some(format!("{}/{key}", alert.device))
}

/// Shortens a key to at most 200 bytes on one line. A hash keeps distinct keys distinct.
pub fn short_key(key: &str) -> String {
    const MAX_BYTES: usize = 200;
    const HASH_DIGITS: usize = 16;

    let line = one_line(key);
    if line == key && key.len() <= MAX_BYTES {
        return key.into();
    }

    // The cut leaves room for the `#` and the hash.
    let mut end = line.len().min(MAX_BYTES - HASH_DIGITS - 1);
    while !line.is_char_boundary(end) {
        end -= 1;
    }

    let start = &line[..end];
    let hash = xxhash_rust::xxh3::xxh3_64(key.as_bytes());
    format!("{start}#{hash:0HASH_DIGITS$x}")
}
