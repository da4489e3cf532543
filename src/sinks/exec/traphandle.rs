//! What snmptrapd writes to a `traphandle` program: the host, the transport, and a varbind a line.

use std::net::{Ipv4Addr, SocketAddr};

use mib_rs::mib::display_hint::{HexCase, format_octets};

use crate::{
    mib::{Catalog, Definition},
    model::{Event, Oid, TRAP_PORT, Trap, ValueType, Version, keywords},
    sinks::{Host, snmp::notification::Notification},
    snmp::{
        Binding, Value,
        oids::{SYS_UP_TIME, TRAP_ADDRESS, TRAP_COMMUNITY, TRAP_OID},
    },
    source::Table,
};

const HEX_BYTES_PER_LINE: usize = 16;

keywords! {
    enum Style {
        Symbolic = "symbolic",
        Numeric = "numeric",
    }
}

pub struct Traphandle {
    oids: Style,
    values: Style,
    pub pass_community: bool,
}

struct Printer<'a> {
    catalog: &'a Catalog,
    format: &'a Traphandle,
}

impl Traphandle {
    pub const KEYS: [&str; 3] = ["oids", "values", "pass_community"];

    pub fn read(table: &mut Table) -> Self {
        let oids = table.optional("oids").unwrap_or(Style::Symbolic);
        let values = table.optional("values").unwrap_or(oids);
        Self {
            oids,
            values,
            pass_community: table.optional("pass_community").unwrap_or(false),
        }
    }

    pub fn input(&self, mut notification: Notification, host: Option<&Host>) -> Vec<u8> {
        let catalog = host.map_or_else(Catalog::builtin, |host| host.catalog.clone());
        let printer = Printer {
            catalog: &catalog,
            format: self,
        };
        let event = notification.event;
        if let Some(trap) = event
            .map(Event::trap)
            .filter(|trap| trap.version == Some(Version::V1))
        {
            self.append_v1_fields(trap, &mut notification);
        }
        let outgoing = notification.outgoing;
        let header = [
            (SYS_UP_TIME, Value::TimeTicks(outgoing.uptime)),
            (TRAP_OID, Value::ObjectIdentifier(outgoing.oid)),
        ];
        let header = header.map(|(name, value)| Binding {
            oid: Oid::new(name),
            value,
        });

        let mut input = origin(event, host).into_bytes();
        for binding in header.iter().chain(&outgoing.bindings) {
            input.extend(printer.oid(&binding.oid).bytes().chain(*b" "));
            input.extend(printer.value(binding).into_iter().chain(*b"\n"));
        }
        input
    }

    fn append_v1_fields(&self, trap: &Trap, notification: &mut Notification) {
        if let Some(agent) = trap.agent_address {
            notification.append(TRAP_ADDRESS, Value::IpAddress(agent));
        }
        if let Some(community) = trap.community.as_ref().filter(|_| self.pass_community) {
            notification.append(
                &Oid::new(TRAP_COMMUNITY).child(&[0]),
                Value::OctetString(community.expose().into()),
            );
        }
        notification.append_enterprise();
    }
}

/// The first two lines.
fn origin(event: Option<&Event>, host: Option<&Host>) -> String {
    let device = event
        .map(Event::trap)
        .filter(|trap| trap.device != Trap::SELF);
    let name = device.map_or_else(|| "localhost".into(), Trap::device_label);
    let source = event.and_then(|event| event.source).unwrap_or_else(|| {
        SocketAddr::new(
            device.map_or(Ipv4Addr::LOCALHOST.into(), |trap| trap.device),
            0,
        )
    });
    let spell = |address: SocketAddr| format!("[{}]:{}", address.ip(), address.port());
    if source.is_ipv6() {
        return format!("{name}\nUDP/IPv6: {}\n", spell(source));
    }
    let own = host.and_then(|host| host.listen.iter().copied().find(SocketAddr::is_ipv4));
    let own = own.unwrap_or((Ipv4Addr::UNSPECIFIED, TRAP_PORT).into());
    format!("{name}\nUDP: {}->{}\n", spell(source), spell(own))
}

impl Printer<'_> {
    fn oid(&self, oid: &Oid) -> String {
        match (self.format.oids == Style::Symbolic).then(|| self.catalog.enclosing(oid)) {
            // net-snmp loads this module by default, and handlers know the name.
            Some(_) if **oid == *SYS_UP_TIME => "DISMAN-EVENT-MIB::sysUpTimeInstance".into(),
            Some(Some((found, []))) => found.to_string(),
            Some(Some((found, index))) => format!("{found}.{}", Oid::new(index)),
            _ if oid.is_empty() => ".0.0".into(),
            _ => format!(".{oid}"),
        }
    }

    fn value(&self, binding: &Binding) -> Vec<u8> {
        let varbind = self.catalog.varbind(binding, None);
        let object = self.catalog.object(&binding.oid).map(|(object, _)| object);
        let object = object.filter(|_| self.format.values == Style::Symbolic);
        let complaint = object.and_then(|object| complaint(object, varbind.kind));
        let object = object.filter(|_| complaint.is_none());
        let mut text = match &binding.value {
            Value::Integer(_) | Value::Gauge32(_) if object.is_some() => {
                return varbind.text.as_bytes().into();
            }
            Value::Integer(_) | Value::Gauge32(_) | Value::Counter32(_) | Value::Counter64(_) => {
                varbind.value.to_string().into()
            }
            Value::TimeTicks(ticks) => uptime(*ticks).into(),
            Value::OctetString(bytes) => string(bytes, object),
            Value::ObjectIdentifier(oid) => self.oid(oid).into(),
            Value::IpAddress(address) => address.to_string().into(),
            Value::Opaque(bytes) => match varbind.value.as_number() {
                Some(number) if number.is_f64() => format!("{:.6}", number.as_f64().unwrap_or(0.0)),
                Some(number) => number.to_string(),
                None => hex(bytes),
            }
            .into(),
            Value::Unreadable { bytes, .. } => format!("\"{}\"", hex(bytes)).into(),
            Value::Null => "NULL".into(),
            Value::NoSuchObject => "No Such Object available on this agent at this OID".into(),
            Value::NoSuchInstance => "No Such Instance currently exists at this OID".into(),
            Value::EndOfMibView => {
                "No more variables left in this MIB View (It is past the end of the MIB tree)"
                    .into()
            }
        };
        if let Some(units) = object.and_then(Definition::units) {
            text = [text, format!(" {units}").into()].concat();
        }
        [complaint.unwrap_or_default().into(), text].concat()
    }
}

/// What net-snmp puts before a value that is not of its object's type.
fn complaint(object: Definition, sent: ValueType) -> Option<String> {
    use ValueType::{EndOfMibView, NoSuchInstance, NoSuchObject};
    let is_exception = matches!(sent, NoSuchObject | NoSuchInstance | EndOfMibView);
    let wanted = match object
        .wire_type()
        .filter(|wanted| *wanted != sent && !is_exception)?
    {
        ValueType::Integer => "INTEGER".into(),
        ValueType::OctetString if object.is_bits() => "BITS".into(),
        ValueType::OctetString => "OCTET STRING".into(),
        ValueType::ObjectIdentifier => "OBJECT IDENTIFIER".into(),
        ValueType::Gauge32 => "Gauge32 or Unsigned32".into(),
        ValueType::TimeTicks => "Timeticks".into(),
        other => other.to_string(),
    };
    Some(format!("Wrong Type (should be {wanted}): "))
}

fn uptime(ticks: u32) -> String {
    let seconds = ticks / 100;
    let (days, hours, minutes) = (seconds / 86_400, seconds / 3600 % 24, seconds / 60 % 60);
    format!(
        "{days}:{hours}:{minutes:02}:{:02}.{:02}",
        seconds % 60,
        ticks % 100
    )
}

fn string(bytes: &[u8], object: Option<Definition>) -> Vec<u8> {
    if let Some(text) = object
        .and_then(Definition::hint)
        .and_then(|hint| hinted(bytes, hint))
    {
        return text;
    }
    let is_text = bytes
        .iter()
        .all(|byte| matches!(byte, b' '..=b'~' | b'\t'..=b'\r'));
    if !is_text || object.is_some_and(Definition::is_bits) {
        return format!("\"{}\"", hex(bytes)).into();
    }
    let escaped = String::from_utf8_lossy(bytes)
        .replace('\\', "\\\\")
        .replace('"', "\\\"");
    tame(format!("\"{escaped}\"").as_bytes())
}

fn hinted(bytes: &[u8], hint: &str) -> Option<Vec<u8>> {
    if matches!(
        hint.trim_start_matches(|c: char| c.is_ascii_digit()),
        "a" | "t"
    ) {
        // With a NUL in it, net-snmp stops trusting that the rest is text.
        let is_binary = bytes.contains(&0);
        let dotted = |byte: &u8| {
            if is_binary && !byte.is_ascii() {
                b'.'
            } else {
                *byte
            }
        };
        return Some(tame(&bytes.iter().map(dotted).collect::<Vec<_>>()));
    }
    // A repeated part of no length prints without end.
    let text = format_octets(
        Some(hint).filter(|hint| !hint.contains("*0"))?,
        bytes,
        HexCase::Lower,
    )?;
    if !hint.contains('x') || hint.ends_with('x') {
        return Some(tame(text.as_bytes()));
    }
    // Between separators net-snmp does not pad: 0:a:b:c:dd:ee.
    let unpadded = text
        .split_inclusive(|c: char| !c.is_ascii_hexdigit())
        .map(|group| {
            let digits = group
                .trim_end_matches(|c: char| !c.is_ascii_hexdigit())
                .len();
            let zeros = group.len() - group.trim_start_matches('0').len();
            &group[zeros.min(digits.saturating_sub(1))..]
        });
    Some(tame(unpadded.collect::<String>().as_bytes()))
}

/// snmptrapd passes line breaks on, which lets a device's text pose as a varbind. We do not.
fn tame(text: &[u8]) -> Vec<u8> {
    let tame = |byte: &u8| match byte {
        b'\n'..=b'\r' => b' ',
        _ if byte.is_ascii_control() && *byte != b'\t' => b'.',
        _ => *byte,
    };
    text.iter().map(tame).collect()
}

fn hex(bytes: &[u8]) -> String {
    let line = |bytes: &[u8]| {
        bytes
            .iter()
            .map(|byte| format!("{byte:02X} "))
            .collect::<String>()
    };
    bytes
        .chunks(HEX_BYTES_PER_LINE)
        .map(line)
        .collect::<Vec<_>>()
        .join("\n")
}
