//! Extracts UDP datagrams from link-layer frames, and reassembles those that came in fragments.

use std::{
    collections::{BTreeSet, VecDeque},
    net::{IpAddr, SocketAddr},
    time::Duration,
};

use etherparse::{
    EtherType, IpFragOffset, IpNumber, Ipv6ExtensionSlice, LaxNetSlice, LaxSlicedPacket,
    UdpHeaderSlice, defrag::IpDefragBuf,
};

use super::frames::LinkFrame;
use crate::{
    model::{TRAP_PORT, Time},
    source::Problem,
};

/// How many datagrams may be waiting for fragments at once. They take at most 16 MiB.
const MAX_PARTIAL: usize = 256;
/// How long Linux waits for a fragment. After that its id may belong to another datagram.
const FRAGMENT_WAIT: Duration = Duration::from_secs(30);
const UDP_HEADER_BYTES: usize = 8;

/// A UDP datagram from a capture.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Captured {
    /// The packet's number in the file, from 1, as Wireshark shows it. A datagram in fragments has
    /// the number of the last one to arrive.
    pub number: u64,
    pub time: Time,
    pub source: SocketAddr,
    pub destination: SocketAddr,
    pub payload: Vec<u8>,
}

type CapturedQueue = VecDeque<Result<Captured, Problem>>;

#[derive(Default)]
pub struct Packets {
    /// Oldest first.
    partial: VecDeque<PartialDatagram>,
    unknown_links: BTreeSet<u16>,
}

#[derive(Clone, Copy, PartialEq)]
struct Hosts {
    source: IpAddr,
    destination: IpAddr,
}

struct Fragment {
    id: u32,
    offset: IpFragOffset,
    more: bool,
}

/// A datagram of which some fragments have come.
struct PartialDatagram {
    hosts: Hosts,
    id: u32,
    first_number: u64,
    first_time: Time,
    buffer: IpDefragBuf,
}

impl PartialDatagram {
    fn problem(&self) -> Problem {
        let number = self.first_number;
        let source = self.hosts.source;
        Problem::new(format!(
            "packet {number}: fragments of a datagram from {source} are missing"
        ))
        .hint("a filter by port keeps only the first fragment, so capture by host instead")
    }
}

impl Packets {
    pub fn add(&mut self, frame: LinkFrame, output: &mut CapturedQueue) {
        let net = match network_layer(&frame) {
            Ok(Some(net)) => net,
            Ok(None) => return,
            Err(problem) => {
                // Each unknown link type is reported once.
                if self.unknown_links.insert(frame.link_type) {
                    output.push_back(Err(problem));
                }
                return;
            }
        };

        let Some(hosts) = hosts(&net) else { return };
        let Some(ip) = net.ip_payload_ref() else {
            return;
        };
        if ip.ip_number != IpNumber::UDP {
            return;
        }

        let whole = match fragment(&net) {
            None => udp(&frame, hosts, ip.payload),
            Some(_) if ip.incomplete => Some(Err(cut_short(&frame))),
            Some(fragment) => {
                let joined = self.join(&frame, hosts, &fragment, ip.payload, output);
                joined.and_then(|joined| udp(&frame, hosts, &joined))
            }
        };
        output.extend(whole);
    }

    /// What is still incomplete at the end of the file.
    pub fn unfinished(&mut self) -> impl Iterator<Item = Problem> {
        self.partial.drain(..).map(|partial| partial.problem())
    }

    /// The whole datagram, if this fragment completes it.
    fn join(
        &mut self,
        frame: &LinkFrame,
        hosts: Hosts,
        fragment: &Fragment,
        bytes: &[u8],
        output: &mut CapturedQueue,
    ) -> Option<Vec<u8>> {
        while let Some(oldest) = self.partial.front()
            && (self.partial.len() > MAX_PARTIAL || frame.time - oldest.first_time > FRAGMENT_WAIT)
        {
            output.push_back(Err(oldest.problem()));
            self.partial.pop_front();
        }

        let at = self.find_or_start(frame, hosts, fragment.id);
        let buffer = &mut self.partial[at].buffer;

        // A fragment that contradicts the others leaves a gap, which is reported in the end.
        buffer.add(fragment.offset, fragment.more, bytes).ok()?;
        if !buffer.is_complete() {
            return None;
        }

        let (datagram, _) = self.partial.remove(at)?.buffer.take_bufs();
        Some(datagram)
    }

    /// The position in `partial` of the datagram that a fragment belongs to.
    fn find_or_start(&mut self, frame: &LinkFrame, hosts: Hosts, id: u32) -> usize {
        let mut partial = self.partial.iter();
        if let Some(at) = partial.position(|one| one.hosts == hosts && one.id == id) {
            return at;
        }

        self.partial.push_back(PartialDatagram {
            hosts,
            id,
            first_number: frame.number,
            first_time: frame.time,
            buffer: IpDefragBuf::new(IpNumber::UDP, Vec::new(), Vec::new()),
        });
        self.partial.len() - 1
    }
}

/// Returns `None` for a frame that is not IP. The numbers are tcpdump.org's link types.
fn network_layer<'a>(frame: &LinkFrame<'a>) -> Result<Option<LaxNetSlice<'a>>, Problem> {
    let bytes = frame.bytes;
    Ok(match frame.link_type {
        // Ethernet, with or without VLAN tags.
        1 => by_ether_type(bytes, 12, 14),
        // Linux's `any` interface, in its two forms.
        113 => by_ether_type(bytes, 14, 16),
        276 => by_ether_type(bytes, 0, 20),
        // Loopback on BSD, macOS and Windows.
        0 | 108 => bare_ip(bytes, 4),
        // Tunnels.
        12 | 14 | 101 | 228 | 229 => bare_ip(bytes, 0),
        other => {
            let cause = format!("packets of link type {other} cannot be read and are skipped");
            return Err(Problem::new(cause).hint("capture on an Ethernet interface, or on `any`"));
        }
    })
}

/// What follows a link header that has an EtherType at the offset `type_at`.
fn by_ether_type(bytes: &[u8], type_at: usize, header_bytes: usize) -> Option<LaxNetSlice<'_>> {
    let (header, rest) = bytes.split_at_checked(header_bytes)?;
    let ether_type = EtherType(u16::from_be_bytes([header[type_at], header[type_at + 1]]));
    LaxSlicedPacket::from_ether_type(ether_type, rest).net
}

/// What follows a link header that has no EtherType.
fn bare_ip(bytes: &[u8], header_bytes: usize) -> Option<LaxNetSlice<'_>> {
    LaxSlicedPacket::from_ip(bytes.get(header_bytes..)?)
        .ok()?
        .net
}

fn hosts(net: &LaxNetSlice) -> Option<Hosts> {
    match net {
        LaxNetSlice::Ipv4(ip) => Some(Hosts {
            source: ip.header().source_addr().into(),
            destination: ip.header().destination_addr().into(),
        }),
        LaxNetSlice::Ipv6(ip) => Some(Hosts {
            source: ip.header().source_addr().into(),
            destination: ip.header().destination_addr().into(),
        }),
        LaxNetSlice::Arp(_) => None,
    }
}

/// Returns `None` for a packet that holds a whole datagram.
fn fragment(net: &LaxNetSlice) -> Option<Fragment> {
    match net {
        LaxNetSlice::Ipv4(ip) if ip.header().is_fragmenting_payload() => Some(Fragment {
            id: ip.header().identification().into(),
            offset: ip.header().fragments_offset(),
            more: ip.header().more_fragments(),
        }),
        LaxNetSlice::Ipv6(ip) => {
            for extension in ip.extensions().clone() {
                if let Ipv6ExtensionSlice::Fragment(header) = extension
                    && header.is_fragmenting_payload()
                {
                    return Some(Fragment {
                        id: header.identification(),
                        offset: header.fragment_offset(),
                        more: header.more_fragments(),
                    });
                }
            }
            None
        }
        _ => None,
    }
}

/// Returns `None` for a datagram that was cut short and is plainly not SNMP.
fn udp(frame: &LinkFrame, hosts: Hosts, bytes: &[u8]) -> Option<Result<Captured, Problem>> {
    let Ok(header) = UdpHeaderSlice::from_slice(bytes) else {
        return Some(Err(cut_short(frame)));
    };
    let Some(payload) = bytes.get(UDP_HEADER_BYTES..header.length().into()) else {
        // An SNMP message begins with the BER tag of a SEQUENCE.
        let begins_as_snmp = bytes.get(UDP_HEADER_BYTES) == Some(&0x30);
        if begins_as_snmp || header.destination_port() == TRAP_PORT {
            return Some(Err(cut_short(frame)));
        }
        return None;
    };

    Some(Ok(Captured {
        number: frame.number,
        time: frame.time,
        source: SocketAddr::new(hosts.source, header.source_port()),
        destination: SocketAddr::new(hosts.destination, header.destination_port()),
        payload: payload.into(),
    }))
}

fn cut_short(frame: &LinkFrame) -> Problem {
    Problem::new(format!(
        "packet {}: only its start was captured",
        frame.number
    ))
    .hint("capture whole packets, with `tcpdump -s 0`")
}
