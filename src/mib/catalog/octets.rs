//! Makes octet strings readable.

use std::{borrow::Cow, fmt::Write};

use encoding_rs::Encoding;
use mib_rs::mib::display_hint::{DisplayHint, HexCase, format_octets};

use super::Definition;
use crate::model::address_from;

/// The longest value that is taken apart by a hint or into bits. Addresses and dates are far shorter.
const LONGEST_STRUCTURE: usize = 256;

/// What an object's octets hold, as far as its MIB tells.
#[derive(Clone, Copy, PartialEq)]
pub enum Content {
    Bits,
    Date,
    Mac,
    Address,
    Other,
}

impl Content {
    pub fn of(object: Definition<'_>) -> Self {
        let convention = object.convention().unwrap_or("");
        let name = object.name();
        // Many older MIBs have only OCTET STRING for an address, and say the rest in the name.
        let plain = object.hint().is_none() && !convention.contains("String");
        let named_address = plain && ["Address", "Addr"].iter().any(|end| name.ends_with(end));
        match convention {
            _ if object.is_bits() => Self::Bits,
            "DateAndTime" => Self::Date,
            "MacAddress" | "PhysAddress" => Self::Mac,
            "InetAddress" | "InetAddressIPv4" | "InetAddressIPv6" | "Ipv6Address" => Self::Address,
            _ if named_address && (name.contains("Mac") || name.contains("MAC")) => Self::Mac,
            _ if named_address => Self::Address,
            _ => Self::Other,
        }
    }
}

/// The bytes as a string that says all they say, or None if they are just bytes.
pub fn read<'a>(
    bytes: &'a [u8],
    object: Option<Definition<'_>>,
    charset: Option<&'static Encoding>,
) -> Option<Cow<'a, str>> {
    let object = object.filter(|_| bytes.len() <= LONGEST_STRUCTURE);
    object
        .and_then(|object| structured(bytes, object))
        .map(Cow::Owned)
        .or_else(|| text(bytes, charset))
}

/// For bytes that `read` could make nothing of.
pub fn last_resort(bytes: &[u8]) -> String {
    let bytes_of_text = without_padding(bytes);
    let legible = bytes_of_text
        .iter()
        .filter(|byte| byte.is_ascii_graphic() || **byte == b' ');
    let guess = String::from_utf8_lossy(bytes_of_text);
    // Text in a code page that no one has named is still better shown than dumped.
    if bytes_of_text.len() > 4
        && legible.count() * 5 >= bytes_of_text.len() * 4
        && printable(&guess)
    {
        return guess.into_owned();
    }
    hex_pairs(bytes, ' ')
}

fn structured(bytes: &[u8], object: Definition<'_>) -> Option<String> {
    let known = match Content::of(object) {
        Content::Bits => Some(bits(bytes, object)),
        Content::Date => date(bytes),
        Content::Mac | Content::Address if bytes.len() == 6 && !is_host_name(bytes, object) => {
            Some(hex_pairs(bytes, ':'))
        }
        // Some devices send the text of an address where its bytes belong.
        Content::Mac if bytes.len() > 8 && bytes.iter().all(u8::is_ascii_graphic) => return None,
        Content::Address => address(bytes),
        Content::Mac | Content::Other => None,
    };
    known.or_else(|| hinted(bytes, object.hint()?))
}

fn is_host_name(bytes: &[u8], object: Definition<'_>) -> bool {
    Content::of(object) == Content::Address && bytes.iter().all(u8::is_ascii_graphic)
}

fn hinted(bytes: &[u8], hint: &str) -> Option<String> {
    let parsed = DisplayHint::parse(hint)?;
    let parsed = parsed
        .as_octet_string()
        .filter(|parsed| !parsed.is_text())?;
    // Such a part would print hundreds of characters for each byte.
    if parsed
        .segments
        .iter()
        .any(|part| part.repeat && part.length == 0)
    {
        return None;
    }
    format_octets(hint, bytes, HexCase::Lower).filter(|text| printable(text))
}

fn text<'a>(bytes: &'a [u8], charset: Option<&'static Encoding>) -> Option<Cow<'a, str>> {
    let unpadded = without_padding(bytes);
    // All zeros is a number or an address, not an empty text. A lone NUL is C's empty string.
    if unpadded.is_empty() && bytes.len() > 1 {
        return None;
    }
    let decoded = charset
        .and_then(|charset| charset.decode_without_bom_handling_and_without_replacement(unpadded))
        .filter(|text| printable(text));
    decoded.or_else(|| {
        str::from_utf8(unpadded)
            .ok()
            .filter(|text| printable(text))
            .map(Cow::from)
    })
}

fn without_padding(bytes: &[u8]) -> &[u8] {
    &bytes[..bytes
        .iter()
        .rposition(|byte| *byte != 0)
        .map_or(0, |last| last + 1)]
}

fn printable(text: &str) -> bool {
    text.chars()
        .all(|c| !c.is_control() || matches!(c, '\t' | '\n' | '\r'))
}

fn bits(bytes: &[u8], object: Definition<'_>) -> String {
    let set = (0..bytes.len() * 8).filter(|bit| bytes[bit / 8] & (0x80 >> (bit % 8)) != 0);
    let names: Vec<_> = set
        .map(|bit| {
            object
                .label(bit as i64)
                .map_or_else(|| bit.to_string(), String::from)
        })
        .collect();
    if names.is_empty() {
        "none".into()
    } else {
        names.join(", ")
    }
}

fn date(bytes: &[u8]) -> Option<String> {
    let (&[high, low, month, day, hour, minute, second, tenths], zone) =
        bytes.split_first_chunk()?;
    let year = u16::from_be_bytes([high, low]);
    let mut text = format!("{year:04}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}");
    if tenths != 0 {
        _ = write!(text, ".{tenths}");
    }
    match *zone {
        [] | [0, 0, 0] => {}
        [sign @ (b'+' | b'-'), hours, minutes] => {
            _ = write!(text, " {}{hours:02}:{minutes:02}", char::from(sign));
        }
        _ => return None,
    }
    Some(text)
}

/// By length, since the object that gives an InetAddress its type is often not sent.
fn address(bytes: &[u8]) -> Option<String> {
    match bytes.len() {
        5.. if text(bytes, None).is_some_and(|name| name.len() > 4) => None,
        8 | 20 => {
            let (address, zone) = bytes.split_last_chunk()?;
            Some(format!(
                "{}%{}",
                address_from(address)?,
                u32::from_be_bytes(*zone)
            ))
        }
        _ => address_from(bytes).map(|address| address.to_string()),
    }
}

fn hex_pairs(bytes: &[u8], separator: char) -> String {
    let mut text = String::with_capacity(bytes.len() * 3);
    for byte in bytes {
        _ = write!(text, "{byte:02x}{separator}");
    }
    text.pop();
    text
}
