//! Sends one trap, or sends one inform until it is answered.

use std::{
    io,
    net::{IpAddr, SocketAddr, UdpSocket},
    time::Duration,
};

use tokio::time::Instant;

use crate::{
    model::{MAX_DATAGRAM, Tick},
    outbox::{Failure, Probing},
    sinks::{Host, udp::Udp},
    snmp::{Answer, Originator, Outgoing},
};

/// How long each attempt at an inform waits for its answer, in seconds.
const INFORM_TIMEOUTS: [u64; 3] = [1, 2, 4];
/// One round finds the receiver's engine ID and another its clock.
const DISCOVERY_ROUNDS: usize = 2;

pub enum TransmitError {
    /// The socket failed or nothing answered. The next send should use a new socket.
    Network(io::Error),
    /// The network is not at fault.
    Failed(Failure),
}

impl From<io::Error> for TransmitError {
    fn from(error: io::Error) -> Self {
        Self::Network(error)
    }
}

impl From<Failure> for TransmitError {
    fn from(failure: Failure) -> Self {
        Self::Failed(failure)
    }
}

/// One notification on its way to a manager.
pub struct Transmission<'a> {
    pub udp: &'a mut Udp,
    pub originator: &'a mut Originator,
    pub host: &'a Host,
    pub request_id: i32,
    pub outgoing: Outgoing,
}

impl Transmission<'_> {
    pub async fn run(mut self) -> Result<(), TransmitError> {
        // The config is checked for this too, but a name can be checked only once it is resolved.
        let peer = self.udp.socket().await?.peer_addr()?;
        if is_own(peer, &self.host.listen) {
            return Err(denied("`address` is Trapline's own, so nothing is sent to it").into());
        }

        if self.outgoing.inform {
            return self.inform().await;
        }
        let datagram = self.encode()?;
        Ok(self.udp.send(&datagram).await?)
    }

    async fn inform(&mut self) -> Result<(), TransmitError> {
        let mut unanswered = 0;
        for _ in 0..INFORM_TIMEOUTS.len() + DISCOVERY_ROUNDS {
            let Some(timeout) = INFORM_TIMEOUTS.get(unanswered) else {
                break;
            };

            // Encoded anew each time, since discovery changes the engine ID and time in it.
            let datagram = self.encode()?;
            self.udp.socket().await?.send(&datagram).await?;

            match self.answer(Duration::from_secs(*timeout)).await? {
                Some(Answer::Acknowledged { .. }) => return Ok(()),
                Some(Answer::SendAgain { .. }) => {}
                // This is most often a wrong password, but may be a trap that is too big there.
                Some(Answer::Refused { cause, .. }) => return Err(denied(&cause).into()),
                None => unanswered += 1,
            }
        }

        let cause = "the inform was not answered; is the community or user known there?";
        Err(io::Error::other(cause).into())
    }

    fn encode(&self) -> Result<Vec<u8>, Failure> {
        self.originator
            .encode(self.now(), self.request_id, &self.outgoing)
            .map_err(|unsendable| refused(&unsendable.to_string()))
    }

    async fn answer(&mut self, timeout: Duration) -> io::Result<Option<Answer>> {
        let deadline = Instant::now() + timeout;
        let mut buffer = vec![0; MAX_DATAGRAM];
        loop {
            let socket = self.udp.socket().await?;
            let Ok(length) = tokio::time::timeout_at(deadline, socket.recv(&mut buffer)).await
            else {
                return Ok(None);
            };

            // A late answer to an earlier inform is skipped.
            let now = self.now();
            if let Some(answer) = self.originator.handle(now, &buffer[..length?])
                && answer.request_id() == self.request_id
            {
                return Ok(Some(answer));
            }
        }
    }

    fn now(&self) -> Tick {
        Tick(0) + self.host.started.elapsed()
    }
}

/// Whether a datagram sent to `peer` would reach one of Trapline's own listeners.
pub fn is_own(peer: SocketAddr, listen: &[SocketAddr]) -> bool {
    let ip = peer.ip().to_canonical();
    listen
        .iter()
        .any(|own| own.port() == peer.port() && listens_on(own.ip(), ip))
}

fn listens_on(bound: IpAddr, ip: IpAddr) -> bool {
    if bound == ip {
        return true;
    }

    // A wildcard listener takes every address of this host. An IPv6 one takes IPv4 too.
    let takes_family = bound.is_ipv6() || ip.is_ipv4();
    bound.is_unspecified() && takes_family && is_local(ip)
}

fn is_local(ip: IpAddr) -> bool {
    // Apart from multicast, only an address of this host can be bound.
    !ip.is_multicast() && UdpSocket::bind((ip, 0)).is_ok()
}

fn denied(cause: &str) -> Failure {
    Failure::Denied {
        cause: cause.into(),
        probing: Probing::Usual,
    }
}

pub fn refused(cause: &str) -> Failure {
    Failure::Refused {
        cause: cause.into(),
    }
}
