//! The community or user that a sender authenticates with.

use super::{KeyForm, User};
use crate::{
    model::{Secret, Version},
    source::{Problem, Table},
};

#[derive(Clone, Debug)]
pub enum Credentials {
    V1(Secret),
    V2c(Secret),
    V3(User),
}

impl Credentials {
    /// Takes `version`, and then `community`, or `user` with `auth`, `privacy` and their passwords.
    /// The version is 3 by default if there is a `user`, and else 2c.
    pub fn read(table: &mut Table) -> Option<Self> {
        let implied = if table.has("user") {
            Version::V3
        } else {
            Version::V2c
        };
        let version = match table.node("version") {
            Some(node) => node.parse().unwrap_or(implied),
            None => implied,
        };

        let inapplicable: &[_] = match version {
            Version::V3 => &["community"],
            _ => &[
                "user",
                "auth",
                "auth_password",
                "privacy",
                "privacy_password",
            ],
        };
        for node in inapplicable.iter().filter_map(|key| table.node(key)) {
            let cause = format!("`{}` has no use in SNMP version {version}", node.key());
            node.report(Problem::new(cause).hint("remove it, or change `version`"));
        }

        match version {
            Version::V1 => table.required("community").map(Self::V1),
            Version::V2c => table.required("community").map(Self::V2c),
            Version::V3 => User::read(table, "user", &[KeyForm::Password])?
                .for_sending()
                .map_err(|problem| table.report(problem))
                .ok()
                .map(Self::V3),
        }
    }
}
