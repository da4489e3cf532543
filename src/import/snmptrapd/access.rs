//! Who may send, and what their traps may set off.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::Ipv4Addr,
};

use ipnet::IpNet;

use super::{
    check_charset, incomplete,
    user::{Level, User},
};
use crate::{
    import::{Line, Notes, advice, comment, list, quoted},
    model::{Keyword, keywords},
    source::{Problem, parse_network},
};

keywords! {
    pub enum Right {
        Log = "log",
        Execute = "execute",
        Net = "net",
    }
}

type Rights = BTreeSet<Right>;

/// An `authCommunity` with its source (None for anywhere), or an `authUser` with its level.
struct Grant<'s, Terms> {
    line: Line<'s>,
    rights: Rights,
    terms: Terms,
}

#[derive(Default)]
pub struct Access<'s> {
    /// The `disableAuthorization yes`.
    pub open: Option<Line<'s>>,
    communities: BTreeMap<String, Vec<Grant<'s, Option<IpNet>>>>,
    /// Communities with a line that narrowed them in a way that we cannot. The first line that
    /// matches decides, so no later one may stand in for it.
    narrowed: BTreeSet<String>,
    grants: BTreeMap<String, Vec<Grant<'s, Level>>>,
    pub users: Vec<User<'s>>,
}

/// The senders that the config accepts.
#[derive(Default)]
pub struct Admitted {
    is_open: bool,
    communities: BTreeMap<String, Rights>,
    users: BTreeMap<String, Rights>,
}

impl<'s> Access<'s> {
    pub fn auth_community(&mut self, line: Line<'s>, words: &[String]) -> Result<(), Problem> {
        let [types, name, rest @ ..] = words else {
            return Err(incomplete("authCommunity"));
        };
        let rights = rights(types)?;
        check_charset(line, name)?;
        let is_narrower = rest.len() > 1
            || rest
                .first()
                .is_some_and(|word| word.starts_with(['!', '-']));
        if is_narrower || self.narrowed.contains(name) {
            self.narrowed.insert(name.clone());
            return Err(advice(
                "a community cannot be limited to some traps, or denied to some sources",
                "left out: add an [[snmp.community]] with the `sources` that are allowed, and `when` to its targets",
            ));
        }
        let terms = rest.first().map_or(Ok(None), |word| source(word))?;
        self.communities
            .entry(name.clone())
            .or_default()
            .push(Grant {
                line,
                rights,
                terms,
            });
        Ok(())
    }

    pub fn auth_user(&mut self, line: Line<'s>, words: &[String]) -> Result<(), Problem> {
        let (types, name, rest) = match words {
            [types, flag, model, name, rest @ ..]
                if flag == "-s" && model.eq_ignore_ascii_case("usm") =>
            {
                (types, name, rest)
            }
            [_, flag, ..] if flag == "-s" => {
                return Err(advice(
                    "USM is the only security model",
                    "left out: use a USM user",
                ));
            }
            [types, name, rest @ ..] => (types, name, rest),
            _ => return Err(incomplete("authUser")),
        };
        let terms = match rest.join(" ").to_lowercase().as_str() {
            "noauth" | "noauthnopriv" => Level::NoAuth,
            "" | "auth" | "authnopriv" => Level::Auth,
            "priv" | "authpriv" => Level::Priv,
            _ => {
                return Err(advice(
                    "a user can have a level (noauth, auth or priv), but cannot be limited to some traps",
                    "left out: add an [[snmp.user]], and `when` to its targets",
                ));
            }
        };
        let grant = Grant {
            line,
            rights: rights(types)?,
            terms,
        };
        self.grants.entry(name.clone()).or_default().push(grant);
        Ok(())
    }

    pub fn write(&self, out: &mut String, notes: &mut Notes) -> Admitted {
        let mut admitted = Admitted {
            is_open: self.open.is_some(),
            ..Admitted::default()
        };
        if let Some(line) = self.open {
            *out += "\n";
            *out += &comment(format!(
                "{line}: anyone may send. Better to name your communities."
            ));
            *out += "[[snmp.community]]\nany = true\n";
        }
        let mut communities: Vec<_> = self.communities.iter().collect();
        communities.sort_by_key(|(_, grants)| grants[0].line.position);
        for (name, grants) in communities {
            let lines: Vec<_> = grants.iter().map(|grant| grant.line.to_string()).collect();
            *out += &format!("\n{}[[snmp.community]]\n", comment(lines.join(", ")));
            *out += &format!("name = {}\n", quoted(name));
            if let Some(sources) = grants
                .iter()
                .map(|grant| grant.terms)
                .collect::<Option<Vec<_>>>()
            {
                *out += &format!("sources = {}\n", list(sources));
            }
            admitted
                .communities
                .insert(name.clone(), common_rights(grants, notes));
        }
        for user in &self.users {
            let grants = self.grants.get(&user.name).map_or(&[][..], Vec::as_slice);
            let lowest = grants
                .iter()
                .map(|grant| grant.terms)
                .chain(self.open.map(|_| Level::NoAuth));
            match lowest.min().filter(|lowest| *lowest <= user.level()) {
                Some(lowest) => {
                    user.write(lowest, out);
                    admitted.users.insert(user.name.clone(), common_rights(grants, notes));
                }
                None => notes.add(user.line, advice(
                    "no `authUser` that was carried over admits this user at a level that it has",
                    "left out: add one if its traps are wanted",
                )),
            }
        }
        let is_unknown = |name: &String| self.users.iter().all(|user| user.name != *name);
        for grant in self
            .grants
            .iter()
            .filter(|(name, _)| is_unknown(name))
            .flat_map(|(_, all)| all)
        {
            notes.add(grant.line, advice(
                "no `createUser` that was carried over gives this user's passwords",
                "left out: name the file that has it on the command line too, or add an [[snmp.user]]",
            ));
        }
        admitted
    }
}

impl Admitted {
    pub fn may_log(&self) -> bool {
        self.keys_for(Right::Log).is_some()
    }

    pub fn has_user_with(&self, right: Right) -> bool {
        self.users
            .values()
            .any(|rights| self.is_open || rights.contains(&right))
    }

    /// The keys that keep a target to the senders with this right. None if no one has it.
    pub fn keys_for(&self, right: Right) -> Option<String> {
        let all = || self.communities.values().chain(self.users.values());
        if self.is_open || all().next().is_some() && all().all(|rights| rights.contains(&right)) {
            return Some(String::new());
        }
        let key = |(key, senders): (&str, &BTreeMap<String, Rights>)| {
            let having = senders.iter().filter(|(_, rights)| rights.contains(&right));
            let names: Vec<_> = having.map(|(name, _)| name).collect();
            (!names.is_empty()).then(|| format!("{key} = {}\n", list(names)))
        };
        let keys = [("communities", &self.communities), ("users", &self.users)];
        Some(keys.into_iter().filter_map(key).collect()).filter(|keys: &String| !keys.is_empty())
    }
}

fn rights(types: &str) -> Result<Rights, Problem> {
    let rights: Option<Rights> = types
        .split(',')
        .filter(|word| !word.is_empty())
        .map(Right::parse)
        .collect();
    rights.ok_or_else(|| {
        advice(
            "the types are not among log, execute and net",
            "left out: correct them",
        )
    })
}

/// Targets tell senders apart by name alone, so a name keeps only what all its lines allow.
fn common_rights<T>(grants: &[Grant<T>], notes: &mut Notes) -> Rights {
    let all = Right::ALL.iter().copied();
    let common: Rights = all
        .filter(|right| grants.iter().all(|grant| grant.rights.contains(right)))
        .collect();
    for grant in grants {
        for right in grant
            .rights
            .difference(&common)
            .filter(|right| **right != Right::Log)
        {
            notes.add(grant.line, advice(
                format!("`{right}` is not carried over, since another line for the same name lacks it"),
                "give the target this name in `communities` or `users`, and its devices in `when`",
            ));
        }
    }
    common
}

fn source(word: &str) -> Result<Option<IpNet>, Problem> {
    let masked = || {
        let (address, mask) = word.split_once('/')?;
        let [address, mask] = [address, mask].map(|part| part.parse::<Ipv4Addr>().ok());
        Some(
            IpNet::with_netmask(address?.into(), mask?.into())
                .ok()?
                .trunc(),
        )
    };
    match word.to_lowercase().as_str() {
        "default" => Ok(None),
        "localhost" => Ok(Some(std::net::IpAddr::from(Ipv4Addr::LOCALHOST).into())),
        _ => parse_network(word)
            .ok()
            .or_else(masked)
            .map(Some)
            .ok_or_else(|| {
                let hint =
                    "left out: add an [[snmp.community]] with the host's addresses in `sources`";
                advice("the source is not an address or a network", hint)
            }),
    }
}
