//! Messages that wait for their targets, and dead letters.

use std::{cmp::Reverse, sync::Arc};

use axum::{Json, extract::State, http::StatusCode};
use serde::{Deserialize, Serialize};

use super::{
    Error, Reply, operate,
    page::{Listed, Page, Paging},
    params::{Params, Subject},
};
use crate::{
    daemon::Handle,
    engine::{Engine, Operation},
    model::{Id, Message, Reading, Text, keywords},
    outbox::Outbox,
    records::OutboxEntry,
};

keywords! {
    pub enum OutboxItemState {
        Pending = "pending",
        Dead = "dead",
    }
}

#[derive(Serialize, Deserialize)]
pub struct OutboxItem {
    pub id: Id,
    pub state: OutboxItemState,
    pub target: Text,
    pub recipient: Option<Text>,
    pub attempts: u32,
    pub error: Option<Text>,
    pub message: Arc<Message>,
}

impl OutboxItemState {
    fn of(entry: &OutboxEntry) -> Self {
        if entry.dead.is_some() {
            Self::Dead
        } else {
            Self::Pending
        }
    }
}

impl OutboxItem {
    fn of(entry: &OutboxEntry, outbox: &Outbox) -> Self {
        let recipient = entry.delivery.recipient.clone();
        let last_error = || {
            outbox
                .target(&entry.target)?
                .last_error(recipient.as_ref())
                .cloned()
        };
        Self {
            id: entry.id,
            state: OutboxItemState::of(entry),
            target: entry.target.clone(),
            error: entry.dead.clone().or_else(last_error),
            recipient,
            attempts: entry.attempts,
            message: entry.delivery.message.clone(),
        }
    }
}

impl Listed for OutboxItem {
    fn id(&self) -> Id {
        self.id
    }

    fn reading(&self) -> Option<&Reading> {
        self.message.event.as_ref().map(|event| &*event.reading)
    }
}

/// Only the dead letters of all targets share a queue. So many of them are looked through for one
/// page, which may then be short.
const MAX_LOOKED_AT: usize = 20_000;

pub async fn list(State(daemon): State<Handle>, mut params: Params) -> Reply<Page<OutboxItem>> {
    let paging = Paging::read(&mut params)?;
    let (states, target) = (
        params.keywords::<OutboxItemState>("state")?,
        params.text("target")?,
    );
    params.finish()?;
    let look = move |engine: &Engine, _| {
        let is_for_target =
            |entry: &OutboxEntry| target.as_ref().is_none_or(|name| entry.target == name);
        let (outbox, mut found, mut rest) = (engine.outbox(), Vec::new(), None);
        for queue in outbox.queues() {
            let Some(first) = queue.values().next() else {
                continue;
            };
            let is_in_state = states.is_empty() || states.contains(&OutboxItemState::of(first));
            if is_in_state && (first.dead.is_some() || is_for_target(first)) {
                let mut entries = queue.range(..paging.before).rev().map(|(_, entry)| entry);
                let looked_at = entries.by_ref().take(MAX_LOOKED_AT);
                found.extend(
                    looked_at
                        .filter(|entry| is_for_target(entry))
                        .take(paging.limit + 1),
                );
                rest = rest.max(entries.next().map(|entry| Id(entry.id.0 + 1)));
            }
        }
        // Below the point where one queue was left, the others must wait for the next page too.
        found.retain(|entry| Some(entry.id) >= rest);
        found.sort_unstable_by_key(|entry| Reverse(entry.id));
        let letters = found
            .into_iter()
            .take(paging.limit + 1)
            .map(|entry| OutboxItem::of(entry, outbox));
        paging.cut(letters.collect(), rest)
    };
    Ok(Json(daemon.core.ask(look).await?))
}

pub async fn resend(
    State(daemon): State<Handle>,
    Subject(letter): Subject,
    mut params: Params,
) -> Result<StatusCode, Error> {
    let to = params.text("target")?.map(Text::from);
    params.finish()?;
    operate(&daemon, Operation::Resend { letter, to }).await
}

pub async fn discard(
    State(daemon): State<Handle>,
    Subject(id): Subject,
) -> Result<StatusCode, Error> {
    operate(&daemon, Operation::Discard(id)).await
}
