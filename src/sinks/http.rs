//! What every HTTP sink shares: posting a body, and classifying the reply.

mod reply;

use jiff::Timestamp;
use percent_encoding::percent_decode_str;
use reqwest::{
    Certificate, Client,
    header::{CONTENT_TYPE, HeaderMap, HeaderName, HeaderValue},
    redirect,
};
use rustls::pki_types::CertificateDer;
use serde_json::Value;
use tokio::sync::OnceCell;
use url::{Host, Url};

pub use self::reply::{HttpReply, wait_of};
use super::{
    redact::Redactor,
    tls::{TlsSetupError, Trust},
};
use crate::{
    model::Secret,
    outbox::Failure,
    source::{FromNode, Node, Problem, Table},
};

/// Telegram's reply repeats the message, with each character escaped to six bytes.
const MAX_REPLY: usize = 64 << 10;

pub struct HttpEndpoint {
    pub url: Url,
    headers: HeaderMap,
    trust: Trust,
    redactor: Redactor,
    client: OnceCell<Client>,
}

impl HttpEndpoint {
    /// Takes `url`, `headers` and `ca_file`.
    pub fn read(table: &mut Table) -> Option<Self> {
        let url = table.required("url");
        Self::read_rest(table, url)
    }

    /// For a service with one address, which `url` overrides.
    pub fn read_or(table: &mut Table, address: &str) -> Option<Self> {
        let url = match table.node("url") {
            Some(node) => node.parse(),
            None => address.parse().ok(),
        };
        Self::read_rest(table, url)
    }

    fn read_rest(table: &mut Table, url: Option<Url>) -> Option<Self> {
        // The other keys are read even if the URL is wrong, so that all mistakes are reported.
        let nodes = table.section("headers").rest();
        let mut headers: HeaderMap = nodes
            .iter()
            .filter_map(|node| node.check(header(node)))
            .collect();
        let trust = Trust::read(table);
        let url = url?;

        let redactor = redactor_for(&url, &headers);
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

    /// Appends `end` to the URL's path, unless the path ends with it already.
    pub fn end_path_with(&mut self, end: &str) {
        let start = self.url.path().trim_end_matches('/');
        let path = format!("{}{end}", start.strip_suffix(end).unwrap_or(start));
        self.url.set_path(&path);
    }

    /// Gives the URL a query parameter, in place of any that it has by that name.
    pub fn set_parameter(&mut self, name: &str, value: &str) {
        // The other pairs are kept as text, so that their encoding stays as the user wrote it.
        let query = self.url.query().unwrap_or_default();
        let mut pairs: Vec<_> = query
            .split('&')
            .filter(|pair| !pair.is_empty() && pair.split('=').next() != Some(name))
            .map(str::to_owned)
            .collect();

        pairs.push(format!("{name}={value}"));
        self.url.set_query(Some(&pairs.join("&")));
    }

    pub fn content_type(&self) -> &str {
        self.headers
            .get(CONTENT_TYPE)
            .and_then(|value| value.to_str().ok())
            .unwrap_or_default()
    }

    /// Posts JSON to a service that needs nothing more than its status code read.
    pub async fn deliver(&self, body: &Value) -> Result<(), Failure> {
        let reply = self.post(body.to_string(), HeaderMap::new()).await?;
        self.classify(&reply)
    }

    /// Fails only if no reply comes.
    pub async fn post(&self, body: String, headers: HeaderMap) -> Result<HttpReply, Failure> {
        let client = self.client.get_or_try_init(|| self.new_client()).await?;
        let request = client
            .post(self.url.clone())
            .headers(self.headers.clone())
            .headers(headers);
        let sent = request.body(body).send().await;
        let mut response = sent.map_err(|error| self.unreachable(error))?;

        // The status decides the result, so a body that breaks off is not a failure.
        let mut body = Vec::new();
        while body.len() < MAX_REPLY
            && let Ok(Some(chunk)) = response.chunk().await
        {
            body.extend(chunk.iter().take(MAX_REPLY - body.len()));
        }

        let headers = std::mem::take(response.headers_mut());
        Ok(HttpReply {
            status: response.status(),
            headers,
            body,
        })
    }

    fn unreachable(&self, error: reqwest::Error) -> Failure {
        let what = if error.is_connect() {
            "cannot connect"
        } else {
            "no reply"
        };

        // The URL is a secret.
        let cause = self.redactor.cause(&error.without_url());
        Failure::Unreachable {
            cause: format!("{what}: {cause}"),
        }
    }

    /// Decides from the status whether the message was delivered, needs a retry, or was refused.
    pub fn classify(&self, reply: &HttpReply) -> Result<(), Failure> {
        match reply.status.as_u16() {
            200..300 => Ok(()),
            300..400 => {
                let cause = format!(
                    "HTTP {}: redirects are not followed; fix `url`",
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

    pub fn describe(&self, reply: &HttpReply) -> String {
        let quote = self.redactor.quote(&String::from_utf8_lossy(&reply.body));
        if quote.is_empty() {
            return format!("HTTP {}", reply.status);
        }
        format!("HTTP {}: {quote}", reply.status)
    }

    async fn new_client(&self) -> Result<Client, Failure> {
        let url = self.url.clone();
        self.trust
            .build(move |roots| build_client(&url, &roots))
            .await
    }
}

fn build_client(url: &Url, roots: &[CertificateDer]) -> Result<Client, TlsSetupError> {
    let roots: Result<Vec<_>, _> = roots.iter().map(|der| Certificate::from_der(der)).collect();
    let roots = roots.map_err(TlsSetupError::new)?;

    let mut builder = Client::builder()
        .user_agent(concat!("trapline/", env!("CARGO_PKG_VERSION")))
        .redirect(redirect::Policy::none());

    // A proxy would reach its own loopback, not this machine's.
    if is_loopback(url) {
        builder = builder.no_proxy();
    }

    // Plain HTTP has no use for the system's roots, and the machine may have none.
    builder = match url.scheme() {
        "http" => builder.tls_certs_only(roots),
        _ => builder.tls_certs_merge(roots),
    };

    builder
        .build()
        .map_err(|error| TlsSetupError::new(Redactor::default().cause(&error)))
}

/// Hides every part of the URL and every header that could be a credential.
fn redactor_for(url: &Url, headers: &HeaderMap) -> Redactor {
    let mut redactor = Redactor::default();
    let parts = [
        url.domain(),
        Some(private_part(url.path())),
        url.query(),
        Some(url.username()),
    ];
    for part in parts.into_iter().flatten() {
        redactor.hide(part);
    }

    // A user and password in the URL are sent as basic authentication, in base64.
    if url.authority().contains('@') {
        let password = url.password().unwrap_or_default();
        let login = format!("{}:{password}", url.username());
        redactor.hide(password);
        redactor.hide_encoded(&percent_decode_str(&login).decode_utf8_lossy());
    }

    for (name, value) in headers {
        if *name != CONTENT_TYPE {
            redactor.hide(&String::from_utf8_lossy(value.as_bytes()));
        }
    }
    redactor
}

/// An HTTP URL, which is a secret and so is never quoted in a problem.
impl FromNode for Url {
    fn from_node(node: &Node) -> Result<Self, Problem> {
        let url = Self::parse(Secret::from_node(node)?.expose())
            .map_err(|error| bad_url(node, &format!("is not a URL ({error})")))?;
        if !matches!(url.scheme(), "http" | "https") {
            return Err(bad_url(node, "must start with https:// or http://"));
        }
        Ok(url)
    }
}

fn bad_url(node: &Node, cause: &str) -> Problem {
    Problem::new(format!("`{}` {cause}", node.key())).hint("write it as https://host/path")
}

fn header(node: &Node) -> Result<(HeaderName, HeaderValue), Problem> {
    // A bad name is not quoted, because it may be a whole header line with its secret.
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

/// Strips the well-known words that services start their paths with. Redacting those would garble
/// causes such as Slack's `no_service`.
fn private_part(mut path: &str) -> &str {
    const PUBLIC: [&str; 7] = ["", "api", "hooks", "services", "spaces", "v1", "webhooks"];
    while let Some((word, rest)) = path.split_once('/')
        && PUBLIC.contains(&word)
    {
        path = rest;
    }
    path
}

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
