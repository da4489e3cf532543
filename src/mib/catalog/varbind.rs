//! Turns a binding from the wire into a named varbind, and back.

use compact_str::{ToCompactString, format_compact};
use encoding_rs::Encoding;
use mib_rs::mib::display_hint::{HexCase, format_integer};
use serde_json::{Number, Value as Json};

use super::{Catalog, Definition, octets};
use crate::{
    model::{Oid, Text, ValueType, Varbind},
    snmp::{Binding, Value},
};

/// A value as a varbind shows it.
struct Shown {
    value: Json,
    text: Text,
    hex: Option<Text>,
}

impl Catalog {
    /// `charset` is that of the device's strings, where it is not UTF-8.
    pub fn varbind(&self, binding: &Binding, charset: Option<&'static Encoding>) -> Varbind {
        let found = self.object(&binding.oid);
        let object = found.map(|(object, _)| object);
        let (kind, shown) = match &binding.value {
            Value::Integer(n) => (ValueType::Integer, number(*n, object)),
            Value::Counter32(n) => (ValueType::Counter32, number(*n, object)),
            Value::Gauge32(n) => (ValueType::Gauge32, number(*n, object)),
            Value::Counter64(n) => (ValueType::Counter64, number(*n, object)),
            Value::TimeTicks(n) => (ValueType::TimeTicks, Shown::new(*n, duration(*n))),
            Value::OctetString(bytes) => (ValueType::OctetString, string(bytes, object, charset)),
            Value::Opaque(bytes) => (ValueType::Opaque, opaque(bytes, object)),
            Value::ObjectIdentifier(oid) => (
                ValueType::ObjectIdentifier,
                Shown::new(oid.to_string(), self.spell(oid)),
            ),
            Value::IpAddress(address) => (
                ValueType::IpAddress,
                Shown::new(address.to_string(), address.to_compact_string()),
            ),
            Value::Null => (ValueType::Null, Shown::new((), "")),
            Value::NoSuchObject => (ValueType::NoSuchObject, Shown::new((), "no such object")),
            Value::NoSuchInstance => (
                ValueType::NoSuchInstance,
                Shown::new((), "no such instance"),
            ),
            Value::EndOfMibView => (ValueType::EndOfMibView, Shown::new((), "end of MIB view")),
            Value::Unreadable { bytes, .. } => (ValueType::Unknown, Shown::raw(bytes)),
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
            tag: if let Value::Unreadable { tag, .. } = binding.value {
                Some(tag)
            } else {
                None
            },
        }
    }

    /// An OID by its name, where it has one of its own or is an instance of an object.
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
    let Varbind { value, hex, .. } = varbind;
    let bytes = || match hex {
        Some(hex) => hex::decode(hex).ok(),
        None => value.as_str().map(Vec::from),
    };
    let unsigned = || value.as_u64()?.try_into().ok();
    let wire = || {
        Some(match varbind.kind {
            ValueType::Integer => Value::Integer(value.as_i64()?),
            ValueType::OctetString => Value::OctetString(bytes()?),
            ValueType::Null => Value::Null,
            ValueType::ObjectIdentifier => Value::ObjectIdentifier(value.as_str()?.parse().ok()?),
            ValueType::IpAddress => Value::IpAddress(value.as_str()?.parse().ok()?),
            ValueType::Counter32 => Value::Counter32(unsigned()?),
            ValueType::Gauge32 => Value::Gauge32(unsigned()?),
            ValueType::TimeTicks => Value::TimeTicks(unsigned()?),
            ValueType::Opaque => Value::Opaque(bytes()?),
            ValueType::Counter64 => Value::Counter64(value.as_u64()?),
            ValueType::NoSuchObject => Value::NoSuchObject,
            ValueType::NoSuchInstance => Value::NoSuchInstance,
            ValueType::EndOfMibView => Value::EndOfMibView,
            ValueType::Unknown => Value::Unreadable {
                tag: varbind.tag?,
                bytes: bytes()?,
            },
        })
    };
    // Only a varbind that `Catalog::varbind` did not make can disagree with its type.
    let value = wire().unwrap_or_else(|| Value::OctetString(varbind.text.as_bytes().into()));
    Binding {
        oid: varbind.oid.clone(),
        value,
    }
}

impl Shown {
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

fn number(number: impl Into<Number>, object: Option<Definition<'_>>) -> Shown {
    let number = number.into();
    let described = object.zip(number.as_i64());
    if let Some(label) = described.and_then(|(object, n)| object.label(n)) {
        return Shown::new(number, label);
    }
    let hinted =
        described.and_then(|(object, n)| format_integer(object.hint()?, n, HexCase::Lower));
    let mut text = hinted.map_or_else(|| number.to_compact_string(), Text::from);
    if let Some(units) = object.and_then(Definition::units) {
        text.push(' ');
        text.push_str(units);
    }
    Shown::new(number, text)
}

fn string(
    bytes: &[u8],
    object: Option<Definition<'_>>,
    charset: Option<&'static Encoding>,
) -> Shown {
    let Some(read) = octets::read(bytes, object, charset) else {
        return Shown::raw(bytes);
    };
    let shown = Shown::new(&*read, read.trim_end_matches(['\r', '\n']));
    if read.as_bytes() == bytes {
        shown
    } else {
        shown.with_hex(bytes)
    }
}

/// net-snmp wraps the numbers that SNMP lacks in an Opaque, under two-byte tags of its own.
fn opaque(bytes: &[u8], object: Option<Definition<'_>>) -> Shown {
    let unwrap = || {
        let [0x9f, tag, length, body @ ..] = bytes else {
            return None;
        };
        if usize::from(*length) != body.len() || !(1..=9).contains(length) {
            return None;
        }
        let widen = |start: i128| {
            body.iter()
                .fold(start, |n, byte| n << 8 | i128::from(*byte))
        };
        match tag {
            // By way of its shortest decimal, so that 0.1 does not become 0.10000000149.
            0x78 => {
                let single = f32::from_be_bytes(body.try_into().ok()?);
                Number::from_f64(single.to_string().parse().ok()?)
            }
            0x79 => Number::from_f64(f64::from_be_bytes(body.try_into().ok()?)),
            0x76 | 0x7b => Number::from_i128(widen(0)),
            0x7a => Number::from_i128(widen(if body[0] < 0x80 { 0 } else { -1 })),
            _ => None,
        }
    };
    unwrap().map_or_else(|| Shown::raw(bytes), |n| number(n, object).with_hex(bytes))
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
