//! A connection to a syslog server, over TCP (RFC 6587) or TLS (RFC 5425).

use std::{fmt, io, mem::MaybeUninit, time::Duration};

use futures_util::FutureExt;
use socket2::{SockRef, TcpKeepalive};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt, Interest},
    net::TcpStream,
    time::timeout,
};
use tokio_rustls::client::TlsStream;

use crate::{
    model::keywords,
    sinks::{address::Address, tls::TlsSettings, udp::ROUND_TRIP},
};

/// An idle connection is probed this often, so that a dead one is known before it is needed.
const PROBE_EVERY: Duration = Duration::from_secs(5);
/// A connection is given up when its data or probes go unanswered this long.
const DEAD_AFTER: Duration = Duration::from_secs(15);
/// In TLS 1.3 a server turns a client away only after the client has finished its handshake.
const REFUSAL_WAIT: Duration = Duration::from_secs(1);

keywords! {
    /// How the server finds where one line ends.
    pub enum Framing {
        OctetCounting = "octet-counting",
        Newline = "newline",
    }
}

impl Framing {
    fn frame(self, line: &str) -> String {
        match self {
            Self::OctetCounting => format!("{} {line}", line.len()),
            Self::Newline => line.replace('\n', " ") + "\n",
        }
    }
}

pub struct SyslogStream {
    address: Address,
    tls: Option<TlsSettings>,
    framing: Framing,
    kept: Option<Connection>,
}

impl SyslogStream {
    pub fn new(address: Address, tls: Option<TlsSettings>, framing: Framing) -> Self {
        Self {
            address,
            tls,
            framing,
            kept: None,
        }
    }

    pub async fn send(&mut self, lines: &[String]) -> io::Result<()> {
        // The connection is put back only after a whole send. One that fails or is cancelled
        // closes it, so that nothing ever follows half a frame.
        self.kept.take_if(|connection| !connection.is_open());
        let mut connection = match self.kept.take() {
            Some(connection) => connection,
            None => self.connect().await?,
        };

        let frames: String = lines.iter().map(|line| self.framing.frame(line)).collect();
        connection.write(frames.as_bytes()).await?;
        self.kept = Some(connection);
        Ok(())
    }

    async fn connect(&self) -> io::Result<Connection> {
        let stream = TcpStream::connect(&self.address.resolve().await?[..]).await?;
        stream.set_nodelay(true)?;

        let socket = SockRef::from(&stream);
        let probes = TcpKeepalive::new()
            .with_time(PROBE_EVERY)
            .with_interval(PROBE_EVERY);
        socket.set_tcp_keepalive(&probes)?;
        socket.set_tcp_user_timeout(Some(DEAD_AFTER))?;

        let Some(tls) = &self.tls else {
            return Ok(Connection::Tcp(stream));
        };
        let mut stream = tls.secure(self.address.host(), stream).await?;
        match timeout(REFUSAL_WAIT, stream.read_u8()).await {
            Err(_) | Ok(Ok(_)) => Ok(Connection::Tls(stream.into())),
            Ok(Err(error)) if error.kind() == io::ErrorKind::InvalidData => Err(error),
            Ok(Err(_)) => Err(io::Error::other(
                "the server hung up after the TLS handshake; it may need a `cert_file` that it trusts",
            )),
        }
    }
}

impl fmt::Display for SyslogStream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = if self.tls.is_some() { "tls" } else { "tcp" };
        write!(f, "{scheme}:{}", self.address)
    }
}

enum Connection {
    Tcp(TcpStream),
    Tls(Box<TlsStream<TcpStream>>),
}

impl Connection {
    fn socket(&self) -> &TcpStream {
        match self {
            Self::Tcp(stream) => stream,
            Self::Tls(stream) => stream.get_ref().0,
        }
    }

    /// A syslog server never writes, so a socket that is readable has been closed.
    fn is_open(&mut self) -> bool {
        // TLS has messages of its own, which a read takes out of the way.
        if let Self::Tls(stream) = self
            && stream.read_u8().now_or_never().is_some()
        {
            return false;
        }

        let peeked = SockRef::from(self.socket()).peek(&mut [MaybeUninit::uninit()]);
        peeked.is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock)
    }

    async fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        match self {
            Self::Tcp(stream) => stream.write_all(bytes).await?,
            Self::Tls(stream) => {
                stream.write_all(bytes).await?;
                stream.flush().await?;
            }
        }

        // Syslog has no acknowledgement, but a server that has gone answers with a reset.
        let socket = self.socket();
        _ = timeout(ROUND_TRIP, socket.ready(Interest::ERROR)).await;
        match socket.take_error()? {
            Some(error) => Err(error),
            None => Ok(()),
        }
    }
}
