//! Sends datagrams that get no answer, and loses as few as UDP allows.

use std::{io, net::SocketAddr, time::Duration};

use tokio::{
    io::Interest,
    net::UdpSocket,
    time::{Instant, sleep, timeout},
};

use super::address::Address;

/// How long a closed port is given to say so: a round trip within a site or a region.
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
    socket: Option<(UdpSocket, Instant)>,
    confirmed: Option<Instant>,
    sent: u64,
    /// Picks among the addresses of a name.
    failures: usize,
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

    /// It is connected, so it hears of ICMP errors, and from no one but the receiver.
    pub async fn socket(&mut self) -> io::Result<&UdpSocket> {
        let kept = self
            .socket
            .take()
            .filter(|(_, opened)| opened.elapsed() < SOCKET_LIFE);
        let open = match kept {
            Some(kept) => kept,
            None => {
                let found = self.address.resolve().await?;
                let peer = found[self.failures % found.len()];
                let any = if peer.is_ipv4() {
                    [0_u8; 4].into()
                } else {
                    [0_u8; 16].into()
                };
                let socket = UdpSocket::bind(SocketAddr::new(any, 0)).await?;
                socket.connect(peer).await?;
                (socket, Instant::now())
            }
        };
        Ok(&self.socket.insert(open).0)
    }

    /// Starts afresh at the next send.
    pub fn close(&mut self) {
        (self.socket, self.confirmed) = (None, None);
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
        socket.take_error()?.map_or(Ok(()), Err)?;
        if must_confirm {
            self.confirmed = Some(Instant::now());
        }
        Ok(())
    }
}
