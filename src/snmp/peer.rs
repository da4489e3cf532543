//! The other end of an inform or a request: what is known of its SNMPv3 engine, and which of its
//! datagrams can be trusted.

use super::{
    Credentials, User,
    ber::{self, Padding, tag},
    encode,
    engines::EngineClock,
    pdu::Pdu,
    quirk::Quirks,
    receiver::Framing,
    response::Response,
    user::{Keys, Level},
    v3::{self, Complaint, Context, Envelope, Heading, Sealer},
    varbinds::Varbinds,
};
use crate::model::{Keyword, Oid, Tick};

/// What a datagram says of the message with this request id.
pub struct Heard {
    pub request_id: i32,
    pub said: Said,
}

pub enum Said {
    Response(Response),
    /// The peer's engine ID or clock was learned, so the message must be sealed and sent again.
    SendAgain,
    Complaint(Complaint),
    /// A report of another counter than USM's.
    Report(Oid),
}

#[derive(Default)]
pub struct Peer {
    engine: Option<PeerEngine>,
}

/// The peer's engine, which is authoritative for informs and requests.
struct PeerEngine {
    id: Vec<u8>,
    /// The fingerprint of the user whose keys these are.
    fingerprint: u128,
    keys: Option<Keys>,
    clock: EngineClock,
    heard: Tick,
}

impl Peer {
    /// The peer's engine ID, if it was discovered for this user.
    pub fn engine_id(&self, user: &User) -> Option<&[u8]> {
        Some(&self.engine(user)?.id)
    }

    fn engine(&self, user: &User) -> Option<&PeerEngine> {
        let engine = self.engine.as_ref()?;
        (engine.fingerprint == user.fingerprint).then_some(engine)
    }

    /// An SNMPv3 message with `pdu`, or a probe until the peer is discovered.
    pub fn seal(
        &self,
        sealer: &Sealer,
        user: &User,
        now: Tick,
        request_id: i32,
        context: Context,
        pdu: &[u8],
    ) -> Vec<u8> {
        let Some(engine) = self.engine(user) else {
            return discovery_probe(sealer, request_id);
        };

        let heading = Heading {
            message_id: request_id.into(),
            level: user.level(),
            reportable: true,
            engine_id: &engine.id,
            clock: engine.clock.advanced(engine.heard, now),
            user: user.name.as_bytes(),
        };
        sealer.seal(heading, engine.keys.as_ref(), context, pdu)
    }

    /// Returns `None` if the datagram is no answer to an awaited request id, or cannot be trusted.
    pub fn read(
        &mut self,
        credentials: &Credentials,
        now: Tick,
        datagram: &[u8],
        is_awaited: impl Fn(i32) -> bool,
    ) -> Option<Heard> {
        let heard = match (Framing::read(datagram).ok()?, credentials) {
            (Framing::Community(message), Credentials::V1(name) | Credentials::V2c(name)) => {
                if message.name != name.expose().as_bytes() {
                    return None;
                }
                response(&Pdu::read(message.walker, Padding::None)?)
            }
            (Framing::V3, Credentials::V3(user)) => {
                self.read_v3(user, now, &Envelope::read(datagram).ok()?, &is_awaited)
            }
            _ => None,
        };
        heard.filter(|heard| is_awaited(heard.request_id))
    }

    fn read_v3(
        &mut self,
        user: &User,
        now: Tick,
        envelope: &Envelope,
        is_awaited: impl Fn(i32) -> bool,
    ) -> Option<Heard> {
        let heading = envelope.heading;
        let known = self.engine(user).filter(|it| it.id == heading.engine_id);
        let keys = known.and_then(|engine| engine.keys.as_ref());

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
            // The peer may have been unable to read the request id. We send it as the message id
            // too. It is checked here, before the report can change what is known.
            let request_id = heading.message_id.try_into().ok()?;
            if !is_awaited(request_id) {
                return None;
            }
            let said = self.take_report(user, now, heading, &pdu)?;
            return Some(Heard { request_id, said });
        }

        // Anyone could forge a response at a lower level than the user's.
        if known.is_none() || heading.level != user.level() {
            return None;
        }
        response(&pdu)
    }

    fn take_report(
        &mut self,
        user: &User,
        now: Tick,
        heading: Heading,
        report: &Pdu,
    ) -> Option<Said> {
        let name = Varbinds { rest: report.list }.next()?.name?;
        let counter = ber::oid(name, &mut Quirks::default());
        let Some(&complaint) = Complaint::ALL.iter().find(|it| it.counter() == counter) else {
            return Some(Said::Report(counter));
        };

        let is_known = self.engine_id(user) == Some(heading.engine_id);
        match (complaint, self.engine.as_mut().filter(|_| is_known)) {
            (Complaint::UnknownEngineId, None) => {
                self.engine = Some(PeerEngine {
                    id: heading.engine_id.into(),
                    fingerprint: user.fingerprint,
                    keys: user.keys(heading.engine_id),
                    clock: heading.clock,
                    heard: now,
                });
                Some(Said::SendAgain)
            }
            // This answers a second probe, which was sent before the first was answered.
            (Complaint::UnknownEngineId, Some(_)) => None,
            // Only a signed report may set the clock of a known engine.
            (Complaint::NotInTimeWindow, Some(engine)) if heading.level != Level::Open => {
                engine.clock = heading.clock;
                engine.heard = now;
                Some(Said::SendAgain)
            }
            _ => Some(Said::Complaint(complaint)),
        }
    }
}

/// The empty request of RFC 3414, section 4, which asks the peer for its engine ID.
fn discovery_probe(sealer: &Sealer, request_id: i32) -> Vec<u8> {
    let heading = Heading {
        message_id: request_id.into(),
        level: Level::Open,
        reportable: true,
        engine_id: &[],
        clock: EngineClock::default(),
        user: &[],
    };
    let pdu = encode::pdu(tag::GET, &encode::stock(&request_id), &[]);
    sealer.seal(heading, None, Context::of(&[]), &pdu)
}

fn response(pdu: &Pdu) -> Option<Heard> {
    Some(Heard {
        request_id: pdu.request_id().try_into().ok()?,
        said: Said::Response(Response::read(pdu)?),
    })
}
