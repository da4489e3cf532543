//! Sends one trap, or sees one inform through to its answer.

use std::{
    io,
    net::{SocketAddr, UdpSocket},
    time::Duration,
};

use tokio::time::Instant;

use super::refused;
use crate::{
    model::{MAX_DATAGRAM, Tick},
    outbox::Failure,
    sinks::{Host, udp::Udp},
    snmp::{Answer, Originator, Outgoing},
};

/// How long each try at an inform waits for its answer, in seconds.
const PATIENCE: [u64; 3] = [1, 2, 4];
/// One round finds the receiver's engine ID and another its clock.
const DISCOVERY_ROUNDS: usize = 2;

/// One notification on its way. The outer error of each step is the network's.
pub struct Exchange<'a> {
    pub udp: &'a mut Udp,
    pub originator: &'a mut Originator,
    pub host: &'a Host,
    pub request_id: i32,
    pub outgoing: Outgoing,
}

impl Exchange<'_> {
    pub async fn run(mut self) -> io::Result<Result<(), Failure>> {
        if is_own(self.udp.socket().await?.peer_addr()?, &self.host.listen) {
            return Ok(Err(refused(
                "`address` is Trapline's own, so nothing is sent to it",
            )));
        }
        let mut tries = 0;
        for _ in 0..PATIENCE.len() + DISCOVERY_ROUNDS {
            let Some(patience) = PATIENCE.get(tries) else {
                break;
            };
            let datagram = match self
                .originator
                .encode(self.now(), self.request_id, &self.outgoing)
            {
                Ok(datagram) => datagram,
                Err(unsendable) => return Ok(Err(refused(&unsendable.to_string()))),
            };
            if !self.outgoing.inform {
                return self.udp.send(&datagram).await.map(Ok);
            }
            self.udp.socket().await?.send(&datagram).await?;
            match self.answer(Duration::from_secs(*patience)).await? {
                Some(Answer::Acknowledged { .. }) => return Ok(Ok(())),
                Some(Answer::SendAgain { .. }) => {}
                // Most often a wrong password, which is no fault of this trap.
                Some(Answer::Refused { cause, .. }) => {
                    return Ok(Err(Failure::Deferred { cause, wait: None }));
                }
                None => tries += 1,
            }
        }
        Err(io::Error::other(
            "the inform was not answered; is the community or user known there?",
        ))
    }

    async fn answer(&mut self, patience: Duration) -> io::Result<Option<Answer>> {
        let (deadline, mut buffer) = (Instant::now() + patience, vec![0; MAX_DATAGRAM]);
        loop {
            let socket = self.udp.socket().await?;
            let Ok(length) = tokio::time::timeout_at(deadline, socket.recv(&mut buffer)).await
            else {
                return Ok(None);
            };
            let now = self.now();
            let answer = self.originator.handle(now, &buffer[..length?]);
            if answer
                .as_ref()
                .is_some_and(|answer| answer.request_id() == self.request_id)
            {
                return Ok(answer);
            }
        }
    }

    fn now(&self) -> Tick {
        Tick(0) + self.host.started.elapsed()
    }
}

pub fn is_own(peer: SocketAddr, listen: &[SocketAddr]) -> bool {
    let ip = peer.ip().to_canonical();
    // Only an address of this host can be bound.
    let is_local = || !ip.is_multicast() && UdpSocket::bind((ip, 0)).is_ok();
    listen
        .iter()
        .filter(|own| own.port() == peer.port())
        .any(|own| {
            let takes_family = own.is_ipv6() || ip.is_ipv4();
            own.ip() == ip || own.ip().is_unspecified() && takes_family && is_local()
        })
}
