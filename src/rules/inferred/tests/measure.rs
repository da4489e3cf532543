//! Prints the figures of docs/inference.md, and holds inference to its floors.

use std::{collections::BTreeMap, fmt, path::PathBuf};

use super::{infer_alone, sample_trap};
use crate::{
    mib::{Catalog, enterprise},
    model::{Action, Keyword, Oid, Severity, Verdict},
    source::read_text,
};

#[derive(Clone, Copy, Default)]
struct Rate {
    count: usize,
    of: usize,
}

impl Rate {
    fn add(&mut self, counts: bool) {
        self.count += usize::from(counts);
        self.of += 1;
    }

    fn percent(self) -> f64 {
        100.0 * self.count as f64 / self.of as f64
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.of {
            0 => f.write_str("none"),
            of => write!(f, "{:.1}% of {of}", self.percent()),
        }
    }
}

#[derive(Default)]
struct Rates {
    fault_or_not: Rate,
    severity: Rate,
    critical_called_info: Rate,
    pairs_found: Rate,
    recoveries_raising: Rate,
}

/// The rows of a file of labels, without its headings.
fn labels(name: &str) -> Vec<Vec<String>> {
    let shared =
        PathBuf::from(std::env::var_os("TRAPLINE_SHARED").expect("TRAPLINE_SHARED is set"));
    let text = read_text(&shared.join("labels").join(name)).unwrap();
    text.lines()
        .skip(1)
        .map(|line| line.split('\t').map(String::from).collect())
        .collect()
}

/// With no varbinds, and no pack.
fn bare(catalog: &Catalog, oid: &Oid) -> Verdict {
    let definition = catalog
        .notification(oid)
        .unwrap_or_else(|| panic!("{oid} has no name"));
    infer_alone(catalog, &sample_trap(catalog, definition, Vec::new())).unwrap()
}

#[test]
#[ignore = "needs TRAPLINE_SHARED"]
fn inference_agrees_with_the_labels() {
    let catalog = Catalog::builtin();
    // By enterprise, and under None for all of them.
    let mut rates = BTreeMap::<Option<u32>, Rates>::new();

    for row in labels("severities.tsv") {
        let oid = row[0].parse().unwrap();
        let label = Severity::parse(&row[2]).unwrap();
        let inferred = bare(&catalog, &oid).severity.max(Severity::Info);
        for group in [None, enterprise(&oid)] {
            let rates = rates.entry(group).or_default();
            rates
                .fault_or_not
                .add((inferred == Severity::Info) == (label == Severity::Info));
            rates.severity.add(inferred == label);
            if label == Severity::Critical {
                rates.critical_called_info.add(inferred == Severity::Info);
            }
        }
    }

    for row in labels("pairs.tsv") {
        let oid = row[0].parse().unwrap();
        let raise = bare(&catalog, &oid);
        let clear = bare(&catalog, &row[2].parse().unwrap());
        for group in [None, enterprise(&oid)] {
            let rates = rates.entry(group).or_default();
            rates.pairs_found.add(
                (raise.action, clear.action) == (Action::Raise, Action::Clear)
                    && raise.key == clear.key,
            );
            rates.recoveries_raising.add(clear.action == Action::Raise);
        }
    }

    println!(
        "| Enterprise | Fault or not | Severity | Critical called info | Pairs found | Recoveries raising |"
    );
    for (group, rates) in &rates {
        let name = group.map_or("All".into(), |number| number.to_string());
        println!(
            "| {name} | {} | {} | {} | {} | {} |",
            rates.fault_or_not,
            rates.severity,
            rates.critical_called_info,
            rates.pairs_found,
            rates.recoveries_raising
        );
    }

    let all = &rates[&None];
    assert!(all.fault_or_not.percent() >= 88.0);
    assert!(all.severity.percent() >= 70.0);
    assert!(all.critical_called_info.percent() <= 5.0);
    assert!(all.pairs_found.percent() >= 75.0);
    assert!(all.recoveries_raising.percent() <= 1.0);
}
