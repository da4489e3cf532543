//! What a config gets right by the letter and wrong by its likely intent.

use std::path::PathBuf;

use super::{Config, Knowledge};
use crate::{alerts::Window, model::Trap, rules::RuleSet, source::Diagnostic};

const SHORTEST_SOUND_TOKEN: usize = 12;
/// A generated file can make the same slip ten thousand times.
const MAX_RULE_WARNINGS: usize = 10;

impl Config {
    /// What is valid, and likely not meant.
    pub fn warnings(&self) -> Vec<String> {
        let (devices, mut warnings) = (&self.knowledge.devices, Vec::new());
        if self.access.is_empty() {
            warnings.push(
                "no community or user is configured, so every trap will be rejected; \
                 add an [[snmp.community]] or an [[snmp.user]]"
                    .into(),
            );
        }
        if self.targets.is_empty() {
            warnings
                .push("no target is configured, so no one will be told; add a [[target]]".into());
        }
        if self
            .token
            .as_ref()
            .is_some_and(|token| token.expose().len() < SHORTEST_SOUND_TOKEN)
        {
            warnings.push(format!(
                "`token` is easy to guess; use {SHORTEST_SOUND_TOKEN} characters or more"
            ));
        }
        for target in &self.targets {
            let unknown = target
                .route
                .when
                .labels()
                .filter(|label| !devices.has_label(label));
            let labels = unknown.map(|label| {
                format!("its `when` tests the label `{label}`, which no [[device]] has")
            });
            let own_name = Trap::of_trapline().device_name;
            let unknown = target
                .route
                .when
                .device_names()
                .filter(|name| !devices.could_be(name));
            let names = unknown
                .filter(|name| Some(*name) != own_name.as_ref())
                .map(|name| {
                    format!("its `when` names the device `{name}`, which no [[device]] does")
                });
            let concerns = labels.chain(names).chain(target.sink.concern());
            warnings
                .extend(concerns.map(|concern| format!("target {}: {concern}", target.route.name)));
        }
        if self.cluster.is_some()
            && self.knowledge.keeps_community
            && self.access.takes_any_community()
        {
            warnings.push(
                "a target needs each trap's community, and in a cluster it gets only those that \
                 an [[snmp.community]] names; name them there as well as `any = true`"
                    .into(),
            );
        }
        warnings.extend_from_slice(&self.advice);
        warnings
    }
}

/// A misspelt name silences nothing, and no one would know until the pager went.
pub(super) fn on_windows(windows: &[Window], knowledge: &Knowledge) -> Vec<String> {
    let (
        Knowledge {
            catalog, devices, ..
        },
        mut warnings,
    ) = (knowledge, Vec::new());
    for Window { name, matcher, .. } in windows {
        let device = matcher
            .device
            .iter()
            .filter(|device| !devices.could_be(device));
        let labels = matcher
            .labels
            .keys()
            .filter(|label| !devices.has_label(label));
        let trap = matcher
            .trap
            .iter()
            .filter_map(|trap| catalog.known_trap(trap).err());
        let concerns = device
            .map(|device| format!("no [[device]] is named `{device}`"))
            .chain(labels.map(|label| format!("no [[device]] has the label `{label}`")))
            .chain(trap.map(|problem| problem.to_string()));
        warnings.extend(concerns.map(|concern| format!("silence {name}: {concern}")));
    }
    warnings
}

pub(super) fn on_rules(rules: &RuleSet, unread_files: &[PathBuf]) -> impl Iterator<Item = String> {
    let unread = unread_files.iter().map(|file| {
        format!(
            "{} is not read, as its name does not end in .toml",
            file.display()
        )
    });
    let endless = rules.endless_raises().map(|(file, line)| {
        format!(
            "{file}:{line}: nothing ends the alert that this raises; \
             give it the `key` of its clear, or `expires`"
        )
    });
    unread.chain(endless).take(MAX_RULE_WARNINGS)
}

/// Some keys are unknown only because of where they were put.
pub(super) fn place_stray_key(mut mistake: Diagnostic) -> Diagnostic {
    let key = mistake
        .problem
        .cause
        .strip_prefix("unknown key `")
        .and_then(|rest| rest.strip_suffix('`'));
    let hint = match key {
        Some(
            "state_dir" | "mib_dirs" | "rule_dirs" | "disabled_rules" | "dedup_window" | "renotify"
            | "remind_every",
        ) => "move it above the file's first [table]",
        Some("rule" | "test") => {
            "rules and their tests go in a file of their own, in a folder of `rule_dirs`"
        }
        _ => return mistake,
    };
    mistake.problem.hint = Some(hint.into());
    mistake
}
