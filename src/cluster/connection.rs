//! Logs in to NATS, and checks that its servers will do.

use std::time::Duration;

use async_nats::{Client, ConnectError, ConnectErrorKind, ConnectOptions, ServerAddr};

use crate::{
    config::{ClusterSettings, NatsLogin},
    model::one_line,
};

/// For one exchange. Short, so that a dead server is given up on well within a takeover.
pub const TIMEOUT: Duration = Duration::from_secs(2);
/// Between tries, and between looks at a stream when no nudge comes.
pub const PAUSE: Duration = Duration::from_millis(400);
/// The first that can sync every write.
const OLDEST_SERVER: (i64, i64) = (2, 10);

/// The client reconnects by itself from then on.
pub async fn connect(settings: &ClusterSettings) -> Result<Client, String> {
    crate::sinks::install_provider();
    let servers: Result<Vec<_>, _> = settings
        .servers
        .iter()
        .cloned()
        .map(ServerAddr::from_url)
        .collect();
    let client = options(settings)?
        .connect(servers.map_err(describe)?)
        .await
        .map_err(explain)?;
    check_version(&client)?;
    tokio::spawn(warn_of_lax_sync(settings.monitor.clone()));
    Ok(client)
}

fn options(settings: &ClusterSettings) -> Result<ConnectOptions, String> {
    let has_tls_url = settings.servers.iter().any(|url| url.scheme() == "tls");
    let mut options = ConnectOptions::new()
        .name(format!("trapline {}", settings.node))
        .connection_timeout(TIMEOUT)
        .ping_interval(TIMEOUT)
        .reconnect_delay_callback(|tries| PAUSE * u32::from(tries > 1))
        .require_tls(has_tls_url || settings.ca_file.is_some() || settings.identity.is_some());
    if let Some(path) = settings.ca_file.clone() {
        options = options.add_root_certificates(path);
    }
    if let Some((certificate, key)) = settings.identity.clone() {
        options = options.add_client_certificate(certificate, key);
    }
    Ok(match &settings.login {
        None => options,
        Some(NatsLogin::Password { user, password }) => {
            options.user_and_password(user.clone(), password.expose().into())
        }
        Some(NatsLogin::Token(token)) => options.token(token.expose().into()),
        // A secret's final line break is trimmed, and the parser needs it.
        Some(NatsLogin::Credentials(file)) => options
            .credentials(&format!("{}\n", file.expose()))
            .map_err(|_| "`credentials` is not what a .creds file holds")?,
    })
}

fn explain(error: ConnectError) -> String {
    match error.kind() {
        ConnectErrorKind::AuthorizationViolation | ConnectErrorKind::Authentication => {
            "NATS refuses this node's authorization; check its login under [cluster]".into()
        }
        _ => format!("cannot connect to NATS: {}", describe(error)),
    }
}

pub fn describe(error: impl std::fmt::Display) -> String {
    one_line(&error.to_string()).into()
}

fn check_version(client: &Client) -> Result<(), String> {
    let (major, minor) = OLDEST_SERVER;
    client
        .is_server_compatible(major, minor, 0)
        .then_some(())
        .ok_or_else(|| {
            describe(format!(
                "NATS {} is too old: upgrade it to {major}.{minor} or later",
                client.server_info().version
            ))
        })
}

async fn warn_of_lax_sync(monitor: Option<url::Url>) {
    const RISK: &str =
        "a power cut at most of the NATS servers can lose what they have acknowledged";
    let syncs_always = async {
        let client = reqwest::Client::builder()
            .no_proxy()
            .timeout(TIMEOUT)
            .tls_certs_only([])
            .build()
            .ok()?;
        let reply = client
            .get(monitor?.join("varz").ok()?)
            .send()
            .await
            .ok()?
            .bytes()
            .await
            .ok()?;
        let settings: serde_json::Value = serde_json::from_slice(&reply).ok()?;
        Some(settings["jetstream"].get("config")?["sync_always"] == true)
    };
    match syncs_always.await {
        Some(true) => {}
        Some(false) => tracing::warn!("NATS's sync_interval is not `always`, so {RISK}"),
        None => tracing::warn!(
            "unless NATS's sync_interval is `always`, {RISK}; set `monitor` under [cluster] to have that checked"
        ),
    }
}
