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
        http::Endpoint,
        one_by_one, paced,
    },
    source::{FromNode, Node, Problem, Table},
};

const ADDRESS: &str = "https://api.telegram.org";
/// A group's limit.
const PACE: Pace = paced(20, 1, 1_000);
const MAX_TEXT: usize = 4_096;

struct Telegram {
    endpoint: Endpoint,
    chat_id: String,
}

pub fn read(table: &mut Table) -> Option<Arc<dyn Sink>> {
    let endpoint = Endpoint::read_or(table, ADDRESS);
    let token = table
        .required_node("token")
        .and_then(|node| node.check(token(&node)));
    let chat_id = table
        .required_node("chat_id")
        .and_then(|node| node.check(chat_id(&node)));
    let (mut endpoint, token, chat_id) = (endpoint?, token?, chat_id?);
    endpoint.hide(&token);
    endpoint.end_path_with(&format!("/bot{}/sendMessage", token.expose()));
    Some(Arc::new(Telegram { endpoint, chat_id }))
}

fn token(node: &Node) -> Result<Secret, Problem> {
    let secret = Secret::from_node(node)?;
    let token = secret.expose().trim();
    let fits_a_path = |c: char| c.is_ascii_alphanumeric() || ":_-".contains(c);
    if token.is_empty() || !token.chars().all(fits_a_path) {
        return Err(
            Problem::new("`token` is not a bot token").hint("write it as BotFather gave it")
        );
    }
    Ok(Secret::new(token))
}

fn chat_id(node: &Node) -> Result<String, Problem> {
    let name = node
        .value()
        .as_str()
        .map(str::trim)
        .filter(|name| !name.is_empty());
    let number = || i64::from_node(node).ok().map(|number| number.to_string());
    name.map(String::from)
        .or_else(number)
        .ok_or_else(|| node.expected("a number or \"@name\""))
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
        self.endpoint.judge(&reply)?;
        let answer = reply.json();
        let cause = || format!("not `ok`: {}", self.endpoint.describe(&reply));
        match (answer["ok"].as_bool(), answer["error_code"].as_u64()) {
            (Some(true), _) => Ok(()),
            (_, Some(400..=407)) => Err(Failure::Refused { cause: cause() }),
            _ => Err(Failure::Deferred {
                cause: cause(),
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
    let inert = |text: &str| escape::entities(&escape::mentions(text));
    let with_list = |list_bytes| {
        let mut lines = vec![format!(
            "{} <b>{}</b>",
            card.tone.emoji(),
            inert(&card.heading())
        )];
        lines.extend(card.body(list_bytes, inert));
        lines.push(String::new());
        lines.extend(
            card.facts
                .iter()
                .map(|(name, value)| format!("<i>{name}:</i> {}", inert(value))),
        );
        let link = |url: &String| format!(r#"<a href="{}">{LINK_TEXT}</a>"#, escape::entities(url));
        lines.extend(card.url.iter().map(link));
        lines.join("\n")
    };
    // The limit counts an entity as one character, so all but the list fits at any length.
    with_list(MAX_TEXT.saturating_sub(with_list(0).len()))
}
