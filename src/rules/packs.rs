//! The rule packs of `rules/`, embedded.

use std::sync::LazyLock;

use super::{Script, set::Layer};
use crate::{
    mib::Catalog,
    source::{Diagnostic, Document},
};

macro_rules! packs {
    ($($name:literal),+ $(,)?) => {
        &[$(($name, include_str!(concat!("../../rules/", $name, ".toml")))),+]
    };
}

/// Each pack's name and text, in the order in which they are tried.
pub const PACKS: &[(&str, &str)] = packs!["hp-event-log",];

pub(super) fn file_name(pack: &str) -> String {
    format!("rules/{pack}.toml")
}

/// Always on the built-in catalog, so that no MIB of the user's can change what a name means.
pub(super) fn compiled() -> &'static Layer {
    static COMPILED: LazyLock<Layer> = LazyLock::new(|| {
        // A pack ends with its tests, which a start need not even parse.
        let rules =
            |text: &'static str| text.split_once("\n[[test]]").map_or(text, |(rules, _)| rules);
        Layer::compile(&documents(rules), &Catalog::builtin())
    });
    &COMPILED
}

/// The packs' `[[test]]` tables, and any mistakes in the packs.
pub fn pack_scripts() -> (Vec<Script>, Vec<Diagnostic>) {
    let documents = documents(|text| text);
    let scripts = Layer::compile(&documents, &Catalog::builtin()).scripts;
    (scripts, documents.iter().flat_map(Document::take_diagnostics).collect())
}

fn documents(part: impl Fn(&'static str) -> &'static str) -> Vec<Document> {
    PACKS.iter().map(|(name, text)| Document::new(file_name(name), part(text))).collect()
}
