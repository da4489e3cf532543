//! The user's rules and the built-in packs, compiled.

use std::sync::Arc;

use compact_str::format_compact;
use foldhash::HashSet;
use xxhash_rust::xxh3::xxh3_64;

use super::{
    PACKS, Script, fallback,
    file::Case,
    layer::{Layer, RenderedCase},
    packs,
};
use crate::{
    mib::{Catalog, Definition},
    model::{Action, Classes, Severity, Text, Trap, Verdict, clip, one_line},
    source::{Document, Node, Problem},
};

/// Each open alert holds its key twice. A longer one is cut, and ends in a hash of the whole.
const MAX_KEY_BYTES: usize = 160;

/// Room for a whole log line. The varbinds themselves are always in the event.
const MAX_SUMMARY_CHARS: usize = 500;

#[derive(Debug)]
pub struct RuleSet {
    user: Layer,
    /// A flag for each case of the user's rules.
    disabled_in_user: Vec<bool>,
    /// A flag for each case of the packs. The packs themselves are shared by all rule sets.
    disabled_in_packs: Vec<bool>,
}

impl RuleSet {
    /// Compiles the user's rule files, and switches off the packs and rules named in `disabled`.
    ///
    /// Mistakes are reported on the documents.
    pub fn compile(user_files: &[Document], disabled: &[Node], catalog: &Arc<Catalog>) -> Self {
        let user = Layer::compile(user_files, catalog);
        let mut rules = Self {
            disabled_in_user: vec![false; user.cases.len()],
            disabled_in_packs: vec![false; packs::compiled().cases.len()],
            user,
        };

        for node in disabled {
            if let Some(name) = node.parse::<String>()
                && let Err(problem) = rules.disable(name.trim())
            {
                node.report(problem);
            }
        }
        rules
    }

    /// Switches off the pack or rule called `name`.
    fn disable(&mut self, name: &str) -> Result<(), Problem> {
        // The packs come first, so that a user's copy of a built-in rule stays on when the
        // original is switched off.
        let built_in = &packs::compiled().cases;
        let pack = packs::file_name(name);
        if mark(built_in, &mut self.disabled_in_packs, |case| {
            case.rule.eq_ignore_ascii_case(name) || case.file.eq_ignore_ascii_case(&pack)
        }) {
            return Ok(());
        }

        let own = &self.user.cases;
        if mark(own, &mut self.disabled_in_user, |case| {
            case.rule.eq_ignore_ascii_case(name)
        }) {
            return Ok(());
        }

        let rules = built_in.iter().chain(own).map(|case| case.rule.as_str());
        let known = PACKS.iter().map(|(name, _)| *name).chain(rules);
        Err(Problem::unknown("pack or rule", name, known))
    }

    /// The built-in packs alone, on the built-in catalog.
    pub fn builtin() -> Self {
        Self::compile(&[], &[], &Catalog::builtin())
    }

    /// Judges a trap. The verdict depends on nothing else, so it can be reused for repeats.
    pub fn judge(&self, trap: &Trap) -> Verdict {
        let found = self.find(trap);
        let case = found.map(|(_, case)| case);
        let rendered = match found {
            Some((layer, case)) => layer.render(case, trap),
            None => RenderedCase::default(),
        };

        // The MIBs are consulted only for what the rule leaves open.
        let action = case.map_or(Action::Notify, |case| case.action);
        let severity = match case.and_then(|case| case.severity) {
            Some(severity) => severity,
            None => self.default_severity(action, trap),
        };
        let key = match rendered.key {
            Some(key) => key,
            None => fallback::key(trap, self.definition(trap)).into(),
        };
        let summary = match rendered.summary {
            Some(summary) => summary,
            None => fallback::summary(trap, self.definition(trap)),
        };

        Verdict {
            rule: case.map(|case| case.rule.clone()),
            action,
            key: bounded_key(&key),
            severity,
            classes: match case {
                Some(case) if case.log_line => Classes::of_log_line(severity),
                _ => Classes::of_trap(severity),
            },
            summary: one_line(&clip(summary.trim(), MAX_SUMMARY_CHARS)).into(),
            handling: case.map(|case| case.handling).unwrap_or_default(),
        }
    }

    /// The file and line of the rule or case that judges this trap.
    pub fn origin(&self, trap: &Trap) -> Option<(&str, usize)> {
        self.find(trap).map(|(_, case)| (&*case.file, case.line))
    }

    /// The number of enabled rules: the user's, and then the built-in ones.
    pub fn counts(&self) -> (usize, usize) {
        (
            count_enabled_rules(&self.user, &self.disabled_in_user),
            count_enabled_rules(packs::compiled(), &self.disabled_in_packs),
        )
    }

    /// The file and line of each raise of the user's with no key to clear it by, and no expiry.
    pub fn endless_raises(&self) -> impl Iterator<Item = (&str, usize)> {
        enabled_cases(&self.user, &self.disabled_in_user)
            .filter(|case| {
                case.action == Action::Raise
                    && case.key.is_none()
                    && case.handling.expires.is_none()
            })
            .map(|case| (&*case.file, case.line))
    }

    /// The `[[test]]` tables of the user's files.
    pub fn scripts(&self) -> &[Script] {
        &self.user.scripts
    }

    pub fn catalog(&self) -> &Catalog {
        &self.user.catalog
    }

    /// The case that judges `trap`. The user's rules come before the packs.
    fn find(&self, trap: &Trap) -> Option<(&Layer, &Case)> {
        if let Some(case) = self.user.find(trap, &self.disabled_in_user) {
            return Some((&self.user, case));
        }

        let packs = packs::compiled();
        Some((packs, packs.find(trap, &self.disabled_in_packs)?))
    }

    fn definition(&self, trap: &Trap) -> Option<Definition<'_>> {
        self.catalog().notification(trap.oid.as_ref()?)
    }

    /// The severity of a trap whose rule gives none, or that has no rule.
    fn default_severity(&self, action: Action, trap: &Trap) -> Severity {
        let default = match action {
            Action::Clear => return Severity::Info,
            Action::Raise => Severity::Warning,
            _ => Severity::Info,
        };
        self.definition(trap)
            .and_then(Definition::severity)
            .unwrap_or(default)
    }
}

/// Sets the flag of each case that is `wanted`, and returns whether there was one.
fn mark(cases: &[Case], flags: &mut [bool], wanted: impl Fn(&Case) -> bool) -> bool {
    let mut found = false;
    for (case, flag) in cases.iter().zip(flags) {
        if wanted(case) {
            *flag = true;
            found = true;
        }
    }
    found
}

fn enabled_cases<'a>(layer: &'a Layer, disabled: &[bool]) -> impl Iterator<Item = &'a Case> {
    layer
        .cases
        .iter()
        .zip(disabled)
        .filter(|(_, disabled)| !**disabled)
        .map(|(case, _)| case)
}

fn count_enabled_rules(layer: &Layer, disabled: &[bool]) -> usize {
    let names: HashSet<_> = enabled_cases(layer, disabled)
        .map(|case| &case.rule)
        .collect();
    names.len()
}

fn bounded_key(key: &str) -> Text {
    const HASH_BYTES: usize = "~0123456789abcdef".len();
    let key = one_line(key.trim());
    if key.len() <= MAX_KEY_BYTES {
        return key.into();
    }

    // The hash keeps two keys apart that differ only after the cut.
    let cut = (0..=MAX_KEY_BYTES - HASH_BYTES)
        .rfind(|at| key.is_char_boundary(*at))
        .unwrap_or(0);
    format_compact!("{}~{:016x}", &key[..cut], xxh3_64(key.as_bytes()))
}
