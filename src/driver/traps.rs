//! Traps and informs in the form in which a core takes them.

use std::net::SocketAddr;

use crate::{alerts::Arrival, listen::ReturnPath, model::Moment, records::Fingerprint};

/// A notification that has been verified and judged.
pub struct Accepted {
    pub at: Moment,
    pub arrival: Arrival,
    /// Boxed, so that a trap does not pay for the size of an inform.
    pub inform: Option<Box<AcceptedInform>>,
}

pub struct AcceptedInform {
    pub fingerprint: Fingerprint,
    pub answer: InformAnswer,
}

/// The response to an inform, which is held back until the inform is durable.
pub struct InformAnswer {
    pub path: ReturnPath,
    pub to: SocketAddr,
    pub reply: Vec<u8>,
}

impl InformAnswer {
    pub(super) fn send(self) {
        self.path.send(self.to, self.reply);
    }
}
