//! Tells a slow link to NATS from a dead server, and keeps what is queued on the link short.
//!
//! All of a node's exchanges share one connection, so each waits behind whatever is on its way.

use std::{
    fmt::Display,
    pin::pin,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::Duration,
};

use async_nats::Client;
use tokio::{
    sync::{Semaphore, SemaphorePermit},
    time::timeout,
};

use crate::cluster::{connection::TIMEOUT, error::NatsError};

/// A list or a log entry is cut into messages of this size. One crosses a link of 1 Mbit/s well
/// within the lease, and within the time that the client waits for a ping's answer.
pub(in crate::cluster) const USUAL_MESSAGE: usize = 128 << 10;
/// The most bytes that are on their way to NATS at once.
const UPLOAD_BYTES: usize = 2 * USUAL_MESSAGE;
/// The bytes a second that are allowed for. Half of 1 Mbit/s, which leaves room for other traffic.
const SLOWEST_RATE: usize = 64 << 10;
/// More than heartbeats and nudges bring in the time of one exchange.
const BUSY_BYTES: u64 = 32 << 10;
const MOST_READ_AT_ONCE: usize = 32;
const SLOW_READ: Duration = Duration::from_secs(1);

pub(super) struct Link {
    uploads: Semaphore,
    finished_reads: AtomicU64,
}

impl Link {
    pub(super) fn new() -> Self {
        Self {
            uploads: Semaphore::new(UPLOAD_BYTES),
            finished_reads: AtomicU64::new(0),
        }
    }

    /// Waits for room to send so many bytes. The room is taken until the result is dropped.
    pub(super) async fn reserve(&self, bytes: usize) -> Option<SemaphorePermit<'_>> {
        let bytes = bytes.min(UPLOAD_BYTES) as u32;
        self.uploads.acquire_many(bytes).await.ok()
    }

    pub(super) fn note_read_finished(&self) {
        self.finished_reads.fetch_add(1, Relaxed);
    }

    /// Waits for an exchange for [`TIMEOUT`], and beyond that while the link explains the delay.
    pub(super) async fn in_time<T, E: Display>(
        &self,
        client: &Client,
        exchange: impl Future<Output = Result<T, E>>,
    ) -> Result<T, NatsError> {
        let statistics = client.statistics();
        let reads_before = self.finished_reads.load(Relaxed);
        let mut exchange = pin!(exchange);

        loop {
            let received_before = statistics.in_bytes.load(Relaxed);
            if let Ok(result) = timeout(TIMEOUT + self.upload_time(), &mut exchange).await {
                return result.map_err(NatsError::client);
            }

            // The answer may be behind a read that is still coming in. It cannot be behind one that
            // was asked for later, so then it is lost.
            let is_busy = statistics.in_bytes.load(Relaxed) - received_before >= BUSY_BYTES;
            let is_overtaken = self.finished_reads.load(Relaxed) > reads_before + 1;
            if !is_busy || is_overtaken {
                return Err(NatsError::Timeout);
            }
        }
    }

    /// The kernel takes an upload at once, so its progress cannot be seen, only allowed for.
    fn upload_time(&self) -> Duration {
        let bytes = UPLOAD_BYTES - self.uploads.available_permits();
        Duration::from_secs_f64(bytes as f64 / SLOWEST_RATE as f64)
    }
}

/// How many messages a reader asks for at once. Their sizes are not known beforehand, so it goes by
/// how the last read went.
pub(in crate::cluster) struct ReadWindow(usize);

impl ReadWindow {
    pub(in crate::cluster) fn new() -> Self {
        Self(1)
    }

    pub(super) fn messages(&self) -> usize {
        self.0
    }

    pub(super) fn note_failure(&mut self) {
        self.0 = 1;
    }

    pub(super) fn note_read(&mut self, messages: usize, bytes: usize, took: Duration) {
        // A read of few bytes is slow only by its round trips, which a wider window saves.
        let wanted = if took > SLOW_READ && bytes > USUAL_MESSAGE {
            messages / 2
        } else {
            2 * messages
        };
        if messages > 0 {
            self.0 = wanted.clamp(1, MOST_READ_AT_ONCE);
        }
    }
}
