//! The certificate authorities that a target trusts: the system's, and those in its `ca_file`.

use std::{fmt::Display, path::PathBuf};

use rustls::pki_types::{CertificateDer, pem::PemObject};

use crate::{
    outbox::Failure,
    source::{Problem, Table, read_text},
};

/// Why a client could not be built. The text comes from one of several libraries.
#[derive(Debug, thiserror::Error)]
#[error("cannot set up TLS: {0}")]
pub struct TlsSetupError(String);

impl TlsSetupError {
    pub fn new(cause: impl Display) -> Self {
        Self(cause.to_string())
    }
}

#[derive(Clone)]
pub struct Trust {
    ca_file: Option<PathBuf>,
}

impl Trust {
    pub fn read(table: &mut Table) -> Self {
        let Some(node) = table.node("ca_file") else {
            return Self { ca_file: None };
        };

        let ca_file: Option<PathBuf> = node.parse();
        if let Some(path) = &ca_file
            && !path.is_file()
        {
            let problem = Problem::new(format!("`ca_file`: {} is not a file", path.display()));
            node.report(problem.hint("name a PEM file of CA certificates"));
        }
        Self { ca_file }
    }

    /// Builds a client from the extra roots. That reads files, so it is done off the runtime's
    /// threads. A failure is retried, since the admin can fix the file.
    pub async fn build<C: Send + 'static>(
        &self,
        client: impl FnOnce(Vec<CertificateDer<'static>>) -> Result<C, TlsSetupError> + Send + 'static,
    ) -> Result<C, Failure> {
        let trust = self.clone();
        let task = tokio::task::spawn_blocking(move || {
            install_provider();
            client(trust.extra_roots()?)
        });

        let error = match task.await {
            Ok(Ok(client)) => return Ok(client),
            Ok(Err(error)) => error,
            Err(error) => TlsSetupError::new(error),
        };
        Err(Failure::Unreachable {
            cause: error.to_string(),
        })
    }

    fn extra_roots(&self) -> Result<Vec<CertificateDer<'static>>, TlsSetupError> {
        let Some(path) = &self.ca_file else {
            return Ok(Vec::new());
        };

        let text = read_text(path).map_err(TlsSetupError::new)?;
        let roots: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(text.as_bytes()).collect();
        match roots {
            Ok(roots) if !roots.is_empty() => Ok(roots),
            _ => Err(TlsSetupError(format!(
                "{} is not a PEM file of certificates",
                path.display()
            ))),
        }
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
