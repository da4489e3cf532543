//! SNMP over TCP (RFC 3430): messages one after another, each delimited by its own BER length.

use std::{
    io,
    net::SocketAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use socket2::Socket;
use tokio::{
    io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWriteExt, BufReader},
    net::{TcpListener, TcpStream},
    sync::mpsc,
    task::{JoinHandle, JoinSet},
    time::{sleep, timeout},
};

use super::{Datagram, Inbox, ReturnPath};
use crate::model::MAX_DATAGRAM;

const QUEUED_REPLIES: usize = 1024;
const PAUSE: Duration = Duration::from_millis(10);

#[derive(Clone, Copy, Debug)]
pub struct TcpLimits {
    /// For each address listened on. One sender may have a quarter of them.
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
    Ok(tokio::spawn(accept(
        TcpListener::from_std(socket.into())?,
        limits,
        inbox,
    )))
}

async fn accept(listener: TcpListener, limits: TcpLimits, inbox: Arc<Inbox>) {
    let (mut connections, mut peers) = (JoinSet::new(), foldhash::HashMap::default());
    let mut next_warning = Instant::now();
    loop {
        let Ok((stream, peer)) = listener.accept().await else {
            // Out of file descriptors, most likely.
            sleep(PAUSE * 10).await;
            continue;
        };
        while let Some(ended) = connections.try_join_next_with_id() {
            peers.remove(&ended.map_or_else(|error| error.id(), |(id, ())| id));
        }
        let own = peers
            .values()
            .filter(|address| **address == peer.ip())
            .count();
        if peers.len() < limits.connections && own < limits.connections.div_ceil(4) {
            peers.insert(
                connections
                    .spawn(serve(stream, peer, limits.idle, inbox.clone()))
                    .id(),
                peer.ip(),
            );
        } else if next_warning <= Instant::now() {
            next_warning = Instant::now() + Duration::from_secs(60);
            tracing::warn!(
                "refused a TCP connection from {}: too many are open; see `tcp_connections`",
                peer.ip()
            );
        }
    }
}

async fn serve(mut stream: TcpStream, peer: SocketAddr, idle: Duration, inbox: Arc<Inbox>) {
    let _ = stream.set_nodelay(true);
    let (reader, mut writer) = stream.split();
    let (replies, mut to_send) = mpsc::channel::<Vec<u8>>(QUEUED_REPLIES);
    let read = async move {
        let mut reader = BufReader::new(reader);
        while timeout(idle, reader.fill_buf())
            .await
            .is_ok_and(|next| next.is_ok_and(|next| !next.is_empty()))
        {
            let mut message = Vec::new();
            let is_whole = matches!(
                timeout(idle, read_message(&mut reader, &mut message)).await,
                Ok(Ok(()))
            );
            // Unlike UDP, TCP can be made to wait instead of being shed.
            while !inbox.has_room_for(peer.ip()) {
                sleep(PAUSE).await;
            }
            // A broken message is handed on too, to be salvaged or counted as a rejection.
            let (arrived, return_path) = (Instant::now(), ReturnPath::Tcp(replies.clone()));
            let datagram = Datagram {
                source: peer,
                arrived,
                return_path,
            };
            inbox.push(arrived, [(datagram, &message[..])].into_iter());
            inbox.announce();
            if !is_whole {
                break;
            }
        }
    };
    // This outlives the reading, until the last inform has been answered.
    let write = async move {
        while let Some(reply) = to_send.recv().await
            && let Ok(Ok(())) = timeout(idle, writer.write_all(&reply)).await
        {}
    };
    tokio::join!(read, write);
}

/// On an error there is no telling where the next message starts. `message` has what was read.
async fn read_message(
    reader: &mut (impl AsyncRead + Unpin),
    message: &mut Vec<u8>,
) -> io::Result<()> {
    const SEQUENCE: u8 = 0x30;
    let mut more = async |message: &mut Vec<u8>, count: usize| {
        let read = (&mut *reader)
            .take(count as u64)
            .read_to_end(message)
            .await?;
        if read == count {
            Ok(())
        } else {
            Err(io::Error::from(io::ErrorKind::UnexpectedEof))
        }
    };
    more(message, 2).await?;
    let length = match message[..] {
        [SEQUENCE, short @ ..=0x7f] => usize::from(short),
        [SEQUENCE, long @ 0x81..=0x84] => {
            more(message, usize::from(long - 0x80)).await?;
            message[2..]
                .iter()
                .fold(0, |length, byte| length << 8 | usize::from(*byte))
        }
        _ => return Err(io::ErrorKind::InvalidData.into()),
    };
    if length > MAX_DATAGRAM {
        return Err(io::ErrorKind::InvalidData.into());
    }
    more(message, length).await
}
