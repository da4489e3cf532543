//! The transports to a syslog server: UDP (RFC 5426), a stream, and a local socket.

use std::{
    fmt, io,
    path::{Path, PathBuf},
};

use tokio::{
    io::AsyncWriteExt,
    net::{UnixDatagram, UnixStream},
};

use super::stream::{Framing, SyslogStream};
use crate::{
    sinks::{
        address::{Address, after_scheme},
        tls::TlsSettings,
        udp::Udp,
    },
    source::{FromNode, Node, Problem, Table},
};

const SYSLOG_PORT: u16 = 514;
const SYSLOG_TLS_PORT: u16 = 6514;

enum SyslogAddress {
    Udp(Address),
    Tcp(Address),
    Tls(Address),
    Local(PathBuf),
}

impl FromNode for SyslogAddress {
    fn from_node(node: &Node) -> Result<Self, Problem> {
        let text = node.text("an address or a path in quotes")?.trim();
        if let Some(rest) = after_scheme(text, "tcp") {
            return Ok(Self::Tcp(Address::parse(rest, SYSLOG_PORT)?));
        }
        if let Some(rest) = after_scheme(text, "tls") {
            return Ok(Self::Tls(Address::parse(rest, SYSLOG_TLS_PORT)?));
        }
        if let Some(path) = after_scheme(text, "unix") {
            return Ok(Self::Local(node.folder().join(path)));
        }
        if text.starts_with('/') {
            return Ok(Self::Local(text.into()));
        }

        let address = Address::parse(after_scheme(text, "udp").unwrap_or(text), SYSLOG_PORT)
            .map_err(|problem| {
                problem.hint("write udp:HOST:PORT, tcp:HOST:PORT, tls:HOST:PORT or /dev/log")
            })?;
        Ok(Self::Udp(address))
    }
}

pub enum SyslogLink {
    Udp(Address, Udp),
    Stream(Box<SyslogStream>),
    Local(PathBuf),
}

impl fmt::Display for SyslogLink {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Udp(address, _) => write!(f, "udp:{address}"),
            Self::Stream(stream) => stream.fmt(f),
            Self::Local(path) => path.display().fmt(f),
        }
    }
}

impl SyslogLink {
    /// Takes `address`, `framing` and the keys of TLS.
    pub fn read(table: &mut Table) -> Option<Self> {
        let address: Option<SyslogAddress> = table.required("address");
        let has_ca_file = table.has("ca_file");
        let tls = TlsSettings::read(table);
        let framing: Option<Framing> = table.optional("framing");
        let address = address?;

        if !matches!(address, SyslogAddress::Tls(_)) {
            let remedy = "start `address` with tls:";
            tls.refuse_identity(table, remedy);
            if has_ca_file {
                table.report(Problem::new("`ca_file` has no use without TLS").hint(remedy));
            }
        }
        if framing.is_some() && matches!(address, SyslogAddress::Udp(_) | SyslogAddress::Local(_)) {
            let problem = Problem::new("`framing` is only for TCP and TLS");
            table.report(problem.hint("remove it, or start `address` with tcp:"));
        }

        let framing = framing.unwrap_or(Framing::OctetCounting);
        let stream = |address, tls| Self::Stream(SyslogStream::new(address, tls, framing).into());
        Some(match address {
            SyslogAddress::Udp(address) => Self::Udp(address.clone(), Udp::new(address)),
            SyslogAddress::Tcp(address) => stream(address, None),
            SyslogAddress::Tls(address) => stream(address, Some(tls)),
            SyslogAddress::Local(path) => Self::Local(path),
        })
    }

    pub fn is_stream(&self) -> bool {
        matches!(self, Self::Stream(_))
    }

    pub async fn send(&mut self, lines: &[String]) -> io::Result<()> {
        match self {
            Self::Udp(_, udp) => {
                for line in lines {
                    if let Err(error) = udp.send(line.as_bytes()).await {
                        udp.close();
                        return Err(error);
                    }
                }
            }
            Self::Stream(stream) => stream.send(lines).await?,
            Self::Local(path) => {
                for line in lines {
                    send_locally(path, line).await?;
                }
            }
        }
        Ok(())
    }
}

/// Connects each time, since a server that restarts makes its socket anew.
async fn send_locally(path: &Path, line: &str) -> io::Result<()> {
    let socket = UnixDatagram::unbound()?;
    match socket.connect(path) {
        Ok(()) => {
            socket.send(line.as_bytes()).await?;
            Ok(())
        }
        // This error means that the server has a stream socket.
        Err(error) if error.raw_os_error() == Some(nix::libc::EPROTOTYPE) => {
            let mut stream = UnixStream::connect(path).await?;
            stream.write_all(format!("{line}\n").as_bytes()).await
        }
        Err(error) => Err(error),
    }
}
