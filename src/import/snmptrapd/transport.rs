//! net-snmp's addresses: `162`, `udp:162`, `tcp:192.0.2.1:162`, `udp6:[::1]:162` and the like.

use crate::{
    import::advice,
    listen::Endpoint,
    model::{TRAP_PORT, clip},
    sinks::Address,
    source::Problem,
};

struct Spec {
    is_tcp: bool,
    is_ipv6: bool,
    /// A host, a port, or both.
    rest: String,
}

impl Spec {
    fn read(word: &str) -> Option<Self> {
        let word = word.to_lowercase();
        let (scheme, rest) = word.split_once(':').unwrap_or_default();
        let (is_tcp, is_ipv6, rest) = match scheme {
            "udp" | "tcp" => (scheme == "tcp", false, rest),
            "udp6" | "udpv6" | "udpipv6" => (false, true, rest),
            "tcp6" | "tcpv6" | "tcpipv6" => (true, true, rest),
            "unix" | "dtls" | "dtlsudp" | "tls" | "tlstcp" | "ssh" | "ipx" => return None,
            _ => (false, false, &*word),
        };
        Some(Self {
            is_tcp,
            is_ipv6,
            rest: rest.into(),
        })
    }

    /// With `host` where only a port was given.
    fn address(&self, [ipv4, ipv6]: [&str; 2]) -> String {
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
    let endpoint = Spec::read(word).and_then(|spec| {
        let scheme = if spec.is_tcp { "tcp:" } else { "" };
        format!("{scheme}{}", spec.address(["0.0.0.0", "[::]"]))
            .parse()
            .ok()
    });
    endpoint.ok_or_else(|| {
        let cause = format!("Trapline cannot listen on `{}`", clip(word, 80));
        advice(
            cause,
            "left out: add an IP address and a UDP or TCP port to `listen`",
        )
    })
}

pub fn destination(word: &str) -> Result<Address, Problem> {
    let spec = Spec::read(word).filter(|spec| !spec.is_tcp && word != "agentx");
    let address = spec.map(|spec| Address::parse(&spec.address(["127.0.0.1", "[::1]"]), TRAP_PORT));
    address.and_then(Result::ok).ok_or_else(|| {
        let cause = format!("Trapline cannot forward to `{}`", clip(word, 80));
        advice(cause, "left out: add an `snmp` target with a UDP address, and `inform = true` to be sure of delivery")
    })
}
