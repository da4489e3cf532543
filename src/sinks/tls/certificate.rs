//! Reads the key and the dates of an X.509 certificate of any version. webpki reads only version 3.

use der::{
    AnyRef, Decode, Encode, Tag, Tagged,
    asn1::{GeneralizedTime, UtcTime},
};
use rustls::{
    CertificateError,
    pki_types::{CertificateDer, SubjectPublicKeyInfoDer, UnixTime},
};

pub struct CertificateFields {
    pub public_key: SubjectPublicKeyInfoDer<'static>,
    not_before: UnixTime,
    not_after: UnixTime,
}

impl CertificateFields {
    pub fn of(certificate: &CertificateDer) -> Result<Self, CertificateError> {
        Self::parse(certificate).ok_or(CertificateError::BadEncoding)
    }

    /// The layout is in RFC 5280, 4.1.
    fn parse(certificate: &[u8]) -> Option<Self> {
        let parts = Vec::<AnyRef>::from_der(certificate).ok()?;
        let mut fields: Vec<AnyRef> = parts.first()?.decode_as().ok()?;

        // Version 1 leaves its version out.
        if fields.first()?.tag().is_context_specific() {
            fields.remove(0);
        }
        let [_serial, _algorithm, _issuer, validity, _subject, key, ..] = fields[..] else {
            return None;
        };

        let [not_before, not_after]: [AnyRef; 2] = validity.decode_as().ok()?;
        Some(Self {
            public_key: key.to_der().ok()?.into(),
            // A device with no clock may date its certificate before 1970, which cannot be read.
            not_before: time(not_before).unwrap_or(UnixTime::since_unix_epoch(Default::default())),
            not_after: time(not_after)?,
        })
    }

    pub fn check_dates(&self, time: UnixTime) -> Result<(), CertificateError> {
        let Self {
            not_before,
            not_after,
            ..
        } = *self;
        if time < not_before {
            return Err(CertificateError::NotValidYetContext { time, not_before });
        }
        if time > not_after {
            return Err(CertificateError::ExpiredContext { time, not_after });
        }
        Ok(())
    }
}

fn time(field: AnyRef) -> Option<UnixTime> {
    let since_epoch = match field.tag() {
        Tag::UtcTime => field.decode_as::<UtcTime>().ok()?.to_unix_duration(),
        _ => field
            .decode_as::<GeneralizedTime>()
            .ok()?
            .to_unix_duration(),
    };
    Some(UnixTime::since_unix_epoch(since_epoch))
}
