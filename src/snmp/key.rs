//! The forms in which an SNMPv3 user's secret is given, and the keys that come of each.

use async_snmp::v3::{AuthProtocol, LocalizedKey, MasterKey, PrivKey, PrivProtocol};

use crate::{model::Secret, source::Problem};

/// The shortest password that RFC 3414 allows, in bytes.
pub const SHORTEST_PASSWORD: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum KeyForm {
    Password,
    /// A password's digest, in hex, which serves every engine. RFC 3414 calls it Ku.
    Master,
    /// The key for one engine, in hex. RFC 3414 calls it Kul.
    Localised,
}

/// Which of a user's two secrets is meant.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum KeyUse {
    Auth,
    Privacy,
}

impl KeyUse {
    /// The config key that names the algorithm.
    pub fn algorithm_key(self) -> &'static str {
        match self {
            Self::Auth => "auth",
            Self::Privacy => "privacy",
        }
    }

    /// The config key that gives the secret in this form.
    pub fn secret_key(self, form: KeyForm) -> &'static str {
        match (self, form) {
            (Self::Auth, KeyForm::Password) => "auth_password",
            (Self::Auth, KeyForm::Master) => "auth_master_key",
            (Self::Auth, KeyForm::Localised) => "auth_key",
            (Self::Privacy, KeyForm::Password) => "privacy_password",
            (Self::Privacy, KeyForm::Master) => "privacy_master_key",
            (Self::Privacy, KeyForm::Localised) => "privacy_key",
        }
    }
}

/// A secret as people write it.
#[derive(Clone, Debug)]
pub struct GivenKey {
    pub form: KeyForm,
    pub text: Secret,
}

impl GivenKey {
    pub fn password(text: Secret) -> Self {
        Self {
            form: KeyForm::Password,
            text,
        }
    }

    pub(super) fn is_short_password(&self) -> bool {
        self.form == KeyForm::Password && self.text.expose().len() < SHORTEST_PASSWORD
    }

    pub(super) fn for_auth(&self, hash: AuthProtocol) -> Result<UserKey<LocalizedKey>, Problem> {
        let name = KeyUse::Auth.secret_key(self.form);
        self.derive(name, hash, |bytes| {
            LocalizedKey::from_bytes(hash, bytes).map_err(|_| wrong_length(name, hash.digest_len()))
        })
    }

    /// The privacy key is derived with the auth algorithm's hash too.
    pub(super) fn for_privacy(
        &self,
        hash: AuthProtocol,
        cipher: PrivProtocol,
    ) -> Result<UserKey<PrivKey>, Problem> {
        let name = KeyUse::Privacy.secret_key(self.form);
        self.derive(name, hash, |bytes| {
            PrivKey::from_bytes(cipher, bytes).map_err(|_| wrong_length(name, cipher.key_len()))
        })
    }

    /// `name` is what the errors call it. None of them quotes it.
    fn derive<K>(
        &self,
        name: &str,
        hash: AuthProtocol,
        localised: impl FnOnce(Vec<u8>) -> Result<K, Problem>,
    ) -> Result<UserKey<K>, Problem> {
        match self.form {
            KeyForm::Password => {
                // RFC 3414 hashes a megabyte of the password's repetitions, so a short one gives
                // the same key when it is repeated to a length that the library takes.
                let password = self.text.expose();
                let times = SHORTEST_PASSWORD.div_ceil(password.len().max(1));
                MasterKey::from_str_password(hash, &password.repeat(times))
                    .map(UserKey::Master)
                    .map_err(|_| Problem::new(format!("`{name}` is empty")))
            }
            KeyForm::Master => MasterKey::from_bytes(hash, self.bytes(name)?)
                .map(UserKey::Master)
                .map_err(|_| wrong_length(name, hash.digest_len())),
            KeyForm::Localised => localised(self.bytes(name)?).map(UserKey::Localised),
        }
    }

    fn bytes(&self, name: &str) -> Result<Vec<u8>, Problem> {
        super::engine_id::parse_hex(self.text.expose()).ok_or_else(|| {
            Problem::new(format!("`{name}` is not in hex"))
                .hint("write the key's bytes in hex, or give the password instead")
        })
    }
}

fn wrong_length(name: &str, bytes: usize) -> Problem {
    Problem::new(format!(
        "`{name}` must have {bytes} bytes for this algorithm"
    ))
    .hint("check the algorithm, or give the password instead")
}

/// A key that is ready to be localised, or that is so already.
#[derive(Clone, Debug)]
pub(super) enum UserKey<K> {
    Master(MasterKey),
    Localised(K),
}
