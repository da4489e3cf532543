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
        http::Endpoint,
        paced,
    },
    source::Table,
};

/// A server that limits at all takes ten a second. People read fewer.
const PACE: Pace = paced(20, 1, 200);
/// A post holds 16,383 characters, and escaping can swell the rest to half of that.
const LIST_BYTES: usize = 4_000;

pub fn read(table: &mut Table) -> Option<Arc<dyn Sink>> {
    Some(Arc::new(Chat {
        endpoint: Endpoint::read(table)?,
        pace: PACE,
        layout,
    }))
}

fn layout(message: &Message) -> Value {
    let card = Card::of(message);
    let mut lines = card.details(LIST_BYTES, inert);
    lines.extend(card.url.iter().map(|url| format!("[{LINK_TEXT}]({url})")));
    let field =
        |(name, value): &(_, String)| json!({"title": name, "value": inert(value), "short": true});
    json!({
        "text": format!("{} **{}**: {}", card.tone.emoji(), inert(&card.heading()), inert(&card.summary)),
        "attachments": [{
            "fallback": inert(&card.headline()),
            "color": card.tone.hex(),
            "text": lines.join("\n"),
            "fields": card.facts.iter().map(field).collect::<Vec<_>>(),
        }],
    })
}

/// The server rewrites `<!channel>` and `<url|label>` before it reads Markdown, and heeds no
/// backslash as it does. So `<` gives way to a character that looks like it.
fn inert(text: &str) -> String {
    escape::markdown(&escape::mentions(text).replace('<', "＜"))
}
