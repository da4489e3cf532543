//! Reads the cluster's log, and appends to it if no other node has.

mod framing;

use std::sync::Arc;

use tokio::{task::block_in_place, time::sleep};

use self::framing::LogCursor;
pub(super) use self::framing::LogRead;
use super::{
    Cluster,
    bus::{ReadWindow, StreamKind, USUAL_MESSAGE},
    connection::PAUSE,
    error::{NatsError, WireError},
    state::Duty,
    wire::{ClusterMessage, LogEntry},
};

/// Another node has written to the log, or the log has been replaced.
#[derive(Debug)]
pub(super) struct Superseded;

pub(super) struct ClusterLog {
    cluster: Arc<Cluster>,
    cursor: LogCursor,
    window: ReadWindow,
}

impl ClusterLog {
    pub(super) fn new(cluster: Arc<Cluster>) -> Self {
        Self {
            cluster,
            cursor: LogCursor::default(),
            window: ReadWindow::new(),
        }
    }

    /// The last message that this node has read or written.
    pub(super) fn position(&self) -> u64 {
        self.cursor.position
    }

    /// Reads the next entries, and stops before one that `parse` rejects.
    ///
    /// Returns None, after a pause, if NATS failed.
    pub(super) async fn read<T>(
        &mut self,
        parse: impl FnMut(&[u8]) -> Result<T, WireError>,
    ) -> Result<Option<LogRead<T>>, Superseded> {
        let fetched = self
            .cluster
            .bus
            .read(StreamKind::Log, self.position() + 1, &mut self.window)
            .await;
        let Some(fetched) = self.note(fetched).await else {
            return Ok(None);
        };

        if fetched.bounds.last < self.position() {
            return Err(Superseded);
        }
        Ok(Some(self.cursor.take(&fetched, parse)))
    }

    /// Whether NATS has less of the log than this node has seen. It waits for NATS to say.
    pub(super) async fn is_lost(&self) -> bool {
        loop {
            let bounds = self.cluster.bus.bounds(StreamKind::Log).await;
            if let Some(bounds) = self.note(bounds).await {
                return bounds.last < self.position();
            }
        }
    }

    /// Retries for as long as NATS fails. Returns the bytes written.
    pub(super) async fn append(&mut self, entry: &LogEntry) -> Result<usize, Superseded> {
        // A snapshot can take long to encode.
        let encoded = block_in_place(|| entry.encode());
        let largest = loop {
            if let Some(largest) = self.note(self.cluster.bus.largest_message().await).await {
                break largest;
            }
        };

        for payload in framing::split(&encoded, largest.min(USUAL_MESSAGE)) {
            self.append_message(payload).await?;
        }
        Ok(encoded.len())
    }

    async fn append_message(&mut self, payload: Vec<u8>) -> Result<(), Superseded> {
        loop {
            let written = match self
                .cluster
                .bus
                .append(self.position(), payload.clone())
                .await
            {
                Ok(_) => Ok(()),
                Err(error) => self.check_append(&payload, error).await?,
            };
            if self.note(written).await.is_some() {
                self.cursor.position += 1;
                return Ok(());
            }
        }
    }

    /// Asks the log what became of an append that failed, since only its answer may have been lost.
    ///
    /// The inner error means that the append should be tried again.
    async fn check_append(
        &self,
        payload: &[u8],
        error: NatsError,
    ) -> Result<Result<(), NatsError>, Superseded> {
        let expected = self.position() + 1;
        let mut window = ReadWindow::new();
        let read = self
            .cluster
            .bus
            .read(StreamKind::Log, expected, &mut window);
        let fetched = match read.await {
            Ok(fetched) => fetched,
            Err(error) => return Ok(Err(error)),
        };
        if fetched.bounds.last == self.position() {
            return Ok(Err(error));
        }

        match fetched.messages.first() {
            Some(next) if next.sequence == expected && next.payload == payload => Ok(Ok(())),
            _ => Err(Superseded),
        }
    }

    /// Notes whether NATS is in reach, and pauses if it is not.
    async fn note<T>(&self, result: Result<T, NatsError>) -> Option<T> {
        self.cluster
            .state
            .send_modify(|state| state.note(Duty::Working, &result));
        if result.is_err() {
            sleep(PAUSE).await;
        }
        result.ok()
    }
}
