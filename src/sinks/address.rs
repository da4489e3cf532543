//! A host and a port, as people write them.

use std::{
    fmt, io,
    net::{IpAddr, SocketAddr},
};

use crate::{model::clip, source::Problem};

#[derive(Clone, Debug, PartialEq)]
pub struct Address {
    host: String,
    port: u16,
}

impl Address {
    /// Reads `host`, `host:port`, `[::1]:port` or `::1`.
    pub fn parse(text: &str, default_port: u16) -> Result<Self, Problem> {
        let bare = text
            .strip_prefix('[')
            .and_then(|text| text.strip_suffix(']'))
            .unwrap_or(text);
        let (host, port) = match (text.parse::<SocketAddr>(), bare.parse::<IpAddr>()) {
            (Ok(address), _) => (address.ip().to_string(), Some(address.port())),
            (_, Ok(ip)) => (ip.to_string(), Some(default_port)),
            _ => match text.split_once(':') {
                Some((host, port)) => (host.to_lowercase(), port.parse().ok()),
                None => (text.to_lowercase(), Some(default_port)),
            },
        };
        let is_name = host.contains(|c: char| c.is_ascii_alphabetic())
            && host
                .chars()
                .all(|c| c.is_ascii_alphanumeric() || "-._".contains(c));
        match port {
            Some(port @ 1..) if is_name || host.parse::<IpAddr>().is_ok() => {
                Ok(Self { host, port })
            }
            _ => Err(
                Problem::new(format!("`{}` is not a host and port", clip(text, 80))).hint(format!(
                    "write it as 192.0.2.9:{default_port} or nms.example.net:{default_port}"
                )),
            ),
        }
    }

    /// What it stands for, where that takes no look-up.
    pub fn literal(&self) -> Option<SocketAddr> {
        let host = if self.host == "localhost" {
            "127.0.0.1"
        } else {
            &self.host
        };
        Some(SocketAddr::new(host.parse().ok()?, self.port))
    }

    /// At least one address. IPv4 comes first, since many receivers listen on nothing else.
    pub async fn resolve(&self) -> io::Result<Vec<SocketAddr>> {
        let mut found: Vec<_> = tokio::net::lookup_host((&*self.host, self.port))
            .await?
            .collect();
        found.sort_by_key(SocketAddr::is_ipv6);
        if found.is_empty() {
            Err(io::Error::other("the name has no address"))
        } else {
            Ok(found)
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.host.contains(':') {
            true => write!(f, "[{}]:{}", self.host, self.port),
            false => write!(f, "{}:{}", self.host, self.port),
        }
    }
}

/// What follows `udp:` or `udp://`, for the scheme `udp`.
pub fn after_scheme<'t>(text: &'t str, scheme: &str) -> Option<&'t str> {
    let (_, rest) = text
        .split_once(':')
        .filter(|(first, _)| first.eq_ignore_ascii_case(scheme))?;
    Some(rest.strip_prefix("//").unwrap_or(rest))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_are_read_as_people_write_them() {
        let read = |text| {
            Address::parse(text, 162)
                .map(|address| address.to_string())
                .ok()
        };
        for (text, meant) in [
            ("192.0.2.9", "192.0.2.9:162"),
            ("NMS.example.net:1162", "nms.example.net:1162"),
            ("2001:db8::9", "[2001:db8::9]:162"),
            ("[2001:db8::9]", "[2001:db8::9]:162"),
            ("[::1]:9", "[::1]:9"),
        ] {
            assert_eq!(read(text).as_deref(), Some(meant));
        }
        for wrong in [
            "",
            "162",
            ":162",
            "nms:0",
            "nms:65536",
            "192.0.2.300",
            "a b",
            "tcp:nms:162",
        ] {
            assert_eq!(read(wrong), None, "{wrong}");
        }
    }
}
