//! What `disabled_rules` switches off.

use foldhash::HashSet;

use super::{
    PACKS,
    file::Case,
    layer::Layer,
    packs::{self, Pack},
};
use crate::{
    model::{Text, Verdict},
    source::{Node, Problem},
};

/// Each name is spelled as its pack or rule spells it.
#[derive(Debug, Default)]
pub struct Disabled {
    own: HashSet<Text>,
    /// Packs, their rules, and `inferred`.
    built_in: HashSet<&'static str>,
}

impl Disabled {
    /// A name that nothing has is reported on its node.
    pub fn read(nodes: &[Node], user: &Layer) -> Self {
        let mut disabled = Self::default();
        for node in nodes {
            if let Some(name) = node.parse::<String>() {
                node.check(disabled.add(name.trim(), user));
            }
        }
        disabled
    }

    fn add(&mut self, name: &str, user: &Layer) -> Result<(), Problem> {
        let own_names = || user.cases.iter().map(|case| case.rule.as_str());
        let own = own_names().find(|known| known.eq_ignore_ascii_case(name));
        let built_in = built_in_names().find(|known| known.eq_ignore_ascii_case(name));

        match (own, built_in) {
            // A user's copy of a built-in rule stays on when the original is switched off. But where
            // the user's rule may be the older of the two, the name goes on meaning that one.
            (Some(own), _) if !packs::is_of_first_release(name) => self.own.insert(own.into()),
            (_, Some(built_in)) => self.built_in.insert(built_in),
            _ => {
                let known = built_in_names()
                    .map(|known| known as &str)
                    .chain(own_names());
                return Err(Problem::unknown("pack or rule", name, known));
            }
        };
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.own.is_empty() && self.built_in.is_empty()
    }

    pub fn has_own(&self, case: &Case) -> bool {
        self.own.contains(&case.rule)
    }

    pub fn has_built_in(&self, pack: &Pack, rule: &str) -> bool {
        self.built_in.contains(pack.name) || self.built_in.contains(rule)
    }

    pub fn has_inference(&self) -> bool {
        self.built_in.contains(Verdict::INFERRED)
    }
}

fn built_in_names() -> impl Iterator<Item = &'static str> {
    let packs = PACKS.iter().map(|pack| pack.name);
    let rules = PACKS.iter().flat_map(Pack::rule_names);
    packs.chain(rules).chain([Verdict::INFERRED])
}
