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
        http::{Endpoint, wait_of},
        one_by_one, paced,
    },
    source::Table,
};

/// Discord gives its limits only in its replies. This stays well within those that it is known to give.
const PACE: Pace = paced(20, 1, 500);
/// A description holds 4,096 characters, of which the summary and note can take 1,700.
const LIST_BYTES: usize = 2_300;
/// A pause up to this long is sat out. A longer one is left to the outbox, as it might time out.
const SHORT_PAUSE: Duration = Duration::from_secs(3);

struct Discord {
    endpoint: Endpoint,
    gate: Mutex<Gate>,
}

/// Discord blocks an address that keeps making requests which it was told would fail.
#[derive(Default)]
struct Gate {
    is_gone: bool,
    opens: Option<Instant>,
}

pub fn read(table: &mut Table) -> Option<Arc<dyn Sink>> {
    let mut endpoint = Endpoint::read(table)?;
    // Without this, a message that is not saved gets no error.
    endpoint.set_parameter("wait", "true");
    Some(Arc::new(Discord {
        endpoint,
        gate: Mutex::default(),
    }))
}

impl Discord {
    async fn post(&self, message: &Message) -> Result<(), Failure> {
        let mut gate = self.gate.lock().await;
        if gate.is_gone {
            let cause = "Discord has said 404 for this webhook; mend `url` and reload".into();
            return Err(Failure::Refused { cause });
        }
        if let Some(opens) = gate.opens {
            let pause = opens.saturating_duration_since(Instant::now());
            if pause > SHORT_PAUSE {
                let cause = "Discord's rate limit is used up".into();
                return Err(Failure::Deferred {
                    cause,
                    wait: Some(pause),
                });
            }
            tokio::time::sleep_until(opens).await;
        }
        let reply = self
            .endpoint
            .post(layout(message).to_string(), HeaderMap::new())
            .await?;
        let is_used_up = reply.header("x-ratelimit-remaining") == Some("0");
        let pause = reply
            .header("x-ratelimit-reset-after")
            .filter(|_| is_used_up);
        gate.opens = pause.and_then(|text| Some(Instant::now() + wait_of(text.parse().ok()?)?));
        gate.is_gone = reply.status == StatusCode::NOT_FOUND;
        self.endpoint.judge(&reply)
    }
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
        if let Ok(mut gate) = self.gate.try_lock() {
            gate.is_gone = false;
        }
    }
}

fn layout(message: &Message) -> Value {
    let card = Card::of(message);
    let field = |(name, value): &(_, String)| json!({"name": name, "value": escape::markdown(value), "inline": true});
    let mut embed = json!({
        "title": format!("{} {}", card.tone.emoji(), escape::markdown(&card.heading())),
        "description": card.body(LIST_BYTES, escape::markdown).join("\n"),
        "color": card.tone.rgb(),
        "fields": card.facts.iter().map(field).collect::<Vec<_>>(),
        "timestamp": card.time,
    });
    if let Some(url) = card.url {
        embed["url"] = url.into();
    }
    json!({"embeds": [embed], "allowed_mentions": {"parse": []}})
}
