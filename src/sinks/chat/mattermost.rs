//! `mattermost`: an incoming webhook, with a coloured attachment.

use std::sync::Arc;

use serde_json::{Value, json};

use super::Chat;
use crate::{
    model::Message,
    outbox::Pace,
    sinks::{
        Sink,
        card::{Card, LINK_TEXT},
        escape,
        http::HttpEndpoint,
        paced,
    },
    source::Table,
};

/// A server with rate limiting accepts ten messages a second. The limit for a minute is set by what
/// people can read.
const PACE: Pace = paced(20, 1, 200);
/// A wrong or deleted webhook gets a 400. Newer servers call every such fault `general`.
const TARGET_FAULTS: &[&str] = &[
    "incoming webhook.invalid",
    "incoming webhook.general",
    "incoming webhook.channel",
    "invalid webhook",
];
/// A post holds 16,383 characters, and escaping can swell the rest to half of that.
const LIST_BYTES: usize = 4_000;

pub fn read(table: &mut Table) -> Option<Arc<dyn Sink>> {
    Some(Arc::new(Chat {
        endpoint: HttpEndpoint::read(table)?.with_target_faults(TARGET_FAULTS),
        pace: PACE,
        layout,
    }))
}

fn layout(message: &Message) -> Value {
    let card = Card::of(message);
    let mut lines = card.details(LIST_BYTES, inert);
    if let Some(url) = &card.url {
        lines.push(format!("[{LINK_TEXT}]({url})"));
    }

    let mut fields = Vec::new();
    for (name, value) in &card.facts {
        fields.push(json!({"title": name, "value": inert(value), "short": true}));
    }

    let heading = inert(&card.heading());
    json!({
        "text": format!("{} **{heading}**: {}", card.tone.emoji(), inert(&card.summary)),
        "attachments": [{
            "fallback": inert(&card.headline()),
            "color": card.tone.hex(),
            "text": lines.join("\n"),
            "fields": fields,
        }],
    })
}

/// The server rewrites `<!channel>` and `<url|label>` before it reads Markdown, and ignores
/// backslashes at that stage. So `<` is replaced with a lookalike.
fn inert(text: &str) -> String {
    escape::markdown(&escape::mentions(&escape::emoji(text)).replace('<', "＜"))
}
