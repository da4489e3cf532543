//! The sender that every HTTP type shares: it posts a body, and says what the reply means.

mod reply;

use jiff::Timestamp;
use percent_encoding::percent_decode_str;
use reqwest::{
    Certificate, Client,
    header::{CONTENT_TYPE, HeaderMap, HeaderName, HeaderValue},
    redirect,
};
use serde_json::Value;
use tokio::sync::OnceCell;
use url::{Host, Url};

pub use self::reply::{Reply, wait_of};
use super::{redact::Redactor, tls::Trust};
use crate::{
    model::Secret,
    outbox::Failure,
    source::{FromNode, Node, Problem, Table},
};

/// Telegram's reply repeats the message, with each character escaped to six bytes.
const MAX_REPLY: usize = 64 << 10;

pub struct Endpoint {
    pub url: Url,
    headers: HeaderMap,
    trust: Trust,
    redactor: Redactor,
    client: OnceCell<Client>,
}

impl Endpoint {
    /// Takes `url`, `headers` and `ca_file`.
    pub fn read(table: &mut Table) -> Option<Self> {
        let url = table.required("url");
        Self::read_rest(table, url)
    }

    /// For a service with one address, which `url` overrides.
    pub fn read_or(table: &mut Table, address: &str) -> Option<Self> {
        let url = table
            .node("url")
            .map_or_else(|| address.parse().ok(), |node| node.parse());
        Self::read_rest(table, url)
    }

    fn read_rest(table: &mut Table, url: Option<Url>) -> Option<Self> {
        let nodes = table.section("headers").rest();
        let mut headers: HeaderMap = nodes
            .iter()
            .filter_map(|node| node.check(header(node)))
            .collect();
        let trust = Trust::read(table);
        let url = url?;

        let mut redactor = Redactor::default();
        let password = url.password().unwrap_or_default();
        let parts = [
            url.domain(),
            Some(private_part(url.path())),
            url.query(),
            Some(url.username()),
        ];
        parts
            .into_iter()
            .flatten()
            .for_each(|part| redactor.hide(part));
        if url.authority().contains('@') {
            redactor.hide(password);
            let login = format!("{}:{password}", url.username());
            redactor.hide_encoded(&percent_decode_str(&login).decode_utf8_lossy());
        }
        for (_, value) in headers.iter().filter(|(name, _)| **name != CONTENT_TYPE) {
            redactor.hide(&String::from_utf8_lossy(value.as_bytes()));
        }
        headers
            .entry(CONTENT_TYPE)
            .or_insert(HeaderValue::from_static("application/json"));
        Some(Self {
            url,
            headers,
            trust,
            redactor,
            client: OnceCell::new(),
        })
    }

    /// Keeps one more secret out of failures.
    pub fn hide(&mut self, secret: &Secret) {
        self.redactor.hide(secret.expose());
    }

    /// Adds to the URL's path, unless it was given in full.
    pub fn end_path_with(&mut self, end: &str) {
        let start = self.url.path().trim_end_matches('/');
        let path = format!("{}{end}", start.strip_suffix(end).unwrap_or(start));
        self.url.set_path(&path);
    }

    /// Gives the URL a query parameter, in place of any that it has by that name.
    pub fn set_parameter(&mut self, name: &str, value: &str) {
        let pairs = self.url.query().unwrap_or_default().split('&');
        let others = pairs.filter(|pair| !pair.is_empty() && pair.split('=').next() != Some(name));
        let query = others
            .chain([&*format!("{name}={value}")])
            .collect::<Vec<_>>()
            .join("&");
        self.url.set_query(Some(&query));
    }

    pub fn content_type(&self) -> &str {
        self.headers
            .get(CONTENT_TYPE)
            .and_then(|value| value.to_str().ok())
            .unwrap_or_default()
    }

    /// Posts JSON to a service that needs nothing more than its status code read.
    pub async fn deliver(&self, body: &Value) -> Result<(), Failure> {
        self.judge(&self.post(body.to_string(), HeaderMap::new()).await?)
    }

    /// Fails only if no reply comes.
    pub async fn post(&self, body: String, headers: HeaderMap) -> Result<Reply, Failure> {
        let client = self.client.get_or_try_init(|| self.new_client()).await?;
        let request = client
            .post(self.url.clone())
            .headers(self.headers.clone())
            .headers(headers);
        let mut response = request.body(body).send().await.map_err(|error| {
            let what = if error.is_connect() {
                "cannot connect"
            } else {
                "no reply"
            };
            let cause = format!("{what}: {}", self.redactor.cause(&error.without_url()));
            Failure::Unreachable { cause }
        })?;
        // The status has been given, so a body that breaks off changes nothing.
        let mut body = Vec::new();
        while body.len() < MAX_REPLY
            && let Ok(Some(chunk)) = response.chunk().await
        {
            body.extend(chunk.iter().take(MAX_REPLY - body.len()));
        }
        let headers = std::mem::take(response.headers_mut());
        Ok(Reply {
            status: response.status(),
            headers,
            body,
        })
    }

    pub fn judge(&self, reply: &Reply) -> Result<(), Failure> {
        match reply.status.as_u16() {
            200..300 => Ok(()),
            300..400 => {
                let cause = format!(
                    "HTTP {}: redirects are not followed; mend `url`",
                    reply.status
                );
                Err(Failure::Refused { cause })
            }
            408 | 429 | 500.. => Err(Failure::Deferred {
                cause: self.describe(reply),
                wait: reply.wait(Timestamp::now()),
            }),
            _ => Err(Failure::Refused {
                cause: self.describe(reply),
            }),
        }
    }

    pub fn describe(&self, reply: &Reply) -> String {
        match self.redactor.quote(&String::from_utf8_lossy(&reply.body)) {
            quote if quote.is_empty() => format!("HTTP {}", reply.status),
            quote => format!("HTTP {}: {quote}", reply.status),
        }
    }

    async fn new_client(&self) -> Result<Client, Failure> {
        let (is_local, is_plain) = (is_loopback(&self.url), self.url.scheme() == "http");
        let client = self.trust.build(move |roots| {
            let roots: Result<Vec<_>, _> =
                roots.iter().map(|der| Certificate::from_der(der)).collect();
            let roots = roots.map_err(|error| error.to_string())?;
            let builder = || {
                let builder = Client::builder()
                    .user_agent(concat!("trapline/", env!("CARGO_PKG_VERSION")))
                    .redirect(redirect::Policy::none());
                if is_local {
                    builder.no_proxy()
                } else {
                    builder
                }
            };
            // Plain HTTP has no use for the system's roots, and the machine may have none.
            let built = match is_plain {
                true => builder().tls_certs_only(roots).build(),
                false => builder().tls_certs_merge(roots).build(),
            };
            built.map_err(|error| Redactor::default().cause(&error))
        });
        client.await
    }
}

/// An HTTP URL, which is a secret: no problem quotes it.
impl FromNode for Url {
    fn from_node(node: &Node) -> Result<Self, Problem> {
        let misshapen = |cause: String| {
            Problem::new(format!("`{}` {cause}", node.key())).hint("write it as https://host/path")
        };
        let url = Self::parse(Secret::from_node(node)?.expose());
        match url.map_err(|error| misshapen(format!("is not a URL ({error})")))? {
            url if matches!(url.scheme(), "http" | "https") => Ok(url),
            _ => Err(misshapen("must start with https:// or http://".into())),
        }
    }
}

fn header(node: &Node) -> Result<(HeaderName, HeaderValue), Problem> {
    // A whole header line, secret and all, may have been put for the name, so that is not quoted.
    let name = HeaderName::try_from(node.key()).map_err(|_| {
        Problem::new("a name in `headers` holds a space, a colon or the like")
            .hint("write it as headers = { Name = \"value\" }")
    })?;
    if matches!(name.as_str(), "content-length" | "transfer-encoding") {
        return Err(Problem::new(format!("header `{name}` is set by Trapline")).hint("remove it"));
    }
    let mut value = HeaderValue::try_from(Secret::from_node(node)?.expose().trim())
        .map_err(|_| Problem::new(format!("header `{name}` holds a control character")))?;
    value.set_sensitive(true);
    Ok((name, value))
}

/// A path without the words that the services start theirs with. Hiding those would garble causes
/// such as Slack's `no_service`.
fn private_part(mut path: &str) -> &str {
    const PUBLIC: [&str; 7] = ["", "api", "hooks", "services", "spaces", "v1", "webhooks"];
    while let Some((_, rest)) = path
        .split_once('/')
        .filter(|(word, _)| PUBLIC.contains(word))
    {
        path = rest;
    }
    path
}

/// A proxy would reach its own loopback, not this machine's.
fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.to_canonical().is_loopback(),
        Some(Host::Domain(name)) => {
            name.trim_end_matches('.').rsplit('.').next() == Some("localhost")
        }
        None => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn loopback_is_known_in_every_spelling() {
        let is_local = |host: &&str| is_loopback(&format!("http://{host}/").parse().unwrap());
        assert!(
            ["127.0.0.2", "[::1]", "[::ffff:127.0.0.1]", "LOCALHOST."]
                .iter()
                .all(is_local)
        );
        assert!(!["192.0.2.1", "localhost.example.net"].iter().any(is_local));
    }
}
