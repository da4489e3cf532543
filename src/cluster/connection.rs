//! Logs in to NATS, and checks that its servers will do.

use std::time::Duration;

use async_nats::{Client, ConnectError, ConnectErrorKind, ConnectOptions, ServerAddr};
use url::Url;

use super::error::{NatsError, describe};
use crate::{
    config::{ClusterSettings, NatsLogin},
    sinks::{SystemRoots, TlsSettings, explain_tls},
};

/// For one exchange. It is short, so that a dead server is given up on well within a takeover.
pub(super) const TIMEOUT: Duration = Duration::from_secs(2);
/// The client's own limit on an exchange. A slow link may take this long, while it keeps moving.
pub(super) const LONGEST_EXCHANGE: Duration = Duration::from_secs(120);
/// Between retries, and between looks at a stream when no nudge comes.
pub(super) const PAUSE: Duration = Duration::from_millis(400);
/// The first release of NATS that can sync every write.
const OLDEST_SERVER: (i64, i64) = (2, 10);

/// The client that this returns reconnects by itself.
pub(super) async fn connect(settings: &ClusterSettings) -> Result<Client, NatsError> {
    crate::sinks::install_provider();

    let mut servers = Vec::new();
    for url in &settings.servers {
        servers.push(ServerAddr::from_url(url.clone()).map_err(NatsError::client)?);
    }
    let mut connected = options(settings)?.connect(servers.clone()).await;

    // The library takes `ca_file` only for CAs, and it may hold a server's own certificate. The
    // library goes first, because it reads the files anew whenever it reconnects.
    if let (Err(error), Some(ca_file)) = (&connected, &settings.ca_file)
        && explain_tls(error).is_some()
    {
        let tls = TlsSettings::of_files(ca_file, settings.identity.as_ref())
            .map_err(NatsError::client)?;
        let config = tls
            .client_config(SystemRoots::Ignored)
            .await
            .map_err(NatsError::client)?;
        connected = options(settings)?
            .tls_client_config(config)
            .connect(servers)
            .await;
    }
    let client = connected.map_err(explain)?;

    check_version(&client)?;
    tokio::spawn(warn_of_lax_sync(settings.monitor.clone()));
    Ok(client)
}

fn options(settings: &ClusterSettings) -> Result<ConnectOptions, NatsError> {
    let has_tls_url = settings.servers.iter().any(|url| url.scheme() == "tls");
    let mut options = ConnectOptions::new()
        .name(format!("trapline {}", settings.node))
        .connection_timeout(TIMEOUT)
        .request_timeout(Some(LONGEST_EXCHANGE))
        .ping_interval(TIMEOUT)
        .reconnect_delay_callback(reconnect_delay)
        .require_tls(has_tls_url || settings.ca_file.is_some() || settings.identity.is_some());

    if let Some(path) = settings.ca_file.clone() {
        options = options.add_root_certificates(path);
    }
    if let Some((certificate, key)) = settings.identity.clone() {
        options = options.add_client_certificate(certificate, key);
    }

    match &settings.login {
        None => Ok(options),
        Some(NatsLogin::Password { user, password }) => {
            Ok(options.user_and_password(user.clone(), password.expose().into()))
        }
        Some(NatsLogin::Token(token)) => Ok(options.token(token.expose().into())),
        // A secret's final line break is trimmed, and the parser needs it.
        Some(NatsLogin::Credentials(file)) => options
            .credentials(&format!("{}\n", file.expose()))
            .map_err(|_| NatsError::BadCredentials),
    }
}

fn reconnect_delay(tries: usize) -> Duration {
    if tries > 1 { PAUSE } else { Duration::ZERO }
}

fn explain(error: ConnectError) -> NatsError {
    match error.kind() {
        ConnectErrorKind::AuthorizationViolation | ConnectErrorKind::Authentication => {
            NatsError::Unauthorized
        }
        _ => NatsError::Connect(explain_tls(&error).unwrap_or_else(|| describe(error))),
    }
}

fn check_version(client: &Client) -> Result<(), NatsError> {
    let (major, minor) = OLDEST_SERVER;
    if client.is_server_compatible(major, minor, 0) {
        return Ok(());
    }
    Err(NatsError::TooOld {
        version: describe(&client.server_info().version),
        major,
        minor,
    })
}

async fn warn_of_lax_sync(monitor: Option<Url>) {
    const RISK: &str =
        "a power cut at most of the NATS servers can lose what they have acknowledged";

    match syncs_always(monitor).await {
        Some(true) => {}
        Some(false) => tracing::warn!("NATS's sync_interval is not `always`, so {RISK}"),
        None => tracing::warn!(
            "unless NATS's sync_interval is `always`, {RISK}; \
             set `monitor` under [cluster] to have that checked"
        ),
    }
}

/// Asks a server's monitoring port whether it syncs every write. None if that cannot be learned.
async fn syncs_always(monitor: Option<Url>) -> Option<bool> {
    let url = monitor?.join("varz").ok()?;
    let client = reqwest::Client::builder()
        .no_proxy()
        .timeout(TIMEOUT)
        .tls_certs_only([])
        .build()
        .ok()?;

    let reply = client.get(url).send().await.ok()?;
    let body = reply.bytes().await.ok()?;
    let settings: serde_json::Value = serde_json::from_slice(&body).ok()?;
    Some(settings["jetstream"].get("config")?["sync_always"] == true)
}
