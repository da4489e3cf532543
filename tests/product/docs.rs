//! The examples in the docs and in `examples/`, run as they stand.

use std::{
    env,
    fs::{self, File},
    path::{Path, PathBuf},
    process::Command,
};

use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use regex::Regex;
use walkdir::WalkDir;

use crate::support::{Daemon, Home, Ran, Sender, Trap, eventually, peers};

fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

fn pages() -> Vec<(PathBuf, String)> {
    let files = [
        "README.md",
        "CONTRIBUTING.md",
        "SECURITY.md",
        "docs",
        "examples",
    ]
    .into_iter()
    .flat_map(|path| WalkDir::new(project(path)));
    let pages = files
        .map(|file| file.unwrap().into_path())
        .filter(|path| path.extension().is_some_and(|ending| ending == "md"));
    pages
        .map(|path| (path.clone(), fs::read_to_string(path).unwrap()))
        .collect()
}

fn blocks<'a>(page: &'a str, language: &str) -> Vec<&'a str> {
    page.split(&format!("```{language}\n"))
        .skip(1)
        .map(|rest| rest.split("```").next().unwrap())
        .collect()
}

/// Something that passes for the secret of this name.
fn secret_for(name: &str) -> &'static str {
    match name.to_uppercase() {
        name if name.contains("URL") => "http://127.0.0.1:9/hook",
        name if name.contains("SECRET") => "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw",
        _ => "12345678:abcdefghijklmnopqrstuvw",
    }
}

#[test]
fn every_toml_block_passes_check() {
    let paths = Regex::new(r#"\b(\w*files?|\w+_dirs?) = \[?"([^"]+)""#).unwrap();
    let variables = Regex::new(r#"env = "(\w+)""#).unwrap();
    let mut checked = 0;
    for (path, page) in pages() {
        for block in blocks(&page, "toml") {
            let home = Home::new("rule_dirs = ['own']");
            // The paths that it names are made, under the test's own folder.
            let block = paths.replace_all(block, |found: &regex::Captures| {
                let local = found[2].trim_start_matches('/');
                let file = if found[1].contains("file") {
                    local.into()
                } else {
                    format!("{local}/.keep")
                };
                match &found[1] {
                    "device_files" => home.write(&file, "address\n192.0.2.1\n"),
                    _ => home.write(&file, secret_for(local)),
                }
                found[0].replace(&found[2], local)
            });
            let is_rules = block.contains("[[rule]]") || block.contains("[[test]]");
            home.write(
                if is_rules {
                    "own/rules.toml"
                } else {
                    "trapline.toml"
                },
                &*block,
            );
            let mut check = home.command(&[
                "check",
                if is_rules {
                    "--config=trapline.toml"
                } else {
                    "--startup"
                },
            ]);
            check.envs(
                variables
                    .captures_iter(&block)
                    .map(|found| (found[1].to_string(), secret_for(&found[1]))),
            );
            let ran = Ran::of(&mut check);
            assert_eq!(
                ran.code,
                Some(0),
                "{}:\n{block}\n{}",
                path.display(),
                ran.stderr
            );
            checked += 1;
        }
    }
    assert!(checked > 20);
}

#[test]
fn every_link_leads_somewhere_and_the_readme_lists_every_page() {
    let links = Regex::new(r"\]\(([^):#]*)(?:#([^)]+))?\)").unwrap();
    let anchor = |heading: &str| {
        heading
            .trim_start_matches('#')
            .trim()
            .to_lowercase()
            .replace(' ', "-")
            .replace(|c: char| !c.is_alphanumeric() && c != '-' && c != '_', "")
    };
    for (path, page) in pages() {
        for link in links.captures_iter(&page) {
            let target = if link[1].is_empty() {
                path.clone()
            } else {
                path.parent().unwrap().join(&link[1])
            };
            let has_heading = |wanted: &str| {
                fs::read_to_string(&target)
                    .unwrap()
                    .lines()
                    .any(|line| line.starts_with('#') && anchor(line) == wanted)
            };
            assert!(
                target.exists()
                    && link
                        .get(2)
                        .is_none_or(|wanted| has_heading(wanted.as_str())),
                "{}: {}",
                path.display(),
                &link[0]
            );
        }
        if let Ok(name) = path.strip_prefix(project("docs")) {
            assert!(
                include_str!("../../README.md").contains(&format!("(docs/{})", name.display())),
                "{}",
                name.display()
            );
        }
    }
}

#[test]
fn the_walk_through_from_a_mib_to_an_alert_works() {
    let home = Home::new("");
    let example = project("examples/own-mib");
    for name in [
        "trapline.toml",
        "mibs/EXAMPLE-DOOR-MIB.txt",
        "rules.d/doors.toml",
    ] {
        home.write(name, fs::read(example.join(name)).unwrap());
    }
    let page = fs::read_to_string(example.join("README.md")).unwrap();
    let mut daemon = None::<Daemon>;
    let mut printed = String::new();
    for line in blocks(&page, "console").concat().lines() {
        let Some(command) = line.strip_prefix("$ trapline ") else {
            assert!(printed.contains(line), "`{line}` is not in:\n{printed}");
            continue;
        };
        let address = daemon
            .as_ref()
            .map(|daemon| daemon.address.to_string())
            .unwrap_or_default();
        let command = command.replace("127.0.0.1:1162", &address);
        match command.split(' ').collect::<Vec<_>>() {
            words if words[0] == "run" => {
                daemon = Some(
                    home.start_with(home.command(&[&words, &Daemon::USUAL_ARGS[1..]].concat())),
                )
            }
            words => printed = home.run(&words).ok(),
        }
    }
    let printed = eventually("the door to shut", || {
        Some(home.read("stdout")).filter(|text| text.contains("front is shut"))
    });
    assert_eq!(
        printed
            .lines()
            .filter(|line| !line.starts_with(' '))
            .count(),
        2,
        "{printed}"
    );
}

#[test]
#[ignore = "needs TRAPLINE_PEERS"]
fn the_example_cluster_starts_with_one_command() {
    let home = Home::new("");
    let host = format!("127.43.0.{}", std::process::id() % 250 + 1);
    let programs = [
        Path::new(env!("CARGO_BIN_EXE_trapline"))
            .parent()
            .unwrap()
            .into(),
        peers().join("bin"),
    ];
    let path = env::join_paths(
        programs
            .into_iter()
            .chain(env::split_paths(&env::var_os("PATH").unwrap())),
    )
    .unwrap();
    let output = File::options()
        .create(true)
        .append(true)
        .open(home.path("output"))
        .unwrap();
    let mut start = Command::new(project("examples/cluster/start"));
    let mut cluster = start
        .env("PATH", path)
        .env("HOST", &host)
        .stdout(output.try_clone().unwrap())
        .stderr(output)
        .spawn()
        .unwrap();
    let await_words = |words: &str, times| {
        eventually(words, || {
            (home.read("output").matches(words).count() >= times).then_some(())
        })
    };
    await_words("ready; the console", 3);
    let send = |node: u8, trap| {
        Sender::new(
            [127, 0, 0, 1],
            format!("{host}:1116{node}").parse().unwrap(),
        )
        .inform(&trap)
    };
    send(1, Trap::link_down(7));
    send(2, Trap::link_down(7));
    await_words("Link down", 1);
    send(3, Trap::link_up(7));
    await_words("Link up", 1);
    kill(Pid::from_raw(cluster.id() as i32), Signal::SIGTERM).unwrap();
    cluster.wait().unwrap();
    assert!(!home.read("output").contains("sync_interval"));
}
