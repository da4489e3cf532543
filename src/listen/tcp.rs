//! SNMP over TCP (RFC 3430): messages one after another, each delimited by its own BER length.

mod connections;

use std::{
    io,
    net::SocketAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use socket2::{SockRef, Socket, TcpKeepalive};
use tokio::{
    io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWriteExt, BufReader},
    net::{
        TcpListener, TcpStream,
        tcp::{ReadHalf, WriteHalf},
    },
    sync::mpsc,
    task::JoinHandle,
    time::{sleep, timeout},
};

use self::connections::Connections;
pub use self::connections::TcpReturnPath;
use super::{Datagram, Inbox, ReturnPath};
use crate::model::MAX_DATAGRAM;

/// A probe each minute keeps a firewall from forgetting a quiet connection. A sender is given up
/// for dead only after two hours, since it may not connect again after an outage.
const KEEPALIVE: TcpKeepalive = TcpKeepalive::new()
    .with_time(Duration::from_secs(60))
    .with_interval(Duration::from_secs(60))
    .with_retries(120);
/// How often a connection checks whether a full inbox has room again.
const ROOM_POLL: Duration = Duration::from_millis(10);
const ACCEPT_RETRY: Duration = Duration::from_millis(100);
const WARNING_INTERVAL: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Debug)]
pub struct TcpLimits {
    /// The most connections to each address listened on. One sender may have a quarter of them.
    pub connections: usize,
    /// The longest wait for a first accepted message, and for the rest of any message. A connection
    /// that has been quiet for this long may have to give way to another.
    pub idle: Duration,
}

impl Default for TcpLimits {
    fn default() -> Self {
        Self {
            connections: 256,
            idle: Duration::from_secs(5 * 60),
        }
    }
}

pub fn start(socket: Socket, limits: TcpLimits, inbox: Arc<Inbox>) -> io::Result<JoinHandle<()>> {
    socket.listen(1024)?;
    let listener = TcpListener::from_std(socket.into())?;
    Ok(tokio::spawn(accept(listener, limits, inbox)))
}

async fn accept(listener: TcpListener, limits: TcpLimits, inbox: Arc<Inbox>) {
    let mut connections = Connections::new(limits);
    let mut next_warning = Instant::now();
    loop {
        let Ok((stream, peer)) = listener.accept().await else {
            // The likely cause is a lack of file descriptors, which an instant retry would not fix.
            sleep(ACCEPT_RETRY).await;
            continue;
        };

        let admitted = connections.admit(peer.ip(), |path, replies| {
            serve(stream, peer, limits.idle, inbox.clone(), path, replies)
        });
        if admitted.is_err() && next_warning <= Instant::now() {
            next_warning = Instant::now() + WARNING_INTERVAL;
            tracing::warn!(
                "refused a TCP connection from {}: too many are open; see `tcp_connections`",
                peer.ip()
            );
        }
    }
}

async fn serve(
    mut stream: TcpStream,
    peer: SocketAddr,
    idle: Duration,
    inbox: Arc<Inbox>,
    path: TcpReturnPath,
    replies: mpsc::Receiver<Vec<u8>>,
) {
    let _ = stream.set_nodelay(true);
    let _ = SockRef::from(&stream).set_tcp_keepalive(&KEEPALIVE);
    let (reader, writer) = stream.split();

    // Each queued message holds a clone of `path`. The writer therefore outlives the reader, until
    // the last inform has been answered.
    tokio::join!(
        read_messages(reader, peer, idle, &inbox, path),
        write_replies(writer, idle, replies),
    );
}

async fn read_messages(
    reader: ReadHalf<'_>,
    peer: SocketAddr,
    idle: Duration,
    inbox: &Inbox,
    path: TcpReturnPath,
) {
    let mut reader = BufReader::new(reader);
    while message_begins(&mut reader, idle, &path).await {
        let mut message = Vec::new();
        let read = timeout(idle, read_message(&mut reader, &mut message)).await;
        let is_whole = matches!(read, Ok(Ok(())));

        // Unlike UDP, TCP can be made to wait instead of being shed.
        while !inbox.has_room_for(peer.ip()) {
            sleep(ROOM_POLL).await;
        }

        // A broken message is handed on too, to be salvaged or counted as a rejection.
        let arrived = Instant::now();
        let datagram = Datagram {
            source: peer,
            arrived,
            return_path: ReturnPath::Tcp(path.clone()),
        };
        inbox.push(arrived, [(datagram, &message[..])].into_iter());
        inbox.announce();

        // After a broken message there is no telling where the next one starts.
        if !is_whole {
            break;
        }
    }
}

/// Waits for the next message: for `idle`, or for as long as it takes if the sender is authorised.
async fn message_begins(
    reader: &mut BufReader<ReadHalf<'_>>,
    idle: Duration,
    path: &TcpReturnPath,
) -> bool {
    loop {
        match timeout(idle, reader.fill_buf()).await {
            Ok(read) => return matches!(read, Ok([_, ..])),
            // A message that is still in the inbox, as during a start, may yet prove it to be.
            Err(_elapsed) if path.is_authorised() || path.has_queued_message() => {}
            Err(_elapsed) => return false,
        }
    }
}

async fn write_replies(
    mut writer: WriteHalf<'_>,
    idle: Duration,
    mut replies: mpsc::Receiver<Vec<u8>>,
) {
    while let Some(reply) = replies.recv().await {
        let written = timeout(idle, writer.write_all(&reply)).await;
        if !matches!(written, Ok(Ok(()))) {
            break;
        }
    }
}

/// Reads one message. On an error, `message` holds what was read of it.
async fn read_message(
    reader: &mut (impl AsyncRead + Unpin),
    message: &mut Vec<u8>,
) -> io::Result<()> {
    const SEQUENCE: u8 = 0x30;

    read_more(reader, message, 2).await?;
    let length = match message[..] {
        [SEQUENCE, short @ ..=0x7f] => usize::from(short),
        // BER's long form, with one to four bytes of length.
        [SEQUENCE, long @ 0x81..=0x84] => {
            read_more(reader, message, usize::from(long - 0x80)).await?;
            message[2..]
                .iter()
                .fold(0, |length, byte| length << 8 | usize::from(*byte))
        }
        _ => return Err(io::ErrorKind::InvalidData.into()),
    };

    if length > MAX_DATAGRAM {
        return Err(io::ErrorKind::InvalidData.into());
    }
    read_more(reader, message, length).await
}

/// Appends `count` bytes. Unlike `read_exact`, it keeps those that came before an early end.
async fn read_more(
    reader: &mut (impl AsyncRead + Unpin),
    message: &mut Vec<u8>,
    count: usize,
) -> io::Result<()> {
    let read = reader.take(count as u64).read_to_end(message).await?;
    if read < count {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    Ok(())
}
