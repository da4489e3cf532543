//! An SNMPv3 user: a name, and the keys that its security level needs.

use async_snmp::v3::{AuthProtocol, LocalizedKey, MasterKey, PrivKey, PrivProtocol};
use xxhash_rust::xxh3::Xxh3;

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
    auth: Option<(Auth, MasterKey)>,
    privacy: Option<(Privacy, MasterKey)>,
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
    /// Takes a millisecond or two for each password.
    pub fn new(
        name: &str,
        auth: Option<(Auth, Secret)>,
        privacy: Option<(Privacy, Secret)>,
    ) -> Result<Self, Problem> {
        if name.is_empty() {
            return Err(Problem::new("a user's name cannot be empty"));
        }

        let mut user = Self {
            name: name.into(),
            auth: None,
            privacy: None,
            fingerprint: 0,
        };
        let Some((auth, auth_password)) = auth else {
            if privacy.is_some() {
                let problem = Problem::new("SNMPv3 has no privacy without authentication");
                return Err(problem.hint("set `auth` too"));
            }
            return Ok(user);
        };

        let mut fingerprint = Xxh3::new();
        let key = master_key(auth, &auth_password, "auth")?;
        fingerprint.update(auth.as_str().as_bytes());
        fingerprint.update(key.as_bytes());
        user.auth = Some((auth, key));

        if let Some((privacy, password)) = privacy {
            // The privacy key is derived with the auth algorithm's hash too.
            let key = master_key(auth, &password, "privacy")?;
            fingerprint.update(privacy.as_str().as_bytes());
            fingerprint.update(key.as_bytes());
            user.privacy = Some((privacy, key));
        }

        user.fingerprint = fingerprint.digest128();
        Ok(user)
    }

    /// Reads the name from `name_key`, and `auth`, `privacy` and their passwords.
    ///
    /// Returns `None` if any is wrong, so that a mistake never yields a user of a lower level.
    pub(super) fn read(table: &mut Table, name_key: &'static str) -> Option<Self> {
        let name = table.required::<String>(name_key);
        let auth = read_pair(table, "auth", "auth_password");
        let privacy = read_pair(table, "privacy", "privacy_password");

        match Self::new(&name?, auth?, privacy?) {
            Ok(user) => Some(user),
            Err(problem) => {
                table.report(problem);
                None
            }
        }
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
        self.auth.as_ref()?.1.localize(engine_id).ok()
    }

    /// Can take milliseconds, so a receiver asks only once a digest has proved right.
    pub(super) fn privacy_key(&self, engine_id: &[u8]) -> Option<PrivKey> {
        let (privacy, master) = self.privacy.as_ref()?;
        PrivKey::from_master_key(master, privacy.protocol(), engine_id).ok()
    }

    pub(super) fn keys(&self, engine_id: &[u8]) -> Option<Keys> {
        Some(Keys {
            auth: self.auth_key(engine_id)?,
            privacy: self.privacy_key(engine_id),
        })
    }

    /// The same cipher with the other key extension, if this user's key needs extending.
    pub(super) fn other_key_extension(&self) -> Option<Privacy> {
        let (privacy, _) = self.privacy.as_ref()?;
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

/// Reads an algorithm and its password, which must both be there or both be absent.
///
/// The outer `None` means that a mistake was reported.
fn read_pair<K: Keyword>(
    table: &mut Table,
    algorithm: &'static str,
    password: &'static str,
) -> Option<Option<(K, Secret)>> {
    if !table.has(algorithm) && !table.has(password) {
        // Asking for the keys makes them known, so that a mistyped one gets a hint.

        return Some(table.optional(algorithm).zip(table.optional(password)));
    }

    // Both are read before either is checked, so that both mistakes are reported.
    let algorithm = table.required(algorithm);
    let password = table.required(password);
    Some(Some((algorithm?, password?)))
}

/// `which` names the password in the error.
fn master_key(auth: Auth, password: &Secret, which: &str) -> Result<MasterKey, Problem> {
    MasterKey::from_str_password(auth.protocol(), password.expose()).map_err(|_| {
        Problem::new(format!("the {which} password is shorter than 8 characters"))
            .hint("SNMPv3 needs a longer one, on the device too")
    })
}
