//! Writes an SNMPv3 message, encrypting it first and signing it last.

use async_snmp::v3::{DesSaltState, LocalizedKey, PersistedDesSaltState, SaltCounter, auth};
use rasn::{
    AsnType, Encode,
    types::{Any, OctetString},
};
use rasn_snmp::v3::{HeaderData, USMSecurityParameters};

use super::{AUTH_FLAG, Context, Heading, PRIVACY_FLAG, REPORTABLE_FLAG, USM, VERSION};
use crate::{
    model::MAX_DATAGRAM,
    snmp::{
        ber::tag,
        encode,
        user::{Keys, Level},
    },
};

/// `rasn_snmp::v3::Message`, but for a PDU that is already encoded.
#[derive(AsnType, Encode)]
struct WireMessage {
    version: u32,
    global_data: HeaderData,
    security_parameters: OctetString,
    scoped_data: Any,
}

/// Writes messages, and never encrypts two with the same salt.
pub struct Sealer {
    aes: SaltCounter,
    des: DesSaltState,
}

impl Sealer {
    pub fn new() -> Self {
        let aes = SaltCounter::new().expect("the system has random numbers");

        // Half of a DES salt only has to differ between runs, so it is random and not stored.
        let epoch = PersistedDesSaltState::new((aes.next() >> 34) as u32 + 1);
        let des = epoch.and_then(|epoch| DesSaltState::restart(epoch, |_| Ok::<_, String>(())));
        Self {
            aes,
            des: des.expect("30 bits are a valid epoch"),
        }
    }

    /// Writes a message at the heading's level.
    ///
    /// The result is empty if `keys` do not reach that level, or if DES has used up its four
    /// billion salts. No receiver takes an empty datagram for a message.
    pub fn seal(
        &self,
        heading: Heading,
        keys: Option<&Keys>,
        context: Context,
        pdu: &[u8],
    ) -> Vec<u8> {
        self.try_seal(heading, keys, context, pdu)
            .unwrap_or_default()
    }

    fn try_seal(
        &self,
        heading: Heading,
        keys: Option<&Keys>,
        context: Context,
        pdu: &[u8],
    ) -> Option<Vec<u8>> {
        let string = |bytes| encode::field(tag::OCTET_STRING, bytes);
        let scoped = [&string(context.engine_id), &string(context.name), pdu].concat();
        let mut payload = encode::field(tag::SEQUENCE, &scoped);

        let mut flags = if heading.reportable {
            REPORTABLE_FLAG
        } else {
            0
        };
        let mut signer = None;
        if heading.level >= Level::Signed {
            flags |= AUTH_FLAG;
            signer = Some(&keys?.auth);
        }

        let mut salt = Vec::new();
        if heading.level == Level::Encrypted {
            flags |= PRIVACY_FLAG;
            let key = keys?.privacy.as_ref()?;
            let encrypted = if key.protocol().is_des_family() {
                key.encrypt_des_family(&payload, &self.des)
            } else {
                key.encrypt_aes(&payload, heading.clock.boots, heading.clock.time, &self.aes)
            };
            let (ciphertext, used) = encrypted.ok()?;
            payload = encode::field(tag::OCTET_STRING, &ciphertext);
            salt = used.to_vec();
        }

        // The digest is computed over the message with zeros in its place. Only the salt and the
        // payload follow it, so its place is measured from the end.
        let after_digest = encode::field(tag::OCTET_STRING, &salt).len() + payload.len();
        let digest_bytes = signer.map_or(0, LocalizedKey::mac_len);
        let security = USMSecurityParameters {
            authoritative_engine_id: heading.engine_id.to_vec().into(),
            authoritative_engine_boots: heading.clock.boots.into(),
            authoritative_engine_time: heading.clock.time.into(),
            user_name: heading.user.to_vec().into(),
            authentication_parameters: vec![0; digest_bytes].into(),
            privacy_parameters: salt.into(),
        };
        let mut message = encode::stock(&WireMessage {
            version: VERSION,
            global_data: HeaderData {
                message_id: heading.message_id.into(),
                max_size: MAX_DATAGRAM.into(),
                flags: vec![flags].into(),
                security_model: USM.into(),
            },
            security_parameters: encode::stock(&security).into(),
            scoped_data: Any::new(payload),
        });

        if let Some(key) = signer {
            let digest_at = message.len() - after_digest - digest_bytes;
            auth::authenticate_message(key, &mut message, digest_at, digest_bytes).ok()?;
        }
        Some(message)
    }
}
