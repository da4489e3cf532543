//! The transports to a syslog server: UDP (RFC 5426), TCP (RFC 6587) and a local socket.

use std::{
    fmt, io,
    path::{Path, PathBuf},
    time::Duration,
};

use socket2::{SockRef, TcpKeepalive};
use tokio::{
    io::{AsyncWriteExt, Interest},
    net::{TcpStream, UnixDatagram, UnixStream},
    time::timeout,
};

use crate::{
    sinks::{
        address::{Address, after_scheme},
        udp::{ROUND_TRIP, Udp},
    },
    source::{FromNode, Node, Problem},
};

const SYSLOG_PORT: u16 = 514;
/// An idle connection is probed this often, so that a dead one is known before it is needed.
const PROBE_EVERY: Duration = Duration::from_secs(5);
/// A connection is given up when its data or probes go unanswered this long.
const DEAD_AFTER: Duration = Duration::from_secs(15);

pub enum SyslogLink {
    Udp(Address, Udp),
    Tcp(Address, Option<TcpStream>),
    Local(PathBuf),
}

impl FromNode for SyslogLink {
    fn from_node(node: &Node) -> Result<Self, Problem> {
        let text = node.text("an address or a path in quotes")?.trim();
        if let Some(rest) = after_scheme(text, "tcp") {
            return Ok(Self::Tcp(Address::parse(rest, SYSLOG_PORT)?, None));
        }
        if let Some(path) = after_scheme(text, "unix") {
            return Ok(Self::Local(node.folder().join(path)));
        }
        if text.starts_with('/') {
            return Ok(Self::Local(text.into()));
        }

        let address = Address::parse(after_scheme(text, "udp").unwrap_or(text), SYSLOG_PORT)
            .map_err(|problem| problem.hint("write udp:HOST:PORT, tcp:HOST:PORT or /dev/log"))?;
        Ok(Self::Udp(address.clone(), Udp::new(address)))
    }
}

impl fmt::Display for SyslogLink {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Udp(address, _) => write!(f, "udp:{address}"),
            Self::Tcp(address, _) => write!(f, "tcp:{address}"),
            Self::Local(path) => path.display().fmt(f),
        }
    }
}

impl SyslogLink {
    pub fn is_tcp(&self) -> bool {
        matches!(self, Self::Tcp(..))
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
            Self::Tcp(address, kept) => {
                // The stream is put back only after a whole send. One that fails or is cancelled
                // closes the connection, so that nothing ever follows half a frame.
                let mut stream = match kept.take().filter(is_open) {
                    Some(stream) => stream,
                    None => connect(address).await?,
                };
                send_frames(&mut stream, lines).await?;
                *kept = Some(stream);
            }
            Self::Local(path) => {
                for line in lines {
                    send_locally(path, line).await?;
                }
            }
        }
        Ok(())
    }
}

/// Sends each line after its length, which is RFC 6587's octet counting.
async fn send_frames(stream: &mut TcpStream, lines: &[String]) -> io::Result<()> {
    let frames: String = lines
        .iter()
        .map(|line| format!("{} {line}", line.len()))
        .collect();
    stream.write_all(frames.as_bytes()).await?;

    // Syslog has no acknowledgement, but a server that has gone answers with a reset.
    _ = timeout(ROUND_TRIP, stream.ready(Interest::ERROR)).await;
    match stream.take_error()? {
        Some(error) => Err(error),
        None => Ok(()),
    }
}

async fn connect(address: &Address) -> io::Result<TcpStream> {
    let stream = TcpStream::connect(&address.resolve().await?[..]).await?;
    stream.set_nodelay(true)?;

    let socket = SockRef::from(&stream);
    socket.set_tcp_keepalive(
        &TcpKeepalive::new()
            .with_time(PROBE_EVERY)
            .with_interval(PROBE_EVERY),
    )?;
    socket.set_tcp_user_timeout(Some(DEAD_AFTER))?;
    Ok(stream)
}

/// A syslog server never writes, so a socket that is readable has been closed.
fn is_open(stream: &TcpStream) -> bool {
    let peeked = SockRef::from(stream).peek(&mut [std::mem::MaybeUninit::uninit()]);
    peeked.is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock)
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
