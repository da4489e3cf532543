//! The metrics, and the examples for Prometheus.

use std::{collections::BTreeSet, fs::File, process::Command};

use regex::Regex;

use super::{FILE_TARGET, start};
use crate::support::Ran;

const EXAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/prometheus");

fn metrics_in(text: &str) -> BTreeSet<String> {
    Regex::new(r"\btrapline_[a-z_]+")
        .unwrap()
        .find_iter(text)
        .map(|name| name.as_str().into())
        .collect()
}

#[test]
fn the_manual_lists_the_metrics_and_the_example_uses_no_other() {
    let served = metrics_in(&start(FILE_TARGET).get("/metrics").1);
    assert_eq!(metrics_in(include_str!("../../../docs/api.md")), served);
    let used = metrics_in(include_str!(
        "../../../examples/prometheus/trapline.rules.yml"
    ));
    assert!(!used.is_empty() && used.is_subset(&served), "{used:?}");
}

#[test]
#[ignore = "needs promtool"]
fn promtool_passes_the_examples_and_the_metrics() {
    let promtool = |args: &[&str]| {
        let mut command = Command::new("promtool");
        command.args(args).current_dir(EXAMPLES);
        command
    };
    Ran::of(&mut promtool(&["check", "config", "prometheus.yml"])).ok();
    Ran::of(&mut promtool(&["test", "rules", "trapline.rules.test.yml"])).ok();
    let daemon = start(FILE_TARGET);
    daemon.home.write("metrics", daemon.get("/metrics").1);
    Ran::of(
        promtool(&["check", "metrics"]).stdin(File::open(daemon.home.path("metrics")).unwrap()),
    )
    .ok();
}
