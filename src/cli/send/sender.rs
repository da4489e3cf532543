//! Sends one notification, and waits for the answer to an inform.

use std::{
    io::{self, ErrorKind},
    net::{SocketAddr, UdpSocket},
    time::{Duration, Instant},
};

use crate::{
    model::Tick,
    snmp::{Answer, Originator, Outgoing},
    source::Problem,
};

/// SNMPv3 discovery takes two rounds at most. A receiver that asks for many more will never accept
/// the inform.
const MAX_DISCOVERY_ROUNDS: usize = 8;

pub struct TrapSender {
    pub socket: UdpSocket,
    pub manager: SocketAddr,
    pub originator: Originator,
    pub outgoing: Outgoing,
    pub request_id: i32,
}

impl TrapSender {
    pub fn transmit(&self) -> Result<(), Problem> {
        let datagram = self
            .originator
            .encode(now(), self.request_id, &self.outgoing)
            .map_err(|error| Problem::new(error.to_string()))?;

        match self.socket.send_to(&datagram, self.manager) {
            Ok(_) => Ok(()),
            Err(error) => Err(self.cannot_reach(&error)),
        }
    }

    pub fn inform(&mut self, timeout: Duration, retries: u32) -> Result<(), Problem> {
        let manager = self.manager;
        let mut unanswered = 0;
        let mut rounds = 0;

        // A round of discovery is an answer, so it does not use up a retry.
        while unanswered <= u64::from(retries) {
            self.transmit()?;

            let answer = self.await_answer(timeout);
            match answer.map_err(|error| self.cannot_reach(&error))? {
                None => unanswered += 1,
                Some(Answer::Acknowledged { .. }) => return Ok(()),
                Some(Answer::SendAgain { .. }) if rounds < MAX_DISCOVERY_ROUNDS => rounds += 1,
                Some(Answer::SendAgain { .. }) => {
                    return Err(Problem::new(format!(
                        "{manager} keeps changing its engine ID or time"
                    )));
                }
                Some(Answer::Refused { cause, .. }) => {
                    return Err(Problem::new(format!(
                        "{manager} refused the inform: {cause}"
                    )));
                }
            }
        }

        Err(Problem::new(format!("no answer from {manager}")).hint(
            "check that it listens there, and that it accepts these credentials from this host",
        ))
    }

    /// Returns `None` if no answer to this inform comes in time.
    fn await_answer(&mut self, timeout: Duration) -> io::Result<Option<Answer>> {
        let deadline = Instant::now() + timeout;
        let mut buffer = vec![0; usize::from(u16::MAX)];
        loop {
            let left = deadline.saturating_duration_since(Instant::now());
            if left.is_zero() {
                return Ok(None);
            }

            self.socket.set_read_timeout(Some(left))?;
            let size = match self.socket.recv(&mut buffer) {
                Ok(size) => size,
                Err(error) if is_no_answer(&error) => continue,
                Err(error) => return Err(error),
            };

            // The socket is not connected, so the datagram may be about something else.
            if let Some(answer) = self.originator.handle(now(), &buffer[..size])
                && answer.request_id() == self.request_id
            {
                return Ok(Some(answer));
            }
        }
    }

    fn cannot_reach(&self, error: &io::Error) -> Problem {
        Problem::new(format!("cannot reach {}: {error}", self.manager))
    }
}

fn is_no_answer(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::WouldBlock | ErrorKind::TimedOut | ErrorKind::Interrupted
    )
}

fn now() -> Tick {
    Tick(jiff::Timestamp::now().as_millisecond())
}
