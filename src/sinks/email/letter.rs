//! A message as a mail, with a text part and an HTML part.

use mail_builder::{
    MessageBuilder,
    headers::{address::Address, date::Date, raw::Raw},
};

use super::mailbox::Mailbox;
use crate::{
    model::{Delivery, Id, Message, clip},
    sinks::{
        card::{Card, CardList, LINK_TEXT},
        escape::entities,
    },
};

/// A lock screen shows less, and the whole summary is in the body.
const MAX_SUBJECT: usize = 160;

pub fn write(delivery: &Delivery, from: &Mailbox, to: &[&Mailbox]) -> Vec<u8> {
    let message = &delivery.message;
    let card = Card::of(message);
    let list = CardList::in_full(message);

    let mut mail = MessageBuilder::new()
        .from(address(from))
        .to(Address::new_list(to.iter().copied().map(address).collect()))
        .subject(subject(message, &card))
        .date(Date::new(message.time.timestamp().as_second()))
        .message_id(message_id(message.id, from))
        .header("Auto-Submitted", Raw::new("auto-generated"))
        // Exchange's own word for "no out-of-office replies".
        .header("X-Auto-Response-Suppress", Raw::new("All"))
        .text_body(text(&card, &list))
        .html_body(html(&card, &list));

    // These headers make a mail reader show the mails about one alert as a thread.
    if let Some(first) = delivery.follows
        && first != message.id
    {
        mail = mail
            .in_reply_to(message_id(first, from))
            .references(message_id(first, from));
    }

    let mut bytes = Vec::new();
    mail.serialize(&mut bytes);
    bytes
}

fn address(mailbox: &Mailbox) -> Address<'static> {
    Address::new_address(mailbox.name.clone(), mailbox.on_the_wire())
}

fn message_id(id: Id, from: &Mailbox) -> String {
    let domain = from.address.domain();
    let domain = if domain.is_ascii() {
        domain
    } else {
        "localhost"
    };
    format!("{id}.trapline@{domain}")
}

/// `[CRITICAL] core-1: Fan 2 failed`
fn subject(message: &Message, card: &Card) -> String {
    let still = if message.reminder { "STILL " } else { "" };
    let device = match &card.device {
        Some(device) => format!("{device}: "),
        None => String::new(),
    };
    let subject = format!("[{still}{}] {device}{}", card.label, card.summary);

    // A mail reader would decode `=?utf-8?...?=` in device text, line breaks and all.
    clip(&subject.replace("=?", "= ?"), MAX_SUBJECT).into_owned()
}

fn text(card: &Card, list: &[String]) -> String {
    let mut opening = vec![card.headline()];
    opening.extend(card.note.clone());

    let mut facts = Vec::new();
    for (name, value) in &card.facts {
        facts.push(format!("{:10}{value}", format!("{name}:")));
    }

    let mut paragraphs = vec![opening, facts, list.to_vec()];
    if let Some(url) = &card.url {
        paragraphs.push(vec![format!("{LINK_TEXT}: {url}")]);
    }

    let paragraphs: Vec<_> = paragraphs
        .iter()
        .filter(|lines| !lines.is_empty())
        .map(|lines| lines.join("\r\n") + "\r\n")
        .collect();
    paragraphs.join("\r\n")
}

/// Styles are inline, since many mail readers drop a style sheet.
fn html(card: &Card, list: &[String]) -> String {
    let colour = card.tone.hex();
    let heading = entities(&card.heading());
    let summary = entities(&card.summary);
    let mut lines = vec![
        r#"<!DOCTYPE html><html><body style="font:15px/1.45 system-ui,Arial,sans-serif">"#.into(),
        format!(r#"<div style="border-left:5px solid {colour};padding:2px 14px;max-width:680px">"#),
        format!(r#"<div style="color:{colour};font-weight:bold">{heading}</div>"#),
        format!(r#"<div style="font-size:19px;margin:2px 0 10px">{summary}</div>"#),
    ];
    if let Some(note) = &card.note {
        lines.push(format!("<p>{}</p>", entities(note)));
    }

    lines.push(r#"<table style="border-collapse:collapse;font-size:14px">"#.into());
    for (name, value) in &card.facts {
        let name = format!(r#"<td style="color:#6e7781;padding:1px 16px 1px 0">{name}</td>"#);
        lines.push(format!("<tr>{name}<td>{}</td></tr>", entities(value)));
    }
    lines.push("</table>".into());

    if !list.is_empty() {
        let list: Vec<_> = list.iter().map(|line| entities(line)).collect();
        lines.push(format!(
            r#"<p style="font:13px/1.5 monospace">{}</p>"#,
            list.join("<br>\r\n")
        ));
    }
    if let Some(url) = &card.url {
        lines.push(format!(
            r#"<p><a href="{}">{LINK_TEXT}</a></p>"#,
            entities(url)
        ));
    }

    lines.push("</div></body></html>\r\n".into());
    lines.join("\r\n")
}
