//! The little that is asked of NATS: append to a stream, read it by sequence number, trim it.
//!
//! There are no consumers, which a server's death would leave to be rebuilt. A reader asks the
//! stream's leader for what comes next, and a plain message nudges it when there is more.

use async_nats::{
    Subscriber,
    connection::State,
    jetstream::{
        self, Context,
        context::CreateStreamErrorKind,
        message::{PublishMessage, StreamMessage},
        stream::{Config, Stream},
    },
};
use futures_util::{FutureExt, StreamExt, future::try_join_all};
use tokio::{sync::OnceCell, time::timeout};

use super::connection::{self, PAUSE, TIMEOUT, describe};
use crate::config::ClusterSettings;

const READ_AT_ONCE: u64 = 32;
/// Under NATS's default limit of a megabyte, with room for a reply in base64.
const LARGEST_MESSAGE: usize = 700 << 10;
const MOST_REPLICAS: usize = 3;

#[derive(Clone, Copy)]
pub enum Lane {
    Events,
    Log,
}

pub struct Fetched {
    pub messages: Vec<StreamMessage>,
    /// The stream's last sequence number.
    pub last: u64,
}

pub struct Bus {
    settings: ClusterSettings,
    connection: OnceCell<Context>,
}

impl Bus {
    pub fn new(settings: ClusterSettings) -> Self {
        Self {
            settings,
            connection: OnceCell::new(),
        }
    }

    fn subject(&self, lane: Lane) -> String {
        format!(
            "{}.{}",
            self.settings.name,
            if let Lane::Events = lane {
                "events"
            } else {
                "log"
            }
        )
    }

    fn stream_name(&self, lane: Lane) -> String {
        self.subject(lane).replace('.', "_").to_uppercase()
    }

    fn nudge_subject(&self, lane: Lane) -> String {
        self.subject(lane) + "-nudge"
    }

    async fn context(&self) -> Result<&Context, String> {
        let connect = async || {
            let client = connection::connect(&self.settings).await?;
            Ok::<_, String>(
                jetstream::ContextBuilder::new()
                    .timeout(TIMEOUT)
                    .build(client),
            )
        };
        let context = self.connection.get_or_try_init(connect).await?;
        match context.client().connection_state() {
            State::Connected => Ok(context),
            _ => Err("no NATS server answers".into()),
        }
    }

    /// The size that a message must not pass.
    pub async fn largest_message(&self) -> Result<usize, String> {
        const HEADERS: usize = 1024;
        let allowed = self.context().await?.client().server_info().max_payload;
        Ok(allowed
            .saturating_sub(HEADERS)
            .clamp(HEADERS, LARGEST_MESSAGE))
    }

    /// Returns its sequence number. Within two minutes, JetStream drops a repeat of `id` by itself.
    pub async fn publish_input(
        &self,
        topic: &str,
        id: Option<String>,
        payload: Vec<u8>,
    ) -> Result<u64, String> {
        let message = id
            .into_iter()
            .fold(PublishMessage::build(), PublishMessage::message_id);
        self.publish(Lane::Events, topic, message.payload(payload.into()))
            .await
    }

    /// Fails unless the log still ends with `after`.
    pub async fn append(&self, after: u64, payload: Vec<u8>) -> Result<u64, String> {
        let message = PublishMessage::build().expected_last_sequence(after);
        self.publish(Lane::Log, "entry", message.payload(payload.into()))
            .await
    }

    async fn publish(
        &self,
        lane: Lane,
        topic: &str,
        message: PublishMessage,
    ) -> Result<u64, String> {
        let context = self.context().await?;
        let subject = format!("{}.{topic}", self.subject(lane));
        let stored = in_time(async { context.send_publish(subject, message).await?.await }).await?;
        in_time(
            context
                .client()
                .publish(self.nudge_subject(lane), Default::default()),
        )
        .await
        .ok();
        Ok(stored.sequence)
    }

    /// Makes the stream if it is not there. Returns its first and last sequence numbers.
    pub async fn bounds(&self, lane: Lane) -> Result<(u64, u64), String> {
        let info = match in_time(self.stream(lane).await?.get_info()).await {
            Ok(info) => info,
            Err(_) => self.create(lane).await?,
        };
        // A replica with no leader answers too, from what may be an old copy.
        match info.cluster.is_some_and(|cluster| cluster.leader.is_none()) {
            true => Err("the NATS servers have not chosen a leader".into()),
            false => Ok((info.state.first_sequence.max(1), info.state.last_sequence)),
        }
    }

    /// The next messages from `sequence` on, or from the first that is still there.
    pub async fn read(&self, lane: Lane, sequence: u64) -> Result<Fetched, String> {
        let ((first, last), stream) = (self.bounds(lane).await?, self.stream(lane).await?);
        let start = sequence.max(first);
        let wanted = (start..=last)
            .take(READ_AT_ONCE as usize)
            .map(|sequence| stream.get_raw_message(sequence));
        Ok(Fetched {
            messages: in_time(try_join_all(wanted)).await?,
            last,
        })
    }

    /// Drops what is before `sequence`. If that fails, the next trim covers it.
    pub async fn trim(&self, lane: Lane, sequence: u64) {
        if let Ok(stream) = self.stream(lane).await {
            in_time(stream.purge().sequence(sequence).into_future())
                .await
                .ok();
        }
    }

    /// Adds replicas to a stream that was made while there were too few servers.
    pub async fn replicate(&self, lane: Lane) -> Result<(), String> {
        let (context, config) = (
            self.context().await?,
            in_time(self.stream(lane).await?.get_info()).await?.config,
        );
        if config.num_replicas < MOST_REPLICAS && context.client().server_info().cluster.is_some() {
            in_time(context.update_stream(Config {
                num_replicas: config.num_replicas + 1,
                ..config
            }))
            .await?;
        }
        Ok(())
    }

    /// Returns when the stream may have grown, and after a pause in any case.
    pub async fn await_nudge(&self, lane: Lane, nudges: &mut Option<Subscriber>) {
        if let (None, Some(context)) = (&nudges, self.connection.get()) {
            *nudges = in_time(context.client().subscribe(self.nudge_subject(lane)))
                .await
                .ok();
        }
        let Some(subscriber) = nudges else {
            return tokio::time::sleep(PAUSE).await;
        };
        if let Ok(None) = timeout(PAUSE, subscriber.next()).await {
            *nudges = None;
            return tokio::time::sleep(PAUSE).await;
        }
        while let Some(Some(_)) = subscriber.next().now_or_never() {}
    }

    async fn stream(&self, lane: Lane) -> Result<Stream<()>, String> {
        self.context()
            .await?
            .get_stream_no_info(self.stream_name(lane))
            .await
            .map_err(describe)
    }

    /// With as many replicas as the servers allow. If it is there already, that is all that happens.
    async fn create(&self, lane: Lane) -> Result<jetstream::stream::Info, String> {
        let (context, mut refusal) = (self.context().await?, String::new());
        for num_replicas in (1..=MOST_REPLICAS).rev() {
            let (name, subjects) = (self.stream_name(lane), vec![self.subject(lane) + ".*"]);
            match context
                .get_or_create_stream(Config {
                    name,
                    subjects,
                    num_replicas,
                    ..Config::default()
                })
                .await
            {
                Ok(stream) => return Ok(stream.cached_info().clone()),
                Err(error) if matches!(error.kind(), CreateStreamErrorKind::JetStream(_)) => {
                    refusal = describe(error)
                }
                Err(error) => {
                    return Err(format!(
                        "JetStream does not answer; is it enabled? ({})",
                        describe(error)
                    ));
                }
            }
        }
        Err(refusal)
    }
}

async fn in_time<T, E: std::fmt::Display>(
    exchange: impl Future<Output = Result<T, E>>,
) -> Result<T, String> {
    timeout(TIMEOUT, exchange)
        .await
        .map_err(|_| "NATS does not answer in time")?
        .map_err(describe)
}
