//! `discord`: a channel's webhook, with an embed.

use std::{sync::Arc, time::Duration};

use reqwest::{StatusCode, header::HeaderMap};
use serde_json::{Value, json};
use tokio::{sync::Mutex, time::Instant};

use crate::{
    model::{Delivery, Message},
    outbox::{Failure, Pace},
    sinks::{
        Sending, Sink,
        card::Card,
        escape,
        http::{HttpEndpoint, HttpReply, wait_of},
        one_by_one, paced,
    },
    source::Table,
};

/// Discord states its limits only in its replies. This is well within those that it has stated.
const PACE: Pace = paced(20, 1, 500);
/// A description holds 4,096 characters, of which the summary and note can take 1,700.
const LIST_BYTES: usize = 2_300;
/// A pause up to this long is waited out. A longer one might time the send out, so it is left to
/// the outbox.
const SHORT_PAUSE: Duration = Duration::from_secs(3);

struct Discord {
    endpoint: HttpEndpoint,
    limits: Mutex<DiscordLimits>,
}

/// What Discord has said of further requests. It blocks an address that keeps making requests
/// which it was told would fail.
#[derive(Default)]
struct DiscordLimits {
    /// The webhook gave a 404, and is not tried again until a reload.
    is_gone: bool,
    paused_until: Option<Instant>,
}

pub fn read(table: &mut Table) -> Option<Arc<dyn Sink>> {
    let mut endpoint = HttpEndpoint::read(table)?;
    // Without this, a message that is not saved gets no error.
    endpoint.set_parameter("wait", "true");
    Some(Arc::new(Discord {
        endpoint,
        limits: Mutex::default(),
    }))
}

impl Discord {
    async fn post(&self, message: &Message) -> Result<(), Failure> {
        let mut limits = self.limits.lock().await;
        limits.wait_for_turn().await?;

        let body = layout(message).to_string();
        let reply = self.endpoint.post(body, HeaderMap::new()).await?;
        limits.paused_until = pause_after(&reply).map(|pause| Instant::now() + pause);
        limits.is_gone = reply.status == StatusCode::NOT_FOUND;

        self.endpoint.classify(&reply)
    }
}

impl DiscordLimits {
    async fn wait_for_turn(&self) -> Result<(), Failure> {
        if self.is_gone {
            let cause = "Discord has said 404 for this webhook; fix `url` and reload".into();
            return Err(Failure::Refused { cause });
        }
        let Some(until) = self.paused_until else {
            return Ok(());
        };

        let pause = until.saturating_duration_since(Instant::now());
        if pause > SHORT_PAUSE {
            let cause = "Discord's rate limit is used up".into();
            return Err(Failure::Deferred {
                cause,
                wait: Some(pause),
            });
        }
        tokio::time::sleep_until(until).await;
        Ok(())
    }
}

/// How long to pause, if this reply used up the rate limit.
fn pause_after(reply: &HttpReply) -> Option<Duration> {
    if reply.header("x-ratelimit-remaining")? != "0" {
        return None;
    }
    wait_of(reply.header("x-ratelimit-reset-after")?.parse().ok()?)
}

impl Sink for Discord {
    fn pace(&self) -> Pace {
        PACE
    }

    fn send<'a>(&'a self, deliveries: &'a [Delivery]) -> Sending<'a> {
        one_by_one(deliveries, |delivery| self.post(&delivery.message))
    }

    fn reopen(&self) {
        // If it is locked, a request is under way, so the webhook is not marked as gone.
        if let Ok(mut limits) = self.limits.try_lock() {
            limits.is_gone = false;
        }
    }
}

fn layout(message: &Message) -> Value {
    let card = Card::of(message);
    let mut fields = Vec::new();
    for (name, value) in &card.facts {
        fields.push(json!({"name": name, "value": escape::markdown(value), "inline": true}));
    }

    let mut embed = json!({
        "title": format!("{} {}", card.tone.emoji(), escape::markdown(&card.heading())),
        "description": card.body(LIST_BYTES, escape::markdown).join("\n"),
        "color": card.tone.rgb(),
        "fields": fields,
        "timestamp": card.time,
    });
    if let Some(url) = card.url {
        embed["url"] = url.into();
    }

    // The empty list keeps a mention in device text from notifying anyone.
    json!({"embeds": [embed], "allowed_mentions": {"parse": []}})
}
