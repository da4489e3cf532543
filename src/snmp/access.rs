//! Who may send: the configured communities and users.

use std::{collections::BTreeSet, net::IpAddr};

use foldhash::HashMap;
use ipnet::IpNet;

use super::{KeyForm, RejectReason, Rejection, User, key::SHORTEST_PASSWORD, parse_engine_id};
use crate::{
    model::Secret,
    source::{Problem, Table},
};

/// The senders that are accepted. By default there are none.
#[derive(Clone, Default)]
pub struct Access {
    communities: HashMap<Box<[u8]>, Vec<Sources>>,
    /// In the order of the config.
    community_names: Vec<Secret>,
    any_community: Vec<Sources>,
    users: HashMap<Box<[u8]>, Vec<Account>>,
}

/// A user, and the terms on which it is accepted.
#[derive(Clone)]
pub(super) struct Account {
    pub user: User,
    pub allow_replay: bool,
    engine_id: Option<Vec<u8>>,
    sources: Sources,
}

/// The networks that a sender may be in. `None` admits any address.
#[derive(Clone, Default)]
struct Sources(Option<Vec<IpNet>>);

impl Sources {
    fn read(table: &mut Table) -> Self {
        let Some(node) = table.node("sources") else {
            return Self(None);
        };

        if node
            .value()
            .as_array()
            .is_some_and(|items| items.is_empty())
        {
            let problem = Problem::new("`sources` is empty, which admits no one");
            node.report(problem.hint("list some networks, or remove it to admit any address"));
        }
        Self(Some(node.parse().unwrap_or_default()))
    }

    fn admit(&self, source: IpAddr) -> bool {
        self.0
            .as_ref()
            .is_none_or(|networks| networks.iter().any(|net| net.contains(&source)))
    }
}

impl Access {
    /// Takes `[[snmp.community]]` and `[[snmp.user]]` from the `[snmp]` table.
    pub fn read(snmp: &mut Table) -> Self {
        let mut access = Self::default();
        for mut table in snmp.sections("community") {
            access.read_community(&mut table);
        }
        for mut table in snmp.sections("user") {
            access.read_user(&mut table);
        }
        access
    }

    /// Accepts a community from any address.
    pub fn add_community(&mut self, name: Secret) {
        self.insert_community(&name, Sources::default());
    }

    pub fn is_empty(&self) -> bool {
        self.communities.is_empty() && self.any_community.is_empty() && self.users.is_empty()
    }

    pub fn community_names(&self) -> &[Secret] {
        &self.community_names
    }

    pub fn takes_any_community(&self) -> bool {
        !self.any_community.is_empty()
    }

    /// One sentence for each user that is accepted, though something about it is unsound.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = BTreeSet::new();
        for Account {
            user, engine_id, ..
        } in self.users.values().flatten()
        {
            let name = &user.name;
            if user.has_short_password {
                warnings.insert(format!(
                    "user {name}: a password is shorter than {SHORTEST_PASSWORD} characters, and \
                     easy to guess; use a longer one, on the device too"
                ));
            }
            if user.has_localised_key() && engine_id.is_none() {
                warnings.insert(format!(
                    "user {name}: a localised key fits one engine only; name that in `engine_id`"
                ));
            }
        }
        warnings.into_iter().collect()
    }

    fn insert_community(&mut self, name: &Secret, sources: Sources) {
        self.community_names.push(name.clone());
        self.communities
            .entry(name.expose().as_bytes().into())
            .or_default()
            .push(sources);
    }

    fn read_community(&mut self, table: &mut Table) {
        let sources = Sources::read(table);
        if table.optional("any") != Some(true) {
            if let Some(name) = table.required("name") {
                self.insert_community(&name, sources);
            }
        } else if let Some(name) = table.node("name") {
            name.report(Problem::new("`name` contradicts `any = true`").hint("remove one of them"));
        } else {
            self.any_community.push(sources);
        }
    }

    fn read_user(&mut self, table: &mut Table) {
        let forms = [KeyForm::Password, KeyForm::Localised, KeyForm::Master];
        let user = User::read(table, "name", &forms);
        let sources = Sources::read(table);
        let allow_replay = table.optional("allow_replay").unwrap_or(false);
        let engine_id = match table.node("engine_id") {
            Some(node) => {
                match node.check(node.text("hex digits in quotes").and_then(parse_engine_id)) {
                    Some(id) => Some(id),
                    // Without its engine ID, the user would be accepted from any engine.
                    None => return,
                }
            }
            None => None,
        };

        // Checked last, so that every key has been read and every mistake reported.
        if let Some(user) = user {
            let name = user.name.as_bytes().into();
            let account = Account {
                user,
                allow_replay,
                engine_id,
                sources,
            };
            self.users.entry(name).or_default().push(account);
        }
    }

    /// Returns the community as it is configured, so without any VLAN that the sender has added.
    pub(super) fn check_community<'a>(
        &self,
        sent: &'a [u8],
        source: IpAddr,
    ) -> Result<&'a [u8], Rejection> {
        let name = match without_vlan(sent) {
            Some(name) if !self.has_community(sent) && self.has_community(name) => name,
            _ => sent,
        };

        let named = self.communities.get(name).map_or(&[][..], Vec::as_slice);
        if self.any_community.iter().any(|any| any.admit(source)) {
            return Ok(sent);
        }
        if named.iter().any(|sources| sources.admit(source)) {
            return Ok(name);
        }

        let detail = if !named.is_empty() {
            "the community is not allowed from this address: check its `sources`"
        } else if self.has_community(before(sent, b'@')) {
            "the community is a configured one with a suffix after `@`, which is no VLAN number: \
             add an [[snmp.community]] with the suffix"
        } else if self.has_community(before(sent, 0).trim_ascii()) {
            "the community is a configured one with a space or a NUL byte added: correct it on the \
             device, or add an [[snmp.community]] with that"
        } else if self.communities.is_empty() && self.any_community.is_empty() {
            "no community is configured: add a [[snmp.community]]"
        } else {
            "the community is not configured: correct it on the device, or add a [[snmp.community]]"
        };
        Err(Rejection::new(RejectReason::UnknownCommunity, detail))
    }

    fn has_community(&self, name: &[u8]) -> bool {
        self.communities.contains_key(name)
    }

    /// Whether any user at all may send from this address.
    pub(super) fn has_user_at(&self, source: IpAddr) -> bool {
        self.users
            .values()
            .flatten()
            .any(|account| account.sources.admit(source))
    }

    /// The users that a message may be from: at least one, in the order of the config.
    pub(super) fn accounts(
        &self,
        name: &[u8],
        source: IpAddr,
        engine_id: &[u8],
    ) -> Result<impl Iterator<Item = &Account>, Rejection> {
        let named = self.users.get(name).map_or(&[][..], Vec::as_slice);
        let here = named
            .iter()
            .filter(move |account| account.sources.admit(source));
        let fitting = here
            .clone()
            .filter(move |account| account.engine_id.as_ref().is_none_or(|id| id == engine_id));
        if fitting.clone().next().is_some() {
            return Ok(fitting);
        }

        let detail = if here.count() > 0 {
            format!(
                "not allowed with engine ID {}: check `engine_id`",
                hex::encode(engine_id)
            )
        } else if !named.is_empty() {
            "not allowed from this address: check `sources`".into()
        } else {
            "not configured: add a [[snmp.user]] of that name".into()
        };
        Err(Rejection::of_user(RejectReason::UnknownUser, name, &detail))
    }
}

/// Cisco switches send a trap about one VLAN, such as a topology change, as `community@VLAN`.
fn without_vlan(community: &[u8]) -> Option<&[u8]> {
    const MOST_DIGITS: usize = 4;

    let name = before(community, b'@');
    let vlan = community.get(name.len() + 1..)?;
    let is_vlan = (1..=MOST_DIGITS).contains(&vlan.len()) && vlan.iter().all(u8::is_ascii_digit);
    is_vlan.then_some(name)
}

/// What comes before the last `separator`, or all of it if there is none.
fn before(bytes: &[u8], separator: u8) -> &[u8] {
    let end = bytes.iter().rposition(|byte| *byte == separator);
    &bytes[..end.unwrap_or(bytes.len())]
}
