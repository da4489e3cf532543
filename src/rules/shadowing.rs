//! Names the built-in alerts that the user's rules hide or lower, by coming before the packs.

use std::collections::{BTreeMap, BTreeSet};

use super::{PACKS, RuleSet, file::Case, names::Selector, packs::Pack};
use crate::{
    mib::{self, Catalog},
    model::{Action, Oid, Severity, Text},
    source::{Diagnostic, Problem},
};

/// A rule for a hundred traps is known by its name.
const NAMED_TRAPS: usize = 3;

/// One rule of the user's, and what it does to built-in alerts.
pub struct Shadowing {
    pub rule: Text,
    /// Whether it does so only where its `when` holds, which is more likely to be meant.
    pub is_conditional: bool,
    pub diagnostic: Diagnostic,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Effect {
    Hides,
    Lowers,
    HidesRecovery,
}

/// The names of the traps, by effect and built-in rule.
type Effects<'r> = BTreeMap<Effect, BTreeMap<&'static str, BTreeSet<&'r str>>>;

impl RuleSet {
    /// This compiles each pack that the user's rules reach into, so a daemon does not call it.
    pub fn shadowings(&self) -> Vec<Shadowing> {
        let cases: Vec<_> = self
            .enabled_user_cases()
            .filter(|case| !case.is_fallback)
            .collect();
        let rules = cases.chunk_by(|a, b| a.rule == b.rule);
        rules.filter_map(|rule| self.shadowing(rule)).collect()
    }

    fn shadowing(&self, rule: &[&Case]) -> Option<Shadowing> {
        let effects = self.effects(rule);
        if effects.is_empty() {
            return None;
        }

        let first = rule.first()?;
        let is_conditional = rule.iter().all(|case| !case.when.is_empty());
        let scope = if is_conditional {
            "where its `when` holds, "
        } else {
            ""
        };

        let cause = format!("{scope}the rule `{}` {}", first.rule, describe(&effects));
        let hint = "if that is not meant, remove it or give it `fallback = true`";
        let problem = Problem::new(cause).hint(hint);
        Some(Shadowing {
            rule: first.rule.clone(),
            is_conditional,
            diagnostic: problem.at(&first.file, Some(first.line)),
        })
    }

    fn effects(&self, rule: &[&Case]) -> Effects<'_> {
        let mut effects = Effects::new();
        for pack in PACKS.iter().filter(|pack| may_overlap(rule, pack)) {
            for built_in in self.enabled_cases_of(pack) {
                for oid in built_in.traps.iter().map(Selector::oid) {
                    let Some(effect) = effect(rule, built_in, oid, self.catalog()) else {
                        continue;
                    };
                    let rules = effects.entry(effect).or_default();
                    let traps = rules.entry(&built_in.rule).or_default();
                    traps.extend(self.catalog().notification(oid).map(|trap| trap.name()));
                }
            }
        }

        // An alert that is hidden has no recovery to miss.
        let hidden = effects.get(&Effect::Hides).cloned().unwrap_or_default();
        if let Some(recoveries) = effects.get_mut(&Effect::HidesRecovery) {
            recoveries.retain(|name, _| !hidden.contains_key(name));
        }
        effects.retain(|_, rules| !rules.is_empty());
        effects
    }
}

fn may_overlap(rule: &[&Case], pack: &Pack) -> bool {
    let mut selectors = rule.iter().flat_map(|case| &case.traps);
    selectors.any(|selector| match selector {
        Selector::Subtree(root) if mib::enterprise(root).is_none() => true,
        _ => pack.serves(selector.oid()),
    })
}

/// What the user's rule does to a built-in case, for the trap at `oid`.
fn effect(rule: &[&Case], built_in: &Case, oid: &Oid, catalog: &Catalog) -> Option<Effect> {
    let cases = rule
        .iter()
        .filter(|case| case.traps.iter().any(|selector| selector.selects(oid)));
    let does = |action: Action| cases.clone().any(|case| case.action == action);
    let mutes = does(Action::Notify) || does(Action::Drop);

    match built_in.action {
        Action::Raise if does(Action::Raise) => {
            let stated = catalog.notification(oid).filter(|trap| !trap.is_wide());
            let default = stated.and_then(|trap| trap.severity());
            let worst = cases
                .filter(|case| case.action == Action::Raise)
                .map(|case| case.severity.or(default).unwrap_or(Severity::Warning))
                .max();
            (worst < built_in.severity).then_some(Effect::Lowers)
        }
        Action::Raise if mutes => Some(Effect::Hides),
        Action::Clear if mutes && !does(Action::Clear) => Some(Effect::HidesRecovery),
        _ => None,
    }
}

fn describe(effects: &Effects) -> String {
    let mut clauses = Vec::new();
    for (effect, rules) in effects {
        let verb = match effect {
            Effect::Hides => "hides",
            Effect::Lowers => "lowers the severity of",
            Effect::HidesRecovery => "hides the recovery of",
        };
        let noun = if rules.len() == 1 { "alert" } else { "alerts" };
        let alerts: Vec<_> = rules
            .iter()
            .map(|(rule, traps)| name_alert(rule, traps))
            .collect();
        clauses.push(format!("{verb} the built-in {noun} {}", alerts.join(", ")));
    }
    clauses.join(", and ")
}

fn name_alert(rule: &str, traps: &BTreeSet<&str>) -> String {
    if traps.is_empty() || traps.len() > NAMED_TRAPS {
        return format!("`{rule}`");
    }
    let traps: Vec<_> = traps.iter().copied().collect();
    format!("`{rule}` ({})", traps.join(", "))
}
