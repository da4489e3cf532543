//! A trap or inform that was accepted, still as slices of its datagram.

use super::{
    Contents,
    ber::tag,
    pdu::Pdu,
    quirk::{Quirk, Quirks},
};
use crate::model::Version;

/// Has no `Debug`, because it holds the community.
pub struct Notification<'a> {
    pub version: Version,
    pub user: Option<&'a str>,
    /// The sender's SNMPv3 engine. Empty if it names none.
    pub engine_id: &'a [u8],
    /// The SNMPv3 context's name. Empty for the default one.
    pub context: &'a [u8],
    pub community: Option<&'a [u8]>,
    pub uptime: Option<u32>,
    pub inform: Option<Inform>,
    pdu: Pdu<'a>,
}

pub struct Inform {
    pub request_id: i64,
    /// The acknowledgement, to be sent once the inform is on disk.
    pub reply: Vec<u8>,
}

impl<'a> Notification<'a> {
    pub(super) fn new(version: Version, mut pdu: Pdu<'a>, envelope: Quirks) -> Self {
        pdu.quirks.merge(envelope);
        let mismatched = (pdu.tag == tag::TRAP_V1) != (version == Version::V1);
        pdu.quirks.note_if(mismatched, Quirk::WrongVersion);
        Self {
            version,
            user: None,
            engine_id: &[],
            context: &[],
            community: None,
            uptime: pdu.uptime,
            inform: None,
            pdu,
        }
    }

    /// Appends bytes that identify this notification's repeats.
    ///
    /// They cover the version, user, engine and context, whether this is an inform, and all that
    /// [`Self::contents`] is made from. Repeats that differ only in uptime, request id or community
    /// give the same bytes. One trap in two encodings need not.
    ///
    /// A relay's snmpTrapCommunity.0 is among the bytes, so they must not be stored or shown.
    pub fn write_identity(&self, out: &mut Vec<u8>) {
        let Pdu {
            tag,
            v1,
            around_uptime,
            quirks,
            ..
        } = self.pdu;

        out.extend_from_slice(&[
            self.version as u8,
            (tag == tag::INFORM).into(),
            v1.is_some().into(),
        ]);
        out.extend_from_slice(&quirks.bits().to_le_bytes());

        write_part(out, self.user.unwrap_or_default().as_bytes());
        if self.version == Version::V3 {
            write_part(out, self.engine_id);
            write_part(out, self.context);
        }
        if let Some(v1) = v1 {
            for field in [v1.enterprise, v1.agent_address, v1.generic, v1.specific] {
                write_part(out, field);
            }
        }
        for varbinds in around_uptime {
            write_part(out, varbinds);
        }
    }

    pub fn contents(&self) -> Contents {
        Contents::read(self.pdu.v1, self.pdu.around_uptime, self.pdu.quirks)
    }
}

/// Writes the length first, so that different parts never join to the same bytes.
fn write_part(out: &mut Vec<u8>, part: &[u8]) {
    out.extend_from_slice(&(part.len() as u32).to_le_bytes());
    out.extend_from_slice(part);
}
