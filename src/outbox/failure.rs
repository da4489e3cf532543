//! The ways in which a send can fail, and how long to wait before a retry.

use std::{io::ErrorKind, time::Duration};

use xxhash_rust::xxh3::xxh3_64;

use crate::model::Tick;

pub(super) const FIRST_RETRY: Duration = Duration::from_secs(1);
/// Short, because a backlog waits this long after its target has come back.
const LONGEST_RETRY: Duration = Duration::from_secs(30);
/// Slow enough for the usual limits on failed log-ins.
const LONGEST_SPARING_RETRY: Duration = Duration::from_secs(15 * 60);
/// A wait that a service asks for is obeyed up to this. A longer one is taken for a mistake.
pub(super) const LONGEST_OBEYED_WAIT: Duration = Duration::from_secs(3600);

/// Why a send failed. The cause is logged and shown, so it holds no secret.
#[derive(Clone, Debug, PartialEq)]
pub enum Failure {
    /// The target did not get to see the message, so that is not at fault.
    Offline { cause: String },
    /// No answer came. A target may hang, or hang up, on one message.
    Unreachable { cause: String },
    /// The target answered "not now", perhaps saying how long to wait.
    Deferred {
        cause: String,
        wait: Option<Duration>,
    },
    /// The target said no, and did not make clear whether to this message or to all of them.
    ///
    /// Wrong credentials, a quota, a proxy or a deployment under way will mend.
    Denied { cause: String, probing: Probing },
    /// The target will never take this message.
    Refused { cause: String },
}

/// How often a target that denies every message may be tried.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Probing {
    Usual,
    /// Repeats can lock an account, or get this address blocked.
    Sparing,
}

impl Failure {
    /// For an error of a socket.
    pub fn of_socket(kind: ErrorKind, cause: String) -> Self {
        match kind {
            ErrorKind::ConnectionRefused
            | ErrorKind::HostUnreachable
            | ErrorKind::NetworkUnreachable
            | ErrorKind::NotFound => Self::Offline { cause },
            _ => Self::Unreachable { cause },
        }
    }

    pub fn cause(&self) -> &str {
        match self {
            Self::Offline { cause }
            | Self::Unreachable { cause }
            | Self::Deferred { cause, .. }
            | Self::Denied { cause, .. }
            | Self::Refused { cause } => cause,
        }
    }

    /// The wait that the service asked for.
    pub(super) fn asked_wait(&self) -> Option<Duration> {
        match self {
            Self::Deferred { wait, .. } => {
                Some((*wait)?.clamp(FIRST_RETRY / 4, LONGEST_OBEYED_WAIT))
            }
            _ => None,
        }
    }

    /// How long to wait after so many failures in a row.
    ///
    /// That is what the service asked for, or else an exponential back-off.
    pub fn retry_after(&self, failures: u32, now: Tick) -> Duration {
        if let Some(wait) = self.asked_wait() {
            return wait;
        }

        let longest = match self {
            Self::Denied {
                probing: Probing::Sparing,
                ..
            } => LONGEST_SPARING_RETRY,
            _ => LONGEST_RETRY,
        };
        let doubled = FIRST_RETRY.saturating_mul(1 << failures.saturating_sub(1).min(16));

        // Up to a quarter is taken off, so that daemons do not retry in step. The jitter comes
        // from the time, because the engine has no other source of randomness.
        let jitter = (xxh3_64(&now.0.to_le_bytes()) % 250) as u32;
        doubled.min(longest) * (1000 - jitter) / 1000
    }
}
