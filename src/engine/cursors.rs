//! Keeps the place in history of each events feed, and of a cluster node's publisher.

use super::{Engine, EngineRole};
use crate::{
    model::Id,
    records::{Cursor, CursorOwner, Item, Key},
};

impl Engine {
    /// The last event that `owner` has dealt with.
    pub fn cursor(&self, owner: &CursorOwner) -> Option<Id> {
        self.cursors.get(owner).copied()
    }

    /// Notes that `owner` has dealt with the events up to this one.
    pub fn move_cursor(&mut self, owner: CursorOwner, event: Id) {
        // A reload may have removed a feed while it was sending.
        if self.cursors.contains_key(&owner) {
            self.put_cursor(owner, event);
        }
    }

    /// Starts a new reader at the next event, and forgets one that is gone.
    pub(super) fn configure_cursors(&mut self) {
        let mut owners = Vec::new();
        for target in self.outbox.targets() {
            if target.route.feed {
                owners.push(CursorOwner::Feed(target.route.name.clone()));
            }
        }
        if self.role == EngineRole::Spool {
            owners.push(CursorOwner::Publisher);
        }

        let known: Vec<_> = self.cursors.keys().cloned().collect();
        for owner in known {
            if !owners.contains(&owner) {
                self.cursors.remove(&owner);
                self.ledger.delete(Key::Cursor(owner));
            }
        }

        for owner in owners {
            if !self.cursors.contains_key(&owner) {
                self.put_cursor(owner, self.last_id());
            }
        }
    }

    fn put_cursor(&mut self, owner: CursorOwner, event: Id) {
        self.cursors.insert(owner.clone(), event);
        self.ledger.put(Item::Cursor(Cursor::at(owner, event)));
    }
}
