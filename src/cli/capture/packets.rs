//! From link-layer frames to whole UDP datagrams.

use std::{
    collections::{BTreeSet, VecDeque},
    net::{IpAddr, SocketAddr},
    time::Duration,
};

use etherparse::{
    EtherType, IpFragOffset, IpNumber, Ipv6ExtensionSlice, LaxNetSlice, LaxSlicedPacket,
    UdpHeaderSlice, defrag::IpDefragBuf,
};

use super::{Captured, frames::Frame};
use crate::{
    model::{TRAP_PORT, Time},
    source::Problem,
};

/// Datagrams whose fragments are awaited at once: at most 16 MiB.
const MAX_PARTIAL: usize = 256;
/// How long Linux waits for a fragment. After that its id may belong to another datagram.
const FRAGMENT_WAIT: Duration = Duration::from_secs(30);
const UDP_HEADER_BYTES: usize = 8;

type Output = VecDeque<Result<Captured, Problem>>;

#[derive(Default)]
pub struct Packets {
    /// Oldest first.
    partial: VecDeque<Partial>,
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
struct Partial {
    hosts: Hosts,
    id: u32,
    first_number: u64,
    first_time: Time,
    buffer: IpDefragBuf,
}

impl Partial {
    fn problem(&self) -> Problem {
        let (number, source) = (self.first_number, self.hosts.source);
        Problem::new(format!(
            "packet {number}: fragments of a datagram from {source} are missing"
        ))
        .hint("a filter by port keeps only the first fragment, so capture by host instead")
    }
}

impl Packets {
    pub fn add(&mut self, frame: Frame, output: &mut Output) {
        let net = match network_layer(&frame) {
            Ok(net) => net,
            Err(problem) => {
                return output.extend(
                    self.unknown_links
                        .insert(frame.link_type)
                        .then_some(Err(problem)),
                );
            }
        };
        let Some((net, (hosts, fragment))) = net.as_ref().zip(net.as_ref().and_then(addressing))
        else {
            return;
        };
        let Some(ip) = net
            .ip_payload_ref()
            .filter(|ip| ip.ip_number == IpNumber::UDP)
        else {
            return;
        };
        let whole = match fragment {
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
        frame: &Frame,
        hosts: Hosts,
        fragment: &Fragment,
        bytes: &[u8],
        output: &mut Output,
    ) -> Option<Vec<u8>> {
        while let Some(oldest) = self.partial.front()
            && (self.partial.len() > MAX_PARTIAL || frame.time - oldest.first_time > FRAGMENT_WAIT)
        {
            output.push_back(Err(oldest.problem()));
            self.partial.pop_front();
        }
        let known = self
            .partial
            .iter()
            .position(|one| one.hosts == hosts && one.id == fragment.id);
        let at = known.unwrap_or_else(|| {
            self.partial.push_back(Partial {
                hosts,
                id: fragment.id,
                first_number: frame.number,
                first_time: frame.time,
                buffer: IpDefragBuf::new(IpNumber::UDP, Vec::new(), Vec::new()),
            });
            self.partial.len() - 1
        });
        // A fragment that contradicts the others leaves a gap, which is reported in the end.
        let buffer = &mut self.partial[at].buffer;
        buffer
            .add(fragment.offset, fragment.more, bytes)
            .ok()
            .filter(|()| buffer.is_complete())?;
        self.partial
            .remove(at)
            .map(|whole| whole.buffer.take_bufs().0)
    }
}

/// None for a frame that is not IP. The numbers are tcpdump.org's link types.
fn network_layer<'a>(frame: &Frame<'a>) -> Result<Option<LaxNetSlice<'a>>, Problem> {
    let bytes = frame.bytes;
    let typed = |type_at: usize, header: usize| {
        let (header, rest) = bytes.split_at_checked(header)?;
        let ether_type = EtherType(u16::from_be_bytes([header[type_at], header[type_at + 1]]));
        LaxSlicedPacket::from_ether_type(ether_type, rest).net
    };
    let bare = |header: usize| LaxSlicedPacket::from_ip(bytes.get(header..)?).ok()?.net;
    Ok(match frame.link_type {
        // Ethernet, with or without VLAN tags.
        1 => typed(12, 14),
        // Linux's `any` interface, in its two forms.
        113 => typed(14, 16),
        276 => typed(0, 20),
        // Loopback on BSD, macOS and Windows.
        0 | 108 => bare(4),
        // Tunnels.
        12 | 14 | 101 | 228 | 229 => bare(0),
        other => {
            let cause = format!("packets of link type {other} cannot be read and are skipped");
            return Err(Problem::new(cause).hint("capture on an Ethernet interface, or on `any`"));
        }
    })
}

fn addressing(net: &LaxNetSlice) -> Option<(Hosts, Option<Fragment>)> {
    let (source, destination, fragment) = match net {
        LaxNetSlice::Ipv4(ip) => {
            let header = ip.header();
            let fragment = header.is_fragmenting_payload().then(|| Fragment {
                id: header.identification().into(),
                offset: header.fragments_offset(),
                more: header.more_fragments(),
            });
            (
                header.source_addr().into(),
                header.destination_addr().into(),
                fragment,
            )
        }
        LaxNetSlice::Ipv6(ip) => {
            let fragment = ip
                .extensions()
                .clone()
                .into_iter()
                .find_map(|header| match header {
                    Ipv6ExtensionSlice::Fragment(header) if header.is_fragmenting_payload() => {
                        let (offset, more) = (header.fragment_offset(), header.more_fragments());
                        Some(Fragment {
                            id: header.identification(),
                            offset,
                            more,
                        })
                    }
                    _ => None,
                });
            (
                ip.header().source_addr().into(),
                ip.header().destination_addr().into(),
                fragment,
            )
        }
        LaxNetSlice::Arp(_) => return None,
    };
    Some((
        Hosts {
            source,
            destination,
        },
        fragment,
    ))
}

/// None for a datagram that was cut short and is plainly not SNMP.
fn udp(frame: &Frame, hosts: Hosts, bytes: &[u8]) -> Option<Result<Captured, Problem>> {
    let Ok(header) = UdpHeaderSlice::from_slice(bytes) else {
        return Some(Err(cut_short(frame)));
    };
    let Some(payload) = bytes.get(UDP_HEADER_BYTES..header.length().into()) else {
        let begins_as_snmp = bytes.get(UDP_HEADER_BYTES) == Some(&0x30);
        let matters = begins_as_snmp || header.destination_port() == TRAP_PORT;
        return matters.then(|| Err(cut_short(frame)));
    };
    Some(Ok(Captured {
        number: frame.number,
        time: frame.time,
        source: SocketAddr::new(hosts.source, header.source_port()),
        destination: SocketAddr::new(hosts.destination, header.destination_port()),
        payload: payload.into(),
    }))
}

fn cut_short(frame: &Frame) -> Problem {
    Problem::new(format!(
        "packet {}: only its start was captured",
        frame.number
    ))
    .hint("capture whole packets, with `tcpdump -s 0`")
}
