//! How fast a destination may be sent to.

use std::time::Duration;

use crate::{
    model::Text,
    source::{FromNode, Node, Problem, parse_duration},
};

const MAX_RATE_COUNT: u32 = 1_000_000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pace {
    pub rate_limit: Option<RateLimit>,
    /// The least time between two sends.
    pub gap: Duration,
    /// Whether messages over the rate limit fold into a digest. If not, they wait, critical first.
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

    /// This pace with the user's own rate limit.
    pub fn limited_to(self, limit: RateLimit) -> Self {
        Self {
            rate_limit: Some(limit),
            // The service's usual gap must not keep a higher limit from being reached.
            gap: self.gap.min(limit.period / limit.count),
            // Where messages fold, the limit counts single messages.
            batch: if self.folds { 1 } else { self.batch },
            ..self
        }
    }
}

/// One log-in at a service. Its limits hold for all the queues that use it, across targets.
#[derive(Clone, Debug, PartialEq)]
pub struct Account {
    /// The server and the user, and no secret. Routes with the same name share the account.
    pub name: Text,
    /// How many sends may be under way at once.
    pub sessions: usize,
    pub rate_limit: Option<RateLimit>,
}

impl Account {
    /// Takes those of another's limits that are lower.
    pub(super) fn lower_to(&mut self, other: &Self) {
        self.sessions = self.sessions.min(other.sessions);
        let limits = self.rate_limit.into_iter().chain(other.rate_limit);
        self.rate_limit = limits.max_by_key(|limit| limit.period / limit.count);
    }
}

/// At most `count` sends in any `period`. Written `20/1m`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RateLimit {
    pub count: u32,
    pub period: Duration,
}

impl RateLimit {
    fn parse(text: &str) -> Option<Self> {
        let (count, period) = text.split_once('/')?;
        let count = count.trim().parse().ok()?;
        let period = match parse_duration(period) {
            Ok(period) => period,
            // `20/m` means `20/1m`.
            Err(_) => parse_duration(&format!("1{}", period.trim())).ok()?,
        };

        if !(1..=MAX_RATE_COUNT).contains(&count) || period.is_zero() {
            return None;
        }
        Some(Self { count, period })
    }
}

impl FromNode for RateLimit {
    fn from_node(node: &Node) -> Result<Self, Problem> {
        let text = node.text("text such as \"20/1m\"")?;
        Self::parse(text).ok_or_else(|| {
            Problem::new(format!(
                "`{}` must be a count from 1 to {MAX_RATE_COUNT}, a slash and a period",
                node.key()
            ))
            .hint("write it as \"20/1m\"")
        })
    }
}
