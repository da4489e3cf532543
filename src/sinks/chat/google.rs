//! `google-chat`: a space's webhook, with a thread for each alert.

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

/// A space takes one a second. People read fewer.
const PACE: Pace = paced(20, 1, 1_000);
/// The whole must stay under 32,000 bytes, even if JSON's escapes double this.
const LIST_BYTES: usize = 6_000;

pub fn read(table: &mut Table) -> Option<Arc<dyn Sink>> {
    let mut endpoint = Endpoint::read(table)?;
    endpoint.set_parameter("messageReplyOption", "REPLY_MESSAGE_FALLBACK_TO_NEW_THREAD");
    Some(Arc::new(Chat {
        endpoint,
        pace: PACE,
        layout,
    }))
}

fn layout(message: &Message) -> Value {
    let card = Card::of(message);
    let html = |text: &str| escape::entities(&without_brackets(text));
    let mut lines = vec![format!(
        r#"<font color="{}"><b>{}</b></font>"#,
        card.tone.hex(),
        card.label
    )];
    lines.extend(card.details(LIST_BYTES, html));
    let mut widgets = vec![json!({"textParagraph": {"text": lines.join("<br>")}})];
    widgets.extend(card.facts.iter().map(|(name, value)| {
        json!({"decoratedText": {"topLabel": name, "text": html(value), "wrapText": true}})
    }));
    widgets.extend(card.url.iter().map(|url| {
        json!({"buttonList": {"buttons": [{"text": LINK_TEXT, "onClick": {"openLink": {"url": url}}}]}})
    }));
    let thread = message.alert.as_ref().map_or(message.id, |alert| alert.id);
    json!({
        "text": format!("{} {}", card.tone.emoji(), without_marks(&card.headline())),
        "cardsV2": [{"cardId": "trapline", "card": {"sections": [{"widgets": widgets}]}}],
        "thread": {"threadKey": format!("trapline-{thread}")},
    })
}

/// `<users/all>` and `<url|label>` have no escape, so their brackets give way to lookalikes.
fn without_brackets(text: &str) -> String {
    text.replace('<', "＜").replace('>', "＞")
}

/// Nor have the marks for bold, struck and code text, or an underscore that starts a word.
fn without_marks(text: &str) -> String {
    let mut previous = ' ';
    let lookalike = |letter| match (std::mem::replace(&mut previous, letter), letter) {
        (_, '*') => '∗',
        (_, '~') => '∼',
        (_, '`') => 'ˋ',
        (previous, '_') if !previous.is_alphanumeric() => '＿',
        _ => letter,
    };
    without_brackets(text).chars().map(lookalike).collect()
}
