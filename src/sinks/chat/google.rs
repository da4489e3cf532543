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
        http::HttpEndpoint,
        paced,
    },
    source::Table,
};

/// A space accepts one message a second. The limit for a minute is set by what people can read.
const PACE: Pace = paced(20, 1, 1_000);
/// A wrong key or token gets a 400.
const TARGET_FAULTS: &[&str] = &["token", "space name"];
/// The whole must stay under 32,000 bytes, even if JSON's escapes double this.
const LIST_BYTES: usize = 6_000;

pub fn read(table: &mut Table) -> Option<Arc<dyn Sink>> {
    let mut endpoint = HttpEndpoint::read(table)?.with_target_faults(TARGET_FAULTS);
    endpoint.set_parameter("messageReplyOption", "REPLY_MESSAGE_FALLBACK_TO_NEW_THREAD");
    Some(Arc::new(Chat {
        endpoint,
        pace: PACE,
        layout,
    }))
}

fn layout(message: &Message) -> Value {
    let card = Card::of(message);
    let mut lines = vec![format!(
        r#"<font color="{}"><b>{}</b></font>"#,
        card.tone.hex(),
        card.label
    )];
    lines.extend(card.details(LIST_BYTES, html));

    let mut widgets = vec![json!({"textParagraph": {"text": lines.join("<br>")}})];
    for (name, value) in &card.facts {
        let fact = json!({"topLabel": name, "text": html(value), "wrapText": true});
        widgets.push(json!({"decoratedText": fact}));
    }
    if let Some(url) = &card.url {
        let button = json!({"text": LINK_TEXT, "onClick": {"openLink": {"url": url}}});
        widgets.push(json!({"buttonList": {"buttons": [button]}}));
    }

    let thread = message.alert.as_ref().map_or(message.id, |alert| alert.id);
    json!({
        "text": format!("{} {}", card.tone.emoji(), without_marks(&card.headline())),
        "cardsV2": [{"cardId": "trapline", "card": {"sections": [{"widgets": widgets}]}}],
        "thread": {"threadKey": format!("trapline-{thread}")},
    })
}

fn html(text: &str) -> String {
    escape::entities(&without_brackets(text))
}

/// `<users/all>` and `<url|label>` cannot be escaped, so brackets are replaced with lookalikes.
fn without_brackets(text: &str) -> String {
    text.replace('<', "＜").replace('>', "＞")
}

/// Also replaces the marks for bold, struck and code text, and an underscore that starts a word.
/// They cannot be escaped either.
fn without_marks(text: &str) -> String {
    let mut inert = String::new();
    let mut previous = ' ';
    for letter in without_brackets(text).chars() {
        inert.push(match letter {
            '*' => '∗',
            '~' => '∼',
            '`' => 'ˋ',
            '_' if !previous.is_alphanumeric() => '＿',
            _ => letter,
        });
        previous = letter;
    }
    inert
}
