//! `email`: one mail for each recipient, so that one who is refused costs the others nothing.

mod letter;
mod server;

use std::sync::Arc;

use lettre::{Address, address::Envelope};

use self::server::Server;
use super::{Sending, Sink, one_by_one, paced};
use crate::{
    model::{Delivery, Text, clip, one_line},
    outbox::{Failure, Pace},
    source::{FromNode, Node, Problem, Table},
};

/// What hosted mail commonly allows one mailbox to send.
const PACE: Pace = paced(30, 1, 250);

struct Email {
    server: Server,
    from: Mailbox,
    to: Vec<Mailbox>,
}

pub fn read(table: &mut Table) -> Option<Arc<dyn Sink>> {
    let server = Server::read(table);
    let from = table.required("from");
    let node = table.required_node("to")?;
    if node
        .value()
        .as_array()
        .is_some_and(|items| items.is_empty())
    {
        node.report(Problem::new("`to` is empty").hint("name at least one address"));
    }
    let mut to: Vec<Mailbox> = Vec::new();
    for mailbox in node.parse::<Vec<Mailbox>>()? {
        if !to.iter().any(|known| known.address == mailbox.address) {
            to.push(mailbox);
        }
    }
    Some(Arc::new(Email {
        server: server?,
        from: from?,
        to,
    }))
}

impl Email {
    fn envelope(&self, delivery: &Delivery) -> Result<Envelope, Failure> {
        let addresses = self.to.iter().map(|mailbox| mailbox.address.clone());
        let is_meant = |address: &Address| {
            delivery
                .recipient
                .as_deref()
                .is_none_or(|one| one == address.to_string())
        };
        Envelope::new(
            Some(self.from.address.clone()),
            addresses.filter(is_meant).collect(),
        )
        .map_err(|_| Failure::Refused {
            cause: "the recipient is no longer in `to`".into(),
        })
    }
}

impl Sink for Email {
    fn pace(&self) -> Pace {
        PACE
    }

    fn concern(&self) -> Option<String> {
        let concern =
            "its password is sent in clear; add `?tls=required` to its `url`, or use smtps://";
        self.server.logs_in_without_tls().then(|| concern.into())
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
