//! The sending end, without a socket: it makes datagrams and reads the answers to informs.
//!
//! Send what [`Originator::encode`] returns. For an inform, pass each reply to
//! [`Originator::handle`]. Encode again on [`Answer::SendAgain`], or if no reply comes.

use super::{
    Credentials, LocalEngine, Outgoing, Unsendable, User, encode,
    peer::{Heard, Peer, Said},
    response::status,
    user::Keys,
    v3::{Context, Heading, Sealer},
};
use crate::model::{MAX_DATAGRAM, Tick, clip};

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
    peer: Peer,
    sealer: Sealer,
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
            peer: Peer::default(),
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
        let context = Context::of(&self.local.id);
        let pdu = outgoing.v2_pdu(request_id);

        // The receiver's engine is authoritative for an inform, and ours for a trap.
        if outgoing.inform {
            return self
                .peer
                .seal(&self.sealer, user, now, request_id, context, &pdu);
        }
        let heading = Heading {
            message_id: request_id.into(),
            level: user.level(),
            reportable: false,
            engine_id: &self.local.id,
            clock: self.local.clock(now),
            user: user.name.as_bytes(),
        };
        self.sealer
            .seal(heading, self.local_keys.as_ref(), context, &pdu)
    }

    /// Reads a reply. Returns `None` if it is not an answer, or cannot be trusted.
    pub fn handle(&mut self, now: Tick, datagram: &[u8]) -> Option<Answer> {
        let Heard { request_id, said } =
            self.peer.read(&self.credentials, now, datagram, |_| true)?;

        let cause = match said {
            Said::Response(response) => match response.error_status {
                status::NO_ERROR => return Some(Answer::Acknowledged { request_id }),
                status => format!("the receiver answers with error status {status}"),
            },
            Said::SendAgain => return Some(Answer::SendAgain { request_id }),
            Said::Complaint(complaint) => complaint.to_string(),
            Said::Report(counter) => {
                format!("the receiver reports {}", clip(&counter.to_string(), 80))
            }
        };
        Some(Answer::Refused { request_id, cause })
    }
}
