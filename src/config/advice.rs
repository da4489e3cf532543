//! Warnings about a config that is valid but probably not what was meant, and hints for misplaced
//! keys.

use std::path::PathBuf;

use super::{Config, Target};
use crate::{
    alerts::Window,
    judge::Knowledge,
    model::Trap,
    rules::{Devices, RuleSet},
    source::Diagnostic,
};

const SHORTEST_SOUND_TOKEN: usize = 12;
/// A generated file can make the same mistake ten thousand times.
const MAX_RULE_WARNINGS: usize = 10;

impl Config {
    /// One sentence for each setting that is valid but probably not what was meant.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();

        if self.access.is_empty() {
            warnings.push(
                "no community or user is configured, so every trap will be rejected; \
                 add an [[snmp.community]] or an [[snmp.user]]"
                    .into(),
            );
        }
        warnings.extend(self.access.warnings());
        if self.targets.is_empty() {
            warnings
                .push("no target is configured, so no one will be told; add a [[target]]".into());
        }
        if let Some(token) = &self.token
            && token.expose().len() < SHORTEST_SOUND_TOKEN
        {
            warnings.push(format!(
                "`token` is easy to guess; use {SHORTEST_SOUND_TOKEN} characters or more"
            ));
        }

        for target in &self.targets {
            for concern in target_concerns(target, &self.knowledge.devices) {
                warnings.push(format!("target {}: {concern}", target.route.name));
            }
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

fn target_concerns(target: &Target, devices: &Devices) -> Vec<String> {
    let when = &target.route.when;
    let mut concerns = Vec::new();

    for label in when.labels() {
        if !devices.has_label(label) {
            concerns.push(format!(
                "its `when` tests the label `{label}`, which no [[device]] has"
            ));
        }
    }

    // Internal alerts carry Trapline's own device name, which needs no [[device]].
    let own_name = Trap::of_trapline().device_name;
    for name in when.device_names() {
        if !devices.could_be(name) && Some(name) != own_name.as_ref() {
            concerns.push(format!(
                "its `when` names the device `{name}`, which no [[device]] does"
            ));
        }
    }

    concerns.extend(target.sink.concern());
    concerns
}

/// Warns of weekly windows that name something unknown. Such a window silences nothing, and no one
/// would notice until they were paged.
pub(super) fn on_windows(windows: &[Window], knowledge: &Knowledge) -> Vec<String> {
    let mut warnings = Vec::new();
    for window in windows {
        for concern in window_concerns(window, knowledge) {
            warnings.push(format!("silence {}: {concern}", window.name));
        }
    }
    warnings
}

fn window_concerns(window: &Window, knowledge: &Knowledge) -> Vec<String> {
    let matcher = &window.matcher;
    let mut concerns = Vec::new();

    if let Some(device) = &matcher.device
        && !knowledge.devices.could_be(device)
    {
        concerns.push(format!("no [[device]] is named `{device}`"));
    }
    for label in matcher.labels.keys() {
        if !knowledge.devices.has_label(label) {
            concerns.push(format!("no [[device]] has the label `{label}`"));
        }
    }
    if let Some(trap) = &matcher.trap
        && let Err(problem) = knowledge.catalog.known_trap(trap)
    {
        concerns.push(problem.to_string());
    }

    concerns
}

/// Warns of rule files that are not read, and of alerts that nothing can end.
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

/// Says where a key belongs, if it is unknown only because of where it was put.
pub(super) fn hint_at_misplaced_key(mut mistake: Diagnostic) -> Diagnostic {
    let key = mistake
        .problem
        .cause
        .strip_prefix("unknown key `")
        .and_then(|rest| rest.strip_suffix('`'));

    let hint = match key {
        // In TOML, a key below a table's header belongs to that table.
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
