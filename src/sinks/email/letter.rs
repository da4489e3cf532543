//! A message as a mail, with a text part and an HTML part.

use mail_builder::{
    MessageBuilder,
    headers::{address::Address, date::Date, raw::Raw},
};

use super::Mailbox;
use crate::{
    model::{Delivery, Id, clip},
    sinks::{
        card::{Card, LINK_TEXT, List},
        escape::entities,
    },
};

/// A lock screen shows less, and the whole summary is in the body.
const MAX_SUBJECT: usize = 160;

pub fn write(delivery: &Delivery, from: &Mailbox, to: &[Mailbox]) -> Vec<u8> {
    let message = &delivery.message;
    let (card, list) = (Card::of(message), List::in_full(message));
    let domain = Some(from.address.domain()).filter(|domain| domain.is_ascii());
    let message_id = |id: Id| format!("{id}.trapline@{}", domain.unwrap_or("localhost"));
    let address =
        |mailbox: &Mailbox| Address::new_address(mailbox.name.clone(), mailbox.address.to_string());
    let mut mail = MessageBuilder::new()
        .from(address(from))
        .to(Address::new_list(to.iter().map(address).collect()))
        .subject(subject(&card, message.reminder))
        .date(Date::new(message.time.timestamp().as_second()))
        .message_id(message_id(message.id))
        .header("Auto-Submitted", Raw::new("auto-generated"))
        // Exchange's own word for "no out-of-office replies".
        .header("X-Auto-Response-Suppress", Raw::new("All"))
        .text_body(text(&card, &list))
        .html_body(html(&card, &list));
    if let Some(first) = delivery.follows.filter(|first| *first != message.id) {
        mail = mail
            .in_reply_to(message_id(first))
            .references(message_id(first));
    }
    let mut bytes = Vec::new();
    mail.serialize(&mut bytes);
    bytes
}

/// `[CRITICAL] core-1: Fan 2 failed`
fn subject(card: &Card, reminder: bool) -> String {
    let still = if reminder { "STILL " } else { "" };
    let device = card
        .device
        .as_ref()
        .map(|device| format!("{device}: "))
        .unwrap_or_default();
    let subject = format!("[{still}{}] {device}{}", card.label, card.summary);
    // A mail reader would decode `=?utf-8?...?=` in device text, line breaks and all.
    clip(&subject.replace("=?", "= ?"), MAX_SUBJECT).into_owned()
}

fn text(card: &Card, list: &[String]) -> String {
    let opening: Vec<_> = [card.headline()]
        .into_iter()
        .chain(card.note.clone())
        .collect();
    let fact = |(name, value): &(_, String)| format!("{:10}{value}", format!("{name}:"));
    let link = card
        .url
        .iter()
        .map(|url| format!("{LINK_TEXT}: {url}"))
        .collect();
    let paragraphs = [
        opening,
        card.facts.iter().map(fact).collect(),
        list.to_vec(),
        link,
    ];
    let filled = paragraphs.iter().filter(|lines| !lines.is_empty());
    filled
        .map(|lines| lines.join("\r\n") + "\r\n")
        .collect::<Vec<_>>()
        .join("\r\n")
}

/// Styles are inline, since many mail readers drop a style sheet.
fn html(card: &Card, list: &[String]) -> String {
    let (colour, heading, summary) = (
        card.tone.hex(),
        entities(&card.heading()),
        entities(&card.summary),
    );
    let mut lines = vec![
        r#"<!DOCTYPE html><html><body style="font:15px/1.45 system-ui,Arial,sans-serif">"#.into(),
        format!(r#"<div style="border-left:5px solid {colour};padding:2px 14px;max-width:680px">"#),
        format!(r#"<div style="color:{colour};font-weight:bold">{heading}</div>"#),
        format!(r#"<div style="font-size:19px;margin:2px 0 10px">{summary}</div>"#),
    ];
    lines.extend(
        card.note
            .iter()
            .map(|note| format!("<p>{}</p>", entities(note))),
    );
    lines.push(r#"<table style="border-collapse:collapse;font-size:14px">"#.into());
    lines.extend(card.facts.iter().map(|(name, value)| {
        let value = entities(value);
        format!(r#"<tr><td style="color:#6e7781;padding:1px 16px 1px 0">{name}</td><td>{value}</td></tr>"#)
    }));
    lines.push("</table>".into());
    if !list.is_empty() {
        let list: Vec<_> = list.iter().map(|line| entities(line)).collect();
        lines.push(format!(
            r#"<p style="font:13px/1.5 monospace">{}</p>"#,
            list.join("<br>\r\n")
        ));
    }
    let link = |url: &String| format!(r#"<p><a href="{}">{LINK_TEXT}</a></p>"#, entities(url));
    lines.extend(card.url.iter().map(link));
    lines.push("</div></body></html>\r\n".into());
    lines.join("\r\n")
}
