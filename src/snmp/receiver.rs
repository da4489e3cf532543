//! Receives datagrams. Each one ends as exactly one [`Received`].

use std::net::IpAddr;

use super::{
    Access, Inform, LocalEngine, Notification, Received, RejectReason, Rejection,
    ber::{Padding, Walker, tag},
    encode,
    engines::EngineClock,
    pdu::{self, Pdu},
    quirk::Quirks,
    usm::Usm,
    v3::{self, Envelope},
};
use crate::model::{Tick, Version};

/// How many SNMPv3 engines are remembered, and how many were forgotten to make room.
pub struct EngineCounts {
    pub known: usize,
    pub forgotten: u64,
}

/// Holds what must outlive a reload of the config. Only SNMPv3 messages take its lock.
pub struct Receiver {
    pub(super) usm: Usm,
}

impl Receiver {
    /// `max_engines` bounds the SNMPv3 senders whose clocks and keys are remembered.
    pub fn new(local: LocalEngine, max_engines: usize) -> Self {
        Self {
            usm: Usm::new(local, max_engines),
        }
    }

    pub fn local(&self) -> &LocalEngine {
        &self.usm.local
    }

    pub fn engine_counts(&self) -> EngineCounts {
        let engines = self.usm.engines();
        EngineCounts {
            known: engines.count(),
            forgotten: engines.forgotten,
        }
    }

    /// Verifies and decodes a datagram. An encrypted PDU is decrypted into `scratch`.
    pub fn receive<'a>(
        &self,
        access: &'a Access,
        now: Tick,
        source: IpAddr,
        datagram: &'a [u8],
        scratch: &'a mut Vec<u8>,
    ) -> Received<'a> {
        let source = source.to_canonical();
        match Framing::read(datagram) {
            Ok(Framing::Community(message)) => match access.check_community(message.name, source) {
                Ok(community) => message.accept(community),
                Err(rejection) => rejection.into(),
            },
            Ok(Framing::V3) => self.usm.receive(access, now, source, datagram, scratch),
            Err(rejection) => rejection.into(),
        }
    }
}

/// A datagram that was decoded outside any daemon.
pub struct Inspected<'a> {
    pub received: Received<'a>,
    /// Why the config would refuse a v1 or v2c notification that was decoded all the same.
    pub refusal: Option<Rejection>,
}

/// Decodes a datagram without a daemon's state.
///
/// A v1 or v2c message is decoded whatever its community. An SNMPv3 message needs its user, but is
/// taken to be in time and, if it is an inform, to be addressed to the right engine.
pub fn inspect<'a>(
    access: &'a Access,
    source: IpAddr,
    datagram: &'a [u8],
    scratch: &'a mut Vec<u8>,
) -> Inspected<'a> {
    if let Ok(Framing::Community(message)) = Framing::read(datagram) {
        let checked = access.check_community(message.name, source.to_canonical());
        let community = *checked.as_ref().unwrap_or(&message.name);
        let received = message.accept(community);
        let refusal = match received {
            Received::Notification(_) => checked.err(),
            _ => None,
        };
        return Inspected { received, refusal };
    }

    let mut local = LocalEngine {
        id: LocalEngine::id_from([0; 16]),
        boots: 1,
        started: Tick(0),
    };
    let mut now = Tick(0);

    // Pose as the engine that the message names, at the time that it claims.
    if let Ok(Envelope { heading, .. }) = Envelope::read(datagram)
        && !heading.engine_id.is_empty()
    {
        local.id = heading.engine_id.into();
        // A clock of all zeros asks for the time. It stays a probe only if ours differs.
        if heading.clock != EngineClock::default() {
            local.boots = heading.clock.boots;
        }
        now = Tick(i64::from(heading.clock.time) * 1000);
    }

    Inspected {
        received: Receiver::new(local, 1).receive(access, now, source, datagram, scratch),
        refusal: None,
    }
}

/// A message, read far enough to tell its version.
pub(super) enum Framing<'a> {
    Community(CommunityMessage<'a>),
    V3,
}

/// A v1 or v2c message, read up to its PDU.
pub(super) struct CommunityMessage<'a> {
    version: u32,
    pub name: &'a [u8],
    pub walker: Walker<'a>,
    size: usize,
}

impl<'a> Framing<'a> {
    pub fn read(datagram: &'a [u8]) -> Result<Self, Rejection> {
        let mut walker = Walker::new(datagram);
        let (Some(tag::SEQUENCE), Some(version)) = (walker.enter(), walker.count()) else {
            return Err(Rejection::malformed("not an SNMP message"));
        };

        match version {
            // The version field is 0 for v1, and 1 for v2c.
            0 | 1 => {
                let name = walker.expect(tag::OCTET_STRING).ok_or_else(no_pdu)?;
                if !walker.peek().is_some_and(pdu::is_pdu) {
                    return Err(no_pdu());
                }
                Ok(Self::Community(CommunityMessage {
                    version,
                    name,
                    walker,
                    size: datagram.len(),
                }))
            }
            v3::VERSION => Ok(Self::V3),
            other => {
                let detail =
                    format!("version field {other}: only SNMP v1, v2c and v3 are supported");
                Err(Rejection::new(RejectReason::UnsupportedVersion, detail))
            }
        }
    }
}

impl<'a> CommunityMessage<'a> {
    fn accept(self, community: &'a [u8]) -> Received<'a> {
        let Some(pdu) = Pdu::read(self.walker, Padding::None) else {
            return no_pdu().into();
        };
        if !pdu.is_trap() && pdu.tag != tag::INFORM {
            return Rejection::not_a_notification(pdu.tag).into();
        }

        let version = if self.version == 0 {
            Version::V1
        } else {
            Version::V2c
        };
        let mut notification = Notification::new(version, pdu, Quirks::default());
        notification.community = Some(community);

        if pdu.tag == tag::INFORM {
            let wrap = |pdu| encode::community_message(self.version, self.name, pdu);
            let reply = encode::acknowledgement(&pdu, self.size, wrap);
            notification.inform = Some(Inform {
                request_id: pdu.request_id(),
                reply,
            });
        }
        Received::Notification(notification)
    }
}

fn no_pdu() -> Rejection {
    Rejection::malformed("it begins as an SNMP message, but is cut short or holds no PDU")
}
