//! Puts a failure of TLS into plain words, with its remedy.

use std::{error::Error, io};

use rustls::{AlertDescription, CertificateError, pki_types::UnixTime};

use crate::model::{clip, one_line};

const TRUST_IT: &str = "if a private CA signed it, name that in `ca_file`, or else put the server's own certificate there";
const PIN_IT: &str = "put the server's own certificate in `ca_file`, or have it issued anew";
const NOTHING_IN_COMMON: &str = "the server has no TLS version or cipher in common with Trapline; \
    have it offer TLS 1.2 or 1.3 with ECDHE, and AES-GCM or ChaCha20";
const MAX_NAMES: usize = 200;

/// None if TLS is not what failed.
pub fn explain(error: &(dyn Error + 'static)) -> Option<String> {
    for cause in std::iter::successors(Some(error), |error| inner(*error)) {
        if let Some(error) = cause.downcast_ref() {
            return Some(of_tls(error));
        }
        if cause.to_string() == "tls handshake eof" {
            return Some(
                "the server hung up during the TLS handshake; check that the port speaks TLS 1.2 \
                 or 1.3, and whether it needs `cert_file` and `key_file`"
                    .into(),
            );
        }
    }
    None
}

/// Like `source`, which skips the error that an `io::Error` wraps.
fn inner<'a>(error: &'a (dyn Error + 'static)) -> Option<&'a (dyn Error + 'static)> {
    match error.downcast_ref::<io::Error>() {
        Some(error) => Some(error.get_ref()?),
        None => error.source(),
    }
}

fn of_tls(error: &rustls::Error) -> String {
    use rustls::Error::*;
    match error {
        InvalidCertificate(error) => format!("the server's certificate {}", of_certificate(error)),
        AlertReceived(alert) => of_alert(*alert),
        InvalidMessage(_) => {
            "that port does not speak TLS, so check the start of the address, and its port".into()
        }
        PeerIncompatible(_) => NOTHING_IN_COMMON.into(),
        NoCertificatesPresented => "the server showed no certificate; give it one".into(),
        _ => format!(
            "the server broke the rules of TLS ({error}); look for a proxy or firewall that alters the connection"
        ),
    }
}

/// What follows "the server's certificate".
fn of_certificate(error: &CertificateError) -> String {
    use CertificateError::*;
    match error {
        UnknownIssuer => format!("is not signed by a trusted CA; {TRUST_IT}"),
        ExpiredContext { not_after, .. } => format!(
            "expired on {}; renew it, and any copy in `ca_file`, or set this host's clock",
            date(*not_after)
        ),
        NotValidYetContext { not_before, .. } => format!(
            "is not valid before {}; check the clocks of this host and of the one that made it",
            date(*not_before)
        ),
        Expired | NotValidYet => "has impossible dates; have it issued anew".into(),
        NotValidForNameContext { presented, .. } if !presented.is_empty() => format!(
            "is not valid for names other than {}; use one of those in the address, or {PIN_IT}",
            names(presented)
        ),
        NotValidForName | NotValidForNameContext { .. } => {
            format!("is not valid for names of any kind, since it has no subjectAltName; {PIN_IT}")
        }
        BadSignature => "has a signature or a key that does not verify; if it or its CA was made \
            anew, update `ca_file`, and if its key is RSA of under 2048 bits, replace that"
            .into(),
        UnsupportedSignatureAlgorithmContext { .. }
        | UnsupportedSignatureAlgorithmForPublicKeyContext { .. } => {
            format!("is signed in a way that is not accepted, such as with SHA-1; {PIN_IT}")
        }
        InvalidPurpose | InvalidPurposeContext { .. } => {
            format!("is not meant for a server, since it lacks the usage serverAuth; {PIN_IT}")
        }
        Other(other) => match other.0.downcast_ref() {
            Some(webpki::Error::CaUsedAsEndEntity) => format!(
                "is a CA's, as a self-signed one often is, and is not in `ca_file`; {PIN_IT}"
            ),
            Some(webpki::Error::UnsupportedCertVersion) => {
                format!("is of the old X.509 version 1, and is not in `ca_file`; {PIN_IT}")
            }
            _ => format!("or one of its CAs breaks the rules for certificates; {PIN_IT}"),
        },
        _ => format!("is malformed, or has a part that cannot be checked; {PIN_IT}"),
    }
}

fn of_alert(alert: AlertDescription) -> String {
    use AlertDescription::*;
    let words = match alert {
        CertificateRequired => {
            "the server demands a client certificate; set `cert_file` and `key_file`"
        }
        CertificateExpired => {
            "the server says that the client certificate has expired; renew `cert_file`"
        }
        BadCertificate
        | UnsupportedCertificate
        | CertificateRevoked
        | CertificateUnknown
        | UnknownCA
        | AccessDenied
        | DecryptError => {
            "the server does not accept the client certificate; set `cert_file` and `key_file` \
             to one that it trusts"
        }
        // TLS 1.2 has one alert for both.
        HandshakeFailure => {
            return format!(
                "either a client certificate is needed, in `cert_file` and `key_file`, or {NOTHING_IN_COMMON}"
            );
        }
        ProtocolVersion | InsufficientSecurity => NOTHING_IN_COMMON,
        UnrecognisedName => "the server has no certificate for that host name; check the address",
        _ => {
            return format!(
                "the server ended the TLS session with alert {}; its own log should say why",
                u8::from(alert)
            );
        }
    };
    words.into()
}

/// webpki gives each name in the form `DnsName("example.net")` or `IpAddress(192.0.2.7)`.
fn names(presented: &[String]) -> String {
    let bare = presented.iter().map(|name| {
        let within = name.split_once('(').map_or(name.as_str(), |(_, rest)| rest);
        within.trim_matches(['"', ')'])
    });
    one_line(&clip(&bare.collect::<Vec<_>>().join(", "), MAX_NAMES)).into_owned()
}

fn date(time: UnixTime) -> String {
    let seconds = i64::try_from(time.as_secs()).unwrap_or(i64::MAX);
    let time = jiff::Timestamp::from_second(seconds).unwrap_or(jiff::Timestamp::MAX);
    time.strftime("%Y-%m-%d %H:%M UTC").to_string()
}
