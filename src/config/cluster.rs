//! The `[cluster]` table.

use std::{path::PathBuf, time::Duration};

use percent_encoding::percent_decode_str;
use url::Url;

use crate::{
    model::{Secret, Text},
    source::{FromNode, Node, Problem, Table},
};

const LONGEST_NAME: usize = 64;

#[derive(Clone, Debug, PartialEq)]
pub struct ClusterSettings {
    /// Without their user names and passwords.
    pub servers: Vec<Url>,
    pub node: Text,
    /// Names its streams and subjects, so that several clusters can share NATS.
    pub name: Text,
    pub login: Option<NatsLogin>,
    pub ca_file: Option<PathBuf>,
    /// A client certificate and its key.
    pub identity: Option<(PathBuf, PathBuf)>,
    pub deliver_alone_after: Duration,
    /// A server's monitoring port, which alone tells its `sync_interval`.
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
        let servers = table.required_node("nats").and_then(|node| {
            let servers = Some(node.parse::<Vec<Server>>()?).filter(|servers| !servers.is_empty());
            node.check(servers.ok_or_else(|| {
                Problem::new("`nats` needs a server").hint("list \"nats://HOST:4222\"")
            }))
        });
        let node = table
            .required_node("node")
            .and_then(|node| node.check(plain_name(&node)));
        let name = table
            .node("name")
            .and_then(|node| node.check(plain_name(&node)));
        let password = both(&mut table, "username", "password")
            .map(|(user, password)| NatsLogin::Password { user, password });
        let (token, credentials) = (
            table.optional("token").map(NatsLogin::Token),
            table.optional("credentials").map(NatsLogin::Credentials),
        );
        let mut logins = [password, token, credentials].into_iter().flatten();
        let login = logins.next();
        if logins.next().is_some() {
            table.report(
                Problem::new("there are two ways to log in to NATS")
                    .hint("keep one of `username`, `token` and `credentials`"),
            );
        }
        let identity =
            both(&mut table, "cert_file", "key_file").map(|(File(cert), File(key))| (cert, key));
        let ca_file = table.optional("ca_file").map(|File(path)| path);
        let deliver_alone_after = table
            .optional_period("deliver_alone_after")
            .unwrap_or(Duration::from_secs(60));
        let monitor = table.node("monitor").and_then(|node| {
            let url = node
                .check(node.text("a URL in quotes"))?
                .parse::<Url>()
                .ok()
                .filter(|url| url.scheme() == "http");
            node.check(url.ok_or_else(|| {
                Problem::new("`monitor` is not an http URL")
                    .hint("write it as \"http://HOST:8222\"")
            }))
        });
        let (servers, in_urls): (Vec<_>, Vec<_>) = servers?
            .into_iter()
            .map(|Server(url, login)| (url, login))
            .unzip();
        let login = login.or(in_urls.into_iter().flatten().next());
        let name = name.unwrap_or("trapline".into());
        Some(Self {
            servers,
            node: node?,
            name,
            login,
            ca_file,
            identity,
            deliver_alone_after,
            monitor,
        })
    }
}

/// Two keys that are only of use together.
fn both<A: FromNode, B: FromNode>(
    table: &mut Table,
    first: &'static str,
    second: &'static str,
) -> Option<(A, B)> {
    match table.has(first) || table.has(second) {
        true => table.required(first).zip(table.required(second)),
        false => table.optional(first).zip(table.optional(second)),
    }
}

fn plain_name(node: &Node) -> Result<Text, Problem> {
    let name = Text::from_node(node)?;
    let is_plain = |c: char| {
        c.is_ascii_alphanumeric() || c == '-' || c == '_' || (c == '.' && node.key() == "node")
    };
    let is_valid = (1..=LONGEST_NAME).contains(&name.len()) && name.chars().all(is_plain);
    is_valid.then_some(name).ok_or_else(|| {
        Problem::new(format!(
            "`{}` must be 1 to {LONGEST_NAME} letters, digits, hyphens and underscores",
            node.key()
        ))
    })
}

struct Server(Url, Option<NatsLogin>);

impl FromNode for Server {
    fn from_node(node: &Node) -> Result<Self, Problem> {
        let given = Secret::from_node(node)?;
        let scheme = if given.expose().contains("://") {
            ""
        } else {
            "nats://"
        };
        let url = Url::parse(&format!("{scheme}{}", given.expose().trim())).ok();
        let mut url = url
            .filter(|url| matches!(url.scheme(), "nats" | "tls") && url.has_host())
            .ok_or_else(|| {
                Problem::new("this is not the URL of a NATS server")
                    .hint("write it as \"nats://HOST:4222\" or \"tls://HOST:4222\"")
            })?;
        let decode = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let login = match (decode(url.username()), url.password().map(decode)) {
            (user, Some(password)) => Some(NatsLogin::Password {
                user,
                password: Secret::new(&password),
            }),
            (token, None) => (!token.is_empty()).then(|| NatsLogin::Token(Secret::new(&token))),
        };
        // These fail only for a URL with no host.
        let _ = (url.set_username(""), url.set_password(None));
        Ok(Self(url, login))
    }
}

struct File(PathBuf);

impl FromNode for File {
    fn from_node(node: &Node) -> Result<Self, Problem> {
        let path = PathBuf::from_node(node)?;
        match path.is_file() {
            true => Ok(Self(path)),
            false => Err(Problem::new(format!(
                "`{}`: {} is not a file",
                node.key(),
                path.display()
            ))),
        }
    }
}
