//! `file` and `stdout`.

use std::{fs, process::Command};

use regex::Regex;

use super::fixtures::{Fault, home};
use crate::support::{Daemon, eventually, json_lines};

const FILE: &str = "[[target]]\nname = 'file'\ntype = 'file'\npath = 'logs/out'\n";
const STDOUT: &str = "[[target]]\nname = 'stdout'\ntype = 'stdout'\n";

#[test]
fn a_file_waits_for_its_folder_and_is_opened_anew_after_rotation() {
    let daemon = home(FILE).start();
    let home = &daemon.home;
    let sender = daemon.sender();
    sender.inform(&Fault::Critical.trap(1, "before"));
    daemon.await_log("cannot write to");
    fs::create_dir(home.path("logs")).unwrap();
    home.lines("logs/out", 1);

    fs::rename(home.path("logs/out"), home.path("logs/out.1")).unwrap();
    // Even a reload that fails must let go of the old file.
    home.configure("not toml");
    assert!(!daemon.reload());
    sender.inform(&Fault::Critical.trap(2, "after"));
    assert_eq!(home.lines("logs/out", 1)[0]["summary"], "after");
    assert_eq!(json_lines(&home.path("logs/out.1")).len(), 1);
}

#[test]
fn an_events_feed_has_a_line_for_each_repeat() {
    let daemon = home(&format!("{STDOUT}feed = 'events'")).start();
    for _ in 0..3 {
        daemon
            .sender()
            .inform(&Fault::Warning.trap(1, "Port 1 is down"));
    }
    let events = daemon.home.lines("stdout", 3);
    let outcomes: Vec<_> = events.iter().map(|event| &event["outcome"]).collect();
    assert_eq!(outcomes, ["raised", "duplicate", "duplicate"]);
    assert!(
        events
            .iter()
            .all(|event| event["summary"] == "Port 1 is down")
    );
    assert!(events.is_sorted_by(|a, b| a["id"].as_str() < b["id"].as_str()));
}

#[test]
fn text_lines_up_and_holds_no_escape_code_in_a_pipe() {
    let daemon = home(&format!("{STDOUT}format = 'Text'")).start();
    daemon
        .sender()
        .inform(&Fault::Critical.trap(1, "Fan 2\r\nfailed"));
    daemon
        .sender()
        .inform(&Fault::Repaired.trap(1, "Fan 2 works"));
    daemon
        .sender()
        .inform(&Fault::Warning.trap(2, "\x1b[2Jwiped"));
    let printed = || Some(daemon.home.read("stdout")).filter(|text| text.lines().count() >= 4);
    let text = eventually("four lines", printed);
    let expected = concat!(
        r"^[\d:]{8}  CRITICAL  core-1        Fan 2 +failed\n",
        r"[\d:]{8}  RESOLVED  core-1        Fan 2 works\n",
        r" {34}Was: Fan 2 +failed \(lasted \w+\)\n",
        r"[\d:]{8}  WARNING   core-1        [^\x1b]+$",
    );
    assert!(Regex::new(expected).unwrap().is_match(&text), "{text}");
}

#[test]
fn a_closed_pipe_stops_nothing_else() {
    let home = home(&format!("{STDOUT}{FILE}"));
    home.write("logs/out", "");
    let mut command = Command::new("sh");
    let script =
        r#"mkfifo pipe; true < pipe & exec > pipe; wait; exec "$@" --config trapline.toml"#;
    command
        .args(["-c", script, "sh", env!("CARGO_BIN_EXE_trapline")])
        .args(Daemon::USUAL_ARGS);
    command.current_dir(home.path(""));
    let daemon = home.start_with(command);
    daemon.sender().inform(&Fault::Critical.trap(1, "first"));
    daemon.await_log("cannot write to standard output");
    daemon.sender().inform(&Fault::Critical.trap(2, "second"));
    home.lines("logs/out", 2);
    daemon.stop();
}
