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

/// Discovery takes two rounds at most. A receiver that asks for many more will never be content.
const MAX_DISCOVERY_ROUNDS: usize = 8;

pub struct Sending {
    pub socket: UdpSocket,
    pub manager: SocketAddr,
    pub originator: Originator,
    pub outgoing: Outgoing,
    pub request_id: i32,
}

impl Sending {
    pub fn transmit(&self) -> Result<(), Problem> {
        let datagram = self
            .originator
            .encode(now(), self.request_id, &self.outgoing);
        let datagram = datagram.map_err(|error| Problem::new(error.to_string()))?;
        self.socket
            .send_to(&datagram, self.manager)
            .map(drop)
            .map_err(|error| self.failed(&error))
    }

    pub fn inform(&mut self, timeout: Duration, retries: u32) -> Result<(), Problem> {
        let (manager, mut unanswered, mut rounds) = (self.manager, 0, 0);
        while unanswered <= u64::from(retries) {
            self.transmit()?;
            match self
                .await_answer(timeout)
                .map_err(|error| self.failed(&error))?
            {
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

    /// None if nothing about our inform comes in time.
    fn await_answer(&mut self, timeout: Duration) -> io::Result<Option<Answer>> {
        let (deadline, mut buffer) = (Instant::now() + timeout, vec![0; usize::from(u16::MAX)]);
        while let Some(left) = deadline
            .checked_duration_since(Instant::now())
            .filter(|left| !left.is_zero())
        {
            self.socket.set_read_timeout(Some(left))?;
            let answer = match self.socket.recv(&mut buffer) {
                Ok(size) => self.originator.handle(now(), &buffer[..size]),
                Err(error) if is_silence(&error) => None,
                Err(error) => return Err(error),
            };
            if answer
                .as_ref()
                .is_some_and(|answer| answer.request_id() == self.request_id)
            {
                return Ok(answer);
            }
        }
        Ok(None)
    }

    fn failed(&self, error: &io::Error) -> Problem {
        Problem::new(format!("cannot reach {}: {error}", self.manager))
    }
}

fn is_silence(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::WouldBlock | ErrorKind::TimedOut | ErrorKind::Interrupted
    )
}

fn now() -> Tick {
    Tick(jiff::Timestamp::now().as_millisecond())
}
