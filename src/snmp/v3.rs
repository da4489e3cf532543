//! The SNMPv3 envelope (RFC 3412 and 3414): reading, verifying and decrypting it.

mod sealer;

use std::ops::Deref;

use async_snmp::v3::{LocalizedKey, PrivKey, auth};

pub use self::sealer::Sealer;
use super::{
    RejectReason, Rejection,
    ber::{self, Header, Padding, Walker, tag},
    engine_id::ID_BYTES,
    engines::EngineClock,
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
/// Twice what the standard allows. A longer engine ID or context name is neither kept nor echoed.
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

/// The fields of a message that lie outside its PDU.
#[derive(Clone, Copy)]
pub struct Heading<'a> {
    pub message_id: i64,
    pub level: Level,
    pub reportable: bool,
    pub engine_id: &'a [u8],
    pub clock: EngineClock,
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
        let mut walker = Walker::new(datagram);
        if walker.enter().is_none() || walker.count() != Some(VERSION) {
            return Err(damaged_header());
        }

        let global = GlobalData::read(&mut walker).ok_or_else(damaged_header)?;
        let level = global.level()?;
        Self::read_security(datagram, walker, &global, level).ok_or_else(damaged_header)
    }

    /// Reads the USM security parameters, at which `walker` stands.
    fn read_security(
        datagram: &'a [u8],
        mut walker: Walker<'a>,
        global: &GlobalData,
        level: Level,
    ) -> Option<Self> {
        // The parameters are a sequence inside a string.
        step_in(&mut walker)?;
        step_in(&mut walker)?;

        let engine_id = walker.expect(tag::OCTET_STRING)?;
        if engine_id.len() > MAX_NAME_BYTES {
            return None;
        }
        let is_odd = !ID_BYTES.contains(&engine_id.len());
        walker.quirks.note_if(is_odd, Quirk::OddEngineId);

        let clock = EngineClock {
            boots: walker.count()?,
            time: walker.count()?,
        };
        let user = walker.expect(tag::OCTET_STRING)?;
        let digest = walker.expect(tag::OCTET_STRING)?;
        let digest_at = datagram.len() - walker.rest.len() - digest.len();
        let salt = walker.expect(tag::OCTET_STRING)?;
        walker.skip_end_of_contents();

        // `step_in` leaves the slack alone, so this is still that of the whole message.
        let trailing = match walker.slack {
            Some(slack @ 0..) if slack.unsigned_abs() < walker.rest.len() => slack.unsigned_abs(),
            _ => 0,
        };

        Some(Self {
            heading: Heading {
                message_id: global.message_id,
                level,
                reportable: global.flags & REPORTABLE_FLAG != 0,
                engine_id,
                clock,
                user,
            },
            max_size: global.max_size,
            quirks: walker.quirks,
            digest,
            digest_at,
            salt,
            datagram,
            payload_at: datagram.len() - walker.rest.len(),
            declared_end: datagram.len() - trailing,
        })
    }

    pub fn padding(&self) -> Padding {
        match self.heading.level {
            Level::Encrypted => Padding::Cipher,
            Level::Open | Level::Signed => Padding::None,
        }
    }

    pub fn size(&self) -> usize {
        self.datagram.len()
    }

    /// The scoped PDU or its ciphertext, unverified.
    pub fn unverified_payload(&self) -> &'a [u8] {
        &self.datagram[self.payload_at..]
    }

    /// The payload, if the digest is right.
    ///
    /// Bytes after the message are left out unless the digest covers them. Otherwise anyone could
    /// append varbinds to a signed trap.
    pub fn verified_payload(&self, key: &LocalizedKey) -> Option<&'a [u8]> {
        if self.is_signed_up_to(self.declared_end, key) {
            return Some(&self.datagram[self.payload_at..self.declared_end]);
        }

        // A sender that declares too short a length has signed the whole datagram.
        if self.declared_end < self.size() && self.is_signed_up_to(self.size(), key) {
            return Some(&self.datagram[self.payload_at..]);
        }
        None
    }

    fn is_signed_up_to(&self, end: usize, key: &LocalizedKey) -> bool {
        let message = &self.datagram[..end];
        auth::verify_message(key, message, self.digest_at, self.digest.len()) == Ok(true)
    }

    /// Decrypts the payload, or returns `None` if the result does not begin as a scoped PDU does.
    ///
    /// A wrong key passes that test about once in 500 million times.
    pub fn decrypt(
        &self,
        key: &PrivKey,
        payload: &[u8],
    ) -> Option<impl Deref<Target = [u8]> + use<>> {
        const DES_BLOCK: usize = 8;

        let mut ciphertext = Header::read(payload)?.rest;
        if key.protocol().is_des_family() {
            // DES decrypts whole blocks only.
            ciphertext = &ciphertext[..ciphertext.len() / DES_BLOCK * DES_BLOCK];
        }

        let EngineClock { boots, time } = self.heading.clock;
        let plain = key.decrypt(ciphertext, boots, time, self.salt).ok()?;

        let mut walker = Walker::new(&plain);
        let fits = walker.enter()? == tag::SEQUENCE
            && walker.field()?.tag == tag::OCTET_STRING
            && walker.field()?.tag == tag::OCTET_STRING
            && pdu::is_pdu(walker.peek()?);
        fits.then_some(plain)
    }
}

fn damaged_header() -> Rejection {
    Rejection::malformed("the SNMPv3 header is cut short or damaged")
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

/// The msgGlobalData of RFC 3412.
struct GlobalData {
    message_id: i64,
    max_size: usize,
    flags: u8,
    security_model: u32,
}

impl GlobalData {
    fn read(walker: &mut Walker) -> Option<Self> {
        step_in(walker)?;
        let global = Self {
            message_id: ber::signed(walker.expect(tag::INTEGER)?, &mut Quirks::default())?,
            max_size: walker.count()? as usize,
            flags: *walker.expect(tag::OCTET_STRING)?.first()?,
            security_model: walker.count()?,
        };
        walker.skip_end_of_contents();
        Some(global)
    }

    /// The USM security level that the flags ask for.
    fn level(&self) -> Result<Level, Rejection> {
        let model = self.security_model;
        if model != USM {
            let detail = format!("SNMPv3 with security model {model}: only USM (3) is supported");
            return Err(Rejection::new(RejectReason::UnsupportedVersion, detail));
        }

        match self.flags & (AUTH_FLAG | PRIVACY_FLAG) {
            0 => Ok(Level::Open),
            AUTH_FLAG => Ok(Level::Signed),
            PRIVACY_FLAG => Err(Rejection::malformed("privacy without authentication")),
            _ => Ok(Level::Encrypted),
        }
    }
}

/// The engine and name that a PDU is about. An answer echoes them.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub engine_id: &'a [u8],
    pub name: &'a [u8],
}

impl<'a> Context<'a> {
    /// An engine's default context, whose name is empty.
    pub fn of(engine_id: &'a [u8]) -> Self {
        Self {
            engine_id,
            name: &[],
        }
    }
}

pub fn read_scoped(bytes: &[u8], padding: Padding) -> Option<(Context<'_>, Pdu<'_>)> {
    let mut walker = Walker::new(bytes);
    walker.enter()?;

    let context = Context {
        engine_id: read_context_field(&mut walker)?,
        name: read_context_field(&mut walker)?,
    };
    Some((context, Pdu::read(walker, padding)?))
}

/// Reads the context's engine ID or name. One that is missing or too long is taken as empty.
fn read_context_field<'a>(walker: &mut Walker<'a>) -> Option<&'a [u8]> {
    if pdu::is_pdu(walker.peek()?) {
        walker.quirks.note(Quirk::MissingField);
        return Some(&[]);
    }

    let field = walker.expect(tag::OCTET_STRING)?;
    if field.len() > MAX_NAME_BYTES {
        return Some(&[]);
    }
    Some(field)
}
