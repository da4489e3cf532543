//! `cert_file` and `key_file`: the certificate that Trapline shows a server which asks for one.

use std::{path::Path, sync::Arc};

use rustls::{
    pki_types::{PrivateKeyDer, pem::PemObject},
    sign::{CertifiedKey, SigningKey},
};

use super::{certificate::CertificateFields, pem_path, provider, read_certificates};
use crate::source::{Problem, Table, read_text};

pub fn read(table: &mut Table) -> Option<Arc<CertifiedKey>> {
    match (table.node("cert_file"), table.node("key_file")) {
        (None, None) => None,
        (Some(certificate), Some(key)) => {
            let (certificate_path, key_path) = pem_path(&certificate).zip(pem_path(&key))?;
            certificate.check(load(&certificate_path, &key_path))
        }
        (Some(node), None) | (None, Some(node)) => {
            let problem = Problem::new("`cert_file` and `key_file` go together");
            node.report(problem.hint("set both; they may name the same file"));
            None
        }
    }
}

pub fn load(cert_file: &Path, key_file: &Path) -> Result<Arc<CertifiedKey>, Problem> {
    let chain = read_certificates(cert_file)?;
    let key = read_key(key_file)?;

    // rustls would compare the keys too, but it refuses the version 1 that `openssl x509 -req` makes.
    let certified = chain
        .first()
        .and_then(|own| CertificateFields::of(own).ok());
    if certified.map(|fields| fields.public_key) != key.public_key() {
        let cause = format!(
            "{} is not the key of the first certificate in {}",
            key_file.display(),
            cert_file.display()
        );
        return Err(Problem::new(cause).hint("put Trapline's own certificate before its CAs"));
    }
    Ok(Arc::new(CertifiedKey::new(chain, key)))
}

/// No library's error is quoted, since it might hold a line of the key.
fn read_key(path: &Path) -> Result<Arc<dyn SigningKey>, Problem> {
    let text = read_text(path).map_err(|error| Problem::new(error.to_string()))?;
    let path = path.display();
    if text.contains("ENCRYPTED PRIVATE KEY") || text.contains("Proc-Type: 4,ENCRYPTED") {
        return Err(Problem::new(format!("the key in {path} has a passphrase"))
            .hint("remove it with `openssl pkey`, and let only Trapline read the file"));
    }

    let key = PrivateKeyDer::from_pem_slice(text.as_bytes())
        .map_err(|_| Problem::new(format!("{path} is not a PEM file with a private key")))?;
    provider().key_provider.load_private_key(key).map_err(|_| {
        Problem::new(format!(
            "the key in {path} is of a kind that cannot be used"
        ))
        .hint("use RSA of 2048 to 4096 bits, P-256, P-384 or Ed25519")
    })
}
