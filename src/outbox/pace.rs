//! What the outbox must know of a destination: how fast it may be sent to, and how a try can fail.

use std::time::Duration;

use crate::source::{FromNode, Node, Problem, parse_duration};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pace {
    pub rate_limit: Option<RateLimit>,
    /// The least time between two sends.
    pub gap: Duration,
    /// Whether what is past the limit folds into a digest. If not, it waits, critical first.
    pub folds: bool,
    /// How many messages or events one send can take.
    pub batch: usize,
    /// How often open alerts must be sent again, for a service that forgets them.
    pub refresh: Option<Duration>,
}

impl Pace {
    pub const UNLIMITED: Self = Self {
        rate_limit: None,
        gap: Duration::ZERO,
        folds: true,
        batch: 1,
        refresh: None,
    };

    /// With the user's own limit. One above the service's usual pace lifts its gap too, and a
    /// limit that folds counts single messages.
    pub fn limited_to(self, limit: RateLimit) -> Self {
        let gap = self.gap.min(limit.period / limit.count);
        Self {
            rate_limit: Some(limit),
            gap,
            batch: if self.folds { 1 } else { self.batch },
            ..self
        }
    }
}

/// At most `count` sends in any `period`. Written `20/1m`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RateLimit {
    pub count: u32,
    pub period: Duration,
}

impl FromNode for RateLimit {
    fn from_node(node: &Node) -> Result<Self, Problem> {
        const MAX_COUNT: u32 = 1_000_000;
        let misshapen = || {
            Problem::new(format!(
                "`{}` must be a count from 1 to {MAX_COUNT}, a slash and a period",
                node.key()
            ))
            .hint("write it as \"20/1m\"")
        };
        let text = node.text("text such as \"20/1m\"")?;
        let (count, period) = text.split_once('/').ok_or_else(misshapen)?;
        let count = count.trim().parse().map_err(|_| misshapen())?;
        let period =
            parse_duration(period).or_else(|_| parse_duration(&format!("1{}", period.trim())));
        match period {
            Ok(period) if (1..=MAX_COUNT).contains(&count) && !period.is_zero() => {
                Ok(Self { count, period })
            }
            _ => Err(misshapen()),
        }
    }
}

/// Why a send failed. The cause is logged and shown, so it holds no secret.
#[derive(Clone, Debug, PartialEq)]
pub enum Failure {
    /// No answer came, so the message itself is not at fault.
    Unreachable { cause: String },
    /// The target answered "not now", perhaps saying how long to wait.
    Deferred {
        cause: String,
        wait: Option<Duration>,
    },
    /// The target will never take this message.
    Refused { cause: String },
}

impl Failure {
    pub fn cause(&self) -> &str {
        match self {
            Self::Unreachable { cause }
            | Self::Deferred { cause, .. }
            | Self::Refused { cause } => cause,
        }
    }
}
