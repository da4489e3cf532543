//! A mail address, and the form in which it travels.

use lettre::Address;
use url::Host;

use crate::{
    model::{clip, one_line},
    source::{FromNode, Node, Problem},
};

/// `noc@example.net` or `Network Operations <noc@example.net>`.
pub struct Mailbox {
    pub name: Option<String>,
    pub address: Address,
}

impl Mailbox {
    /// The address with its domain in ASCII, which every server takes.
    pub fn on_the_wire(&self) -> String {
        let domain = self.address.domain();
        if !domain.is_ascii()
            && let Ok(Host::Domain(ascii)) = Host::parse(domain)
        {
            return format!("{}@{ascii}", self.address.user());
        }
        self.address.to_string()
    }

    /// Whether mail that names it needs SMTPUTF8 (RFC 6531) at every server on its way.
    pub fn needs_utf8(&self) -> bool {
        !self.on_the_wire().is_ascii()
    }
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
