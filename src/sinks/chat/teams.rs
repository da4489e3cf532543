//! `teams`: an Adaptive Card for a Workflows webhook. Device text goes only into `TextRun`s, since
//! `TextBlock` and `FactSet` render Markdown.

use std::sync::Arc;

use serde_json::{Value, json};

use super::Chat;
use crate::{
    model::Message,
    outbox::Pace,
    sinks::{
        Sink,
        card::{Card, LINK_TEXT, Tone},
        http::Endpoint,
        paced,
    },
    source::Table,
};

/// A flow posts 25 in five minutes and drops the rest after it has said 202, so this keeps a margin.
const PACE: Pace = paced(20, 5, 1_000);
/// The whole must stay under 24 KB, even if JSON's escapes double this.
const LIST_BYTES: usize = 5_000;

pub fn read(table: &mut Table) -> Option<Arc<dyn Sink>> {
    Some(Arc::new(Chat {
        endpoint: Endpoint::read(table)?,
        pace: PACE,
        layout,
    }))
}

fn layout(message: &Message) -> Value {
    let card = Card::of(message);
    let (style, colour) = match card.tone {
        Tone::Critical => ("attention", "Attention"),
        Tone::Warning => ("warning", "Warning"),
        Tone::Info => ("accent", "Accent"),
        Tone::Good => ("good", "Good"),
        Tone::Muted => ("emphasis", "Default"),
    };
    let line = |runs: Value| json!({"type": "RichTextBlock", "spacing": "Small", "inlines": runs});
    let banner = [
        line(
            json!([{"type": "TextRun", "text": card.heading(), "weight": "Bolder", "color": colour}]),
        ),
        line(json!([{"type": "TextRun", "text": card.summary, "size": "Medium"}])),
    ];
    let mut body =
        vec![json!({"type": "Container", "style": style, "bleed": true, "items": banner})];
    let details = card.details(LIST_BYTES, str::to_owned);
    body.extend(
        details
            .iter()
            .map(|text| line(json!([{"type": "TextRun", "text": text}]))),
    );
    body.extend(card.facts.iter().map(|(name, value)| {
        line(json!([
            {"type": "TextRun", "text": format!("{name}: "), "isSubtle": true},
            {"type": "TextRun", "text": value},
        ]))
    }));
    let link = |url| json!({"type": "Action.OpenUrl", "title": LINK_TEXT, "url": url});
    json!({
        "type": "message",
        "attachments": [{
            "contentType": "application/vnd.microsoft.card.adaptive",
            "content": {
                "$schema": "http://adaptivecards.io/schemas/adaptive-card.json",
                "type": "AdaptiveCard",
                "version": "1.4",
                "msteams": {"width": "Full"},
                "body": body,
                "actions": card.url.iter().map(link).collect::<Vec<_>>(),
            },
        }],
    })
}
