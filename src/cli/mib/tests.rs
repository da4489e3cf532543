//! Tries the drafts for all built-in modules, and compares them with the packs.

use std::{collections::BTreeSet, net::Ipv4Addr};

use super::draft::draft;
use crate::{
    alerts::{Settings, scenario},
    mib::Catalog,
    model::{Action, Trap},
    rules::{self, Devices, RuleSet, Script, Stimulus},
    snmp::Contents,
    source::Document,
};

/// The notification that raises and the one that clears, as `MODULE::name`. They may be the same.
type Pair = (String, String);

fn drafts() -> RuleSet {
    let catalog = Catalog::builtin();
    let modules: BTreeSet<_> = catalog.notifications().map(|trap| trap.module()).collect();
    let write = |module: &&str| Document::new(*module, draft(&catalog, module).unwrap());
    let documents: Vec<_> = modules.iter().map(write).collect();
    let drafts = RuleSet::compile(&documents, &[], &catalog);
    let mistakes: Vec<_> = documents.iter().flat_map(Document::take_diagnostics).collect();
    assert_eq!(mistakes, []);
    drafts
}

/// Each raise and later clear of one alert, as `rules` judges the traps that `scripts` send.
fn pairs(scripts: &[Script], rules: &RuleSet) -> Vec<(Trap, Trap)> {
    let device = Devices::default().resolve(Ipv4Addr::LOCALHOST.into(), None);
    let mut pairs = Vec::new();
    for script in scripts {
        let mut raised = Vec::new();
        for step in &script.steps {
            let Stimulus::Send { oid, bindings, .. } = &step.stimulus else { continue };
            let contents = Contents {
                oid: Some(oid.clone()),
                bindings: bindings.clone(),
                ..Contents::default()
            };
            let trap = rules::describe(rules.catalog(), &device, contents);
            let verdict = rules.judge(&trap);
            match verdict.action {
                Action::Raise => raised.push((verdict.key, trap)),
                Action::Clear => {
                    let ended = raised.extract_if(.., |(key, _)| *key == verdict.key);
                    pairs.extend(ended.map(|(_, raise)| (raise, trap.clone())));
                }
                Action::Notify | Action::Drop => {}
            }
        }
    }
    pairs.retain(|(raise, clear)| raise.name.is_some() && clear.name.is_some());
    pairs
}

fn names((raise, clear): &(Trap, Trap)) -> Pair {
    let name =
        |trap: &Trap| format!("{}::{}", trap.module.as_ref().unwrap(), trap.name.as_ref().unwrap());
    (name(raise), name(clear))
}

#[test]
fn every_draft_compiles_and_passes_its_own_tests() {
    let report = scenario::run(&drafts(), &Devices::default(), &Settings::default());
    assert_eq!(report.failures, []);
    assert!(report.tests > 50);
}
