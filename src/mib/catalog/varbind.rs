//! Turns a binding from the wire into a named varbind, and back.

use std::borrow::Cow;

use compact_str::{ToCompactString, format_compact};
use encoding_rs::Encoding;
use mib_rs::mib::display_hint::{HexCase, format_integer};
use serde_json::{Number, Value as Json};

use super::{Catalog, Definition, octets};
use crate::{
    model::{Oid, Text, Trap, ValueType, Varbind},
    snmp::{Binding, Value},
};

// net-snmp wraps the numbers that SNMP lacks in an Opaque, under two-byte tags of its own. The
// first byte is always `OPAQUE_EXTENSION`.
pub const OPAQUE_EXTENSION: u8 = 0x9f;
const OPAQUE_COUNTER64: u8 = 0x76;
pub const OPAQUE_FLOAT: u8 = 0x78;
const OPAQUE_DOUBLE: u8 = 0x79;
const OPAQUE_I64: u8 = 0x7a;
const OPAQUE_U64: u8 = 0x7b;

/// A value as a varbind shows it.
struct ShownValue {
    value: Json,
    text: Text,
    hex: Option<Text>,
}

impl Catalog {
    /// Names a binding and formats its value. `charset` is the device's, if that is not UTF-8.
    pub fn varbind(&self, binding: &Binding, charset: Option<&'static Encoding>) -> Varbind {
        self.varbind_of(self.object(&binding.oid), binding, charset)
    }

    /// The trap as it would be named without the wide catalog, but for what is under `kept`.
    ///
    /// `kept` is sorted. If the trap itself is under one of them, all of it is kept.
    pub fn without_wide_names<'t>(&self, trap: &'t Trap, kept: &[Oid]) -> Cow<'t, Trap> {
        let is_kept = |oid: &[u32]| {
            let mut ancestors = (1..=oid.len()).map(|length| &oid[..length]);
            ancestors.any(|ancestor| {
                kept.binary_search_by(|known| known[..].cmp(ancestor))
                    .is_ok()
            })
        };
        let mut narrow = Cow::Borrowed(trap);

        let definition = trap.oid.as_ref().and_then(|oid| self.notification(oid));
        if let Some(definition) = definition.filter(|found| found.is_wide()) {
            if is_kept(&definition.oid()) {
                return narrow;
            }
            narrow.to_mut().name = None;
            narrow.to_mut().module = None;
        }

        let catalog = self.without_wide();
        for (at, varbind) in trap.varbinds.iter().enumerate() {
            let is_wide = varbind.name.is_some() && catalog.object(&varbind.oid).is_none();
            // An OID's text is a name too.
            if (!is_wide && varbind.kind != ValueType::ObjectIdentifier) || is_kept(&varbind.oid) {
                continue;
            }
            let mut unnamed = catalog.varbind(&binding(varbind), None);
            // Only the device's charset makes such text, and that is no longer at hand.
            if varbind.value.as_str().is_some_and(|text| !text.is_ascii()) {
                unnamed = Varbind {
                    name: None,
                    index: None,
                    ..varbind.clone()
                };
            }
            if unnamed != *varbind {
                narrow.to_mut().varbinds[at] = unnamed;
            }
        }
        narrow
    }

    /// Formats a binding as an instance of `found`, which is an object and an index.
    pub(super) fn varbind_of(
        &self,
        found: Option<(Definition<'_>, &[u32])>,
        binding: &Binding,
        charset: Option<&'static Encoding>,
    ) -> Varbind {
        let object = found.map(|(object, _)| object);
        let (kind, shown) = match &binding.value {
            Value::Integer(n) => (ValueType::Integer, number(*n, object)),
            Value::Counter32(n) => (ValueType::Counter32, number(*n, object)),
            Value::Gauge32(n) => (ValueType::Gauge32, number(*n, object)),
            Value::Counter64(n) => (ValueType::Counter64, number(*n, object)),
            Value::TimeTicks(n) => (ValueType::TimeTicks, ShownValue::new(*n, duration(*n))),
            Value::OctetString(bytes) => (ValueType::OctetString, string(bytes, object, charset)),
            Value::Opaque(bytes) => (ValueType::Opaque, opaque(bytes, object)),
            Value::ObjectIdentifier(oid) => (
                ValueType::ObjectIdentifier,
                ShownValue::new(oid.to_string(), self.spell(oid)),
            ),
            Value::IpAddress(address) => (
                ValueType::IpAddress,
                ShownValue::new(address.to_string(), address.to_compact_string()),
            ),
            Value::Null => (ValueType::Null, ShownValue::new((), "")),
            Value::NoSuchObject => (
                ValueType::NoSuchObject,
                ShownValue::new((), "no such object"),
            ),
            Value::NoSuchInstance => (
                ValueType::NoSuchInstance,
                ShownValue::new((), "no such instance"),
            ),
            Value::EndOfMibView => (
                ValueType::EndOfMibView,
                ShownValue::new((), "end of MIB view"),
            ),
            Value::Unreadable { bytes, .. } => (ValueType::Unknown, ShownValue::raw(bytes)),
        };

        let tag = match binding.value {
            Value::Unreadable { tag, .. } => Some(tag),
            _ => None,
        };
        let index = found
            .map(|(_, index)| index)
            .filter(|index| !index.is_empty());
        Varbind {
            oid: binding.oid.clone(),
            name: object.map(|object| object.name().into()),
            index: index.map(|index| Oid::new(index).to_compact_string()),
            kind,
            value: shown.value,
            text: shown.text,
            hex: shown.hex,
            tag,
        }
    }

    /// Spells an OID by name if it has one, or is an instance of an object that has one.
    fn spell(&self, oid: &Oid) -> Text {
        match self.enclosing(oid) {
            Some((found, [])) => found.name().into(),
            Some((found, index)) if found.kind().has_value() => {
                format_compact!("{}.{}", found.name(), Oid::new(index))
            }
            _ => oid.to_compact_string(),
        }
    }
}

/// The binding that a varbind was made from.
pub fn binding(varbind: &Varbind) -> Binding {
    // Only a varbind that `Catalog::varbind` did not make can disagree with its type.
    let value =
        wire_value(varbind).unwrap_or_else(|| Value::OctetString(varbind.text.as_bytes().into()));
    Binding {
        oid: varbind.oid.clone(),
        value,
    }
}

fn wire_value(varbind: &Varbind) -> Option<Value> {
    let value = &varbind.value;
    Some(match varbind.kind {
        ValueType::Integer => Value::Integer(value.as_i64()?),
        ValueType::OctetString => Value::OctetString(wire_bytes(varbind)?),
        ValueType::Null => Value::Null,
        ValueType::ObjectIdentifier => Value::ObjectIdentifier(value.as_str()?.parse().ok()?),
        ValueType::IpAddress => Value::IpAddress(value.as_str()?.parse().ok()?),
        ValueType::Counter32 => Value::Counter32(as_u32(value)?),
        ValueType::Gauge32 => Value::Gauge32(as_u32(value)?),
        ValueType::TimeTicks => Value::TimeTicks(as_u32(value)?),
        ValueType::Opaque => Value::Opaque(wire_bytes(varbind)?),
        ValueType::Counter64 => Value::Counter64(value.as_u64()?),
        ValueType::NoSuchObject => Value::NoSuchObject,
        ValueType::NoSuchInstance => Value::NoSuchInstance,
        ValueType::EndOfMibView => Value::EndOfMibView,
        ValueType::Unknown => Value::Unreadable {
            tag: varbind.tag?,
            bytes: wire_bytes(varbind)?,
        },
    })
}

fn wire_bytes(varbind: &Varbind) -> Option<Vec<u8>> {
    match &varbind.hex {
        Some(hex) => hex::decode(hex).ok(),
        None => varbind.value.as_str().map(Vec::from),
    }
}

fn as_u32(value: &Json) -> Option<u32> {
    value.as_u64()?.try_into().ok()
}

impl ShownValue {
    fn new(value: impl Into<Json>, text: impl Into<Text>) -> Self {
        Self {
            value: value.into(),
            text: text.into(),
            hex: None,
        }
    }

    fn raw(bytes: &[u8]) -> Self {
        Self::new((), octets::last_resort(bytes)).with_hex(bytes)
    }

    fn with_hex(self, bytes: &[u8]) -> Self {
        Self {
            hex: Some(hex::encode(bytes).into()),
            ..self
        }
    }
}

fn number(number: impl Into<Number>, object: Option<Definition<'_>>) -> ShownValue {
    let number = number.into();

    let mut hinted = None;
    if let Some(object) = object
        && let Some(integer) = number.as_i64()
    {
        if let Some(label) = object.label(integer) {
            return ShownValue::new(number, label);
        }
        if let Some(hint) = object.hint() {
            hinted = format_integer(hint, integer, HexCase::Lower);
        }
    }

    let mut text = match hinted {
        Some(hinted) => Text::from(hinted),
        None => number.to_compact_string(),
    };
    if let Some(units) = object.and_then(Definition::units) {
        text.push(' ');
        text.push_str(units);
    }
    ShownValue::new(number, text)
}

fn string(
    bytes: &[u8],
    object: Option<Definition<'_>>,
    charset: Option<&'static Encoding>,
) -> ShownValue {
    let Some(read) = octets::read(bytes, object, charset) else {
        return ShownValue::raw(bytes);
    };

    // `binding` must be able to restore the bytes, so they are kept whenever the string differs.
    let shown = ShownValue::new(&*read, read.trim_end_matches(['\r', '\n']));
    if read.as_bytes() == bytes {
        shown
    } else {
        shown.with_hex(bytes)
    }
}

/// Shows an Opaque as the number that it wraps, or else as bytes.
fn opaque(bytes: &[u8], object: Option<Definition<'_>>) -> ShownValue {
    match wrapped_number(bytes) {
        Some(wrapped) => number(wrapped, object).with_hex(bytes),
        None => ShownValue::raw(bytes),
    }
}

fn wrapped_number(bytes: &[u8]) -> Option<Number> {
    let [OPAQUE_EXTENSION, tag, length, body @ ..] = bytes else {
        return None;
    };
    // An unsigned 64-bit number may have a leading zero byte, which makes nine.
    if usize::from(*length) != body.len() || !(1..=9).contains(length) {
        return None;
    }

    match *tag {
        OPAQUE_FLOAT => {
            // Convert through the shortest decimal, so that 0.1 does not become 0.10000000149.
            let single = f32::from_be_bytes(body.try_into().ok()?);
            Number::from_f64(single.to_string().parse().ok()?)
        }
        OPAQUE_DOUBLE => Number::from_f64(f64::from_be_bytes(body.try_into().ok()?)),
        OPAQUE_I64 if body[0] >= 0x80 => Number::from_i128(extend(-1, body)),
        OPAQUE_I64 | OPAQUE_U64 | OPAQUE_COUNTER64 => Number::from_i128(extend(0, body)),
        _ => None,
    }
}

/// Reads a big-endian number. `sign` is 0 or -1, and fills the bits above it.
fn extend(sign: i128, bytes: &[u8]) -> i128 {
    bytes
        .iter()
        .fold(sign, |n, byte| n << 8 | i128::from(*byte))
}

/// TimeTicks are hundredths of a second.
fn duration(ticks: u32) -> Text {
    let seconds = ticks / 100;
    let parts = [
        (seconds / 86_400, 'd'),
        (seconds / 3600 % 24, 'h'),
        (seconds / 60 % 60, 'm'),
    ];

    let mut text = Text::default();
    for (count, unit) in parts.into_iter().skip_while(|(count, _)| *count == 0) {
        text += &format_compact!("{count}{unit} ");
    }

    match ticks % 100 {
        0 => text + &format_compact!("{}s", seconds % 60),
        hundredths => text + &format_compact!("{}.{hundredths:02}s", seconds % 60),
    }
}
