//! Reads net-snmp's addresses, such as `162`, `udp:162`, `tcp:192.0.2.1:162` and `udp6:[::1]:162`.

use crate::{
    import::advice,
    listen::Endpoint,
    model::{TRAP_PORT, clip},
    sinks::Address,
    source::Problem,
};

struct TransportSpec {
    is_tcp: bool,
    is_ipv6: bool,
    /// A host, a port, or both.
    rest: String,
}

impl TransportSpec {
    fn read(word: &str) -> Option<Self> {
        let word = word.to_lowercase();
        let (scheme, rest) = word.split_once(':').unwrap_or_default();
        let rest = match scheme {
            "udp" | "udp6" | "udpv6" | "udpipv6" | "tcp" | "tcp6" | "tcpv6" | "tcpipv6" => rest,
            "unix" | "dtls" | "dtlsudp" | "tls" | "tlstcp" | "ssh" | "ipx" => return None,
            // There is no scheme, so any colon belongs to the address.
            _ => &word,
        };

        Some(Self {
            is_tcp: matches!(scheme, "tcp" | "tcp6" | "tcpv6" | "tcpipv6"),
            is_ipv6: matches!(
                scheme,
                "udp6" | "udpv6" | "udpipv6" | "tcp6" | "tcpv6" | "tcpipv6"
            ),
            rest: rest.into(),
        })
    }

    /// The address, with the default host of its family if it names none.
    fn address(&self, ipv4: &str, ipv6: &str) -> String {
        let host = if self.is_ipv6 { ipv6 } else { ipv4 };
        match self.rest.strip_prefix(':').unwrap_or(&self.rest) {
            "" => host.into(),
            port if port.parse::<u16>().is_ok() => format!("{host}:{port}"),
            _ if self.is_ipv6 => self.rest.replacen("localhost", "[::1]", 1),
            _ => self.rest.clone(),
        }
    }
}

pub fn listener(word: &str) -> Result<Endpoint, Problem> {
    if let Some(spec) = TransportSpec::read(word) {
        let scheme = if spec.is_tcp { "tcp:" } else { "" };
        let address = spec.address("0.0.0.0", "[::]");
        if let Ok(endpoint) = format!("{scheme}{address}").parse() {
            return Ok(endpoint);
        }
    }

    Err(advice(
        format!("Trapline cannot listen on `{}`", clip(word, 80)),
        "left out: add an IP address and a UDP or TCP port to `listen`",
    ))
}

pub fn destination(word: &str) -> Result<Address, Problem> {
    // `agentx` would otherwise read as a host name.
    if word != "agentx"
        && let Some(spec) = TransportSpec::read(word)
        && !spec.is_tcp
        && let Ok(address) = Address::parse(&spec.address("127.0.0.1", "[::1]"), TRAP_PORT)
    {
        return Ok(address);
    }

    Err(advice(
        format!("Trapline cannot forward to `{}`", clip(word, 80)),
        "left out: add an `snmp` target with a UDP address, and `inform = true` to be sure of delivery",
    ))
}
