//! `slack`: an incoming webhook. Device text goes only into `plain_text` objects.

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

/// Slack accepts one message a second. The limit for a minute is set by what people can read.
const PACE: Pace = paced(20, 1, 1_000);
/// The errors that are about the webhook or its channel, some of which come with a 400.
const TARGET_FAULTS: &[&str] = &[
    "channel not found",
    "user not found",
    "channel is archived",
    "team disabled",
    "no team",
    "no active hooks",
    "action prohibited",
];
/// A text object holds 3,000 characters, and this one has the note in it too.
const LIST_BYTES: usize = 2_300;

pub fn read(table: &mut Table) -> Option<Arc<dyn Sink>> {
    Some(Arc::new(Chat {
        endpoint: HttpEndpoint::read(table)?.with_target_faults(TARGET_FAULTS),
        pace: PACE,
        layout,
    }))
}

fn plain(text: String) -> Value {
    json!({"type": "plain_text", "text": text, "emoji": false})
}

fn layout(message: &Message) -> Value {
    let card = Card::of(message);
    let headline = format!("{} {}", card.tone.emoji(), card.headline());

    let mut blocks = Vec::new();
    let details = card.details(LIST_BYTES, str::to_owned);
    if !details.is_empty() {
        blocks.push(json!({"type": "section", "text": plain(details.join("\n"))}));
    }

    let mut context = Vec::new();
    for (name, value) in &card.facts {
        context.push(plain(format!("{name}: {value}")));
    }
    if let Some(url) = &card.url {
        // This is a link because a button would need an app that answers clicks.
        let link = format!("<{}|{LINK_TEXT}>", escape::entities(url));
        context.push(json!({"type": "mrkdwn", "text": link}));
    }
    blocks.push(json!({"type": "context", "elements": context}));

    json!({
        // What a notification shows. It has no switch for emoji.
        "text": escape::entities(&escape::emoji(&headline)),
        "mrkdwn": false,
        "unfurl_links": false,
        "unfurl_media": false,
        "blocks": [{"type": "section", "text": plain(headline)}],
        // Only an attachment can have a colour.
        "attachments": [{"color": card.tone.hex(), "blocks": blocks}],
    })
}
