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
        http::HttpEndpoint,
        paced,
    },
    source::Table,
};

/// A flow posts 25 messages in five minutes. It answers 202 to the rest and then drops them, so
/// this keeps a margin.
const PACE: Pace = paced(20, 5, 1_000);
/// A flow that is turned off, or a URL that has lost a parameter, gets a 400.
const TARGET_FAULTS: &[&str] = &["workflowtrigger", "apiversion", "api version"];
/// The whole must stay under 24 KB, even if JSON's escapes double this.
const LIST_BYTES: usize = 5_000;

pub fn read(table: &mut Table) -> Option<Arc<dyn Sink>> {
    Some(Arc::new(Chat {
        endpoint: HttpEndpoint::read(table)?.with_target_faults(TARGET_FAULTS),
        pace: PACE,
        layout,
    }))
}

fn line(runs: Value) -> Value {
    json!({"type": "RichTextBlock", "spacing": "Small", "inlines": runs})
}

/// The heading and the summary, on a coloured ground.
fn banner(card: &Card) -> Value {
    let (style, colour) = match card.tone {
        Tone::Critical => ("attention", "Attention"),
        Tone::Warning => ("warning", "Warning"),
        Tone::Info => ("accent", "Accent"),
        Tone::Good => ("good", "Good"),
        Tone::Muted => ("emphasis", "Default"),
    };

    let heading =
        json!({"type": "TextRun", "text": card.heading(), "weight": "Bolder", "color": colour});
    let summary = json!({"type": "TextRun", "text": card.summary, "size": "Medium"});
    let items = [line(json!([heading])), line(json!([summary]))];
    json!({"type": "Container", "style": style, "bleed": true, "items": items})
}

fn layout(message: &Message) -> Value {
    let card = Card::of(message);
    let mut body = vec![banner(&card)];
    for text in card.details(LIST_BYTES, str::to_owned) {
        body.push(line(json!([{"type": "TextRun", "text": text}])));
    }
    for (name, value) in &card.facts {
        body.push(line(json!([
            {"type": "TextRun", "text": format!("{name}: "), "isSubtle": true},
            {"type": "TextRun", "text": value},
        ])));
    }

    let mut actions = Vec::new();
    if let Some(url) = &card.url {
        actions.push(json!({"type": "Action.OpenUrl", "title": LINK_TEXT, "url": url}));
    }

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
                "actions": actions,
            },
        }],
    })
}
