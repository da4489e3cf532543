//! Messages that wait for their targets, and dead letters.

use std::{cmp::Reverse, sync::Arc};

use axum::{Json, extract::State, http::StatusCode};
use serde::{Deserialize, Serialize};

use super::{
    ApiError, JsonReply, operate,
    page::{Listed, Page, Paging},
    params::{Params, PathId},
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

/// How many entries of one queue are looked at for a page, which may then be short. Only the dead
/// letters can reach this, since those of all targets share a queue.
const MAX_LOOKED_AT: usize = 20_000;

struct OutboxSearch {
    paging: Paging,
    states: Vec<OutboxItemState>,
    target: Option<String>,
}

impl OutboxSearch {
    /// Merges the newest entries of each queue into one page.
    fn run(&self, outbox: &Outbox) -> Page<OutboxItem> {
        // One more than the limit shows whether there is another page.
        let wanted = self.paging.limit + 1;
        let mut found = Vec::new();
        let mut rest = None;
        for queue in outbox.queues() {
            if !queue
                .values()
                .next()
                .is_some_and(|first| self.wants_queue_of(first))
            {
                continue;
            }

            let mut entries = queue
                .range(..self.paging.before)
                .rev()
                .map(|(_, entry)| entry);
            let looked_at = entries.by_ref().take(MAX_LOOKED_AT);
            found.extend(
                looked_at
                    .filter(|entry| self.is_for_target(entry))
                    .take(wanted),
            );
            if let Some(unseen) = entries.next() {
                rest = rest.max(Some(Id(unseen.id.0 + 1)));
            }
        }

        // The next page starts where the first queue was cut short. Older entries of the other
        // queues must wait for that page, or they would be listed twice.
        found.retain(|entry| Some(entry.id) >= rest);
        found.sort_unstable_by_key(|entry| Reverse(entry.id));
        found.truncate(wanted);

        let items = found.into_iter().map(|entry| OutboxItem::of(entry, outbox));
        self.paging.cut(items.collect(), rest)
    }

    /// A queue's entries share their state, and their target too unless they are dead letters.
    fn wants_queue_of(&self, entry: &OutboxEntry) -> bool {
        let state = OutboxItemState::of(entry);
        (self.states.is_empty() || self.states.contains(&state))
            && (state == OutboxItemState::Dead || self.is_for_target(entry))
    }

    fn is_for_target(&self, entry: &OutboxEntry) -> bool {
        self.target.as_ref().is_none_or(|name| entry.target == name)
    }
}

pub async fn list(State(daemon): State<Handle>, mut params: Params) -> JsonReply<Page<OutboxItem>> {
    let search = OutboxSearch {
        paging: Paging::read(&mut params)?,
        states: params.keywords("state")?,
        target: params.text("target")?,
    };
    params.finish()?;

    let look = move |engine: &Engine, _| search.run(engine.outbox());
    Ok(Json(daemon.core.ask(look).await?))
}

pub async fn resend(
    State(daemon): State<Handle>,
    PathId(letter): PathId,
    mut params: Params,
) -> Result<StatusCode, ApiError> {
    let to = params.text("target")?.map(Text::from);
    params.finish()?;
    operate(&daemon, Operation::Resend { letter, to }).await
}

pub async fn discard(
    State(daemon): State<Handle>,
    PathId(id): PathId,
) -> Result<StatusCode, ApiError> {
    operate(&daemon, Operation::Discard(id)).await
}
