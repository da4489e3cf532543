//! The form of an SNMPv3 engine ID, and how people write one.

use std::ops::RangeInclusive;

use crate::{model::clip, source::Problem};

/// The lengths of an engine ID that RFC 3411 allows.
pub const ID_BYTES: RangeInclusive<usize> = 5..=32;

/// Reads hex as devices print it: with or without `0x`, colons, dashes or spaces.
pub(super) fn parse_hex(text: &str) -> Option<Vec<u8>> {
    let digits = text.trim().to_lowercase().replace([':', ' ', '-', '.'], "");
    hex::decode(digits.strip_prefix("0x").unwrap_or(&digits)).ok()
}

pub fn parse_engine_id(text: &str) -> Result<Vec<u8>, Problem> {
    match parse_hex(text) {
        Some(id) if ID_BYTES.contains(&id.len()) => Ok(id),
        _ => {
            let problem = Problem::new(format!("`{}` is not an engine ID", clip(text, 80)));
            Err(problem.hint("write 5 to 32 bytes in hex, such as 80001f8880c0ffee01"))
        }
    }
}
