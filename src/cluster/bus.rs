//! The little that is asked of NATS: append to a stream, read it by sequence number, trim it.
//!
//! There are no consumers, which a server's death would leave to be rebuilt. A reader asks the
//! stream's leader for what comes next, and a plain message nudges it when there is more.

mod link;

use std::{fmt::Display, time::Instant};

use async_nats::{
    Subscriber,
    connection::State,
    jetstream::{
        Context, ContextBuilder,
        context::CreateStreamErrorKind,
        message::PublishMessage,
        stream::{Config, Info, Stream},
    },
};
use futures_util::{FutureExt, StreamExt, TryStreamExt, stream::FuturesOrdered};
use tokio::{
    sync::OnceCell,
    time::{sleep, timeout},
};

use self::link::Link;
pub(super) use self::link::{ReadWindow, USUAL_MESSAGE};
use super::{
    connection::{self, LONGEST_EXCHANGE, PAUSE},
    error::{NatsError, describe},
};
use crate::config::ClusterSettings;

/// This is under NATS's default limit of a megabyte, even when a read returns it in base64.
const LARGEST_MESSAGE: usize = 700 << 10;
/// The room that is left for a message's headers.
const HEADER_BYTES: usize = 1024;
const MOST_REPLICAS: usize = 3;

#[derive(Clone, Copy)]
pub(super) enum StreamKind {
    /// The holder's inputs.
    Events,
    /// The holder's decisions.
    Log,
}

/// The sequence numbers of a stream's first and last messages.
#[derive(Clone, Copy)]
pub(super) struct StreamBounds {
    pub(super) first: u64,
    pub(super) last: u64,
}

impl StreamBounds {
    pub(super) fn is_empty(self) -> bool {
        self.last < self.first
    }
}

pub(super) struct StoredMessage {
    pub(super) sequence: u64,
    pub(super) payload: Vec<u8>,
}

/// Consecutive messages of a stream, and the stream's bounds when they were read.
pub(super) struct Fetched {
    pub(super) messages: Vec<StoredMessage>,
    pub(super) bounds: StreamBounds,
}

pub(super) struct Bus {
    settings: ClusterSettings,
    /// Made at the first use that succeeds, so that a node can start while NATS is down.
    connection: OnceCell<Context>,
    link: Link,
}

impl Bus {
    pub(super) fn new(settings: ClusterSettings) -> Self {
        Self {
            settings,
            connection: OnceCell::new(),
            link: Link::new(),
        }
    }

    /// The size that a message must not pass.
    pub(super) async fn largest_message(&self) -> Result<usize, NatsError> {
        let allowed = self.context().await?.client().server_info().max_payload;
        Ok(allowed
            .saturating_sub(HEADER_BYTES)
            .clamp(HEADER_BYTES, LARGEST_MESSAGE))
    }

    /// Adds to the events stream, and returns the sequence number.
    ///
    /// JetStream drops a message whose `id` it has seen in the last two minutes.
    pub(super) async fn publish_input(
        &self,
        topic: &str,
        id: Option<String>,
        payload: Vec<u8>,
    ) -> Result<u64, NatsError> {
        let mut message = PublishMessage::build();
        if let Some(id) = id {
            message = message.message_id(id);
        }
        self.publish(StreamKind::Events, topic, message, payload)
            .await
    }

    /// Adds to the log. Fails unless the log still ends with `after`.
    pub(super) async fn append(&self, after: u64, payload: Vec<u8>) -> Result<u64, NatsError> {
        let message = PublishMessage::build().expected_last_sequence(after);
        self.publish(StreamKind::Log, "entry", message, payload)
            .await
    }

    /// Sends to the nodes that are listening now, this one too. Nothing is stored.
    pub(super) async fn announce(&self, payload: Vec<u8>) -> Result<(), NatsError> {
        let client = self.connected()?.client();
        let subject = self.announcement_subject();
        self.in_time(client.publish(subject, payload.into()))
            .await?;

        // The last one is sent just before the process ends.
        self.in_time(client.flush()).await
    }

    pub(super) async fn announcements(&self) -> Result<Subscriber, NatsError> {
        let client = self.connected()?.client();
        self.in_time(client.subscribe(self.announcement_subject()))
            .await
    }

    /// Makes the stream if it is not there.
    pub(super) async fn bounds(&self, kind: StreamKind) -> Result<StreamBounds, NatsError> {
        let info = match self.in_time(self.stream(kind).await?.get_info()).await {
            Ok(info) => info,
            Err(_) => self.create(kind).await?,
        };

        // A replica with no leader answers too, from what may be an old copy.
        if info.cluster.is_some_and(|cluster| cluster.leader.is_none()) {
            return Err(NatsError::NoLeader);
        }
        Ok(StreamBounds {
            first: info.state.first_sequence.max(1),
            last: info.state.last_sequence,
        })
    }

    /// The next messages from `sequence` on, or from the first that is still there.
    ///
    /// If it fails part-way, it returns what has arrived.
    pub(super) async fn read(
        &self,
        kind: StreamKind,
        sequence: u64,
        window: &mut ReadWindow,
    ) -> Result<Fetched, NatsError> {
        let bounds = self.bounds(kind).await?;
        let stream = self.stream(kind).await?;

        let started = Instant::now();
        let wanted = (sequence.max(bounds.first)..=bounds.last).take(window.messages());
        let mut requests: FuturesOrdered<_> = wanted
            .map(|sequence| stream.get_raw_message(sequence))
            .collect();

        let mut messages = Vec::new();
        let failure = loop {
            match self.in_time(requests.try_next()).await {
                Ok(Some(message)) => messages.push(StoredMessage {
                    sequence: message.sequence,
                    payload: message.payload.into(),
                }),
                Ok(None) => break None,
                Err(error) => break Some(error),
            }
        };
        self.link.note_read_finished();

        if let Some(error) = failure {
            window.note_failure();
            if messages.is_empty() {
                return Err(error);
            }
        } else {
            let bytes = messages.iter().map(|message| message.payload.len()).sum();
            window.note_read(messages.len(), bytes, started.elapsed());
        }
        Ok(Fetched { messages, bounds })
    }

    /// Drops what is before `sequence`. If that fails, the next trim covers it.
    pub(super) async fn trim(&self, kind: StreamKind, sequence: u64) {
        if let Ok(stream) = self.stream(kind).await {
            self.in_time(stream.purge().sequence(sequence).into_future())
                .await
                .ok();
        }
    }

    /// Adds a replica to a stream that was made while there were too few servers.
    pub(super) async fn replicate(&self, kind: StreamKind) -> Result<(), NatsError> {
        let context = self.context().await?;
        let mut config = self
            .in_time(self.stream(kind).await?.get_info())
            .await?
            .config;

        let is_clustered = context.client().server_info().cluster.is_some();
        if is_clustered && config.num_replicas < MOST_REPLICAS {
            config.num_replicas += 1;
            self.in_time(context.update_stream(config)).await?;
        }
        Ok(())
    }

    /// Returns when the stream may have grown, and after a pause in any case.
    ///
    /// The caller keeps the subscription in `nudges` from one call to the next.
    pub(super) async fn await_nudge(&self, kind: StreamKind, nudges: &mut Option<Subscriber>) {
        if nudges.is_none()
            && let Some(context) = self.connection.get()
        {
            *nudges = self
                .in_time(context.client().subscribe(self.nudge_subject(kind)))
                .await
                .ok();
        }
        let Some(subscriber) = nudges else {
            sleep(PAUSE).await;
            return;
        };

        if let Ok(None) = timeout(PAUSE, subscriber.next()).await {
            // The subscription has ended. The next call makes another.
            *nudges = None;
            sleep(PAUSE).await;
            return;
        }

        // One read answers all the nudges so far.
        while let Some(Some(_)) = subscriber.next().now_or_never() {}
    }

    async fn publish(
        &self,
        kind: StreamKind,
        topic: &str,
        message: PublishMessage,
        payload: Vec<u8>,
    ) -> Result<u64, NatsError> {
        let room = self.link.reserve(payload.len()).await;
        let context = self.context().await?;
        let subject = format!("{}.{topic}", self.subject(kind));
        let message = message.payload(payload.into());
        let stored = self
            .in_time(async { context.send_publish(subject, message).await?.await })
            .await?;
        drop(room);

        // A lost nudge costs the readers only a pause.
        let client = context.client();
        self.in_time(client.publish(self.nudge_subject(kind), Default::default()))
            .await
            .ok();
        Ok(stored.sequence)
    }

    /// Makes the stream with as many replicas as the servers allow, unless it is there already.
    async fn create(&self, kind: StreamKind) -> Result<Info, NatsError> {
        let context = self.context().await?;
        let mut num_replicas = MOST_REPLICAS;
        loop {
            let config = Config {
                name: self.stream_name(kind),
                subjects: vec![self.subject(kind) + ".*"],
                num_replicas,
                ..Config::default()
            };
            let creation = context.get_or_create_stream(config).map(Ok::<_, NatsError>);
            let created = self.in_time(creation).await;
            let error = match created.map_err(|error| NatsError::NoJetStream(describe(error)))? {
                Ok(stream) => return Ok(stream.cached_info().clone()),
                Err(error) => error,
            };

            match error.kind() {
                CreateStreamErrorKind::JetStream(_) if num_replicas > 1 => num_replicas -= 1,
                CreateStreamErrorKind::JetStream(_) => return Err(NatsError::client(error)),
                _ => return Err(NatsError::NoJetStream(describe(error))),
            }
        }
    }

    async fn stream(&self, kind: StreamKind) -> Result<Stream<()>, NatsError> {
        let context = self.context().await?;
        let stream = context.get_stream_no_info(self.stream_name(kind)).await;
        stream.map_err(NatsError::client)
    }

    async fn context(&self) -> Result<&Context, NatsError> {
        self.connection.get_or_try_init(|| self.connect()).await?;
        self.connected()
    }

    /// Unlike `context`, it does not try to connect.
    fn connected(&self) -> Result<&Context, NatsError> {
        let context = self.connection.get().ok_or(NatsError::Disconnected)?;
        match context.client().connection_state() {
            State::Connected => Ok(context),
            _ => Err(NatsError::Disconnected),
        }
    }

    async fn connect(&self) -> Result<Context, NatsError> {
        let client = connection::connect(&self.settings).await?;
        Ok(ContextBuilder::new()
            .timeout(LONGEST_EXCHANGE)
            .build(client))
    }

    fn subject(&self, kind: StreamKind) -> String {
        let name = &self.settings.name;
        match kind {
            StreamKind::Events => format!("{name}.events"),
            StreamKind::Log => format!("{name}.log"),
        }
    }

    fn stream_name(&self, kind: StreamKind) -> String {
        self.subject(kind).replace('.', "_").to_uppercase()
    }

    /// It is outside the stream's subjects, so nudges are not stored.
    fn nudge_subject(&self, kind: StreamKind) -> String {
        self.subject(kind) + "-nudge"
    }

    fn announcement_subject(&self) -> String {
        format!("{}.nodes", self.settings.name)
    }

    async fn in_time<T, E: Display>(
        &self,
        exchange: impl Future<Output = Result<T, E>>,
    ) -> Result<T, NatsError> {
        self.link
            .in_time(&self.connected()?.client(), exchange)
            .await
    }
}
