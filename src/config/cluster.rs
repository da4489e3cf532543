//! The `[cluster]` table.

use std::{path::PathBuf, time::Duration};

use percent_encoding::percent_decode_str;
use url::Url;

use crate::{
    model::{Secret, Text},
    source::{CutPassword, FromNode, Node, Problem, Table},
};

const LONGEST_NAME: usize = 64;
const DEFAULT_DELIVER_ALONE_AFTER: Duration = Duration::from_secs(60);
/// Longer than systemd takes to restart a daemon that has crashed.
const DEFAULT_NODE_DOWN_AFTER: Duration = Duration::from_secs(30);
/// Longer than a host takes to reboot.
const DEFAULT_NODE_STOPPED_AFTER: Duration = Duration::from_secs(10 * 60);

#[derive(Clone, Debug, PartialEq)]
pub struct ClusterSettings {
    /// The NATS servers. Any user name and password in a URL has been taken out of it.
    pub servers: Vec<Url>,
    pub node: Text,
    /// Part of the name of each stream and subject, so that several clusters can share NATS.
    pub name: Text,
    pub login: Option<NatsLogin>,
    pub ca_file: Option<PathBuf>,
    /// A client certificate and its key.
    pub identity: Option<(PathBuf, PathBuf)>,
    pub deliver_alone_after: Duration,
    /// How long a node may be silent before an alert is raised.
    pub node_down_after: Duration,
    /// The same, for a node that was stopped cleanly.
    pub node_stopped_after: Duration,
    /// A server's monitoring port, which is the only way to learn its `sync_interval`.
    pub monitor: Option<Url>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum NatsLogin {
    Password {
        user: String,
        password: Secret,
    },
    Token(Secret),
    /// What a `.creds` file holds.
    Credentials(Secret),
}

impl ClusterSettings {
    pub(super) fn read(mut table: Table) -> Option<Self> {
        // Every key is read before any `?`, so that all mistakes are reported.
        let servers = table
            .required_node("nats")
            .and_then(|node| node.check(servers(&node)));
        let node = table
            .required_node("node")
            .and_then(|node| node.check(plain_name(&node)));
        let name = table
            .node("name")
            .and_then(|node| node.check(plain_name(&node)));
        let login = NatsLogin::read(&mut table);
        let identity = both(&mut table, "cert_file", "key_file")
            .map(|(ExistingFile(cert), ExistingFile(key))| (cert, key));
        let ca_file = table.optional("ca_file").map(|ExistingFile(path)| path);
        let deliver_alone_after = table.optional_period("deliver_alone_after");
        let node_down_after = table.optional_period("node_down_after");
        let node_stopped_after = table.optional_period("node_stopped_after");
        let monitor = table
            .node("monitor")
            .and_then(|node| node.check(monitor_url(&node)));

        let servers = servers?;
        let login_in_url = servers.iter().find_map(|server| server.login.clone());
        Some(Self {
            servers: servers.into_iter().map(|server| server.url).collect(),
            node: node?,
            name: name.unwrap_or("trapline".into()),
            login: login.or(login_in_url),
            ca_file,
            identity,
            deliver_alone_after: deliver_alone_after.unwrap_or(DEFAULT_DELIVER_ALONE_AFTER),
            node_down_after: node_down_after.unwrap_or(DEFAULT_NODE_DOWN_AFTER),
            node_stopped_after: node_stopped_after.unwrap_or(DEFAULT_NODE_STOPPED_AFTER),
            monitor,
        })
    }
}

impl NatsLogin {
    /// Reads the login that the table's own keys give.
    fn read(table: &mut Table) -> Option<Self> {
        let password = both(table, "username", "password")
            .map(|(user, password)| Self::Password { user, password });
        let token = table.optional("token").map(Self::Token);
        let credentials = table.optional("credentials").map(Self::Credentials);

        let mut logins = [password, token, credentials].into_iter().flatten();
        let login = logins.next();
        if logins.next().is_some() {
            table.report(
                Problem::new("there are two ways to log in to NATS")
                    .hint("keep one of `username`, `token` and `credentials`"),
            );
        }
        login
    }

    /// The login in a server's URL. NATS takes a user name with no password as a token.
    fn in_url(url: &Url) -> Option<Self> {
        let user = percent_decode(url.username());
        match url.password() {
            Some(password) => Some(Self::Password {
                user,
                password: Secret::new(&percent_decode(password)),
            }),
            None if user.is_empty() => None,
            None => Some(Self::Token(Secret::new(&user))),
        }
    }
}

fn percent_decode(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

/// Reads two keys that must be given together or not at all.
fn both<A: FromNode, B: FromNode>(
    table: &mut Table,
    first: &'static str,
    second: &'static str,
) -> Option<(A, B)> {
    if table.has(first) || table.has(second) {
        table.required(first).zip(table.required(second))
    } else {
        // Asking for the absent keys lets the table suggest them for a misspelt one.
        table.optional(first).zip(table.optional(second))
    }
}

fn servers(node: &Node) -> Result<Vec<NatsServer>, Problem> {
    let servers = Vec::<NatsServer>::from_node(node)?;
    if servers.is_empty() {
        return Err(Problem::new("`nats` needs a server").hint("list \"nats://HOST:4222\""));
    }
    Ok(servers)
}

/// Reads the name of the cluster or of this node.
fn plain_name(node: &Node) -> Result<Text, Problem> {
    let name = Text::from_node(node)?;

    // A node may go by its host name. In a cluster's name, a dot would split the NATS subjects.
    let allows_dots = node.key() == "node";
    let is_plain = name
        .chars()
        .all(|c| c.is_ascii_alphanumeric() || c == '-' || c == '_' || (c == '.' && allows_dots));
    if !is_plain || !(1..=LONGEST_NAME).contains(&name.len()) {
        return Err(Problem::new(format!(
            "`{}` must be 1 to {LONGEST_NAME} letters, digits, hyphens and underscores",
            node.key()
        )));
    }
    Ok(name)
}

fn monitor_url(node: &Node) -> Result<Url, Problem> {
    let text = node.text("a URL in quotes")?;
    CutPassword::in_server_url(text).refuse("monitor")?;

    match Url::parse(text) {
        Ok(url) if url.scheme() == "http" => Ok(url),
        _ => {
            Err(Problem::new("`monitor` is not an http URL")
                .hint("write it as \"http://HOST:8222\""))
        }
    }
}

/// One item of `nats`, split so that the URL can be shown without its secret.
struct NatsServer {
    url: Url,
    login: Option<NatsLogin>,
}

impl FromNode for NatsServer {
    fn from_node(node: &Node) -> Result<Self, Problem> {
        // The URL may hold a password, so it is read as a secret and no mistake quotes it.
        let given = Secret::from_node(node)?;
        let given = given.expose().trim();
        CutPassword::in_server_url(given).refuse("nats")?;

        let scheme = if given.contains("://") { "" } else { "nats://" };
        let mut url = match Url::parse(&format!("{scheme}{given}")) {
            Ok(url) if matches!(url.scheme(), "nats" | "tls") && url.has_host() => url,
            _ => {
                return Err(Problem::new("this is not the URL of a NATS server")
                    .hint("write it as \"nats://HOST:4222\" or \"tls://HOST:4222\""));
            }
        };

        let login = NatsLogin::in_url(&url);
        // These fail only for a URL with no host.
        let _ = url.set_username("");
        let _ = url.set_password(None);

        Ok(Self { url, login })
    }
}

/// The path of a file that was there when the config was read.
struct ExistingFile(PathBuf);

impl FromNode for ExistingFile {
    fn from_node(node: &Node) -> Result<Self, Problem> {
        let path = PathBuf::from_node(node)?;
        if !path.is_file() {
            let cause = format!("`{}`: {} is not a file", node.key(), path.display());
            return Err(Problem::new(cause));
        }
        Ok(Self(path))
    }
}
