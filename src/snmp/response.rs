//! A response PDU, read as leniently as a trap.

use super::{
    Binding,
    ber::{self, tag},
    contents,
    pdu::Pdu,
    quirk::{Quirk, Quirks},
    varbinds::Varbinds,
};

/// The error statuses of RFC 3416 that change what is asked next.
pub mod status {
    pub const NO_ERROR: i64 = 0;
    pub const TOO_BIG: i64 = 1;
    pub const NO_SUCH_NAME: i64 = 2;
    pub const AUTHORIZATION_ERROR: i64 = 16;
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Response {
    pub error_status: i64,
    /// The position of the varbind at fault, from 1.
    pub error_index: i64,
    pub bindings: Vec<Binding>,
}

impl Response {
    pub(super) fn read(pdu: &Pdu) -> Option<Self> {
        if pdu.tag != tag::RESPONSE {
            return None;
        }

        // A varbind's position says what it answers, so nothing after a lost one can be placed.
        // Half a value would pass for the whole.
        let whole = Varbinds { rest: pdu.list }
            .take_while(|varbind| varbind.name.is_some() && !varbind.quirks.has(Quirk::Truncated));

        let quirks = &mut Quirks::default();
        Some(Self {
            error_status: ber::signed(pdu.error_status, quirks)?,
            error_index: pdu.error_index.into(),
            bindings: whole.map(|raw| contents::binding(raw, quirks)).collect(),
        })
    }

    /// Which of the `asked` varbinds an error is about, if the agent says or there is only one.
    pub(super) fn culprit(&self, asked: usize) -> Option<usize> {
        if asked == 1 {
            return Some(0);
        }
        if matches!(self.error_status, status::NO_ERROR | status::TOO_BIG) {
            return None;
        }

        let position = usize::try_from(self.error_index).ok()?.checked_sub(1)?;
        (position < asked).then_some(position)
    }

    /// Why it gave nothing for a varbind, unless that is only because there is no such object.
    pub(super) fn fault(&self) -> Option<String> {
        match self.error_status {
            status::NO_SUCH_NAME => None,
            status::NO_ERROR => Some("the answer leaves it out".into()),
            status::TOO_BIG => Some("the answer is too big for the device to send".into()),
            status => Some(format!("the device answers with error status {status}")),
        }
    }
}
