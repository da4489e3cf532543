//! The asking end, without a socket: it makes the datagram of a request, and reads its answer.

use super::{
    Credentials, Request, Response, User, encode,
    peer::{Peer, Said},
    user::Level,
    v3::{Complaint, Context, Sealer},
};
use crate::model::{Keyword, Oid, Tick, clip};

/// snmpUnavailableContexts and snmpUnknownContexts, of RFC 3413.
const CONTEXT_COUNTERS: &[u32] = &[1, 3, 6, 1, 6, 3, 12, 1];

/// What a datagram means for the request that awaits it.
#[derive(Debug, PartialEq)]
pub enum Progress {
    Answered(Response),
    /// The agent's engine ID or clock was learned. Encode the request again, and send it.
    SendAgain,
    /// With the cause, and the likely fix.
    Refused(String),
}

/// Talks to one agent, and remembers its SNMPv3 engine.
pub struct Requester {
    peer: Peer,
    sealer: Sealer,
}

impl Requester {
    pub fn new() -> Self {
        Self {
            peer: Peer::default(),
            sealer: Sealer::new(),
        }
    }

    pub fn knows_engine(&self, credentials: &Credentials) -> bool {
        matches!(credentials, Credentials::V3(user) if self.peer.engine_id(user).is_some())
    }

    pub fn forget_engine(&mut self) {
        self.peer = Peer::default();
    }

    /// The datagram to send. In SNMPv3 it is a probe until the agent is discovered.
    pub fn encode(
        &self,
        credentials: &Credentials,
        now: Tick,
        request_id: i32,
        context: &[u8],
        request: &Request,
    ) -> Vec<u8> {
        let pdu = request.pdu(request_id);
        match credentials {
            Credentials::V1(name) => encode::community_message(0, name.expose().as_bytes(), pdu),
            Credentials::V2c(name) => encode::community_message(1, name.expose().as_bytes(), pdu),
            Credentials::V3(user) => {
                let context = Context {
                    engine_id: self.peer.engine_id(user).unwrap_or_default(),
                    name: context,
                };
                self.peer
                    .seal(&self.sealer, user, now, request_id, context, &pdu)
            }
        }
    }

    /// Returns `None` if the datagram does not answer this request id, or cannot be trusted.
    pub fn handle(
        &mut self,
        credentials: &Credentials,
        now: Tick,
        request_id: i32,
        datagram: &[u8],
    ) -> Option<Progress> {
        let is_awaited = |id| id == request_id;
        let heard = self.peer.read(credentials, now, datagram, is_awaited)?;

        Some(match (heard.said, credentials) {
            (Said::Response(response), _) => Progress::Answered(response),
            (Said::SendAgain, _) => Progress::SendAgain,
            (Said::Complaint(complaint), Credentials::V3(user)) => {
                Progress::Refused(explain_complaint(complaint, user))
            }
            (Said::Complaint(complaint), _) => Progress::Refused(complaint.to_string()),
            (Said::Report(counter), _) => Progress::Refused(explain_report(&counter)),
        })
    }

    /// What to check when an agent that was just discovered drops the request itself.
    pub fn silence_hint(credentials: &Credentials) -> String {
        match credentials {
            Credentials::V3(user) if user.level() == Level::Encrypted => privacy_hint(user),
            _ => "check that the user may read, and in this context".into(),
        }
    }
}

fn explain_complaint(complaint: Complaint, user: &User) -> String {
    let name = &user.name;
    match complaint {
        Complaint::UnknownUser => {
            format!("the device does not know the user {name}; check `user`, or add it there")
        }
        Complaint::SecurityLevel => format!(
            "the device does not accept the user {name} at {}; set `auth` and `privacy` as they \
             are there",
            user.level().as_str()
        ),
        Complaint::WrongDigest => {
            "the device finds the digest wrong; check `auth` and `auth_password`".into()
        }
        Complaint::DecryptionFailed => {
            format!("the device cannot decrypt; {}", privacy_hint(user))
        }
        Complaint::NotInTimeWindow | Complaint::UnknownEngineId => {
            "the device refuses its own engine ID or clock; restart its SNMP agent".into()
        }
    }
}

fn privacy_hint(user: &User) -> String {
    let hint = "check `privacy` and `privacy_password`";
    match user.other_key_extension() {
        Some(other) => format!("{hint}, or try `privacy = \"{}\"`", other.as_str()),
        None => hint.into(),
    }
}

fn explain_report(counter: &Oid) -> String {
    if counter.starts_with(CONTEXT_COUNTERS) {
        return "the device does not know this context; let the user read it there".into();
    }
    format!("the device reports {}", clip(&counter.to_string(), 80))
}
