//! Why a datagram was refused.

use crate::model::{clip, keywords, one_line};

keywords! {
    pub enum RejectReason {
        Malformed = "malformed",
        UnsupportedVersion = "unsupported_version",
        NotANotification = "not_a_notification",
        UnknownCommunity = "unknown_community",
        UnknownUser = "unknown_user",
        UnknownEngineId = "unknown_engine_id",
        WrongDigest = "wrong_digest",
        DecryptionFailed = "decryption_failed",
        SecurityLevel = "security_level",
        NotInTimeWindow = "not_in_time_window",
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rejection {
    pub reason: RejectReason,
    /// The cause and its likely fix, on one short line. It never holds a community or a key.
    pub detail: String,
}

impl Rejection {
    pub(super) fn new(reason: RejectReason, detail: impl Into<String>) -> Self {
        Self {
            reason,
            detail: detail.into(),
        }
    }

    pub(super) fn malformed(detail: &str) -> Self {
        Self::new(RejectReason::Malformed, detail)
    }

    /// A rejection that names the user. The name comes from the sender, so it is made safe first.
    pub(super) fn of_user(reason: RejectReason, name: &[u8], detail: &str) -> Self {
        /// The longest that RFC 3414 allows.
        const MAX_NAME: usize = 32;

        let name = String::from_utf8_lossy(name);
        let name = if name.is_empty() {
            "(no name)".into()
        } else {
            clip(&name, MAX_NAME)
        };
        Self::new(reason, format!("user {}: {detail}", one_line(&name)))
    }

    pub(super) fn not_a_notification(pdu_tag: u8) -> Self {
        let what = match pdu_tag {
            super::ber::tag::RESPONSE | super::ber::tag::REPORT => "an answer to a request",
            _ => "a request meant for an agent, usually on port 161",
        };
        Self::new(
            RejectReason::NotANotification,
            format!("not a trap or an inform, but {what}"),
        )
    }
}
