//! Starts with a wall clock that is wrong.

use std::{thread, time::Duration};

use serde_json::Value;

use crate::support::{Daemon, Home, Trap};

fn count(daemon: &Daemon, route: &str) -> usize {
    let list: Value = serde_json::from_str(&daemon.get(&format!("/api/v1/{route}")).1).unwrap();
    list["items"].as_array().unwrap().len()
}

fn silenced_for_half_an_hour(daemon: Daemon) -> Home {
    let add = ["silence", "add", "--key", "fan/*", "--for", "30m"];
    daemon.home.run(&add).ok();
    daemon.stop()
}

#[test]
#[ignore = "needs libfaketime"]
fn a_start_far_ahead_wipes_no_history() {
    let mut daemon = Daemon::start("");
    for text in ["one", "two"] {
        daemon.sender().inform(&Trap::notice(text));
        daemon = daemon.stop().start();
    }

    let daemon = daemon.stop().start_with_clock("+40d");
    daemon.sender().inform(&Trap::notice("three"));
    // Long enough for the journal's upkeep, which follows a write.
    thread::sleep(Duration::from_secs(4));
    assert_eq!(count(&daemon, "events"), 3);
    assert_eq!(count(&daemon.stop().start(), "events"), 3);
}

#[test]
#[ignore = "needs libfaketime"]
fn a_start_ahead_or_behind_ends_no_silence() {
    let home = silenced_for_half_an_hour(Daemon::start(""));
    for offset in ["-1h", "+0", "+40d", "+0"] {
        let daemon = home.start_with_clock(offset);
        daemon.sender().inform(&Trap::notice(offset));
        assert_eq!(count(&daemon, "silences"), 1, "at {offset}");
        daemon.stop();
    }
}
