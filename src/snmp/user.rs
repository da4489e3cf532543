//! An SNMPv3 user: a name, and the keys that its security level needs.

use async_snmp::v3::{AuthProtocol, LocalizedKey, PrivKey, PrivProtocol};
use xxhash_rust::xxh3::Xxh3;

use super::key::{GivenKey, KeyForm, KeyUse, SHORTEST_PASSWORD, UserKey};
use crate::{
    model::{Keyword, Secret, keywords},
    source::{Problem, Table},
};

keywords! {
    pub enum Auth {
        Md5 = "md5",
        Sha1 = "sha1",
        Sha224 = "sha224",
        Sha256 = "sha256",
        Sha384 = "sha384",
        Sha512 = "sha512",
    }
}

keywords! {
    pub enum Privacy {
        Des = "des",
        TripleDes = "3des",
        Aes128 = "aes128",
        Aes192 = "aes192",
        Aes256 = "aes256",
        Aes192Cisco = "aes192-cisco",
        Aes256Cisco = "aes256-cisco",
    }
}

keywords! {
    pub enum Level {
        Open = "noAuthNoPriv",
        Signed = "authNoPriv",
        Encrypted = "authPriv",
    }
}

impl Auth {
    fn protocol(self) -> AuthProtocol {
        match self {
            Self::Md5 => AuthProtocol::Md5,
            Self::Sha1 => AuthProtocol::Sha1,
            Self::Sha224 => AuthProtocol::Sha224,
            Self::Sha256 => AuthProtocol::Sha256,
            Self::Sha384 => AuthProtocol::Sha384,
            Self::Sha512 => AuthProtocol::Sha512,
        }
    }

    /// How many bytes of digest a message carries.
    pub(super) fn digest_bytes(self) -> usize {
        self.protocol().mac_len()
    }
}

impl Privacy {
    fn protocol(self) -> PrivProtocol {
        match self {
            Self::Des => PrivProtocol::Des,
            Self::TripleDes => PrivProtocol::Des3,
            Self::Aes128 => PrivProtocol::Aes128,
            Self::Aes192 => PrivProtocol::Aes192Blumenthal,
            Self::Aes256 => PrivProtocol::Aes256Blumenthal,
            Self::Aes192Cisco => PrivProtocol::Aes192Reeder,
            Self::Aes256Cisco => PrivProtocol::Aes256Reeder,
        }
    }
}

#[derive(Clone, Debug)]
pub struct User {
    pub name: String,
    auth: Option<(Auth, UserKey<LocalizedKey>)>,
    privacy: Option<(Privacy, UserKey<PrivKey>)>,
    /// The form of each secret, by which a hint names its config key.
    forms: Vec<(KeyUse, KeyForm)>,
    pub(super) has_short_password: bool,
    /// A hash of the algorithms and keys. Cached keys are found by it, so they survive a reload but
    /// not a change of password.
    pub(super) fingerprint: u128,
}

/// A user's keys for one engine.
#[derive(Clone)]
pub struct Keys {
    pub auth: LocalizedKey,
    pub privacy: Option<PrivKey>,
}

impl User {
    /// A user to send as. What is sent keeps to the standard, so a short password is refused.
    pub fn new(
        name: &str,
        auth: Option<(Auth, Secret)>,
        privacy: Option<(Privacy, Secret)>,
    ) -> Result<Self, Problem> {
        let auth = auth.map(|(auth, text)| (auth, GivenKey::password(text)));
        let privacy = privacy.map(|(privacy, text)| (privacy, GivenKey::password(text)));
        Self::with_keys(name, auth, privacy)?.for_sending()
    }

    /// Takes a millisecond or two for each password.
    pub fn with_keys(
        name: &str,
        auth: Option<(Auth, GivenKey)>,
        privacy: Option<(Privacy, GivenKey)>,
    ) -> Result<Self, Problem> {
        if name.is_empty() {
            return Err(Problem::new("a user's name cannot be empty"));
        }

        let mut user = Self {
            name: name.into(),
            auth: None,
            privacy: None,
            forms: Vec::new(),
            has_short_password: false,
            fingerprint: 0,
        };
        let Some((auth, given)) = auth else {
            if privacy.is_some() {
                let problem = Problem::new("SNMPv3 has no privacy without authentication");
                return Err(problem.hint("set `auth` too"));
            }
            return Ok(user);
        };

        user.auth = Some((auth, given.for_auth(auth.protocol())?));
        user.note_secret(KeyUse::Auth, auth.as_str(), &given);

        if let Some((privacy, given)) = privacy {
            let key = given.for_privacy(auth.protocol(), privacy.protocol())?;
            user.privacy = Some((privacy, key));
            user.note_secret(KeyUse::Privacy, privacy.as_str(), &given);
        }
        Ok(user)
    }

    fn note_secret(&mut self, used_for: KeyUse, algorithm: &str, given: &GivenKey) {
        self.forms.push((used_for, given.form));
        self.has_short_password |= given.is_short_password();

        let mut fingerprint = Xxh3::new();
        fingerprint.update(&self.fingerprint.to_le_bytes());
        for part in [
            algorithm,
            used_for.secret_key(given.form),
            given.text.expose(),
        ] {
            fingerprint.update(part.as_bytes());
            fingerprint.update(&[0]);
        }
        self.fingerprint = fingerprint.digest128();
    }

    /// Reads the name from `name_key`, and `auth`, `privacy` and their secrets in any of `forms`.
    ///
    /// Returns `None` if any is wrong, so that a mistake never yields a user of a lower level.
    pub(super) fn read(
        table: &mut Table,
        name_key: &'static str,
        forms: &[KeyForm],
    ) -> Option<Self> {
        let name = table.required::<String>(name_key);
        let auth = read_pair(table, KeyUse::Auth, forms);
        let privacy = read_pair(table, KeyUse::Privacy, forms);

        Self::with_keys(&name?, auth?, privacy?)
            .map_err(|problem| table.report(problem))
            .ok()
    }

    pub(super) fn for_sending(self) -> Result<Self, Problem> {
        if self.has_short_password {
            let cause = format!("a password is shorter than {SHORTEST_PASSWORD} characters");
            return Err(Problem::new(cause).hint("SNMPv3 needs a longer one, at the other end too"));
        }
        Ok(self)
    }

    /// The config key that gave this secret.
    pub(super) fn secret_key(&self, used_for: KeyUse) -> &'static str {
        let given = self.forms.iter().find(|(known, _)| *known == used_for);
        used_for.secret_key(given.map_or(KeyForm::Password, |(_, form)| *form))
    }

    pub(super) fn has_localised_key(&self) -> bool {
        self.forms
            .iter()
            .any(|(_, form)| *form == KeyForm::Localised)
    }

    pub(super) fn level(&self) -> Level {
        match (&self.auth, &self.privacy) {
            (None, _) => Level::Open,
            (_, None) => Level::Signed,
            _ => Level::Encrypted,
        }
    }

    pub(super) fn auth(&self) -> Option<Auth> {
        self.auth.as_ref().map(|(auth, _)| *auth)
    }

    pub(super) fn auth_key(&self, engine_id: &[u8]) -> Option<LocalizedKey> {
        match &self.auth.as_ref()?.1 {
            UserKey::Master(master) => master.localize(engine_id).ok(),
            UserKey::Localised(key) => Some(key.clone()),
        }
    }

    /// Can take milliseconds, so a receiver asks only once a digest has proved right.
    pub(super) fn privacy_key(&self, engine_id: &[u8]) -> Option<PrivKey> {
        match self.privacy.as_ref()? {
            (privacy, UserKey::Master(master)) => {
                PrivKey::from_master_key(master, privacy.protocol(), engine_id).ok()
            }
            (_, UserKey::Localised(key)) => Some(key.clone()),
        }
    }

    pub(super) fn keys(&self, engine_id: &[u8]) -> Option<Keys> {
        Some(Keys {
            auth: self.auth_key(engine_id)?,
            privacy: self.privacy_key(engine_id),
        })
    }

    /// The same cipher with the other key extension, if this user's key needs extending.
    pub(super) fn other_key_extension(&self) -> Option<Privacy> {
        let (privacy, UserKey::Master(_)) = self.privacy.as_ref()? else {
            return None;
        };
        let other = match privacy {
            Privacy::Aes192 => Privacy::Aes192Cisco,
            Privacy::Aes256 => Privacy::Aes256Cisco,
            Privacy::Aes192Cisco => Privacy::Aes192,
            Privacy::Aes256Cisco => Privacy::Aes256,
            _ => return None,
        };

        let is_extended = self.auth()?.protocol().digest_len() < privacy.protocol().key_len();
        is_extended.then_some(other)
    }
}

/// Reads an algorithm and its secret, which must both be there or both be absent.
///
/// The outer `None` means that a mistake was reported.
fn read_pair<K: Keyword>(
    table: &mut Table,
    used_for: KeyUse,
    forms: &[KeyForm],
) -> Option<Option<(K, GivenKey)>> {
    // Asking for every key makes it known, so that a mistyped one gets a hint.
    let mut secrets = Vec::new();
    for &form in forms {
        secrets.extend(
            table
                .node(used_for.secret_key(form))
                .map(|node| (form, node)),
        );
    }
    if secrets.is_empty() && !table.has(used_for.algorithm_key()) {
        table.node(used_for.algorithm_key());
        return Some(None);
    }

    // Both are read before either is checked, so that both mistakes are reported.
    let algorithm = table.required(used_for.algorithm_key());
    let given = match &secrets[..] {
        [] => table
            .required(used_for.secret_key(KeyForm::Password))
            .map(GivenKey::password),
        [(form, node)] => node.parse().map(|text| GivenKey { form: *form, text }),
        [(_, first), (_, second), ..] => {
            let cause = format!("`{}` contradicts `{}`", second.key(), first.key());
            second.report(Problem::new(cause).hint("remove one of them"));
            None
        }
    };
    Some(Some((algorithm?, given?)))
}
