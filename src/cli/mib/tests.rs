//! Tries the drafts for all built-in modules, and compares them with the packs.

use std::{collections::BTreeSet, net::Ipv4Addr};

use super::draft::draft;
use crate::{
    alerts::{Settings, scenario},
    judge,
    mib::Catalog,
    model::{Action, Trap, Verdict},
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
    let mistakes: Vec<_> = documents
        .iter()
        .flat_map(Document::take_diagnostics)
        .collect();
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
            let Stimulus::Send { oid, bindings, .. } = &step.stimulus else {
                continue;
            };
            let contents = Contents {
                oid: Some(oid.clone()),
                bindings: bindings.clone(),
                ..Contents::default()
            };
            let trap = judge::describe(rules.catalog(), &device, contents);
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
    let name = |trap: &Trap| {
        format!(
            "{}::{}",
            trap.module.as_ref().unwrap(),
            trap.name.as_ref().unwrap()
        )
    };
    (name(raise), name(clear))
}

#[test]
fn every_draft_compiles_and_passes_its_own_tests() {
    let report = scenario::run(&drafts(), &Devices::default(), &Settings::default());
    assert_eq!(report.failures, []);
    assert!(report.tests > 50);
}

/// Prints the figures of docs/mibs.md. The drafts and the packs are both run on the packs' own tests.
#[test]
fn drafts_find_many_of_the_packs_pairs_and_invent_few() {
    let packs = RuleSet::builtin();
    let drafts = drafts();
    let by_draft = |trap: &Trap| {
        drafts
            .origin(trap)
            .is_some_and(|(file, _)| !file.starts_with("rules/"))
    };
    let in_packs = pairs(&rules::pack_scripts().0, &packs);
    let judged = |(raise, clear): &(Trap, Trap)| (drafts.judge(raise), drafts.judge(clear));
    let of_packs = |wanted: &dyn Fn(Verdict, Verdict) -> bool| -> BTreeSet<_> {
        let drafted = in_packs
            .iter()
            .filter(|(raise, clear)| by_draft(raise) && by_draft(clear));
        drafted
            .filter(|pair| {
                let (raise, clear) = judged(pair);
                wanted(raise, clear)
            })
            .map(names)
            .collect()
    };
    let known: BTreeSet<_> = in_packs.iter().map(names).collect();
    let found = of_packs(&|raise, clear| {
        (raise.action, clear.action) == (Action::Raise, Action::Clear) && raise.key == clear.key
    });
    let backwards =
        of_packs(&|raise, clear| raise.action == Action::Clear || clear.action == Action::Raise);

    // A drafted pair can be judged only where the packs have a rule for both of its traps.
    let scripts = drafts.scripts();
    let in_drafts = pairs(scripts, &drafts);
    let is_covered = |trap: &Trap| packs.origin(trap).is_some();
    let covered = in_drafts
        .iter()
        .filter(|(raise, clear)| is_covered(raise) && is_covered(clear));
    let mut drafted: BTreeSet<_> = covered.map(names).collect();
    drafted.extend(found.iter().chain(&backwards).cloned());
    // The packs test only one of two twins, so they get a say on the drafts' tests too.
    let confirmed: BTreeSet<_> = pairs(scripts, &packs).iter().map(names).collect();
    let is_right = |pair: &Pair| {
        (known.contains(pair) || confirmed.contains(pair)) && !backwards.contains(pair)
    };
    let wrong: Vec<_> = drafted.iter().filter(|pair| !is_right(pair)).collect();

    known
        .difference(&found)
        .for_each(|(raise, clear)| println!("missed: {raise} / {clear}"));
    wrong
        .iter()
        .for_each(|(raise, clear)| println!("wrong: {raise} / {clear}"));
    println!(
        "found {} of {} pairs; {} of {} drafted are wrong",
        found.len(),
        known.len(),
        wrong.len(),
        drafted.len()
    );
    assert!(found.len() * 3 >= known.len() && wrong.len() * 2 <= drafted.len());
}
