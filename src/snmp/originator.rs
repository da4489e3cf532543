//! The sending end, without a socket: it makes datagrams and reads the answers to informs.
//!
//! Send what [`Originator::encode`] returns. For an inform, pass each reply to
//! [`Originator::handle`]. Encode again on [`Answer::SendAgain`], or if no reply comes.

use super::{
    Credentials, LocalEngine, Outgoing, Unsendable, User,
    ber::{self, Padding, tag},
    encode,
    engines::EngineClock,
    pdu::Pdu,
    quirk::Quirks,
    receiver::Framing,
    user::{Keys, Level},
    v3::{self, Complaint, Context, Envelope, Heading, Sealer},
    varbinds::Varbinds,
};
use crate::model::{Keyword, MAX_DATAGRAM, Tick, clip};

/// What a datagram means for the inform with this request id.
#[derive(Debug, PartialEq, Eq)]
pub enum Answer {
    Acknowledged {
        request_id: i32,
    },
    /// The receiver's engine ID or clock was learned. Encode the inform again, and send it.
    SendAgain {
        request_id: i32,
    },
    Refused {
        request_id: i32,
        cause: String,
    },
}

impl Answer {
    pub fn request_id(&self) -> i32 {
        let (Self::Acknowledged { request_id }
        | Self::SendAgain { request_id }
        | Self::Refused { request_id, .. }) = self;
        *request_id
    }
}

/// Talks to one receiver.
pub struct Originator {
    credentials: Credentials,
    local: LocalEngine,
    local_keys: Option<Keys>,
    peer: Option<PeerEngine>,
    sealer: Sealer,
}

/// The receiver's engine, which is authoritative for informs.
struct PeerEngine {
    id: Vec<u8>,
    keys: Option<Keys>,
    clock: EngineClock,
    heard: Tick,
}

impl Originator {
    /// `local` is the engine that SNMPv3 traps come from.
    pub fn new(credentials: Credentials, local: LocalEngine) -> Self {
        let local_keys = match &credentials {
            Credentials::V3(user) => user.keys(&local.id),
            _ => None,
        };
        Self {
            credentials,
            local,
            local_keys,
            peer: None,
            sealer: Sealer::new(),
        }
    }

    /// The datagram to send. For an SNMPv3 inform it is a probe until the receiver is discovered.
    /// `request_id` must not be negative.
    pub fn encode(
        &self,
        now: Tick,
        request_id: i32,
        outgoing: &Outgoing,
    ) -> Result<Vec<u8>, Unsendable> {
        outgoing.check_oids()?;

        let datagram = match &self.credentials {
            Credentials::V1(community) => {
                encode::community_message(0, community.expose().as_bytes(), outgoing.v1_pdu()?)
            }
            Credentials::V2c(community) => {
                super::encode_v2c(community.expose(), request_id, outgoing)
            }
            Credentials::V3(user) => self.encode_v3(user, now, request_id, outgoing),
        };

        match datagram.len() {
            ..=MAX_DATAGRAM => Ok(datagram),
            size => Err(Unsendable::TooLarge(size)),
        }
    }

    fn encode_v3(&self, user: &User, now: Tick, request_id: i32, outgoing: &Outgoing) -> Vec<u8> {
        let mut heading = Heading {
            message_id: request_id.into(),
            level: user.level(),
            reportable: outgoing.inform,
            engine_id: &self.local.id,
            clock: self.local.clock(now),
            user: user.name.as_bytes(),
        };
        let mut keys = self.local_keys.as_ref();

        // Our engine is authoritative for a trap, and the receiver's for an inform.
        if outgoing.inform {
            let Some(peer) = &self.peer else {
                return self.discovery_probe(request_id);
            };
            heading.engine_id = &peer.id;
            heading.clock = peer.clock.advanced(peer.heard, now);
            keys = peer.keys.as_ref();
        }

        let pdu = outgoing.v2_pdu(request_id);
        self.sealer
            .seal(heading, keys, Context::of(&self.local.id), &pdu)
    }

    /// The empty request of RFC 3414, section 4, which asks the receiver for its engine ID.
    fn discovery_probe(&self, request_id: i32) -> Vec<u8> {
        let heading = Heading {
            message_id: request_id.into(),
            level: Level::Open,
            reportable: true,
            engine_id: &[],
            clock: EngineClock::default(),
            user: &[],
        };
        let pdu = encode::pdu(tag::GET, &encode::stock(&request_id), &[]);
        self.sealer.seal(heading, None, Context::of(&[]), &pdu)
    }

    /// Reads a reply. Returns `None` if it is not an answer, or cannot be trusted.
    pub fn handle(&mut self, now: Tick, datagram: &[u8]) -> Option<Answer> {
        match (Framing::read(datagram).ok()?, &self.credentials) {
            (Framing::Community(message), Credentials::V2c(community)) => {
                if message.name != community.expose().as_bytes() {
                    return None;
                }
                response(&Pdu::read(message.walker, Padding::None)?)
            }
            (Framing::V3, Credentials::V3(user)) => {
                handle_v3(user, &mut self.peer, now, &Envelope::read(datagram).ok()?)
            }
            _ => None,
        }
    }
}

fn handle_v3(
    user: &User,
    peer: &mut Option<PeerEngine>,
    now: Tick,
    envelope: &Envelope,
) -> Option<Answer> {
    let heading = envelope.heading;
    let known = peer.as_ref().filter(|peer| peer.id == heading.engine_id);
    let keys = known.and_then(|peer| peer.keys.as_ref());

    let plain;
    let scoped = match heading.level {
        Level::Open => envelope.unverified_payload(),
        Level::Signed => envelope.verified_payload(&keys?.auth)?,
        Level::Encrypted => {
            let payload = envelope.verified_payload(&keys?.auth)?;
            plain = envelope.decrypt(keys?.privacy.as_ref()?, payload)?;
            &plain
        }
    };
    let (_, pdu) = v3::read_scoped(scoped, envelope.padding())?;

    if pdu.tag == tag::REPORT {
        return handle_report(user, peer, now, heading, &pdu);
    }
    // Anyone could forge a response at a lower level than the user's.
    if known.is_none() || heading.level != user.level() {
        return None;
    }
    response(&pdu)
}

fn handle_report(
    user: &User,
    peer: &mut Option<PeerEngine>,
    now: Tick,
    heading: Heading,
    report: &Pdu,
) -> Option<Answer> {
    // The receiver may have been unable to read the request id. We send it as the message id too.
    let request_id = heading.message_id.try_into().ok()?;

    let name = Varbinds { rest: report.list }.next()?.name?;
    let counter = ber::oid(name, &mut Quirks::default());
    let Some(complaint) = Complaint::ALL
        .iter()
        .find(|known| known.counter() == counter)
    else {
        let cause = format!("the receiver reports {}", clip(&counter.to_string(), 80));
        return Some(Answer::Refused { request_id, cause });
    };

    let known = peer.as_mut().filter(|peer| peer.id == heading.engine_id);
    match (complaint, known) {
        (Complaint::UnknownEngineId, None) => {
            *peer = Some(PeerEngine {
                id: heading.engine_id.into(),
                keys: user.keys(heading.engine_id),
                clock: heading.clock,
                heard: now,
            });
            Some(Answer::SendAgain { request_id })
        }
        // This answers a second probe, which was sent before the first was answered.
        (Complaint::UnknownEngineId, Some(_)) => None,
        // Only a signed report may set the clock of a known engine.
        (Complaint::NotInTimeWindow, Some(peer)) if heading.level != Level::Open => {
            peer.clock = heading.clock;
            peer.heard = now;
            Some(Answer::SendAgain { request_id })
        }
        _ => {
            let cause = complaint.to_string();
            Some(Answer::Refused { request_id, cause })
        }
    }
}

fn response(pdu: &Pdu) -> Option<Answer> {
    if pdu.tag != tag::RESPONSE {
        return None;
    }

    let request_id = pdu.request_id().try_into().ok()?;
    match ber::signed(pdu.error_status, &mut Quirks::default())? {
        0 => Some(Answer::Acknowledged { request_id }),
        status => {
            let cause = format!("the receiver answers with error status {status}");
            Some(Answer::Refused { request_id, cause })
        }
    }
}
