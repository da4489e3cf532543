//! The SNMPv3 envelope (RFC 3412 and 3414): reading, verifying and decrypting it.

mod sealer;

use std::ops::Deref;

use async_snmp::v3::{LocalizedKey, PrivKey, auth};

pub use self::sealer::Sealer;
use super::{
    RejectReason, Rejection,
    ber::{Header, Walker, tag},
    engines::{self, Clock},
    pdu::{self, Pdu},
    quirk::{Quirk, Quirks},
    user::Level,
};
use crate::model::{Oid, keywords};

pub const VERSION: u32 = 3;
const USM: u32 = 3;
const AUTH_FLAG: u8 = 1;
const PRIVACY_FLAG: u8 = 2;
const REPORTABLE_FLAG: u8 = 4;
/// Twice what the standard allows. Longer engine IDs and context names are neither kept nor echoed.
const MAX_NAME_BYTES: usize = 64;

keywords! {
    /// What a report says is wrong, in the order of the usmStats counters.
    pub enum Complaint {
        SecurityLevel = "the receiver does not accept this user at this security level",
        NotInTimeWindow = "the receiver finds the message outside its time window",
        UnknownUser = "the receiver does not know this user",
        UnknownEngineId = "the receiver has another engine ID",
        WrongDigest = "the receiver has another auth algorithm or password for this user",
        DecryptionFailed = "the receiver has another privacy algorithm or password for this user",
    }
}

impl Complaint {
    pub fn counter(self) -> Oid {
        Oid::new(super::oids::USM_STATS).child(&[self as u32 + 1, 0])
    }
}

/// What a message says of itself, outside its PDU.
#[derive(Clone, Copy)]
pub struct Heading<'a> {
    pub message_id: i64,
    pub level: Level,
    pub reportable: bool,
    pub engine_id: &'a [u8],
    pub clock: Clock,
    pub user: &'a [u8],
}

/// A message as received. Nothing in it is verified yet.
pub struct Envelope<'a> {
    pub heading: Heading<'a>,
    /// The longest answer that the sender can take.
    pub max_size: usize,
    pub quirks: Quirks,
    pub digest: &'a [u8],
    digest_at: usize,
    salt: &'a [u8],
    datagram: &'a [u8],
    payload_at: usize,
    /// Where the message says that it ends, if that is within the payload.
    declared_end: usize,
}

impl<'a> Envelope<'a> {
    pub fn read(datagram: &'a [u8]) -> Result<Self, Rejection> {
        let damaged = || Rejection::malformed("the SNMPv3 header is cut short or damaged");
        let mut walker = Walker::new(datagram);
        walker
            .enter()
            .and_then(|_| walker.count())
            .filter(|v| *v == VERSION)
            .ok_or_else(damaged)?;
        let slack = walker.slack;
        let (message_id, max_size, flags, model) = read_global(&mut walker).ok_or_else(damaged)?;
        if model != USM {
            let detail = format!("SNMPv3 with security model {model}: only USM (3) is supported");
            return Err(Rejection::new(RejectReason::UnsupportedVersion, detail));
        }
        let level = match (flags & AUTH_FLAG != 0, flags & PRIVACY_FLAG != 0) {
            (false, false) => Level::Open,
            (true, false) => Level::Signed,
            (true, true) => Level::Encrypted,
            (false, true) => return Err(Rejection::malformed("privacy without authentication")),
        };
        let mut read_security = || {
            // The parameters are a sequence inside a string.
            step_in(&mut walker)?;
            step_in(&mut walker)?;
            let engine_id = walker.expect(tag::OCTET_STRING)?;
            let clock = Clock {
                boots: walker.count()?,
                time: walker.count()?,
            };
            let user = walker.expect(tag::OCTET_STRING)?;
            let digest = walker.expect(tag::OCTET_STRING)?;
            let digest_at = datagram.len() - walker.rest.len() - digest.len();
            let salt = walker.expect(tag::OCTET_STRING)?;
            walker.skip_end_of_contents();
            let odd_id = !engines::ID_BYTES.contains(&engine_id.len());
            walker.quirks.note_if(odd_id, Quirk::OddEngineId);
            let spare = slack.and_then(|slack| usize::try_from(slack).ok());
            let spare = spare
                .filter(|spare| *spare < walker.rest.len())
                .unwrap_or(0);
            let reportable = flags & REPORTABLE_FLAG != 0;
            (engine_id.len() <= MAX_NAME_BYTES).then_some(Self {
                heading: Heading {
                    message_id,
                    level,
                    reportable,
                    engine_id,
                    clock,
                    user,
                },
                max_size,
                quirks: walker.quirks,
                digest,
                digest_at,
                salt,
                datagram,
                payload_at: datagram.len() - walker.rest.len(),
                declared_end: datagram.len() - spare,
            })
        };
        read_security().ok_or_else(damaged)
    }

    pub fn size(&self) -> usize {
        self.datagram.len()
    }

    /// The scoped PDU or its ciphertext, with nothing to vouch for it.
    pub fn unverified_payload(&self) -> &'a [u8] {
        &self.datagram[self.payload_at..]
    }

    /// The payload, if the digest is right. Bytes after the message are left out unless the digest
    /// covers them, or anyone could append varbinds to a signed trap.
    pub fn verified_payload(&self, key: &LocalizedKey) -> Option<&'a [u8]> {
        let whole = (self.declared_end < self.size()).then_some(self.size());
        let signed = std::iter::once(self.declared_end).chain(whole).find(|end| {
            let message = &self.datagram[..*end];
            auth::verify_message(key, message, self.digest_at, self.digest.len()) == Ok(true)
        });
        signed.map(|end| &self.datagram[self.payload_at..end])
    }

    /// None unless the key gives something that begins as a scoped PDU does, which a wrong key
    /// does about once in 500 million times.
    pub fn decrypt(
        &self,
        key: &PrivKey,
        payload: &[u8],
    ) -> Option<impl Deref<Target = [u8]> + use<>> {
        const DES_BLOCK: usize = 8;
        let mut ciphertext = Header::read(payload)?.rest;
        if key.protocol().is_des_family() {
            ciphertext = &ciphertext[..ciphertext.len() / DES_BLOCK * DES_BLOCK];
        }
        let Clock { boots, time } = self.heading.clock;
        let plain = key.decrypt(ciphertext, boots, time, self.salt).ok()?;
        let mut walker = Walker::new(&plain);
        let fits = walker.enter()? == tag::SEQUENCE
            && walker.field()?.tag == tag::OCTET_STRING
            && walker.field()?.tag == tag::OCTET_STRING
            && pdu::is_pdu(walker.peek()?);
        fits.then_some(plain)
    }
}

/// Steps into a container that ends before the message does.
fn step_in(walker: &mut Walker) -> Option<()> {
    let header = Header::read(walker.rest)?;
    walker
        .quirks
        .note_if(header.length.is_none(), Quirk::IndefiniteLength);
    walker.rest = header.rest;
    Some(())
}

/// The message id, largest size, flags and security model.
fn read_global(walker: &mut Walker) -> Option<(i64, usize, u8, u32)> {
    step_in(walker)?;
    let message_id = super::ber::signed(walker.expect(tag::INTEGER)?, &mut Quirks::default())?;
    let max_size = walker.count()? as usize;
    let flags = *walker.expect(tag::OCTET_STRING)?.first()?;
    let model = walker.count()?;
    walker.skip_end_of_contents();
    Some((message_id, max_size, flags, model))
}

/// The engine and name that a PDU is about. An answer echoes them.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub engine_id: &'a [u8],
    pub name: &'a [u8],
}

/// Reads a scoped PDU. `padded` says that it was encrypted.
pub fn read_scoped(bytes: &[u8], padded: bool) -> Option<(Context<'_>, Pdu<'_>)> {
    let mut walker = Walker::new(bytes);
    walker.enter()?;
    let mut name = || {
        if pdu::is_pdu(walker.peek()?) {
            walker.quirks.note(Quirk::MissingField);
            return Some(&[][..]);
        }
        let name = walker.expect(tag::OCTET_STRING)?;
        Some(if name.len() <= MAX_NAME_BYTES {
            name
        } else {
            &[]
        })
    };
    let context = Context {
        engine_id: name()?,
        name: name()?,
    };
    Some((context, Pdu::read(walker, padded)?))
}
