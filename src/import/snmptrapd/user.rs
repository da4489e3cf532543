//! `createUser`.

use super::{check_charset, incomplete};
use crate::{
    import::{Line, advice, comment, quoted},
    model::{Keyword, Secret},
    snmp::{self, Auth, Privacy, parse_engine_id},
    source::Problem,
};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Level {
    NoAuth,
    Auth,
    Priv,
}

pub struct User<'s> {
    pub line: Line<'s>,
    pub name: String,
    engine_id: Option<Vec<u8>>,
    auth: Option<(Auth, Secret)>,
    privacy: Option<(Privacy, Secret)>,
}

impl<'s> User<'s> {
    pub fn read(line: Line<'s>, words: &[String]) -> Result<Self, Problem> {
        words
            .iter()
            .try_for_each(|word| check_charset(line, word))?;
        let (engine_id, words) = match words {
            [flag, id, rest @ ..] if flag == "-e" => {
                let wrong = |_| {
                    advice(
                        "the engine ID is not 5 to 32 bytes in hex",
                        "left out: correct it",
                    )
                };
                (Some(parse_engine_id(id).map_err(wrong)?), rest)
            }
            _ => (None, words),
        };
        if words.iter().any(|word| word == "-l" || word == "-m") {
            let hint = "left out: add an [[snmp.user]] with the passwords that they were made from";
            return Err(advice("keys cannot stand in for passwords", hint));
        }
        let (name, auth, privacy) = match words {
            [name] => (name, None, None),
            [name, auth, password] => (name, Some((auth, password)), None),
            [name, auth, password, privacy, own @ ..] if own.len() < 2 => (
                name,
                Some((auth, password)),
                Some((privacy, own.first().unwrap_or(password))),
            ),
            _ => return Err(incomplete("createUser")),
        };
        let (auth, privacy) = (
            auth.map(keyed).transpose()?,
            privacy.map(keyed).transpose()?,
        );
        snmp::User::new(name, auth.clone(), privacy.clone())?;
        Ok(Self {
            line,
            name: name.clone(),
            engine_id,
            auth,
            privacy,
        })
    }

    pub fn level(&self) -> Level {
        match (&self.auth, &self.privacy) {
            (None, _) => Level::NoAuth,
            (_, None) => Level::Auth,
            _ => Level::Priv,
        }
    }

    /// An `[[snmp.user]]` stands for one level, so there is one for each that snmptrapd took.
    pub fn write(&self, lowest: Level, out: &mut String) {
        let levels = [Level::Priv, Level::Auth, Level::NoAuth].into_iter();
        for level in levels.filter(|level| (lowest..=self.level()).contains(level)) {
            let also = "snmptrapd also took this user without";
            *out += "\n";
            *out += &comment(match level {
                _ if level == self.level() => self.line.to_string(),
                Level::NoAuth => {
                    format!("{also} any password. Remove this if no device does that.")
                }
                _ => format!("{also} encryption. Remove this if no device does that."),
            });
            *out += &format!("[[snmp.user]]\nname = {}\n", quoted(&self.name));
            *out += &match &self.engine_id {
                Some(id) => format!("engine_id = {}\n", quoted(hex::encode(id))),
                None => {
                    comment("With no `engine_id`, its traps are taken too, not only its informs.")
                }
            };
            if let Some((auth, password)) = self.auth.as_ref().filter(|_| level >= Level::Auth) {
                let password = quoted(password.expose());
                *out += &format!("auth = \"{auth}\"\nauth_password = {password}\n");
            }
            if let Some((privacy, password)) =
                self.privacy.as_ref().filter(|_| level == Level::Priv)
            {
                let password = quoted(password.expose());
                *out += &format!("privacy = \"{privacy}\"\nprivacy_password = {password}\n");
            }
        }
    }
}

/// An algorithm by net-snmp's name for it, and its password.
fn keyed<K: Keyword>((name, password): (&String, &String)) -> Result<(K, Secret), Problem> {
    let name = name.to_lowercase().replace('-', "");
    let ours = match name.as_str() {
        "sha" => "sha1",
        "aes" => "aes128",
        "aes192c" => "aes192-cisco",
        "aes256c" => "aes256-cisco",
        same => same,
    };
    let known: Vec<_> = K::ALL.iter().map(|known| known.as_str()).collect();
    let unknown = || {
        advice(
            "an algorithm is unknown",
            format!("left out: use one of {}", known.join(", ")),
        )
    };
    Ok((K::parse(ours).ok_or_else(unknown)?, Secret::new(password)))
}
