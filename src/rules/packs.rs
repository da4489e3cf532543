//! The built-in rule packs, embedded from `rules/`.

#[cfg(test)]
mod tests;

use std::sync::{Arc, LazyLock};

use super::{Script, layer::Layer};
use crate::{
    mib::Catalog,
    source::{Diagnostic, Document},
};

macro_rules! packs {
    ($($name:literal),+ $(,)?) => {
        &[$(($name, include_str!(concat!("../../rules/", $name, ".toml")))),+]
    };
}

/// Each pack's name and text. No two have a trap in common, so their order does not matter.
pub const PACKS: &[(&str, &str)] = packs![
    "aruba-cx",
    "bgp",
    "bridge",
    "cisco-environment",
    "cisco-ip-sla",
    "cisco-stack",
    "comware-chassis",
    "comware-entity",
    "comware-poe",
    "comware-stack",
    "entity",
    "foundry-chassis",
    "foundry-load-balancing",
    "foundry-routing",
    "foundry-security",
    "foundry-stack",
    "hp-chassis",
    "hp-event-log",
    "hp-fault-finder",
    "hp-stack",
    "hp-vg-repeater",
    "ospf",
    "poe",
    "rmon",
    "snmp",
    "tplink",
    "ups",
    "vrrp",
];

pub(super) fn file_name(pack: &str) -> String {
    format!("rules/{pack}.toml")
}

/// The packs, compiled once.
///
/// They always use the built-in catalog, so that no MIB of the user's changes what a name means.
pub(super) fn compiled() -> &'static Layer {
    static COMPILED: LazyLock<Layer> = LazyLock::new(|| {
        Layer::compile(
            &documents(without_tests),
            &Arc::new(Catalog::builtin().without_wide()),
        )
    });
    &COMPILED
}

/// A pack ends with its tests, which a start need not even parse.
fn without_tests(text: &str) -> &str {
    match text.split_once("\n[[test]]") {
        Some((rules, _)) => rules,
        None => text,
    }
}

/// The packs' `[[test]]` tables, and any mistakes in the packs.
pub fn pack_scripts() -> (Vec<Script>, Vec<Diagnostic>) {
    let documents = documents(|text| text);
    let scripts = Layer::compile(&documents, &Arc::new(Catalog::builtin().without_wide())).scripts;
    let mistakes = documents
        .iter()
        .flat_map(Document::take_diagnostics)
        .collect();
    (scripts, mistakes)
}

fn documents(part: impl Fn(&'static str) -> &'static str) -> Vec<Document> {
    PACKS
        .iter()
        .map(|(name, text)| Document::new(file_name(name), part(text)))
        .collect()
}
