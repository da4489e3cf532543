//! Converts snmptrapd's `createUser` and `usmUser` lines to `[[snmp.user]]` tables.

use super::{check_charset, incomplete};
use crate::{
    import::{Line, advice, comment, quoted},
    model::{Keyword, Secret},
    snmp::{self, Auth, GivenKey, KeyForm, KeyUse, Privacy, parse_engine_id},
    source::Problem,
};

/// The algorithms of a `usmUser` line, by their OIDs. None stands for no algorithm.
const AUTH_OIDS: [(&str, Option<Auth>); 7] = [
    (".1.3.6.1.6.3.10.1.1.1", None),
    (".1.3.6.1.6.3.10.1.1.2", Some(Auth::Md5)),
    (".1.3.6.1.6.3.10.1.1.3", Some(Auth::Sha1)),
    (".1.3.6.1.6.3.10.1.1.4", Some(Auth::Sha224)),
    (".1.3.6.1.6.3.10.1.1.5", Some(Auth::Sha256)),
    (".1.3.6.1.6.3.10.1.1.6", Some(Auth::Sha384)),
    (".1.3.6.1.6.3.10.1.1.7", Some(Auth::Sha512)),
];
const PRIVACY_OIDS: [(&str, Option<Privacy>); 8] = [
    (".1.3.6.1.6.3.10.1.2.1", None),
    (".1.3.6.1.6.3.10.1.2.2", Some(Privacy::Des)),
    (".1.3.6.1.6.3.10.1.2.3", Some(Privacy::TripleDes)),
    (".1.3.6.1.6.3.10.1.2.4", Some(Privacy::Aes128)),
    (".1.3.6.1.4.1.14832.1.3", Some(Privacy::Aes192)),
    (".1.3.6.1.4.1.14832.1.4", Some(Privacy::Aes256)),
    (".1.3.6.1.4.1.9.12.6.1.1", Some(Privacy::Aes192Cisco)),
    (".1.3.6.1.4.1.9.12.6.1.2", Some(Privacy::Aes256Cisco)),
];
/// The RowStatus of a user that is in use.
const ACTIVE: &str = "1";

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
    auth: Option<(Auth, GivenKey)>,
    privacy: Option<(Privacy, GivenKey)>,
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
        let [name, rest @ ..] = words else {
            return Err(incomplete("createUser"));
        };

        let mut auth = None;
        let mut privacy = None;
        if let [auth_name, rest @ ..] = rest {
            let (auth_key, rest) = take_key(rest).ok_or_else(|| incomplete("createUser"))?;
            auth = Some((algorithm(auth_name)?, auth_key.clone()));

            if let [privacy_name, rest @ ..] = rest {
                let key = match take_key(rest) {
                    Some((key, [])) => key,
                    // Without a secret of its own, privacy uses that of auth.
                    None if rest.is_empty() => auth_key,
                    _ => return Err(incomplete("createUser")),
                };
                privacy = Some((algorithm(privacy_name)?, key));
            }
        }

        Self {
            line,
            name: name.clone(),
            engine_id,
            auth,
            privacy,
        }
        .checked()
    }

    /// Reads a `usmUser` line, in which snmptrapd keeps a user with its localised keys.
    pub fn read_saved(line: Line<'s>, words: &[String]) -> Result<Self, Problem> {
        let [
            status,
            _storage,
            id,
            name,
            _security_name,
            _cloned_from,
            rest @ ..,
        ] = words
        else {
            return Err(incomplete("usmUser"));
        };
        let [auth, auth_key, privacy, privacy_key, ..] = rest else {
            return Err(incomplete("usmUser"));
        };
        if status != ACTIVE {
            return Err(advice(
                "this user is not active",
                "left out, as snmptrapd did",
            ));
        }

        check_charset(line, name)?;
        Self {
            line,
            name: saved_name(name)?,
            engine_id: Some(engine_id(id)?),
            auth: saved_key(&AUTH_OIDS, auth, auth_key)?,
            privacy: saved_key(&PRIVACY_OIDS, privacy, privacy_key)?,
        }
        .checked()
    }

    /// What Trapline would refuse, such as a key of the wrong length, must not reach the config.
    fn checked(self) -> Result<Self, Problem> {
        snmp::User::with_keys(&self.name, self.auth.clone(), self.privacy.clone())?;
        Ok(self)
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
        if let Some(id) = &self.engine_id {
            *out += &format!("engine_id = {}\n", quoted(hex::encode(id)));
        }
        if level >= UserLevel::Auth && self.has_localised_key() {
            *out += &comment(
                "A localised key fits one engine ID, and an inform carries Trapline's own. \
                 For informs, give the passwords instead.",
            );
        } else if self.engine_id.is_none() {
            *out += &comment("With no `engine_id`, its traps are taken too, not only its informs.");
        }

        if level >= UserLevel::Auth
            && let Some((auth, key)) = &self.auth
        {
            write_key(KeyUse::Auth, *auth, key, out);
        }
        if level == UserLevel::Priv
            && let Some((privacy, key)) = &self.privacy
        {
            write_key(KeyUse::Privacy, *privacy, key, out);
        }
    }

    fn has_localised_key(&self) -> bool {
        let auth = self.auth.iter().map(|(_, key)| key);
        let privacy = self.privacy.iter().map(|(_, key)| key);
        auth.chain(privacy)
            .any(|key| key.form == KeyForm::Localised)
    }
}

fn write_key(used_for: KeyUse, algorithm: impl Keyword, key: &GivenKey, out: &mut String) {
    *out += &format!(
        "{} = {}\n{} = {}\n",
        used_for.algorithm_key(),
        quoted(algorithm.as_str()),
        used_for.secret_key(key.form),
        quoted(key.text.expose()),
    );
}

/// A password, or a key after its flag, and the words that follow it.
fn take_key(words: &[String]) -> Option<(GivenKey, &[String])> {
    let (first, rest) = words.split_first()?;
    let form = match first.as_str() {
        "-l" => KeyForm::Localised,
        "-m" => KeyForm::Master,
        password => return Some((GivenKey::password(Secret::new(password)), rest)),
    };

    let (key, rest) = rest.split_first()?;
    let text = Secret::new(key);
    Some((GivenKey { form, text }, rest))
}

/// net-snmp saves a name in hex unless it has only letters, digits and spaces.
fn saved_name(word: &str) -> Result<String, Problem> {
    let Some(Ok(bytes)) = word.strip_prefix("0x").map(hex::decode) else {
        return Ok(word.into());
    };

    match String::from_utf8(bytes) {
        // Older releases save the NUL that ends it.
        Ok(name) => Ok(name.trim_end_matches('\0').into()),
        Err(_) => Err(advice(
            "a name is not UTF-8",
            "left out: change it to ASCII, on the device too",
        )),
    }
}

fn saved_key<K: Keyword>(
    algorithms: &[(&str, Option<K>)],
    oid: &str,
    key: &str,
) -> Result<Option<(K, GivenKey)>, Problem> {
    let Some((_, algorithm)) = algorithms.iter().find(|(known, _)| *known == oid) else {
        return Err(unknown_algorithm::<K>());
    };

    let key = GivenKey {
        form: KeyForm::Localised,
        text: Secret::new(key),
    };
    Ok(algorithm.map(|algorithm| (algorithm, key)))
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

/// An algorithm by net-snmp's name for it.
fn algorithm<K: Keyword>(name: &str) -> Result<K, Problem> {
    let name = name.to_lowercase().replace('-', "");
    let ours = match name.as_str() {
        "sha" => "sha1",
        "aes" => "aes128",
        "aes192c" => "aes192-cisco",
        "aes256c" => "aes256-cisco",
        same => same,
    };

    K::parse(ours).ok_or_else(unknown_algorithm::<K>)
}

fn unknown_algorithm<K: Keyword>() -> Problem {
    let known: Vec<_> = K::ALL.iter().map(|known| known.as_str()).collect();
    let hint = format!("left out: use one of {}", known.join(", "));
    advice("an algorithm is unknown", hint)
}
