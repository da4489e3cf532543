//! Imports run one way.

use std::{fs, path::Path};

use regex::Regex;
use walkdir::WalkDir;

/// Each may use only those before it.
const LAYERS: [&str; 20] = [
    "model",
    "source",
    "listen",
    "snmp",
    "mib",
    "infer",
    "rules",
    "judge",
    "alerts",
    "internal_alerts",
    "records",
    "outbox",
    "engine",
    "store",
    "sinks",
    "config",
    "import",
    "daemon",
    "http",
    "cli",
];

/// The modules of the crate that a file names.
fn used(source: &str) -> Vec<&str> {
    let mut found = Vec::new();
    for path in source.split("crate::").skip(1) {
        let (mut depth, mut start) = (0, Some(0));
        for (at, c) in path.char_indices() {
            match c {
                '{' if at == 0 || depth > 0 => depth += 1,
                '}' => depth -= 1,
                _ => {}
            }
            if !c.is_alphanumeric() && c != '_' {
                found.extend(
                    start
                        .map(|start| &path[start..at])
                        .filter(|word| !word.is_empty()),
                );
                let follows_a_comma =
                    depth == 1 && (c == ',' || at == 0 || (c.is_whitespace() && start == Some(at)));
                start = follows_a_comma.then_some(at + 1);
                if depth <= 0 {
                    break;
                }
            }
        }
    }
    found
}

#[test]
fn a_station_imports_only_those_to_its_left() {
    assert_eq!(
        used("use crate::{\n    a::{B, c::D},\n    e,\n};\ncrate::f::g(h, i)"),
        ["a", "e", "f"]
    );
    let tests = Regex::new(r"(?s)#\[cfg\(test\)\]\s*mod \w+ \{.*").unwrap();
    for (rank, layer) in LAYERS.iter().enumerate() {
        let files = WalkDir::new(
            Path::new(env!("CARGO_MANIFEST_DIR"))
                .join("src")
                .join(layer),
        );
        for path in files.into_iter().map(|file| file.unwrap().into_path()) {
            let name = path
                .strip_prefix(env!("CARGO_MANIFEST_DIR"))
                .unwrap()
                .to_string_lossy();
            if name.ends_with(".rs") && !name.contains("tests") {
                let source = tests
                    .replace(&fs::read_to_string(&path).unwrap(), "")
                    .into_owned();
                let upward = used(&source)
                    .into_iter()
                    .find(|module| LAYERS[rank + 1..].contains(module));
                assert_eq!(upward, None, "{name}");
            }
        }
    }
}
