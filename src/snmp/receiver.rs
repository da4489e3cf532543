//! The way in: each datagram ends as exactly one [`Received`].

use std::net::IpAddr;

use super::{
    Access, Inform, LocalEngine, Notification, RejectReason, Rejection,
    ber::{Walker, tag},
    encode,
    pdu::Pdu,
    quirk::Quirks,
    usm::Usm,
    v3::{self, Envelope},
};
use crate::model::{Tick, Version};

pub enum Received<'a> {
    Notification(Notification<'a>),
    /// A round of SNMPv3 discovery. It is no event, and is answered at once.
    Probe {
        reply: Vec<u8>,
    },
    Rejected {
        rejection: Rejection,
        reply: Option<Vec<u8>>,
    },
}

impl From<Rejection> for Received<'_> {
    fn from(rejection: Rejection) -> Self {
        Self::Rejected {
            rejection,
            reply: None,
        }
    }
}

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

    /// `scratch` takes what is decrypted.
    pub fn receive<'a>(
        &self,
        access: &'a Access,
        now: Tick,
        source: IpAddr,
        datagram: &'a [u8],
        scratch: &'a mut Vec<u8>,
    ) -> Received<'a> {
        let source = source.to_canonical();
        match Message::read(datagram) {
            Ok(Message::Community(message)) => match access.check_community(message.name, source) {
                Ok(()) => message.accept(),
                Err(rejection) => rejection.into(),
            },
            Ok(Message::V3) => self.usm.receive(access, now, source, datagram, scratch),
            Err(rejection) => rejection.into(),
        }
    }
}

/// A datagram looked at by itself, away from any daemon.
pub struct Inspected<'a> {
    pub received: Received<'a>,
    /// Why the config would refuse a v1 or v2c notification that was decoded all the same.
    pub refusal: Option<Rejection>,
}

/// Decodes v1 and v2c whatever the community. SNMPv3 needs its user, but is taken to be in time
/// and, if an inform, addressed to the right engine.
pub fn inspect<'a>(
    access: &'a Access,
    source: IpAddr,
    datagram: &'a [u8],
    scratch: &'a mut Vec<u8>,
) -> Inspected<'a> {
    if let Ok(Message::Community(message)) = Message::read(datagram) {
        let refusal = access
            .check_community(message.name, source.to_canonical())
            .err();
        let received = message.accept();
        let decoded = matches!(received, Received::Notification(_));
        return Inspected {
            received,
            refusal: refusal.filter(|_| decoded),
        };
    }
    let mut local = LocalEngine {
        id: LocalEngine::id_from([0; 16]),
        boots: 1,
        started: Tick(0),
    };
    let mut now = Tick(0);
    if let Ok(Envelope { heading, .. }) = Envelope::read(datagram)
        && !heading.engine_id.is_empty()
    {
        local.id = heading.engine_id.into();
        local.boots = heading.clock.boots.max((heading.clock.time == 0).into());
        now = Tick(i64::from(heading.clock.time) * 1000);
    }
    let received = Receiver::new(local, 1).receive(access, now, source, datagram, scratch);
    Inspected {
        received,
        refusal: None,
    }
}

pub(super) enum Message<'a> {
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

impl<'a> Message<'a> {
    pub fn read(datagram: &'a [u8]) -> Result<Self, Rejection> {
        let mut walker = Walker::new(datagram);
        let is_sequence = walker.enter() == Some(tag::SEQUENCE);
        let version = walker.count().filter(|_| is_sequence);
        match version.ok_or_else(|| Rejection::malformed("not an SNMP message"))? {
            version @ (0 | 1) => {
                let name = walker.expect(tag::OCTET_STRING);
                let name = name.filter(|_| walker.peek().is_some_and(super::pdu::is_pdu));
                let name = name.ok_or_else(no_pdu)?;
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
    fn accept(self) -> Received<'a> {
        let Some(pdu) = Pdu::read(self.walker, false) else {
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
        notification.community = Some(self.name);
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
