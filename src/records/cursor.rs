//! How far each reader of history has got.

use std::fmt;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::Pacing;
use crate::model::{Id, Text};

/// Starts the stored name of a pacing. No target's name has a control character.
const PACING_MARK: char = '\t';

/// The last event that a reader of history has dealt with, or the pacing of a queue or an account.
///
/// A pacing is not an item of its own, since a node of release 0.1.0 stops at an item that it does
/// not know. It takes this for the cursor of a feed that is gone.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Cursor {
    #[serde(rename = "target")]
    pub owner: CursorOwner,
    pub event: Id,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pacing: Option<Pacing>,
}

impl Cursor {
    pub fn at(owner: CursorOwner, event: Id) -> Self {
        Self {
            owner,
            event,
            pacing: None,
        }
    }

    pub fn of_pacing(owner: CursorOwner, pacing: Pacing) -> Self {
        Self {
            owner,
            event: Id::default(),
            pacing: Some(pacing),
        }
    }
}

/// A reader of history.
///
/// It is stored as a target's name. The publisher has the empty name, which no target can have.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(from = "Text", into = "Text")]
pub enum CursorOwner {
    /// The task that takes a node's spooled traps to its cluster.
    Publisher,
    /// The events feed of this name.
    Feed(Text),
    /// A queue or an account, by its stored name.
    Pacing(Text),
}

impl CursorOwner {
    /// The name is hashed, since an account's may hold a user name that is a token.
    pub fn pacing(name: &str) -> Self {
        let hash = xxh3_64(name.as_bytes());
        Self::Pacing(format!("{PACING_MARK}{hash:016x}").into())
    }

    pub fn is_pacing(&self) -> bool {
        matches!(self, Self::Pacing(_))
    }
}

impl From<Text> for CursorOwner {
    fn from(stored: Text) -> Self {
        if stored.is_empty() {
            Self::Publisher
        } else if stored.starts_with(PACING_MARK) {
            Self::Pacing(stored)
        } else {
            Self::Feed(stored)
        }
    }
}

impl From<CursorOwner> for Text {
    fn from(owner: CursorOwner) -> Self {
        match owner {
            CursorOwner::Publisher => Self::default(),
            CursorOwner::Feed(name) | CursorOwner::Pacing(name) => name,
        }
    }
}

/// The stored name, which is part of the cursor's key in the database.
impl fmt::Display for CursorOwner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&Text::from(self.clone()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::records::Item;

    #[test]
    fn cursors_keep_their_stored_forms() {
        let owners = [
            (CursorOwner::Publisher, ""),
            (CursorOwner::Feed("archive".into()), "archive"),
        ];
        for (owner, name) in owners {
            let item = Item::Cursor(Cursor::at(owner, Id(7)));
            let json = format!(r#"{{"cursor":{{"target":"{name}","event":"0000000000000007"}}}}"#);
            assert_eq!(serde_json::to_string(&item).unwrap(), json);
            assert_eq!(serde_json::from_str::<Item>(&json).unwrap(), item);

            let key = item.key();
            assert_eq!(key.to_string(), format!("cursor/{name}"));
            assert_eq!(
                serde_json::to_string(&key).unwrap(),
                format!(r#"{{"cursor":"{name}"}}"#)
            );
        }
    }
}
