//! What became of one datagram.

use super::{Notification, Rejection};

#[expect(
    clippy::large_enum_variant,
    reason = "the large one is the usual one, and a box would allocate for each trap"
)]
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
