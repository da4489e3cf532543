//! Converts snmptrapd's `createUser` lines to `[[snmp.user]]` tables.

use super::{check_charset, incomplete};
use crate::{
    import::{Line, advice, comment, quoted},
    model::{Keyword, Secret},
    snmp::{self, Auth, Privacy, parse_engine_id},
    source::Problem,
};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum UserLevel {
    NoAuth,
    Auth,
    Priv,
}

pub struct CreatedUser<'s> {
    pub line: Line<'s>,
    pub name: String,
    engine_id: Option<Vec<u8>>,
    auth: Option<(Auth, Secret)>,
    privacy: Option<(Privacy, Secret)>,
}

impl<'s> CreatedUser<'s> {
    pub fn read(line: Line<'s>, words: &[String]) -> Result<Self, Problem> {
        for word in words {
            check_charset(line, word)?;
        }

        let (engine_id, words) = match words {
            [flag, id, rest @ ..] if flag == "-e" => (Some(engine_id(id)?), rest),
            _ => (None, words),
        };
        if words.iter().any(|word| word == "-l" || word == "-m") {
            let hint = "left out: add an [[snmp.user]] with the passwords that they were made from";
            return Err(advice("keys cannot stand in for passwords", hint));
        }

        let mut auth = None;
        let mut privacy = None;
        let name = match words {
            [name] => name,
            [name, algorithm, password, rest @ ..] if rest.len() <= 2 => {
                auth = Some(keyed(algorithm, password)?);
                if let [algorithm, own_password @ ..] = rest {
                    // Without a password of its own, privacy uses the auth password.
                    privacy = Some(keyed(algorithm, own_password.first().unwrap_or(password))?);
                }
                name
            }
            _ => return Err(incomplete("createUser")),
        };

        // What Trapline would refuse, such as a short password, must not reach the config.
        snmp::User::new(name, auth.clone(), privacy.clone())?;
        Ok(Self {
            line,
            name: name.clone(),
            engine_id,
            auth,
            privacy,
        })
    }

    pub fn level(&self) -> UserLevel {
        match (&self.auth, &self.privacy) {
            (None, _) => UserLevel::NoAuth,
            (_, None) => UserLevel::Auth,
            _ => UserLevel::Priv,
        }
    }

    /// Writes one `[[snmp.user]]` for each level that snmptrapd accepted, since a table stands for
    /// exactly one level.
    pub fn write(&self, lowest: UserLevel, out: &mut String) {
        for level in [UserLevel::Priv, UserLevel::Auth, UserLevel::NoAuth] {
            if (lowest..=self.level()).contains(&level) {
                self.write_level(level, out);
            }
        }
    }

    fn write_level(&self, level: UserLevel, out: &mut String) {
        let also = "snmptrapd also took this user without";
        *out += "\n";
        *out += &comment(match level {
            _ if level == self.level() => self.line.to_string(),
            UserLevel::NoAuth => {
                format!("{also} any password. Remove this if no device does that.")
            }
            _ => format!("{also} encryption. Remove this if no device does that."),
        });

        *out += &format!("[[snmp.user]]\nname = {}\n", quoted(&self.name));
        *out += &match &self.engine_id {
            Some(id) => format!("engine_id = {}\n", quoted(hex::encode(id))),
            None => comment("With no `engine_id`, its traps are taken too, not only its informs."),
        };

        if level >= UserLevel::Auth
            && let Some((auth, password)) = &self.auth
        {
            let password = quoted(password.expose());
            *out += &format!("auth = \"{auth}\"\nauth_password = {password}\n");
        }
        if level == UserLevel::Priv
            && let Some((privacy, password)) = &self.privacy
        {
            let password = quoted(password.expose());
            *out += &format!("privacy = \"{privacy}\"\nprivacy_password = {password}\n");
        }
    }
}

/// The error does not quote the word, which may be a misplaced password.
fn engine_id(word: &str) -> Result<Vec<u8>, Problem> {
    parse_engine_id(word).map_err(|_| {
        advice(
            "the engine ID is not 5 to 32 bytes in hex",
            "left out: correct it",
        )
    })
}

/// An algorithm by net-snmp's name for it, and its password.
fn keyed<K: Keyword>(name: &str, password: &str) -> Result<(K, Secret), Problem> {
    let name = name.to_lowercase().replace('-', "");
    let ours = match name.as_str() {
        "sha" => "sha1",
        "aes" => "aes128",
        "aes192c" => "aes192-cisco",
        "aes256c" => "aes256-cisco",
        same => same,
    };

    let Some(algorithm) = K::parse(ours) else {
        let known: Vec<_> = K::ALL.iter().map(|known| known.as_str()).collect();
        let hint = format!("left out: use one of {}", known.join(", "));
        return Err(advice("an algorithm is unknown", hint));
    };
    Ok((algorithm, Secret::new(password)))
}
