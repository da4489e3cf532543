//! Decides which traps a silence means by a name.

use std::sync::{Arc, OnceLock};

use foldhash::HashSet;

use crate::{
    mib::Catalog,
    model::{Text, Trap},
};

/// A name means the built-in and the user's notifications that have it. Only a name that none of
/// them has means those of the wide catalog. So a silence on `linkDown` mutes no other vendor's.
#[derive(Debug)]
pub struct TrapNames {
    /// Without the wide catalog.
    catalog: Catalog,
    /// The names of its notifications in lower case, gathered on first use.
    own: OnceLock<HashSet<Text>>,
}

impl TrapNames {
    pub fn new(catalog: &Catalog) -> Arc<Self> {
        Arc::new(Self {
            catalog: catalog.without_wide(),
            own: OnceLock::new(),
        })
    }

    /// Whether the bare `name`, in any letter case, means this trap.
    pub fn means(&self, name: &str, trap: &Trap) -> bool {
        let (Some(given), Some(oid)) = (&trap.name, &trap.oid) else {
            return false;
        };
        if !given.eq_ignore_ascii_case(name) {
            return false;
        }
        self.catalog.notification(oid).is_some() || !self.is_own(given)
    }

    fn is_own(&self, name: &Text) -> bool {
        let own = self.own.get_or_init(|| {
            let notifications = self.catalog.notifications();
            notifications
                .map(|found| Text::from(found.name()).to_ascii_lowercase())
                .collect()
        });
        own.contains(&name.to_ascii_lowercase())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::mib::Definition;

    fn trap_of(definition: Definition) -> Trap {
        Trap {
            oid: Some(definition.oid()),
            name: Some(definition.name().into()),
            ..Trap::of_trapline()
        }
    }

    #[test]
    fn a_name_means_a_wide_trap_only_if_no_other_has_it() {
        let catalog = Catalog::builtin();
        let names = TrapNames::new(&catalog);
        assert!(names.means("LINKDOWN", &trap_of(catalog.named("linkDown")[0])));

        let juniper = trap_of(catalog.named("jnxPowerSupplyFailure")[0]);
        assert!(names.means("jnxpowersupplyfailure", &juniper));
        assert!(!names.means("linkDown", &juniper));

        let mut namesakes = catalog.wide_notifications();
        namesakes.retain(|found| found.name().eq_ignore_ascii_case("linkDown"));
        assert!(namesakes.len() > 1);
        for namesake in namesakes {
            assert!(!names.means("linkDown", &trap_of(namesake)), "{namesake}");
        }
    }
}
