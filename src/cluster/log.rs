//! The cluster's log: entries of any size over messages of bounded size, appended only at its end.

use std::sync::Arc;

use super::{
    Cluster,
    bus::{Fetched, Lane},
    connection::PAUSE,
    state::Duty,
    wire::{self, Entry},
};

/// The first byte of a message says which part of its entry it is.
const FIRST_PART: u8 = 1;
const LAST_PART: u8 = 2;

/// Another node has written to the log, or the log has been replaced.
#[derive(Debug)]
pub struct Superseded;

pub struct Log {
    cluster: Arc<Cluster>,
    /// The last message that this node has read or written.
    pub position: u64,
    /// The parts so far of an entry. One whose writer died part-way is dropped when the next begins.
    parts: Option<Vec<u8>>,
}

pub struct Read {
    pub entries: Vec<Entry>,
    pub has_grown: bool,
    pub is_at_end: bool,
}

impl Log {
    pub fn new(cluster: Arc<Cluster>) -> Self {
        Self {
            cluster,
            position: 0,
            parts: None,
        }
    }

    /// None, after a pause, if NATS failed.
    pub async fn read(&mut self) -> Result<Option<Read>, Superseded> {
        let fetched = self.cluster.bus.read(Lane::Log, self.position + 1).await;
        if fetched
            .as_ref()
            .is_ok_and(|fetched| fetched.last < self.position)
        {
            return Err(Superseded);
        }
        let read = fetched.and_then(|fetched| self.take(&fetched));
        Ok(self.note(read).await)
    }

    /// Moves on only if every whole entry among the messages can be read.
    fn take(&mut self, Fetched { messages, last }: &Fetched) -> Result<Read, String> {
        let (mut entries, mut position, mut parts) = (Vec::new(), self.position, self.parts.take());
        for message in messages {
            let (flags, part) = message.payload.split_first().unwrap_or((&0, &[]));
            if flags & FIRST_PART != 0 {
                parts = Some(Vec::new());
            } else if message.sequence != position + 1 {
                parts = None;
            }
            position = message.sequence;
            parts
                .iter_mut()
                .for_each(|parts| parts.extend_from_slice(part));
            if let Some(whole) = parts.take_if(|_| flags & LAST_PART != 0) {
                entries.push(wire::decode(&whole).map_err(|error| unreadable(position, &error))?);
            }
        }
        // With no messages, all that there was has been trimmed.
        (self.position, self.parts) = (if messages.is_empty() { *last } else { position }, parts);
        Ok(Read {
            entries,
            has_grown: !messages.is_empty(),
            is_at_end: self.position >= *last,
        })
    }

    /// Whether NATS has less of the log than this node has seen. It waits for NATS to say.
    pub async fn is_lost(&self) -> bool {
        loop {
            if let Some((_, last)) = self.note(self.cluster.bus.bounds(Lane::Log).await).await {
                return last < self.position;
            }
        }
    }

    /// Tries for as long as NATS fails. Returns the bytes written.
    pub async fn append(&mut self, entry: &Entry) -> Result<usize, Superseded> {
        let packed = tokio::task::block_in_place(|| wire::encode(entry));
        let largest = loop {
            if let Some(largest) = self.note(self.cluster.bus.largest_message().await).await {
                break largest;
            }
        };
        let count = packed.len().div_ceil(largest);
        for (at, part) in packed.chunks(largest).enumerate() {
            let flags =
                if at == 0 { FIRST_PART } else { 0 } | if at + 1 == count { LAST_PART } else { 0 };
            self.append_message([&[flags], part].concat()).await?;
        }
        Ok(packed.len())
    }

    async fn append_message(&mut self, payload: Vec<u8>) -> Result<(), Superseded> {
        loop {
            let bus = &self.cluster.bus;
            let written = match bus.append(self.position, payload.clone()).await {
                Ok(_) => Ok(()),
                // Only its answer may have been lost. The log itself tells.
                Err(error) => match bus.read(Lane::Log, self.position + 1).await {
                    Ok(fetched) if fetched.last == self.position => Err(error),
                    Ok(fetched) => match fetched.messages.first() {
                        Some(next)
                            if next.sequence == self.position + 1 && next.payload == payload =>
                        {
                            Ok(())
                        }
                        _ => return Err(Superseded),
                    },
                    Err(error) => Err(error),
                },
            };
            if self.note(written).await.is_some() {
                self.position += 1;
                return Ok(());
            }
        }
    }

    async fn note<T>(&self, result: Result<T, String>) -> Option<T> {
        self.cluster
            .standing
            .send_modify(|standing| standing.note(Duty::Working, &result));
        if result.is_err() {
            tokio::time::sleep(PAUSE).await;
        }
        result.ok()
    }
}

fn unreadable(position: u64, error: &str) -> String {
    format!(
        "entry {position} of the cluster's log cannot be read; is this node's release older? ({error})"
    )
}
