//! `telegram`: the Bot API's sendMessage, in HTML mode.

use std::sync::Arc;

use reqwest::header::HeaderMap;
use serde_json::json;

use crate::{
    model::{Delivery, Message, Secret},
    outbox::{Failure, Pace},
    sinks::{
        Sending, Sink,
        card::{Card, LINK_TEXT},
        escape,
        http::HttpEndpoint,
        one_by_one, paced,
    },
    source::{FromNode, Node, Problem, Table},
};

const ADDRESS: &str = "https://api.telegram.org";
/// Telegram's rate limit for a group.
const PACE: Pace = paced(20, 1, 1_000);
const MAX_TEXT: usize = 4_096;

struct Telegram {
    endpoint: HttpEndpoint,
    chat_id: String,
}

pub fn read(table: &mut Table) -> Option<Arc<dyn Sink>> {
    let endpoint = HttpEndpoint::read_or(table, ADDRESS);
    let token = table
        .required_node("token")
        .and_then(|node| node.check(token(&node)));
    let chat_id = table
        .required_node("chat_id")
        .and_then(|node| node.check(chat_id(&node)));
    let mut endpoint = endpoint?;
    let token = token?;
    let chat_id = chat_id?;

    endpoint.hide(&token);
    endpoint.end_path_with(&format!("/bot{}/sendMessage", token.expose()));
    Some(Arc::new(Telegram { endpoint, chat_id }))
}

fn token(node: &Node) -> Result<Secret, Problem> {
    let secret = Secret::from_node(node)?;
    let token = secret.expose().trim();

    // The token becomes part of the URL's path.
    let fits_a_path = |c: char| c.is_ascii_alphanumeric() || ":_-".contains(c);
    if token.is_empty() || !token.chars().all(fits_a_path) {
        return Err(
            Problem::new("`token` is not a bot token").hint("write it as BotFather gave it")
        );
    }
    Ok(Secret::new(token))
}

fn chat_id(node: &Node) -> Result<String, Problem> {
    if let Some(name) = node.value().as_str()
        && !name.trim().is_empty()
    {
        return Ok(name.trim().into());
    }

    match i64::from_node(node) {
        Ok(number) => Ok(number.to_string()),
        Err(_) => Err(node.expected("a number or \"@name\"")),
    }
}

impl Telegram {
    async fn post(&self, message: &Message) -> Result<(), Failure> {
        let body = json!({
            "chat_id": self.chat_id,
            "text": layout(message),
            "parse_mode": "HTML",
            "link_preview_options": {"is_disabled": true},
        });
        let reply = self
            .endpoint
            .post(body.to_string(), HeaderMap::new())
            .await?;
        self.endpoint.classify(&reply)?;

        // The Bot API reports success in the body, so a 2xx status is not enough.
        let answer = reply.json();
        if answer["ok"].as_bool() == Some(true) {
            return Ok(());
        }

        let cause = format!("not `ok`: {}", self.endpoint.describe(&reply));
        match answer["error_code"].as_u64() {
            Some(400..=407) => Err(Failure::Refused { cause }),
            _ => Err(Failure::Deferred {
                cause,
                wait: reply.wait(jiff::Timestamp::now()),
            }),
        }
    }
}

impl Sink for Telegram {
    fn pace(&self) -> Pace {
        PACE
    }

    fn send<'a>(&'a self, deliveries: &'a [Delivery]) -> Sending<'a> {
        one_by_one(deliveries, |delivery| self.post(&delivery.message))
    }
}

fn layout(message: &Message) -> String {
    let card = Card::of(message);

    // The list gets the room that the rest leaves. The rest always fits, because Telegram counts an
    // entity as one character.
    let without_list = text(&card, 0);
    text(&card, MAX_TEXT.saturating_sub(without_list.len()))
}

fn text(card: &Card, list_bytes: usize) -> String {
    let heading = format!("{} <b>{}</b>", card.tone.emoji(), inert(&card.heading()));
    let mut lines = vec![heading];
    lines.extend(card.body(list_bytes, inert));
    lines.push(String::new());

    for (name, value) in &card.facts {
        lines.push(format!("<i>{name}:</i> {}", inert(value)));
    }
    if let Some(url) = &card.url {
        let url = escape::entities(url);
        lines.push(format!(r#"<a href="{url}">{LINK_TEXT}</a>"#));
    }
    lines.join("\n")
}

fn inert(text: &str) -> String {
    escape::entities(&escape::mentions(text))
}
