//! An address to listen on, and what to say when it cannot be bound.

use std::{
    fmt,
    io::{self, ErrorKind},
    net::{IpAddr, Ipv4Addr, SocketAddr},
    str::FromStr,
};

use socket2::{Domain, Socket, Type};

use crate::{
    model::{TRAP_PORT, clip},
    source::{FromNode, Node, Problem},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transport {
    Udp,
    Tcp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Endpoint {
    pub transport: Transport,
    pub address: SocketAddr,
}

impl Endpoint {
    pub fn udp(address: impl Into<IpAddr>, port: u16) -> Self {
        Self {
            transport: Transport::Udp,
            address: SocketAddr::new(address.into(), port),
        }
    }

    /// Port 162 on every address.
    pub fn everywhere() -> Vec<Self> {
        vec![
            Self::udp([0; 4], TRAP_PORT),
            Self::udp([0_u16; 8], TRAP_PORT),
        ]
    }

    /// Whether `all` has an IPv4 endpoint with the same transport and port.
    fn has_ipv4_twin(&self, all: &[Self]) -> bool {
        all.iter().any(|other| {
            other.address.is_ipv4()
                && other.transport == self.transport
                && other.address.port() == self.address.port()
        })
    }

    /// `[::]` takes IPv4 too, unless `all` has an IPv4 address for the same port.
    pub(super) fn bind(&self, all: &[Self]) -> io::Result<Socket> {
        let kind = match self.transport {
            Transport::Udp => Type::DGRAM,
            Transport::Tcp => Type::STREAM,
        };
        let socket = Socket::new(Domain::for_address(self.address), kind, None)?;

        if self.address.is_ipv6() {
            socket.set_only_v6(self.has_ipv4_twin(all))?;
        }
        // For UDP this would let a second receiver take the traps unnoticed.
        socket.set_reuse_address(self.transport == Transport::Tcp)?;
        socket.set_nonblocking(true)?;

        socket.bind(&self.address.into())?;
        Ok(socket)
    }

    /// Whether this failure to bind can be ignored. The usual pair of wildcards should work on a
    /// host with IPv6 switched off.
    pub(super) fn is_optional(&self, all: &[Self], error: &io::Error) -> bool {
        error.raw_os_error() == Some(nix::libc::EAFNOSUPPORT)
            && self.address.ip().is_unspecified()
            && self.has_ipv4_twin(all)
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.transport {
            Transport::Udp => write!(f, "{}", self.address),
            Transport::Tcp => write!(f, "tcp:{}", self.address),
        }
    }
}

impl FromStr for Endpoint {
    type Err = Problem;

    fn from_str(text: &str) -> Result<Self, Problem> {
        let lower = text.trim().to_lowercase();
        let (transport, rest) = match lower.strip_prefix("tcp:") {
            Some(rest) => (Transport::Tcp, rest),
            None => (Transport::Udp, lower.strip_prefix("udp:").unwrap_or(&lower)),
        };
        let rest = rest.replacen("localhost", &Ipv4Addr::LOCALHOST.to_string(), 1);

        let address = if let Ok(address) = rest.parse() {
            address
        } else if let Ok(ip) = rest.trim_matches(['[', ']']).parse() {
            SocketAddr::new(ip, TRAP_PORT)
        } else {
            let cause = format!("`{}` is not an address to listen on", clip(text, 80));
            let hint = "write it as 0.0.0.0:162, [::]:162 or tcp:0.0.0.0:162";
            return Err(Problem::new(cause).hint(hint));
        };
        Ok(Self { transport, address })
    }
}

impl FromNode for Endpoint {
    fn from_node(node: &Node) -> Result<Self, Problem> {
        node.text("an address such as \"0.0.0.0:162\"")?.parse()
    }
}

#[derive(Debug, thiserror::Error)]
#[error("cannot listen on {endpoint}: {}", self.advice())]
pub struct BindError {
    pub endpoint: Endpoint,
    pub error: io::Error,
}

impl BindError {
    fn advice(&self) -> String {
        let port = self.endpoint.address.port();
        match self.error.kind() {
            ErrorKind::AddrInUse => format!(
                "the port is already in use; stop the program that has it (often snmptrapd: \
                 `ss -lntup 'sport = :{port}'` names it), or choose another port with `--listen` or `listen`"
            ),
            ErrorKind::PermissionDenied => format!(
                "permission denied, as port {port} is privileged; run Trapline as its systemd service, \
                 or allow it with `sudo setcap cap_net_bind_service=+ep \"$(command -v trapline)\"`, \
                 or choose a port above 1023 with `--listen` or `listen`"
            ),
            ErrorKind::AddrNotAvailable => {
                "this host has no such address; use one of its own, or 0.0.0.0 for all of them"
                    .into()
            }
            _ => self.error.to_string(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_transports_and_a_missing_port() {
        let cases = [
            ("UDP:0.0.0.0:1162", "0.0.0.0:1162"),
            ("tcp:[::1]:9", "tcp:[::1]:9"),
            ("192.0.2.1", "192.0.2.1:162"),
            ("[::]", "[::]:162"),
            ("localhost:1162", "127.0.0.1:1162"),
        ];
        for (text, shown) in cases {
            assert_eq!(text.parse::<Endpoint>().unwrap().to_string(), shown);
        }
        assert!("0.0.0.0:99999".parse::<Endpoint>().is_err());
    }

    #[test]
    fn a_privileged_port_says_what_to_do() {
        let error = BindError {
            endpoint: Endpoint::udp([0; 4], 162),
            error: ErrorKind::PermissionDenied.into(),
        };
        assert!(error.to_string().contains("cap_net_bind_service"));
    }
}
