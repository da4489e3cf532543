//! Reads who is behind each port, from LLDP and CDP.

use std::collections::{BTreeMap, BTreeSet};

use super::{
    answers::Answers,
    facts::{Interfaces, Neighbour, NeighbourKind, Protocol, only},
    octets::Octets,
    oids::*,
    port_name::is_same_port,
};

/// Of each protocol's rows. A port on a shared segment can hear many, and each costs a search.
const MAX_NEIGHBOURS: usize = 2048;

// The bits of LldpSystemCapabilitiesMap's first octet.
const LLDP_BRIDGE: u8 = 0x20;
const LLDP_ACCESS_POINT: u8 = 0x10;
const LLDP_ROUTER: u8 = 0x08;
const LLDP_TELEPHONE: u8 = 0x04;

// The bits of cdpCacheCapabilities' last octet.
const CDP_ROUTER: u8 = 0x01;
const CDP_TRANSPARENT_BRIDGE: u8 = 0x02;
const CDP_SWITCH: u8 = 0x08;
const CDP_PHONE: u8 = 0x80;

// The values of LldpPortIdSubtype.
const ID_IS_ALIAS: u32 = 1;
const ID_IS_MAC_ADDRESS: u32 = 3;
const ID_IS_LOCAL: u32 = 7;

#[derive(Default)]
pub struct Neighbours {
    /// By ifIndex.
    by_port: BTreeMap<u32, Vec<Neighbour>>,
    /// Some neighbour other than a phone is behind a port that could not be told.
    pub has_unplaced: bool,
}

impl Neighbours {
    pub fn read(answers: &Answers, interfaces: &Interfaces) -> Self {
        let mut neighbours = Self::default();

        let columns = [LLDP_REM_SYS_NAME, LLDP_REM_CAP_ENABLED, LLDP_REM_CHASSIS_ID];
        for index in neighbours.rows(answers, &columns) {
            // Some agents leave out the time mark, so the port is counted from the end.
            let port = match index {
                [.., number, _] => lldp_port(*number, answers, interfaces),
                _ => None,
            };
            neighbours.add(port, by_lldp(answers, index));
        }

        for index in neighbours.rows(answers, &[CDP_DEVICE_ID, CDP_CAPABILITIES]) {
            let port = index.first().filter(|port| interfaces.contains_key(port));
            neighbours.add(port.copied(), by_cdp(answers, index));
        }
        neighbours
    }

    pub fn is_empty(&self) -> bool {
        self.by_port.is_empty()
    }

    /// The one that says most of this port's role.
    pub fn of(&self, port: u32) -> Option<&Neighbour> {
        let all = self.by_port.get(&port)?;
        let counted = all.iter().filter(|one| !is_an_end_device_too(one, all));

        // The name settles a tie, since the order of the rows changes as they age.
        counted.max_by_key(|one| (one.kind, one.protocol, one.name.as_ref().map(Octets::bytes)))
    }

    fn rows<'r>(&mut self, answers: &Answers<'r>, columns: &[&'static [u32]]) -> Vec<&'r [u32]> {
        let indexes = columns.iter().flat_map(|column| answers.indexes(column));
        let distinct: BTreeSet<_> = indexes.collect();
        self.has_unplaced |= distinct.len() > MAX_NEIGHBOURS;
        distinct.into_iter().take(MAX_NEIGHBOURS).collect()
    }

    fn add(&mut self, port: Option<u32>, neighbour: Neighbour) {
        match port {
            Some(port) => self.by_port.entry(port).or_default().push(neighbour),
            None => self.has_unplaced |= neighbour.kind != NeighbourKind::Phone,
        }
    }
}

/// Whether the other protocol knows this neighbour as a phone or an access point.
fn is_an_end_device_too(neighbour: &Neighbour, all: &[Neighbour]) -> bool {
    let is_end_device =
        |one: &Neighbour| matches!(one.kind, NeighbourKind::Phone | NeighbourKind::AccessPoint);
    let is_namesake = |other: &Neighbour| host(other).is_some() && host(other) == host(neighbour);

    !is_end_device(neighbour) && all.iter().any(|one| is_end_device(one) && is_namesake(one))
}

/// Its name without a domain.
fn host(neighbour: &Neighbour) -> Option<&[u8]> {
    let name = neighbour.name.as_ref()?.bytes();
    name.split(|byte| *byte == b'.').next()
}

fn by_lldp(answers: &Answers, index: &[u32]) -> Neighbour {
    let bits = |column| Some(*answers.bytes(column, index)?.first()?).filter(|bits| *bits != 0);
    let supported = bits(LLDP_REM_CAP_SUPPORTED).unwrap_or(0);
    let enabled = bits(LLDP_REM_CAP_ENABLED).unwrap_or(supported);

    // A phone is one even before it has registered. But any Linux host supports being an access point.
    let kind = if (enabled | supported) & LLDP_TELEPHONE != 0 {
        NeighbourKind::Phone
    } else if enabled & LLDP_ACCESS_POINT != 0 {
        NeighbourKind::AccessPoint
    } else if enabled & LLDP_BRIDGE != 0 {
        NeighbourKind::Switch
    } else if enabled & LLDP_ROUTER != 0 {
        NeighbourKind::Router
    } else {
        NeighbourKind::Other
    };

    let sys_name = answers.text(LLDP_REM_SYS_NAME, index);
    let chassis = || identifier(answers.bytes(LLDP_REM_CHASSIS_ID, index)?);
    Neighbour {
        name: sys_name.filter(|name| !name.is_blank()).or_else(chassis),
        kind,
        protocol: Protocol::Lldp,
    }
}

fn by_cdp(answers: &Answers, index: &[u32]) -> Neighbour {
    let bits = match answers.bytes(CDP_CAPABILITIES, index) {
        Some([_, _, _, last] | [last]) => *last,
        _ => 0,
    };

    // CDP has no bit for an access point. One calls itself a bridge, and maybe a router, but no switch.
    let kind = if bits & CDP_PHONE != 0 {
        NeighbourKind::Phone
    } else if bits & CDP_SWITCH != 0 {
        NeighbourKind::Switch
    } else if bits & CDP_TRANSPARENT_BRIDGE != 0 {
        NeighbourKind::AccessPoint
    } else if bits & CDP_ROUTER != 0 {
        NeighbourKind::Router
    } else {
        NeighbourKind::Other
    };

    Neighbour {
        name: answers.bytes(CDP_DEVICE_ID, index).and_then(identifier),
        kind,
        protocol: Protocol::Cdp,
    }
}

/// A chassis or device ID, which is text or the bytes of an address.
fn identifier(bytes: &[u8]) -> Option<Octets> {
    let text = Octets::new(bytes);
    if text.is_blank() {
        return None;
    }

    let is_printable = |byte: &u8| byte.is_ascii_graphic() || *byte == b' ';
    if bytes.len() != 6 && !text.bytes().iter().any(u8::is_ascii_control)
        || bytes.iter().all(is_printable)
    {
        return Some(text);
    }
    let pairs: Vec<_> = bytes
        .iter()
        .take(32)
        .map(|byte| hex::encode([*byte]))
        .collect();
    Some(Octets::new(pairs.join(":").as_bytes()))
}

/// The ifIndex of the port that LLDP knows by this number.
fn lldp_port(number: u32, answers: &Answers, interfaces: &Interfaces) -> Option<u32> {
    let text = |column| answers.text(column, &[number]).filter(|it| !it.is_blank());
    let subtype = answers.number(LLDP_LOC_PORT_ID_SUBTYPE, &[number]);
    let id = text(LLDP_LOC_PORT_ID).filter(|_| subtype != Some(ID_IS_MAC_ADDRESS));
    let description = text(LLDP_LOC_PORT_DESC);

    // Any of the port's texts may stand in either column. An alias is the least sure, as people
    // write there what is at the far end.
    let named = |text: &Option<Octets>| named(text.as_ref()?, interfaces);
    let aliased = |text: &Option<Octets>| {
        text.as_ref()?;
        only(interfaces, |port| port.alias == *text)
    };
    let by_text = (subtype == Some(ID_IS_ALIAS))
        .then(|| aliased(&id))
        .flatten()
        .or_else(|| named(&id))
        .or_else(|| aliased(&description))
        .or_else(|| named(&description));

    // A number may be another port's ifIndex, so it counts only if nothing better was left unread.
    let better = [LLDP_LOC_PORT_ID, LLDP_LOC_PORT_DESC, BASE_PORT_IF_INDEX];
    if by_text.is_some() || !answers.has_whole(&better) {
        return by_text;
    }

    // The standard's number is the bridge port's, or the ifIndex on what is no bridge.
    let bridge_port = answers.number(BASE_PORT_IF_INDEX, &[number]);
    let local_number = id
        .filter(|_| subtype == Some(ID_IS_LOCAL))
        .and_then(|id| id.text(None)?.parse().ok());
    let mut numbers = [bridge_port, local_number, Some(number)]
        .into_iter()
        .flatten();
    numbers.find(|index| interfaces.contains_key(index))
}

fn named(name: &Octets, interfaces: &Interfaces) -> Option<u32> {
    let is_spelling = |own: &Octets| is_same_port(own.bytes(), name.bytes());
    only(interfaces, |port| port.name.as_ref() == Some(name))
        .or_else(|| only(interfaces, |port| port.descr.as_ref() == Some(name)))
        .or_else(|| {
            only(interfaces, |port| {
                port.name.iter().chain(&port.descr).any(is_spelling)
            })
        })
}
