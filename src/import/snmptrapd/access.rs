//! Converts snmptrapd's authorization: who may send, and what their traps may trigger.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::{IpAddr, Ipv4Addr},
};

use ipnet::IpNet;

use super::{
    check_charset, incomplete,
    user::{CreatedUser, UserLevel},
};
use crate::{
    import::{Line, Notes, advice, comment, list, quoted},
    model::{Keyword, keywords},
    source::{Problem, parse_network},
};

keywords! {
    pub enum Permission {
        Log = "log",
        Execute = "execute",
        Net = "net",
    }
}

type Permissions = BTreeSet<Permission>;
type PermissionsByName = BTreeMap<String, Permissions>;

/// An `authCommunity` with its source (None for anywhere), or an `authUser` with its level.
struct Grant<'s, Terms> {
    line: Line<'s>,
    permissions: Permissions,
    terms: Terms,
}

#[derive(Default)]
pub struct Authorization<'s> {
    /// The line that says `disableAuthorization yes`.
    pub open: Option<Line<'s>>,
    communities: BTreeMap<String, Vec<Grant<'s, Option<IpNet>>>>,
    /// Communities with a line that restricts them in a way that Trapline cannot. In snmptrapd the
    /// first matching line decides, so their later lines are left out too.
    narrowed: BTreeSet<String>,
    grants: BTreeMap<String, Vec<Grant<'s, UserLevel>>>,
    pub users: Vec<CreatedUser<'s>>,
}

/// The senders that the config accepts.
#[derive(Default)]
pub struct Admitted {
    is_open: bool,
    communities: PermissionsByName,
    users: PermissionsByName,
}

impl<'s> Authorization<'s> {
    pub fn auth_community(&mut self, line: Line<'s>, words: &[String]) -> Result<(), Problem> {
        let [types, name, rest @ ..] = words else {
            return Err(incomplete("authCommunity"));
        };
        let permissions = permissions(types)?;
        check_charset(line, name)?;

        // More words name a view or an OID, and a source with `!` is denied.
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

        let terms = match rest.first() {
            Some(word) => source(word)?,
            None => None,
        };
        self.communities
            .entry(name.clone())
            .or_default()
            .push(Grant {
                line,
                permissions,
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
            "noauth" | "noauthnopriv" => UserLevel::NoAuth,
            "" | "auth" | "authnopriv" => UserLevel::Auth,
            "priv" | "authpriv" => UserLevel::Priv,
            _ => {
                return Err(advice(
                    "a user can have a level (noauth, auth or priv), but cannot be limited to some traps",
                    "left out: add an [[snmp.user]], and `when` to its targets",
                ));
            }
        };

        let grant = Grant {
            line,
            permissions: permissions(types)?,
            terms,
        };
        self.grants.entry(name.clone()).or_default().push(grant);
        Ok(())
    }

    /// Writes the communities and users, and returns whom they admit.
    pub fn write(&self, out: &mut String, notes: &mut Notes) -> Admitted {
        if let Some(line) = self.open {
            *out += "\n";
            *out += &comment(format!(
                "{line}: anyone may send. Better to name your communities."
            ));
            *out += "[[snmp.community]]\nany = true\n";
        }

        let communities = self.write_communities(out, notes);
        let users = self.write_users(out, notes);
        self.note_missing_users(notes);
        Admitted {
            is_open: self.open.is_some(),
            communities,
            users,
        }
    }

    fn write_communities(&self, out: &mut String, notes: &mut Notes) -> PermissionsByName {
        let mut communities: Vec<_> = self.communities.iter().collect();
        communities.sort_by_key(|(_, grants)| grants[0].line.position);

        let mut admitted = PermissionsByName::new();
        for (name, grants) in communities {
            let lines: Vec<_> = grants.iter().map(|grant| grant.line.to_string()).collect();
            *out += &format!("\n{}[[snmp.community]]\n", comment(lines.join(", ")));
            *out += &format!("name = {}\n", quoted(name));

            // One line without a source admits every address.
            let sources: Option<Vec<_>> = grants.iter().map(|grant| grant.terms).collect();
            if let Some(sources) = sources {
                *out += &format!("sources = {}\n", list(sources));
            }

            admitted.insert(name.clone(), common_permissions(grants, notes));
        }
        admitted
    }

    fn write_users(&self, out: &mut String, notes: &mut Notes) -> PermissionsByName {
        let mut admitted = PermissionsByName::new();
        for user in &self.users {
            let grants = self.grants.get(&user.name).map_or(&[][..], Vec::as_slice);
            let lowest = match self.open {
                Some(_) => Some(UserLevel::NoAuth),
                None => grants.iter().map(|grant| grant.terms).min(),
            };

            match lowest {
                Some(lowest) if lowest <= user.level() => {
                    user.write(lowest, out);
                    admitted.insert(user.name.clone(), common_permissions(grants, notes));
                }
                _ => {
                    let problem = advice(
                        "no `authUser` that was carried over admits this user at a level that it has",
                        "left out: add one if its traps are wanted",
                    );
                    notes.add(user.line, problem);
                }
            }
        }
        admitted
    }

    /// Notes each `authUser` that has no `createUser`.
    fn note_missing_users(&self, notes: &mut Notes) {
        for (name, grants) in &self.grants {
            if self.users.iter().any(|user| user.name == *name) {
                continue;
            }
            for grant in grants {
                let problem = advice(
                    "no `createUser` that was carried over gives this user's passwords",
                    "left out: name the file that has it on the command line too, or add an [[snmp.user]]",
                );
                notes.add(grant.line, problem);
            }
        }
    }
}

impl Admitted {
    pub fn may_log(&self) -> bool {
        self.keys_for(Permission::Log).is_some()
    }

    pub fn has_user_with(&self, permission: Permission) -> bool {
        self.users
            .values()
            .any(|permissions| self.is_open || permissions.contains(&permission))
    }

    /// The keys that limit a target to the senders with this permission, or `None` if none has it.
    pub fn keys_for(&self, permission: Permission) -> Option<String> {
        let communities = names_with(&self.communities, permission);
        let users = names_with(&self.users, permission);
        let permitted = communities.len() + users.len();
        if permitted == 0 && !self.is_open {
            return None;
        }

        // A target that every sender may trigger needs no limit.
        let mut keys = String::new();
        if self.is_open || permitted == self.communities.len() + self.users.len() {
            return Some(keys);
        }

        if !communities.is_empty() {
            keys += &format!("communities = {}\n", list(communities));
        }
        if !users.is_empty() {
            keys += &format!("users = {}\n", list(users));
        }
        Some(keys)
    }
}

fn names_with(senders: &PermissionsByName, permission: Permission) -> Vec<&String> {
    senders
        .iter()
        .filter(|(_, permissions)| permissions.contains(&permission))
        .map(|(name, _)| name)
        .collect()
}

fn permissions(types: &str) -> Result<Permissions, Problem> {
    let permissions: Option<Permissions> = types
        .split(',')
        .filter(|word| !word.is_empty())
        .map(Permission::parse)
        .collect();
    permissions.ok_or_else(|| {
        advice(
            "the types are not among log, execute and net",
            "left out: correct them",
        )
    })
}

/// Targets tell senders apart by name alone, so a name keeps only what all its lines allow.
fn common_permissions<T>(grants: &[Grant<T>], notes: &mut Notes) -> Permissions {
    let all = Permission::ALL.iter().copied();
    let common: Permissions = all
        .filter(|permission| {
            grants
                .iter()
                .all(|grant| grant.permissions.contains(permission))
        })
        .collect();

    for grant in grants {
        for permission in grant.permissions.difference(&common) {
            // The log target is written for all senders, or for none.
            if *permission == Permission::Log {
                continue;
            }
            let problem = advice(
                format!(
                    "`{permission}` is not carried over, since another line for the same name lacks it"
                ),
                "give the target this name in `communities` or `users`, and its devices in `when`",
            );
            notes.add(grant.line, problem);
        }
    }
    common
}

/// Reads the source of an `authCommunity`. `None` is any address.
fn source(word: &str) -> Result<Option<IpNet>, Problem> {
    match word.to_lowercase().as_str() {
        "default" => return Ok(None),
        "localhost" => return Ok(Some(IpAddr::from(Ipv4Addr::LOCALHOST).into())),
        _ => {}
    }

    match parse_network(word).ok().or_else(|| masked_network(word)) {
        Some(network) => Ok(Some(network)),
        None => Err(advice(
            "the source is not an address or a network",
            "left out: add an [[snmp.community]] with the host's addresses in `sources`",
        )),
    }
}

/// Reads a network with a netmask, such as `192.0.2.0/255.255.255.0`.
fn masked_network(word: &str) -> Option<IpNet> {
    let (address, mask) = word.split_once('/')?;
    let address: Ipv4Addr = address.parse().ok()?;
    let mask: Ipv4Addr = mask.parse().ok()?;
    Some(
        IpNet::with_netmask(address.into(), mask.into())
            .ok()?
            .trunc(),
    )
}
