//! `communities` and `users`: whose traps may start a program or be forwarded.

use crate::{
    model::{Event, Secret, Text},
    source::Table,
};

/// With neither key, everyone's.
pub struct Senders {
    communities: Option<Vec<Secret>>,
    users: Option<Vec<Text>>,
}

impl Senders {
    pub fn read(table: &mut Table) -> Self {
        Self {
            communities: table.optional("communities"),
            users: table.optional("users"),
        }
    }

    pub fn needs_community(&self) -> bool {
        self.communities.is_some()
    }

    /// What Trapline itself reports has no sender, and always passes.
    pub fn admit(&self, event: Option<&Event>) -> bool {
        fn lists<T: PartialEq>(list: &Option<Vec<T>>, one: &Option<T>) -> bool {
            list.as_ref()
                .zip(one.as_ref())
                .is_some_and(|(list, one)| list.contains(one))
        }
        let Some(trap) = event
            .filter(|event| event.source.is_some())
            .map(Event::trap)
        else {
            return true;
        };
        (self.communities.is_none() && self.users.is_none())
            || lists(&self.communities, &trap.community)
            || lists(&self.users, &trap.user)
    }
}
