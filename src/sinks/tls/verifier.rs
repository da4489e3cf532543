//! Decides whether a server is the one that was meant.
//!
//! Its certificate must either be signed for its name by a trusted CA, or be in `ca_file` itself.
//! In both cases it must be in date, and the server must prove that it has the key.

use rustls::{
    CertificateError, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
    client::{
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
        verify_server_cert_signed_by_trust_anchor, verify_server_name,
    },
    crypto::{self, WebPkiSupportedAlgorithms},
    pki_types::{CertificateDer, ServerName, UnixTime},
    server::ParsedCertificate,
};
use webpki::RawPublicKeyEntity;

use super::{TlsSetupError, certificate::CertificateFields, provider};

/// Whether the system's CAs count beside those in `ca_file`.
#[derive(Clone, Copy, PartialEq)]
pub enum SystemRoots {
    Trusted,
    Ignored,
}

#[derive(Debug)]
pub struct ServerVerifier {
    in_ca_file: Vec<CertificateDer<'static>>,
    roots: RootCertStore,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerVerifier {
    pub fn new(
        in_ca_file: Vec<CertificateDer<'static>>,
        system_roots: SystemRoots,
    ) -> Result<Self, TlsSetupError> {
        // One that cannot serve as a CA may still be a server's own.
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(in_ca_file.iter().cloned());

        if system_roots == SystemRoots::Trusted {
            roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
            if roots.is_empty() && in_ca_file.is_empty() {
                return Err(TlsSetupError::new(
                    "this system has no CA certificates; install ca-certificates, or set `ca_file`",
                ));
            }
        }

        Ok(Self {
            in_ca_file,
            roots,
            algorithms: provider().signature_verification_algorithms,
        })
    }

    fn is_in_ca_file(&self, certificate: &CertificateDer) -> bool {
        self.in_ca_file.iter().any(|known| **known == **certificate)
    }

    /// rustls has this only for TLS 1.3. In TLS 1.2 a scheme does not name its curve, so each is tried.
    fn verify_tls12_with_key(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let key = CertificateFields::of(certificate)?.public_key;
        let key = RawPublicKeyEntity::try_from(&key).map_err(|_| CertificateError::BadEncoding)?;

        let mapping = self.algorithms.mapping.iter();
        let of_scheme = mapping.filter(|(scheme, _)| *scheme == signed.scheme);
        for algorithm in of_scheme.flat_map(|(_, algorithms)| *algorithms) {
            let verified = key.verify_signature(*algorithm, message, signed.signature());
            if verified.is_ok() {
                return Ok(HandshakeSignatureValid::assertion());
            }
        }
        Err(CertificateError::BadSignature.into())
    }
}

impl ServerCertVerifier for ServerVerifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer,
        intermediates: &[CertificateDer],
        name: &ServerName,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        // The admin has vouched for these very bytes, so the names in them add nothing.
        if self.is_in_ca_file(certificate) {
            CertificateFields::of(certificate)?.check_dates(now)?;
            return Ok(ServerCertVerified::assertion());
        }

        let parsed = ParsedCertificate::try_from(certificate)?;
        let algorithms = self.algorithms.all;
        verify_server_cert_signed_by_trust_anchor(
            &parsed,
            &self.roots,
            intermediates,
            now,
            algorithms,
        )?;
        verify_server_name(&parsed, name)?;
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        if self.is_in_ca_file(certificate) {
            return self.verify_tls12_with_key(message, certificate, signed);
        }
        crypto::verify_tls12_signature(message, certificate, signed, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        if self.is_in_ca_file(certificate) {
            let key = CertificateFields::of(certificate)?.public_key;
            return crypto::verify_tls13_signature_with_raw_key(
                message,
                &key,
                signed,
                &self.algorithms,
            );
        }
        crypto::verify_tls13_signature(message, certificate, signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
