//! How far each reader of history has got.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::model::{Id, Text};

/// The last event that a reader of history has dealt with.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Cursor {
    #[serde(rename = "target")]
    pub owner: CursorOwner,
    pub event: Id,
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
}

impl From<Text> for CursorOwner {
    fn from(stored: Text) -> Self {
        if stored.is_empty() {
            Self::Publisher
        } else {
            Self::Feed(stored)
        }
    }
}

impl From<CursorOwner> for Text {
    fn from(owner: CursorOwner) -> Self {
        match owner {
            CursorOwner::Publisher => Self::default(),
            CursorOwner::Feed(name) => name,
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
            let item = Item::Cursor(Cursor {
                owner,
                event: Id(7),
            });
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
