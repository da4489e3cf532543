//! Shows the running daemon over HTTP.

mod console;
mod metrics;

use std::{io, net::SocketAddr};

use axum::{Router, extract::State, http::StatusCode, routing::get};
use tokio::net::TcpListener;

use crate::{config::DEFAULT_HTTP, daemon::Handle};

/// Binds the server and leaves it running. Returns the address that it was given.
pub async fn start(daemon: &Handle) -> Result<SocketAddr, String> {
    let wanted = daemon.site.http.unwrap_or(DEFAULT_HTTP);
    let bound = match TcpListener::bind(wanted).await {
        // No one asked for this port, so a second daemon on the host should not fail over it.
        Err(error) if error.kind() == io::ErrorKind::AddrInUse && daemon.site.http.is_none() => {
            TcpListener::bind((wanted.ip(), 0)).await
        }
        bound => bound,
    };
    let failed = |error| {
        format!("cannot listen on {wanted} for HTTP: {error}; choose another `listen` under [http]")
    };
    let listener = bound.map_err(failed)?;
    let address = listener.local_addr().map_err(failed)?;
    let routes =
        Router::new().route("/healthz", get(healthz)).route("/metrics", get(metrics::serve));
    let routes = routes.merge(console::routes());
    tokio::spawn(axum::serve(listener, routes.with_state(daemon.clone())).into_future());
    Ok(address)
}

async fn healthz(State(daemon): State<Handle>) -> (StatusCode, String) {
    match daemon.health().await {
        Ok(()) => (StatusCode::OK, "ok\n".into()),
        Err(cause) => (StatusCode::SERVICE_UNAVAILABLE, cause + "\n"),
    }
}
