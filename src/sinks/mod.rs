//! Destinations. A sink formats a message, sends it and classifies the reply. Order, retries and
//! pacing are the outbox's work.

mod address;
mod alert_name;
mod alertmanager;
mod card;
mod chat;
mod email;
mod escape;
mod exec;
mod http;
mod lines;
mod pagerduty;
mod redact;
mod samples;
mod senders;
mod snmp;
mod syslog;
mod template;
mod tls;
mod udp;
mod webhook;

use std::{
    net::SocketAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use futures_util::future::BoxFuture;

pub use self::{address::Address, lines::takes_colour, tls::install_provider};
use crate::{
    mib::Catalog,
    model::{Delivery, Event, Text},
    outbox::{Failure, Pace, RateLimit},
    source::{Node, Problem, Table},
};

/// A send under way. It may be dropped at any point, as it is when it times out.
pub type Sending<'a> = BoxFuture<'a, Result<(), Failure>>;

/// The running daemon, for the sinks that speak in its name.
pub struct Host {
    pub engine_id: Vec<u8>,
    pub boots: u32,
    pub started: Instant,
    /// Where it takes traps over UDP.
    pub listen: Vec<SocketAddr>,
    pub catalog: Arc<Catalog>,
}

pub trait Sink: Send + Sync {
    /// What the service can bear, unless the target has a `rate_limit` of its own.
    fn pace(&self) -> Pace;

    /// Those who each need a queue of their own, since one may be refused and the others not.
    fn recipients(&self) -> Vec<Text> {
        Vec::new()
    }

    /// Sends from one to `pace().batch` deliveries. A failure stands for all of them.
    fn send<'a>(&'a self, deliveries: &'a [Delivery]) -> Sending<'a>;

    /// What is valid in its settings, and likely not meant.
    fn concern(&self) -> Option<String> {
        None
    }

    fn takes_events(&self) -> bool {
        false
    }

    /// As `send`, for `feed = "events"`.
    fn feed<'a>(&'a self, _events: &'a [Event]) -> Sending<'a> {
        Box::pin(async {
            Err(Failure::Refused {
                cause: "this type takes no events".into(),
            })
        })
    }

    /// Lets go of what is held from earlier sends, such as a file that has been rotated.
    fn reopen(&self) {}

    /// Whether traps must keep the community that they came with, which is otherwise forgotten.
    fn needs_community(&self) -> bool {
        false
    }

    /// Refuses a destination that is one of Trapline's own UDP addresses.
    fn check_listeners(&self, _listen: &[SocketAddr]) -> Result<(), Problem> {
        Ok(())
    }

    /// Called once, before the first send.
    fn attach(&self, _host: &Arc<Host>) {}
}

/// Takes a type's own keys from its `[[target]]` table, and reports every mistake in them.
type Reader = fn(&mut Table) -> Option<Arc<dyn Sink>>;

const TYPES: &[(&str, Reader)] = &[
    ("alertmanager", alertmanager::read),
    ("discord", chat::discord::read),
    ("email", email::read),
    ("exec", exec::read),
    ("file", lines::read_file),
    ("google-chat", chat::google::read),
    ("mattermost", chat::mattermost::read),
    ("pagerduty", pagerduty::read),
    ("slack", chat::slack::read),
    ("snmp", snmp::read),
    ("stdout", lines::read_stdout),
    ("syslog", syslog::read),
    ("teams", chat::teams::read),
    ("telegram", chat::telegram::read),
    ("webhook", webhook::read),
];

/// The sink of the type that `kind` names. It opens nothing until it is first used.
pub fn read(kind: &Node, table: &mut Table) -> Option<Arc<dyn Sink>> {
    let reader = kind.text("a word in quotes").and_then(|word| {
        let found = TYPES
            .iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(word.trim()));
        found.ok_or_else(|| Problem::unknown("type", word, TYPES.iter().map(|(name, _)| *name)))
    });
    let Some((_, reader)) = kind.check(reader) else {
        // With no type, there is no telling which of the other keys are wrong.
        table.rest();
        return None;
    };
    reader(table)
}

/// For a destination that takes one thing at a time. It stops at the first failure.
fn one_by_one<'a, T: Sync, F: Future<Output = Result<(), Failure>> + Send>(
    items: &'a [T],
    send: impl Fn(&'a T) -> F + Send + 'a,
) -> Sending<'a> {
    Box::pin(async move {
        for item in items {
            send(item).await?;
        }
        Ok(())
    })
}

/// At most `count` messages in so many `minutes`, with `gap_ms` between any two.
const fn paced(count: u32, minutes: u64, gap_ms: u64) -> Pace {
    let rate_limit = Some(RateLimit {
        count,
        period: Duration::from_secs(minutes * 60),
    });
    Pace {
        rate_limit,
        gap: Duration::from_millis(gap_ms),
        ..Pace::UNLIMITED
    }
}

#[cfg(test)]
mod tests;
