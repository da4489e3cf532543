//! Builds a notification from what a person typed: `linkDown ifIndex=3 ifOperStatus=down`.

use std::net::IpAddr;

use super::{Catalog, Definition, Kind, octets::Content};
use crate::{
    model::{Oid, ValueType, clip},
    snmp::{Binding, Value},
    source::Problem,
};

/// One `OBJECT=VALUE`, read.
struct Assignment<'a> {
    object: Option<Definition<'a>>,
    /// As typed: it may still lack its index.
    oid: Oid,
    value: Value,
}

impl Catalog {
    /// The trap is a name, `MODULE::name` or OID. So is each object, with an optional `.index`.
    pub fn compose(
        &self,
        trap: &str,
        assignments: &[(&str, &str)],
    ) -> Result<(Oid, Vec<Binding>), Problem> {
        let trap = self.trap_oid(trap.trim())?;
        let read = |(object, value): &(&str, &str)| {
            let (object, oid) = self.instance(object.trim(), &trap)?;
            Ok(Assignment {
                object,
                oid,
                value: self.value(value, object)?,
            })
        };
        let assignments = assignments
            .iter()
            .map(read)
            .collect::<Result<Vec<_>, Problem>>()?;
        let bindings = assignments.iter().map(|assignment| Binding {
            oid: match assignment.object {
                Some(object) if object.oid() == assignment.oid => {
                    assignment.oid.child(&default_index(object, &assignments))
                }
                _ => assignment.oid.clone(),
            },
            value: assignment.value.clone(),
        });
        Ok((trap, bindings.collect()))
    }

    fn trap_oid(&self, trap: &str) -> Result<Oid, Problem> {
        if let Some(oid) = numeric(trap) {
            return Ok(oid);
        }
        let named = self.named(trap);
        match (
            named
                .iter()
                .find(|found| found.kind() == Kind::Notification),
            named.first(),
        ) {
            (Some(found), _) => Ok(found.oid()),
            (None, Some(other)) => Err(Problem::new(format!(
                "`{trap}` is a {}, not a trap",
                other.kind()
            ))),
            (None, None) => Err(Self::unknown("trap", trap, self.notifications())),
        }
    }

    fn instance(&self, text: &str, trap: &Oid) -> Result<(Option<Definition<'_>>, Oid), Problem> {
        if let Some(oid) = numeric(text) {
            return Ok((self.object(&oid).map(|(object, _)| object), oid));
        }
        let (name, index) = split_index(text)?;
        let carried = self
            .notification(trap)
            .map(Definition::objects)
            .unwrap_or_default();
        let kinship = |object: &Definition<'_>| {
            let shared = object
                .oid()
                .iter()
                .zip(trap.iter())
                .take_while(|(a, b)| a == b)
                .count();
            (carried.contains(object), shared)
        };
        let twins = self
            .named(name)
            .into_iter()
            .filter(|found| found.kind().has_value());
        match twins.rev().max_by_key(kinship) {
            Some(object) => Ok((Some(object), object.oid().child(&index))),
            None => Err(Self::unknown("object", name, self.objects())),
        }
    }

    fn value(&self, text: &str, object: Option<Definition<'_>>) -> Result<Value, Problem> {
        let Some((object, wire)) = object.and_then(|object| Some((object, object.wire_type()?)))
        else {
            return Ok(guess(text));
        };
        let word = text.trim();
        let wrong = |expected: &str| {
            let (name, word) = (object.name(), clip(word, 80));
            Problem::new(format!("`{name}` takes {expected}, not `{word}`"))
        };
        let number = || match labelled(word, object) {
            Some(number) => Ok(number),
            None if object.labels().next().is_some() => Err(unknown_label(word, object)),
            None => Err(wrong("a whole number")),
        };
        let unsigned = || {
            number()?
                .try_into()
                .map_err(|_| wrong("a number from 0 to 4294967295"))
        };
        Ok(match wire {
            ValueType::Integer => Value::Integer(
                number()?
                    .try_into()
                    .map_err(|_| wrong("a smaller number"))?,
            ),
            ValueType::Counter32 => Value::Counter32(unsigned()?),
            ValueType::Gauge32 => Value::Gauge32(unsigned()?),
            ValueType::TimeTicks => Value::TimeTicks(unsigned()?),
            ValueType::Counter64 => {
                Value::Counter64(number()?.try_into().map_err(|_| wrong("a 64-bit count"))?)
            }
            ValueType::IpAddress => Value::IpAddress(IpAddr::V4(
                word.parse().map_err(|_| wrong("an IPv4 address"))?,
            )),
            ValueType::ObjectIdentifier => Value::ObjectIdentifier(self.oid_value(word)?),
            ValueType::Opaque => {
                Value::Opaque(opaque(word).ok_or_else(|| wrong("a number or 0x hex"))?)
            }
            _ => Value::OctetString(octets(text, object)?),
        })
    }

    fn oid_value(&self, text: &str) -> Result<Oid, Problem> {
        if let Some(oid) = numeric(text) {
            return Ok(oid);
        }
        let (name, index) = split_index(text)?;
        let found = self
            .named(name)
            .first()
            .map(|found| found.oid().child(&index));
        found.ok_or_else(|| Self::unknown("OID name", name, self.definitions()))
    }
}

/// A column takes the index given for another column of its row, or else the values given for its
/// index objects, or else ones.
fn default_index(object: Definition<'_>, given: &[Assignment<'_>]) -> Oid {
    if object.kind() == Kind::Scalar {
        return Oid::new(&[0]);
    }
    let parts = object.index();
    let same_row = given.iter().find_map(|other| {
        let column = other
            .object
            .filter(|column| !parts.is_empty() && column.index() == parts)?;
        other
            .oid
            .get(column.oid().len()..)
            .filter(|index| !index.is_empty())
    });
    let arcs_of = |part: &Definition<'_>| {
        let assigned = given
            .iter()
            .find(|other| other.object.is_some_and(|o| o.oid() == part.oid()));
        match (assigned.map(|other| &other.value), part.wire_type()) {
            (Some(Value::Integer(n)), _) => vec![u32::try_from(*n).unwrap_or(1)],
            (Some(Value::Gauge32(n) | Value::TimeTicks(n)), _) => vec![*n],
            (Some(Value::IpAddress(IpAddr::V4(address))), _) => {
                address.octets().map(u32::from).into()
            }
            (_, Some(ValueType::IpAddress)) => vec![192, 0, 2, 1],
            _ => vec![1],
        }
    };
    match same_row {
        Some(index) => Oid::new(index),
        None if parts.is_empty() => Oid::new(&[1]),
        None => parts.iter().flat_map(arcs_of).collect(),
    }
}

/// Each `OBJECT=VALUE` as its two halves, for [`Catalog::compose`].
pub fn assignments(words: &[String]) -> Result<Vec<(&str, &str)>, Problem> {
    let misshapen = |word| {
        Problem::new(format!("`{}` is not OBJECT=VALUE", clip(word, 80)))
            .hint("put a value that has spaces in quotes")
    };
    words
        .iter()
        .map(|word| word.split_once('=').ok_or_else(|| misshapen(word)))
        .collect()
}

fn numeric(text: &str) -> Option<Oid> {
    text.parse().ok().filter(|oid: &Oid| oid.len() >= 2)
}

/// `ifDescr.3` as its name and its index.
pub fn split_index(text: &str) -> Result<(&str, Oid), Problem> {
    let (name, index) = text.split_once('.').unwrap_or((text, ""));
    let index = index.parse().map_err(|_| {
        Problem::new(format!(
            "`{}` is neither an OID nor a name with an index",
            clip(text, 80)
        ))
        .hint("write an index as numbers, as in `ifDescr.3`")
    })?;
    Ok((name, index))
}

/// A label, a number in decimal or hex, or net-snmp's `down(2)`.
fn labelled(word: &str, object: Definition<'_>) -> Option<i128> {
    let digits = word
        .strip_suffix(')')
        .and_then(|word| word.split_once('('))
        .map_or(word, |(_, n)| n);
    object
        .number(word)
        .map(i128::from)
        .or_else(|| match hex_digits(digits) {
            Some(digits) => i128::from_str_radix(digits, 16).ok(),
            None => digits.parse().ok(),
        })
}

fn unknown_label(word: &str, object: Definition<'_>) -> Problem {
    let what = format!("`{}` value", object.name());
    Problem::unknown(&what, word, object.labels().map(|(_, label)| label))
}

fn octets(text: &str, object: Definition<'_>) -> Result<Vec<u8>, Problem> {
    let word = text.trim();
    let parsed = hex_bytes(word).or_else(|| match Content::of(object) {
        Content::Mac => mac(word),
        Content::Address => address(word).or_else(|| mac(word)),
        Content::Date => date(word),
        Content::Other if object.hint().is_some_and(|hint| hint.starts_with("1x")) => mac(word),
        Content::Other if object.hint().is_some_and(|hint| hint.starts_with("1d.")) => {
            address(word)
        }
        Content::Bits | Content::Other => None,
    });
    match parsed {
        Some(bytes) => Ok(bytes),
        None if object.is_bits() => bits(word, object),
        None => Ok(text.into()),
    }
}

fn bits(text: &str, object: Definition<'_>) -> Result<Vec<u8>, Problem> {
    let mut bytes = vec![0];
    let words = text.split([',', ' ']).filter(|word| !word.is_empty());
    for word in words.filter(|word| *word != "none" || object.number(word).is_some()) {
        let bit = labelled(word, object).and_then(|bit| u16::try_from(bit).ok());
        let bit = usize::from(bit.ok_or_else(|| unknown_label(word, object))?);
        bytes.resize(bytes.len().max(bit / 8 + 1), 0);
        bytes[bit / 8] |= 0x80 >> (bit % 8);
    }
    Ok(bytes)
}

fn mac(text: &str) -> Option<Vec<u8>> {
    hex::decode(text.replace([':', '-', '.', ' '], "")).ok()
}

fn address(text: &str) -> Option<Vec<u8>> {
    Some(match text.parse().ok()? {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    })
}

fn date(text: &str) -> Option<Vec<u8>> {
    let time: jiff::civil::DateTime = text.parse().ok()?;
    let rest = [
        time.month(),
        time.day(),
        time.hour(),
        time.minute(),
        time.second(),
        0,
    ];
    Some(
        time.year()
            .to_be_bytes()
            .into_iter()
            .chain(rest.map(i8::cast_unsigned))
            .collect(),
    )
}

/// A number becomes net-snmp's wrapped float.
fn opaque(text: &str) -> Option<Vec<u8>> {
    hex_bytes(text).or_else(|| {
        Some(
            [
                &[0x9f, 0x78, 4],
                &text.parse::<f32>().ok()?.to_be_bytes()[..],
            ]
            .concat(),
        )
    })
}

fn hex_digits(text: &str) -> Option<&str> {
    text.strip_prefix("0x").or_else(|| text.strip_prefix("0X"))
}

fn hex_bytes(text: &str) -> Option<Vec<u8>> {
    hex::decode(hex_digits(text)?).ok()
}

/// For an object that no MIB describes.
fn guess(text: &str) -> Value {
    let oid = || {
        numeric(text)
            .filter(|oid| oid.len() > 4)
            .map(Value::ObjectIdentifier)
    };
    (text.parse::<i32>().ok().map(|n| Value::Integer(n.into())))
        .or_else(|| text.parse().ok().map(Value::Gauge32))
        .or_else(|| text.parse().ok().map(Value::Counter64))
        .or_else(|| {
            text.parse()
                .ok()
                .map(|address| Value::IpAddress(IpAddr::V4(address)))
        })
        .or_else(oid)
        .unwrap_or_else(|| Value::OctetString(hex_bytes(text).unwrap_or_else(|| text.into())))
}
