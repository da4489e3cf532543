//! The sending end, without a socket: it makes datagrams and reads the answers to informs.
//!
//! Send what [`Originator::encode`] gives. For an inform, pass what comes back to
//! [`Originator::handle`], and encode again when that says so or when nothing comes.

use super::{
    Credentials, LocalEngine, Outgoing, Unsendable, User,
    ber::{self, tag},
    encode,
    engines::Clock,
    pdu::Pdu,
    quirk::Quirks,
    receiver::Message,
    user::{Keys, Level},
    v3::{self, Complaint, Context, Envelope, Heading, Sealer},
    varbinds::Varbinds,
};
use crate::model::{Keyword, MAX_DATAGRAM, Tick};

/// What a datagram means for the inform with this request id.
#[derive(Debug, PartialEq, Eq)]
pub enum Answer {
    Acknowledged {
        request_id: i32,
    },
    /// The receiver's engine ID or clock was learned, so the inform is to be encoded and sent anew.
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
    peer: Option<Peer>,
    sealer: Sealer,
}

/// The receiver's engine, which is authoritative for informs.
struct Peer {
    id: Vec<u8>,
    keys: Option<Keys>,
    clock: Clock,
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
        let heading = Heading {
            message_id: request_id.into(),
            level: user.level(),
            reportable: outgoing.inform,
            engine_id: &self.local.id,
            clock: self.local.clock(now),
            user: user.name.as_bytes(),
        };
        let context = Context {
            engine_id: &self.local.id,
            name: &[],
        };
        let (heading, keys) = match &self.peer {
            _ if !outgoing.inform => (heading, &self.local_keys),
            Some(peer) => {
                let clock = peer.clock.advanced(peer.heard, now);
                (
                    Heading {
                        engine_id: &peer.id,
                        clock,
                        ..heading
                    },
                    &peer.keys,
                )
            }
            None => {
                let (level, clock) = (Level::Open, Clock::default());
                let heading = Heading {
                    level,
                    clock,
                    engine_id: &[],
                    user: &[],
                    ..heading
                };
                let probe = encode::pdu(tag::GET, &encode::stock(&request_id), &[]);
                return self.sealer.seal(
                    heading,
                    None,
                    Context {
                        engine_id: &[],
                        name: &[],
                    },
                    &probe,
                );
            }
        };
        self.sealer.seal(
            heading,
            keys.as_ref(),
            context,
            &outgoing.v2_pdu(request_id),
        )
    }

    /// None if the datagram is no answer, or is not to be believed.
    pub fn handle(&mut self, now: Tick, datagram: &[u8]) -> Option<Answer> {
        match (Message::read(datagram).ok()?, &self.credentials) {
            (Message::Community(message), Credentials::V2c(community)) => {
                let pdu = Pdu::read(message.walker, false)?;
                response(&pdu).filter(|_| message.name == community.expose().as_bytes())
            }
            (Message::V3, Credentials::V3(user)) => {
                handle_v3(user, &mut self.peer, now, &Envelope::read(datagram).ok()?)
            }
            _ => None,
        }
    }
}

fn handle_v3(
    user: &User,
    peer: &mut Option<Peer>,
    now: Tick,
    envelope: &Envelope,
) -> Option<Answer> {
    let Heading {
        message_id,
        level,
        engine_id,
        clock,
        ..
    } = envelope.heading;
    let known = peer.as_mut().filter(|peer| peer.id == engine_id);
    let keys = known.as_ref().and_then(|peer| peer.keys.as_ref());
    let plain;
    let scoped = match level {
        Level::Open => envelope.unverified_payload(),
        Level::Signed => envelope.verified_payload(&keys?.auth)?,
        Level::Encrypted => {
            let payload = envelope.verified_payload(&keys?.auth)?;
            plain = envelope.decrypt(keys?.privacy.as_ref()?, payload)?;
            &plain
        }
    };
    let (_, pdu) = v3::read_scoped(scoped, level == Level::Encrypted)?;
    if pdu.tag != tag::REPORT {
        return response(&pdu).filter(|_| known.is_some() && level == user.level());
    }
    // A report may not have been able to read the request id, but the message id is the same.
    let request_id = message_id.try_into().ok()?;
    let counter = ber::oid(
        Varbinds { rest: pdu.list }.next()?.name?,
        &mut Quirks::default(),
    );
    match (
        Complaint::ALL
            .iter()
            .find(|complaint| complaint.counter() == counter),
        known,
    ) {
        (Some(Complaint::UnknownEngineId), None) => {
            *peer = Some(Peer {
                id: engine_id.into(),
                keys: user.keys(engine_id),
                clock,
                heard: now,
            });
            Some(Answer::SendAgain { request_id })
        }
        // The answer to another probe, sent before the first was answered.
        (Some(Complaint::UnknownEngineId), Some(_)) => None,
        (Some(Complaint::NotInTimeWindow), Some(peer)) if level != Level::Open => {
            (peer.clock, peer.heard) = (clock, now);
            Some(Answer::SendAgain { request_id })
        }
        (Some(complaint), _) => Some(Answer::Refused {
            request_id,
            cause: complaint.to_string(),
        }),
        (None, _) => {
            let cause = format!(
                "the receiver reports {}",
                crate::model::clip(&counter.to_string(), 80)
            );
            Some(Answer::Refused { request_id, cause })
        }
    }
}

fn response(pdu: &Pdu) -> Option<Answer> {
    let request_id = pdu
        .request_id()
        .try_into()
        .ok()
        .filter(|_| pdu.tag == tag::RESPONSE)?;
    Some(
        match ber::signed(pdu.error_status, &mut Quirks::default())? {
            0 => Answer::Acknowledged { request_id },
            status => {
                let cause = format!("the receiver answers with error status {status}");
                Answer::Refused { request_id, cause }
            }
        },
    )
}
