//! An email target's `url`.

use lettre::transport::smtp::{SMTP_PORT, SUBMISSION_PORT, SUBMISSIONS_PORT};
use percent_encoding::percent_decode_str;
use url::Url;

use crate::{
    model::Secret,
    source::{CutPassword, FromNode, Node, Problem},
};

#[derive(Clone, Copy, PartialEq)]
pub enum SmtpSecurity {
    Plain,
    Opportunistic,
    StartTls,
    Implicit,
}

/// `smtp[s]://[user:password@]host[:port][/hello-name][?tls=required]`.
pub struct SmtpUrl {
    pub host: String,
    pub port: u16,
    pub security: SmtpSecurity,
    pub hello: Option<String>,
    pub username: Option<Secret>,
    pub password: Option<Secret>,
}

impl FromNode for SmtpUrl {
    fn from_node(node: &Node) -> Result<Self, Problem> {
        let text = Secret::from_node(node)?;
        CutPassword::in_server_url(text.expose()).refuse("url")?;

        let url = Url::parse(text.expose());
        let url = url.map_err(|error| bad_url(&format!("is not a URL ({error})")))?;

        // A `#` is most likely part of a password, where it cuts the URL short.
        if url.fragment().is_some() {
            return Err(Problem::new("`url` holds a #").hint("put a password in `password`"));
        }

        let query = url.query().unwrap_or_default().to_lowercase();
        let (security, port) = match (url.scheme(), query.as_str()) {
            ("smtp", "") => (SmtpSecurity::Plain, SMTP_PORT),
            ("smtp", "tls=opportunistic") => (SmtpSecurity::Opportunistic, SUBMISSION_PORT),
            ("smtp", "tls=required") => (SmtpSecurity::StartTls, SUBMISSION_PORT),
            ("smtps", "" | "tls=required") => (SmtpSecurity::Implicit, SUBMISSIONS_PORT),
            ("smtp" | "smtps", _) => return Err(bad_url("has an unknown parameter")),
            _ => return Err(bad_url("must start with smtp:// or smtps://")),
        };

        let host = url.host_str().ok_or_else(|| bad_url("names no host"))?;
        let hello = match url.path().trim_matches('/') {
            "" => None,
            name => Some(name.to_owned()),
        };
        Ok(Self {
            host: host.trim_matches(['[', ']']).into(),
            port: url.port().unwrap_or(port),
            security,
            hello,
            username: decoded(url.username()),
            password: url.password().and_then(decoded),
        })
    }
}

fn bad_url(cause: &str) -> Problem {
    Problem::new(format!("`url` {cause}"))
        .hint("write smtp://host:587?tls=required, smtps://host:465 or smtp://host:25")
}

/// A URL's user name or password, unless it is empty.
fn decoded(text: &str) -> Option<Secret> {
    if text.is_empty() {
        return None;
    }
    Some(Secret::new(&percent_decode_str(text).decode_utf8_lossy()))
}
