//! `email`: sends one mail for each recipient, so that a refused recipient does not hold up others.

mod letter;
mod server;

use std::sync::Arc;

use lettre::{Address, address::Envelope};

use self::server::MailServer;
use super::{Sending, Sink, one_by_one, paced};
use crate::{
    model::{Delivery, Text, clip, one_line},
    outbox::{Failure, Pace},
    source::{FromNode, Node, Problem, Table},
};

/// What hosted mail commonly allows one mailbox to send.
const PACE: Pace = paced(30, 1, 250);

struct Email {
    server: MailServer,
    from: Mailbox,
    to: Vec<Mailbox>,
}

pub fn read(table: &mut Table) -> Option<Arc<dyn Sink>> {
    let server = MailServer::read(table);
    let from = table.required("from");
    let to = read_recipients(&table.required_node("to")?);

    Some(Arc::new(Email {
        server: server?,
        from: from?,
        to: to?,
    }))
}

/// An address that is listed twice is kept once.
fn read_recipients(node: &Node) -> Option<Vec<Mailbox>> {
    if let Some(items) = node.value().as_array()
        && items.is_empty()
    {
        node.report(Problem::new("`to` is empty").hint("name at least one address"));
    }

    let mut to: Vec<Mailbox> = Vec::new();
    for mailbox in node.parse::<Vec<Mailbox>>()? {
        if !to.iter().any(|known| known.address == mailbox.address) {
            to.push(mailbox);
        }
    }
    Some(to)
}

impl Email {
    fn envelope(&self, delivery: &Delivery) -> Result<Envelope, Failure> {
        let mut to: Vec<_> = self
            .to
            .iter()
            .map(|mailbox| mailbox.address.clone())
            .collect();
        if let Some(recipient) = delivery.recipient.as_deref() {
            to.retain(|address| address.to_string() == recipient);
        }

        // This fails only if no recipient is left, as when the config has changed since queueing.
        Envelope::new(Some(self.from.address.clone()), to).map_err(|_| Failure::Refused {
            cause: "the recipient is no longer in `to`".into(),
        })
    }
}

impl Sink for Email {
    fn pace(&self) -> Pace {
        PACE
    }

    fn concern(&self) -> Option<String> {
        if !self.server.logs_in_without_tls() {
            return None;
        }
        Some(
            "its password is sent in clear; add `?tls=required` to its `url`, or use smtps://"
                .into(),
        )
    }

    fn recipients(&self) -> Vec<Text> {
        self.to
            .iter()
            .map(|mailbox| mailbox.address.to_string().into())
            .collect()
    }

    fn send<'a>(&'a self, deliveries: &'a [Delivery]) -> Sending<'a> {
        one_by_one(deliveries, async |delivery| {
            let letter = letter::write(delivery, &self.from, &self.to);
            self.server.send(&self.envelope(delivery)?, &letter).await
        })
    }
}

/// `noc@example.net` or `Network Operations <noc@example.net>`.
struct Mailbox {
    name: Option<String>,
    address: Address,
}

impl FromNode for Mailbox {
    fn from_node(node: &Node) -> Result<Self, Problem> {
        let text = node.text("a mail address in quotes")?.trim();
        let named = text.strip_suffix('>').and_then(|text| text.split_once('<'));
        let (name, address) = named.unwrap_or(("", text));

        let address = address.trim().parse().map_err(|_| {
            Problem::new(format!("`{}` is not a mail address", clip(text, 80)))
                .hint("write noc@example.net or Name <noc@example.net>, and several as a list")
        })?;

        let name = one_line(name.trim().trim_matches('"'));
        Ok(Self {
            name: (!name.is_empty()).then(|| name.into()),
            address,
        })
    }
}
