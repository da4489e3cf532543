//! The few sockets that all devices are asked through, and the sorting of what comes back.

use std::{
    io,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use foldhash::HashMap;
use socket2::{Domain, SockRef, Socket, Type};
use tokio::{net::UdpSocket, sync::mpsc, task::JoinHandle};

use crate::model::MAX_DATAGRAM;

/// A datagram for a dead neighbour stays in its socket's send buffer until ARP gives up. A few
/// hundred fill the buffer, so further sockets are opened for the living.
const MAX_SOCKETS: usize = 16;
/// The kernel may grant less.
const BUFFER_BYTES: usize = 1 << 20;
/// One is awaited. The rest is room for late and repeated answers.
const MAILBOX_SIZE: usize = 16;
/// Keeps an error that lasts from spinning the reader.
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(10);

type Mailboxes = Mutex<HashMap<SocketAddr, mpsc::Sender<Vec<u8>>>>;

#[derive(Default)]
pub struct Sockets {
    /// By the address that they are bound to.
    open: Mutex<HashMap<IpAddr, Vec<OpenSocket>>>,
    mailboxes: Arc<Mailboxes>,
}

struct OpenSocket {
    socket: Arc<UdpSocket>,
    reader: JoinHandle<()>,
}

/// Gets what one agent sends, until it is dropped.
pub struct Mailbox<'a> {
    mailboxes: &'a Mailboxes,
    agent: SocketAddr,
    datagrams: mpsc::Receiver<Vec<u8>>,
}

impl Sockets {
    /// An agent has one mailbox at a time, so the caller must have the device's turn.
    pub fn mailbox(&self, agent: SocketAddr) -> Mailbox<'_> {
        let (sender, datagrams) = mpsc::channel(MAILBOX_SIZE);
        lock(&self.mailboxes).insert(agent, sender);
        Mailbox {
            mailboxes: &self.mailboxes,
            agent,
            datagrams,
        }
    }

    /// Never waits.
    pub fn send(&self, datagram: &[u8], agent: SocketAddr) -> io::Result<()> {
        let local = local_address(agent.ip());
        let mut open = lock(&self.open);
        let sockets = open.entry(local).or_default();

        for at in 0..MAX_SOCKETS {
            if at == sockets.len() {
                sockets.push(OpenSocket::bind(local, self.mailboxes.clone())?);
            }

            // tokio's own `try_send_to` refuses until a new socket has been polled.
            match SockRef::from(&*sockets[at].socket).send_to(datagram, &agent.into()) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                sent => return sent.map(drop),
            }
        }

        // It is lost as it might be on the wire, and retried as such.
        Ok(())
    }
}

/// Asking on loopback opens no port to the network.
fn local_address(device: IpAddr) -> IpAddr {
    match device {
        IpAddr::V4(device) if device.is_loopback() => Ipv4Addr::LOCALHOST.into(),
        IpAddr::V6(device) if device.is_loopback() => Ipv6Addr::LOCALHOST.into(),
        IpAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
        IpAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
    }
}

impl OpenSocket {
    fn bind(local: IpAddr, mailboxes: Arc<Mailboxes>) -> io::Result<Self> {
        let address = SocketAddr::new(local, 0);
        let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
        socket.set_nonblocking(true)?;
        socket.bind(&address.into())?;

        // The default sizes work too, with more retries under load.
        _ = socket.set_recv_buffer_size(BUFFER_BYTES);
        _ = socket.set_send_buffer_size(BUFFER_BYTES);

        let socket = Arc::new(UdpSocket::from_std(socket.into())?);
        let reader = tokio::spawn(sort_datagrams(socket.clone(), mailboxes));
        Ok(Self { socket, reader })
    }
}

impl Drop for OpenSocket {
    fn drop(&mut self) {
        self.reader.abort();
    }
}

/// Drops whatever is not from an address and port that is being asked.
async fn sort_datagrams(socket: Arc<UdpSocket>, mailboxes: Arc<Mailboxes>) {
    let mut buffer = vec![0; MAX_DATAGRAM];
    loop {
        let Ok((length, from)) = socket.recv_from(&mut buffer).await else {
            tokio::time::sleep(PAUSE_AFTER_ERROR).await;
            continue;
        };

        // This leaves out IPv6's flow label and scope.
        let from = SocketAddr::new(from.ip(), from.port());
        if let Some(mailbox) = lock(&mailboxes).get(&from) {
            _ = mailbox.try_send(buffer[..length].into());
        }
    }
}

impl Mailbox<'_> {
    pub async fn receive(&mut self) -> Option<Vec<u8>> {
        self.datagrams.recv().await
    }
}

impl Drop for Mailbox<'_> {
    fn drop(&mut self) {
        lock(self.mailboxes).remove(&self.agent);
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
