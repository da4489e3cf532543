//! The user's rules and the built-in packs, compiled.

use std::sync::Arc;

use compact_str::format_compact;
use foldhash::{HashMap, HashSet};
use xxhash_rust::xxh3::xxh3_64;

use super::{
    PACKS, Script, fallback,
    file::{self, Case},
    index::Index,
    packs,
    template::{GAP, Jinja, Scope, close_gaps},
};
use crate::{
    mib::Catalog,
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
    disabled_in_user: Vec<bool>,
    disabled_in_packs: Vec<bool>,
}

/// Rule files that were compiled together, against one catalog.
#[derive(Debug)]
pub struct Layer {
    pub cases: Vec<Case>,
    pub scripts: Vec<Script>,
    index: Index,
    jinja: Jinja,
    catalog: Arc<Catalog>,
}

impl RuleSet {
    /// Mistakes are reported on the documents. `disabled` holds the names of packs and rules.
    pub fn compile(user_files: &[Document], disabled: &[Node], catalog: &Arc<Catalog>) -> Self {
        let user = Layer::compile(user_files, catalog);
        let packs = packs::compiled();
        let (mut disabled_in_user, mut disabled_in_packs) = (
            vec![false; user.cases.len()],
            vec![false; packs.cases.len()],
        );
        for node in disabled {
            let Some(name) = node.parse::<String>() else {
                continue;
            };
            let (name, pack) = (name.trim(), packs::file_name(name.trim()));
            let is_named = |case: &Case| case.rule.eq_ignore_ascii_case(name);
            let is_in_pack = |case: &Case| case.file.eq_ignore_ascii_case(&pack);
            // A user's copy of a built-in rule stays on when the original is switched off.
            if !packs.mark(&mut disabled_in_packs, |case| {
                is_named(case) || is_in_pack(case)
            }) && !user.mark(&mut disabled_in_user, is_named)
            {
                let rules = packs
                    .cases
                    .iter()
                    .chain(&user.cases)
                    .map(|case| case.rule.as_str());
                let known = PACKS.iter().map(|(name, _)| *name).chain(rules);
                node.report(Problem::unknown("pack or rule", name, known));
            }
        }
        Self {
            user,
            disabled_in_user,
            disabled_in_packs,
        }
    }

    /// The built-in packs alone, on the built-in catalog.
    pub fn builtin() -> Self {
        Self::compile(&[], &[], &Catalog::builtin())
    }

    /// Depends on nothing but the trap, so a verdict may be kept for its repeats.
    pub fn judge(&self, trap: &Trap) -> Verdict {
        let definition = || self.catalog().notification(trap.oid.as_ref()?);
        let found = self.find(trap);
        let case = found.map(|(_, case)| case);
        let (key, summary) = found.map_or((None, None), |(layer, case)| layer.render(case, trap));
        let action = case.map_or(Action::Notify, |case| case.action);
        let severity = case
            .and_then(|case| case.severity)
            .unwrap_or_else(|| match action {
                Action::Clear => Severity::Info,
                Action::Raise => definition()
                    .and_then(|d| d.severity())
                    .unwrap_or(Severity::Warning),
                _ => definition()
                    .and_then(|d| d.severity())
                    .unwrap_or(Severity::Info),
            });
        let summary = summary.unwrap_or_else(|| fallback::summary(trap, definition()));
        Verdict {
            rule: case.map(|case| case.rule.clone()),
            action,
            key: bounded_key(&key.unwrap_or_else(|| fallback::key(trap, definition()).into())),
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

    /// How many of the user's rules are on, and how many built-in ones.
    pub fn counts(&self) -> (usize, usize) {
        let count = |layer: &Layer, disabled: &[bool]| {
            let enabled = layer
                .cases
                .iter()
                .zip(disabled)
                .filter(|(_, disabled)| !**disabled);
            enabled
                .map(|(case, _)| &case.rule)
                .collect::<HashSet<_>>()
                .len()
        };
        (
            count(&self.user, &self.disabled_in_user),
            count(packs::compiled(), &self.disabled_in_packs),
        )
    }

    /// The file and line of each of the user's raises that no clear can find, and that never expires.
    pub fn endless_raises(&self) -> impl Iterator<Item = (&str, usize)> {
        let is_endless = |case: &Case| {
            case.action == Action::Raise && case.key.is_none() && case.handling.expires.is_none()
        };
        let cases = self.user.cases.iter().zip(&self.disabled_in_user);
        cases
            .filter(move |(case, disabled)| !**disabled && is_endless(case))
            .map(|(case, _)| (&*case.file, case.line))
    }

    /// The `[[test]]` tables of the user's files.
    pub fn scripts(&self) -> &[Script] {
        &self.user.scripts
    }

    pub fn catalog(&self) -> &Catalog {
        &self.user.catalog
    }

    fn find(&self, trap: &Trap) -> Option<(&Layer, &Case)> {
        let layers = [
            (&self.user, &self.disabled_in_user),
            (packs::compiled(), &self.disabled_in_packs),
        ];
        layers.into_iter().find_map(|(layer, disabled)| {
            let matches = |at: usize| !disabled[at] && layer.cases[at].when.matches(trap);
            Some((layer, &layer.cases[layer.index.first(trap, matches)?]))
        })
    }
}

impl Layer {
    pub fn compile(documents: &[Document], catalog: &Arc<Catalog>) -> Self {
        let (mut cases, mut selectors, mut scripts) = (Vec::new(), Vec::new(), Vec::new());
        let mut jinja = Jinja::new();
        let mut first_uses = HashMap::default();
        for document in documents {
            let Some(mut root) = document.root() else {
                continue;
            };
            for rule in file::read(document.name(), &mut root, catalog, &mut jinja) {
                let name = rule.cases[0].1.rule.clone();
                let place = (document.name(), rule.name.line());
                if let Some((file, line)) = first_uses.insert(name.to_ascii_lowercase(), place) {
                    let cause = format!("the rule at {file}:{line} is also called `{name}`");
                    rule.name
                        .report(Problem::new(cause).hint("give each rule a name of its own"));
                }
                for (traps, case) in rule.cases {
                    selectors.push(traps);
                    cases.push(case);
                }
            }
            scripts.extend(Script::read_all(document.name(), &mut root, catalog));
        }
        cases.shrink_to_fit();
        let index = Index::new(&cases, selectors);
        Self {
            cases,
            scripts,
            index,
            jinja,
            catalog: Arc::clone(catalog),
        }
    }

    /// The key and the summary, unless the case has none, or it fails or says nothing.
    fn render(&self, case: &Case, trap: &Trap) -> (Option<String>, Option<String>) {
        let captures = &case.when.captures(trap);
        let scope = Scope {
            trap,
            captures,
            catalog: &self.catalog,
            jinja: &self.jinja,
        };
        let key = case.key.as_ref().and_then(|key| key.render(&scope));
        let key = key.map(|key| {
            if key.contains(GAP) {
                key.replace(GAP, "?")
            } else {
                key
            }
        });
        let summary = case
            .summary
            .as_ref()
            .and_then(|summary| summary.render(&scope));
        let says_something =
            |text: &String| text.contains(|c: char| c != '?' && !c.is_whitespace());
        (
            key.filter(|key| !key.trim().is_empty()),
            summary.map(close_gaps).filter(says_something),
        )
    }

    /// Sets the flag of each case that is `wanted`. False if none is.
    fn mark(&self, flags: &mut [bool], wanted: impl Fn(&Case) -> bool) -> bool {
        let marked = self
            .cases
            .iter()
            .zip(flags)
            .filter(|(case, _)| wanted(case));
        marked.map(|(_, flag)| *flag = true).count() > 0
    }
}

fn bounded_key(key: &str) -> Text {
    const HASH_BYTES: usize = "~0123456789abcdef".len();
    let key = one_line(key.trim());
    if key.len() <= MAX_KEY_BYTES {
        return key.into();
    }
    let cut = (0..=MAX_KEY_BYTES - HASH_BYTES)
        .rfind(|at| key.is_char_boundary(*at))
        .unwrap_or(0);
    format_compact!("{}~{:016x}", &key[..cut], xxh3_64(key.as_bytes()))
}
