//! SNMP over TCP (RFC 3430): messages one after another, each delimited by its own BER length.

use std::{
    io,
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::{Duration, Instant},
};

use foldhash::HashMap;
use socket2::Socket;
use tokio::{
    io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWriteExt, BufReader},
    net::{
        TcpListener, TcpStream,
        tcp::{ReadHalf, WriteHalf},
    },
    sync::mpsc,
    task::{self, JoinHandle, JoinSet},
    time::{sleep, timeout},
};

use super::{Datagram, Inbox, ReturnPath};
use crate::model::MAX_DATAGRAM;

/// The replies that may wait for one connection. Further ones are dropped.
const QUEUED_REPLIES: usize = 1024;
/// How often a connection checks whether a full inbox has room again.
const ROOM_POLL: Duration = Duration::from_millis(10);
const ACCEPT_RETRY: Duration = Duration::from_millis(100);
const WARNING_INTERVAL: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Debug)]
pub struct TcpLimits {
    /// The most connections to each address listened on. One sender may have a quarter of them.
    pub connections: usize,
    /// The longest wait for one whole message.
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

/// The open connections of one listener. Dropping this closes them.
#[derive(Default)]
struct Connections {
    tasks: JoinSet<()>,
    peers: HashMap<task::Id, IpAddr>,
}

impl Connections {
    fn forget_closed(&mut self) {
        while let Some(ended) = self.tasks.try_join_next_with_id() {
            let id = match ended {
                Ok((id, ())) => id,
                Err(error) => error.id(),
            };
            self.peers.remove(&id);
        }
    }

    fn has_room_for(&self, peer: IpAddr, limit: usize) -> bool {
        let own = self.peers.values().filter(|open| **open == peer).count();
        self.peers.len() < limit && own < limit.div_ceil(4)
    }
}

async fn accept(listener: TcpListener, limits: TcpLimits, inbox: Arc<Inbox>) {
    let mut connections = Connections::default();
    let mut next_warning = Instant::now();
    loop {
        let Ok((stream, peer)) = listener.accept().await else {
            // The likely cause is a lack of file descriptors, which an instant retry would not fix.
            sleep(ACCEPT_RETRY).await;
            continue;
        };

        connections.forget_closed();
        if connections.has_room_for(peer.ip(), limits.connections) {
            let serving = serve(stream, peer, limits.idle, inbox.clone());
            let id = connections.tasks.spawn(serving).id();
            connections.peers.insert(id, peer.ip());
        } else if next_warning <= Instant::now() {
            next_warning = Instant::now() + WARNING_INTERVAL;
            tracing::warn!(
                "refused a TCP connection from {}: too many are open; see `tcp_connections`",
                peer.ip()
            );
        }
    }
}

async fn serve(mut stream: TcpStream, peer: SocketAddr, idle: Duration, inbox: Arc<Inbox>) {
    let _ = stream.set_nodelay(true);
    let (reader, writer) = stream.split();
    let (replies, to_send) = mpsc::channel(QUEUED_REPLIES);

    // Each queued message holds a clone of `replies`. The writer therefore outlives the reader,
    // until the last inform has been answered.
    tokio::join!(
        read_messages(reader, peer, idle, &inbox, replies),
        write_replies(writer, idle, to_send),
    );
}

async fn read_messages(
    reader: ReadHalf<'_>,
    peer: SocketAddr,
    idle: Duration,
    inbox: &Inbox,
    replies: mpsc::Sender<Vec<u8>>,
) {
    let mut reader = BufReader::new(reader);
    while let Ok(Ok([_, ..])) = timeout(idle, reader.fill_buf()).await {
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
            return_path: ReturnPath::Tcp(replies.clone()),
        };
        inbox.push(arrived, [(datagram, &message[..])].into_iter());
        inbox.announce();

        // After a broken message there is no telling where the next one starts.
        if !is_whole {
            break;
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
