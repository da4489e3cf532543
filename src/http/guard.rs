//! Who may read, who may change, and what keeps other sites from doing either through a browser.

use std::{
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use axum::{
    Extension,
    extract::{Request, State},
    http::{HeaderMap, HeaderValue, StatusCode, header},
    middleware::Next,
    response::{IntoResponse, Response},
};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use url::{Host, Url};

use super::{
    api::{Error, MAX_BODY},
    server::Peer,
};
use crate::{daemon::Handle, model::Secret};

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; \
    font-src 'self'; manifest-src 'self'; img-src 'self' data:; base-uri 'none'; \
    form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";

const REPLY_HEADERS: [(&str, &str); 7] = [
    ("content-security-policy", POLICY),
    ("x-content-type-options", "nosniff"),
    ("x-frame-options", "DENY"),
    // With `no-referrer`, a browser may give the console's own requests the origin `null`.
    ("referrer-policy", "same-origin"),
    ("cross-origin-opener-policy", "same-origin"),
    ("cross-origin-resource-policy", "same-origin"),
    ("cache-control", "no-store"),
];

/// A proxy on this host makes everyone a loopback peer. These give it away.
const PROXY_HEADERS: [&str; 6] = [
    "forwarded",
    "via",
    "x-forwarded-for",
    "x-forwarded-host",
    "x-forwarded-proto",
    "x-real-ip",
];

/// What a request may do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Right {
    WrongToken,
    Nothing,
    Read,
    Change,
}

pub struct Guard {
    pub daemon: Handle,
    pub address: SocketAddr,
    /// Counts while the config has none.
    pub own_token: Secret,
}

/// What a request is judged by.
struct Rules<'a> {
    bound: IpAddr,
    public_url: Option<Url>,
    token: &'a Secret,
}

/// Stands before every route: turns away other sites, and notes the request's [`Right`].
pub async fn admit(
    State(guard): State<Arc<Guard>>,
    Extension(Peer(peer)): Extension<Peer>,
    mut request: Request,
    next: Next,
) -> Response {
    let config = guard.daemon.config();
    let rules = Rules {
        bound: guard.address.ip(),
        public_url: config
            .plan
            .public_url
            .as_ref()
            .and_then(|url| url.parse().ok()),
        token: config.token.as_ref().unwrap_or(&guard.own_token),
    };
    let judged = rules.judge(peer.ip(), request.headers());
    drop(config);
    let mut reply = match judged {
        Ok(right) => {
            request.extensions_mut().insert(right);
            next.run(request).await
        }
        Err(error) => error.into_response(),
    };
    for (name, value) in REPLY_HEADERS {
        reply
            .headers_mut()
            .entry(name)
            .or_insert(HeaderValue::from_static(value));
    }
    reply
}

/// Stands before the API and the metrics.
pub async fn authorise(
    Extension(right): Extension<Right>,
    request: Request,
    next: Next,
) -> Result<Response, Error> {
    // An image or a script on another site's page is asked for with no Origin.
    if matches!(
        text(request.headers(), "sec-fetch-site"),
        Some("cross-site" | "same-site")
    ) {
        return Err(other_site());
    }
    let missing = match right {
        Right::WrongToken => "the token is wrong",
        Right::Nothing | Right::Read if !request.method().is_safe() => "a change needs the token",
        Right::Nothing => "reading from another host, or through a proxy, needs the token",
        Right::Read | Right::Change => return Ok(next.run(request).await),
    };
    Err(Error::new(StatusCode::UNAUTHORIZED, missing))
}

impl Rules<'_> {
    fn judge(&self, peer: IpAddr, headers: &HeaderMap) -> Result<Right, Error> {
        let host = text(headers, "host");
        let own_url = host.and_then(|host| Url::parse(&format!("http://{host}")).ok());
        let name = own_url.as_ref().and_then(Url::host);
        // No browser leaves Host out, and a health check may.
        let is_local_name = host.is_none() || name.as_ref().is_some_and(is_this_host);
        let is_public_name = name.is_some() && name == self.public_url.as_ref().and_then(Url::host);
        // A site can point a name of its own at loopback. On other addresses any name may be ours,
        // and the token stands in the way.
        if is_loopback(self.bound) && !is_local_name && !is_public_name {
            let hint = "this Host is not the daemon's; for a proxy, set `public_url` under [http]";
            return Err(Error::new(StatusCode::FORBIDDEN, hint));
        }
        if text(headers, "origin").is_some_and(|origin| !self.is_own_origin(origin, host)) {
            return Err(other_site());
        }
        if text(headers, "content-length").and_then(|length| length.parse().ok()) > Some(MAX_BODY) {
            return Err(Error::too_large());
        }

        let is_proxied = PROXY_HEADERS.iter().any(|name| headers.contains_key(*name));
        Ok(match bearer(headers) {
            Some(given) if is_same(given, self.token) => Right::Change,
            Some(_) => Right::WrongToken,
            None if is_loopback(peer) && is_local_name && !is_proxied => Right::Read,
            None => Right::Nothing,
        })
    }

    fn is_own_origin(&self, origin: &str, host: Option<&str>) -> bool {
        let Ok(origin) = Url::parse(origin) else {
            return false;
        };
        // A proxy may have taken TLS off, so the scheme is the browser's.
        let asked = host.and_then(|host| Url::parse(&format!("{}://{host}", origin.scheme())).ok());
        asked
            .iter()
            .chain(&self.public_url)
            .any(|own| own.origin() == origin.origin())
    }
}

fn other_site() -> Error {
    Error::new(
        StatusCode::FORBIDDEN,
        "requests from other sites are refused",
    )
}

/// A value that is not text is there all the same, and matches nothing.
fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers
        .get(name)
        .map(|value| value.to_str().unwrap_or_default())
}

/// Other schemes are not for the daemon: a proxy in front may have a password of its own.
fn bearer(headers: &HeaderMap) -> Option<&[u8]> {
    const SCHEME: &[u8] = b"bearer ";
    let value = headers.get(header::AUTHORIZATION)?.as_bytes();
    let (scheme, token) = value.split_at_checked(SCHEME.len())?;
    scheme.eq_ignore_ascii_case(SCHEME).then_some(token)
}

/// Compares hashes, so that the time taken does not give the length away either.
fn is_same(given: &[u8], token: &Secret) -> bool {
    let hash = |bytes: &[u8]| Sha256::digest(bytes.trim_ascii());
    hash(given)[..]
        .ct_eq(&hash(token.expose().as_bytes())[..])
        .into()
}

fn is_loopback(address: IpAddr) -> bool {
    address.to_canonical().is_loopback()
}

fn is_this_host(host: &Host<&str>) -> bool {
    let address = match *host {
        Host::Domain(name) => return name.trim_end_matches('.') == "localhost",
        Host::Ipv4(address) => IpAddr::from(address),
        Host::Ipv6(address) => IpAddr::from(address),
    };
    is_loopback(address) || address.is_unspecified()
}

#[cfg(test)]
mod tests {
    use super::*;

    const TOKEN: (&str, &str) = ("authorization", "Bearer open-sesame");
    const LOCAL: (&str, &str) = ("host", "127.0.0.1:9162");

    fn judge(bound: &str, peer: &str, headers: &[(&'static str, &str)]) -> Result<Right, u16> {
        let rules = Rules {
            bound: bound.parse().unwrap(),
            public_url: "https://traps.example.net/console".parse().ok(),
            token: &Secret::new("open-sesame"),
        };
        let headers = headers
            .iter()
            .map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()));
        let judged = rules.judge(peer.parse().unwrap(), &headers.collect());
        judged.map_err(|error| error.into_response().status().as_u16())
    }

    #[test]
    fn only_a_loopback_peer_that_asks_for_loopback_reads_without_the_token() {
        assert_eq!(judge("::", "::ffff:127.0.0.1", &[LOCAL]), Ok(Right::Read));
        assert_eq!(
            judge("::", "::1", &[("host", "[::1]:9162")]),
            Ok(Right::Read)
        );
        assert_eq!(
            judge("::", "::1", &[("host", "LocalHost.:80")]),
            Ok(Right::Read)
        );
        assert_eq!(judge("::", "192.0.2.1", &[LOCAL]), Ok(Right::Nothing));
        assert_eq!(judge("::", "192.0.2.1", &[]), Ok(Right::Nothing));
        assert_eq!(
            judge("::", "::1", &[("host", "rebound.example")]),
            Ok(Right::Nothing)
        );
        assert_eq!(
            judge("::", "192.0.2.1", &[("host", "noc-1:9162"), TOKEN]),
            Ok(Right::Change)
        );
    }

    #[test]
    fn names_that_only_look_local_are_refused() {
        for host in [
            "localhost.example",
            "127.0.0.1.example",
            "traps.example.net.example",
            "",
            "[",
        ] {
            assert_eq!(
                judge("::1", "::1", &[("host", host), TOKEN]),
                Err(403),
                "{host}"
            );
        }
    }

    #[test]
    fn an_origin_must_be_the_host_that_was_asked_or_the_public_one() {
        let from = |origin| judge("::1", "::1", &[LOCAL, TOKEN, ("origin", origin)]);
        for own in ["http://127.0.0.1:9162", "https://traps.example.net"] {
            assert_eq!(from(own), Ok(Right::Change), "{own}");
        }
        for other in [
            "null",
            "",
            "http://127.0.0.1:3000",
            "http://traps.example.net",
            "file://",
        ] {
            assert_eq!(from(other), Err(403), "{other}");
        }
    }
}
