//! Destinations. A sink formats a message, sends it and classifies the reply. Order, retries and
//! pacing are the outbox's work.

mod card;
mod http;
mod lines;
mod redact;
mod samples;
mod template;
mod tls;
mod webhook;

use std::sync::Arc;

use futures_util::future::BoxFuture;

pub use self::lines::readable_stdout;
use crate::{
    model::{Event, Parcel, Text},
    route::{Failure, Pace},
    source::{Node, Problem, Table},
};

/// A send under way. It may be dropped at any point, as it is when it times out.
pub type Sending<'a> = BoxFuture<'a, Result<(), Failure>>;

pub trait Sink: Send + Sync {
    /// What the service can bear, unless the target has a `rate_limit` of its own.
    fn pace(&self) -> Pace;

    /// Those who each need a queue of their own, since one may be refused and the others not.
    fn recipients(&self) -> Vec<Text> {
        Vec::new()
    }

    /// Sends from one to `pace().batch` parcels. A failure stands for all of them.
    fn send<'a>(&'a self, parcels: &'a [Parcel]) -> Sending<'a>;

    fn takes_events(&self) -> bool {
        false
    }

    /// As `send`, for `feed = "events"`.
    fn feed<'a>(&'a self, _events: &'a [Event]) -> Sending<'a> {
        Box::pin(async { Err(Failure::Refused { cause: "this type takes no events".into() }) })
    }

    /// Lets go of what is held from earlier sends, such as a file that has been rotated.
    fn reopen(&self) {}
}

/// Takes a type's own keys from its `[[target]]` table, and reports every mistake in them.
type Reader = fn(&mut Table) -> Option<Arc<dyn Sink>>;

const TYPES: &[(&str, Reader)] =
    &[("file", lines::read_file), ("stdout", lines::read_stdout), ("webhook", webhook::read)];

/// The sink of the type that `kind` names. It opens nothing until it is first used.
pub fn read(kind: &Node, table: &mut Table) -> Option<Arc<dyn Sink>> {
    let reader = kind.text("a word in quotes").and_then(|word| {
        let found = TYPES.iter().find(|(name, _)| name.eq_ignore_ascii_case(word.trim()));
        found.ok_or_else(|| Problem::unknown("type", word, TYPES.iter().map(|(name, _)| *name)))
    });
    let Some((_, reader)) = kind.check(reader) else {
        // With no type, there is no telling which of the other keys are wrong.
        table.rest();
        return None;
    };
    reader(table)
}
