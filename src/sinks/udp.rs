//! Sends datagrams that get no answer, and loses as few as UDP allows.

use std::{
    io,
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    time::Duration,
};

use tokio::{
    io::Interest,
    net::UdpSocket,
    time::{Instant, sleep, timeout},
};

use super::address::Address;

/// How long to wait for the error from a closed port: a round trip within a site or a region.
pub const ROUND_TRIP: Duration = Duration::from_millis(50);
/// Hosts send one ICMP error a second, so there is no use in waiting for one more often.
const CONFIRM_EVERY: Duration = Duration::from_secs(1);
/// After this long the name is looked up again.
const SOCKET_LIFE: Duration = Duration::from_secs(300);
/// A receiver's default socket buffer holds about 200 datagrams, which a backlog would overrun.
const BURST: u64 = 32;
const AFTER_BURST: Duration = Duration::from_millis(4);

pub struct Udp {
    address: Address,
    socket: Option<OpenSocket>,
    /// When a send last waited for an ICMP error and got none.
    confirmed: Option<Instant>,
    sent: u64,
    /// Each failure moves on to the next of a name's addresses.
    failures: usize,
}

struct OpenSocket {
    socket: UdpSocket,
    opened: Instant,
}

impl Udp {
    pub fn new(address: Address) -> Self {
        Self {
            address,
            socket: None,
            confirmed: None,
            sent: 0,
            failures: 0,
        }
    }

    /// The socket is connected, so it gets ICMP errors, and datagrams from the receiver alone.
    pub async fn socket(&mut self) -> io::Result<&UdpSocket> {
        let open = match self.socket.take() {
            Some(open) if open.opened.elapsed() < SOCKET_LIFE => open,
            _ => self.connect().await?,
        };
        Ok(&self.socket.insert(open).socket)
    }

    async fn connect(&self) -> io::Result<OpenSocket> {
        let found = self.address.resolve().await?;
        let peer = found[self.failures % found.len()];
        let any = if peer.is_ipv4() {
            Ipv4Addr::UNSPECIFIED.into()
        } else {
            Ipv6Addr::UNSPECIFIED.into()
        };

        let socket = UdpSocket::bind(SocketAddr::new(any, 0)).await?;
        socket.connect(peer).await?;
        Ok(OpenSocket {
            socket,
            opened: Instant::now(),
        })
    }

    /// Starts afresh at the next send.
    pub fn close(&mut self) {
        self.socket = None;
        self.confirmed = None;
        self.failures += 1;
    }

    /// Fails if the network says that the datagram did not arrive.
    pub async fn send(&mut self, datagram: &[u8]) -> io::Result<()> {
        self.sent += 1;
        if self.sent.is_multiple_of(BURST) {
            sleep(AFTER_BURST).await;
        }

        let must_confirm = self
            .confirmed
            .is_none_or(|at| at.elapsed() >= CONFIRM_EVERY);
        let socket = self.socket().await?;
        socket.send(datagram).await?;
        if must_confirm {
            _ = timeout(ROUND_TRIP, socket.ready(Interest::ERROR)).await;
        }
        if let Some(error) = socket.take_error()? {
            return Err(error);
        }

        if must_confirm {
            self.confirmed = Some(Instant::now());
        }
        Ok(())
    }
}
