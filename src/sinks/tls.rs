//! Whom a target trusts: the system's certificate authorities, and those in its `ca_file`.

use std::path::PathBuf;

use rustls::pki_types::{CertificateDer, pem::PemObject};

use crate::{
    outbox::Failure,
    source::{Problem, Table, read_text},
};

#[derive(Clone)]
pub struct Trust {
    ca_file: Option<PathBuf>,
}

impl Trust {
    pub fn read(table: &mut Table) -> Self {
        let ca_file = table.node("ca_file").and_then(|node| {
            let path: PathBuf = node.parse()?;
            if !path.is_file() {
                let problem = Problem::new(format!("`ca_file`: {} is not a file", path.display()));
                node.report(problem.hint("name a PEM file of CA certificates"));
            }
            Some(path)
        });
        Self { ca_file }
    }

    /// Builds a client from the extra roots. That reads files, so it is done off the runtime's
    /// threads. A failure is one to retry, since the admin can mend the file.
    pub async fn build<C: Send + 'static>(
        &self,
        client: impl FnOnce(Vec<CertificateDer<'static>>) -> Result<C, String> + Send + 'static,
    ) -> Result<C, Failure> {
        let trust = self.clone();
        let built = tokio::task::spawn_blocking(move || {
            install_provider();
            client(trust.extra_roots()?)
        });
        let built = built.await.unwrap_or_else(|error| Err(error.to_string()));
        built.map_err(|cause| Failure::Unreachable {
            cause: format!("cannot set up TLS: {cause}"),
        })
    }

    fn extra_roots(&self) -> Result<Vec<CertificateDer<'static>>, String> {
        let Some(path) = &self.ca_file else {
            return Ok(Vec::new());
        };
        let text = read_text(path).map_err(|error| error.to_string())?;
        let roots: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(text.as_bytes()).collect();
        let roots = roots.ok().filter(|roots| !roots.is_empty());
        roots.ok_or_else(|| format!("{} is not a PEM file of certificates", path.display()))
    }
}

#[expect(
    deprecated,
    reason = "ring has no post-quantum key exchange, but it is the lighter build"
)]
pub fn install_provider() {
    // This fails only if one is installed already.
    let _ = rustls::crypto::ring::default_provider().install_default();
}
