//! Damaged, shared and full state folders.

use std::{
    fs,
    path::{Path, PathBuf},
    time::Duration,
};

use walkdir::WalkDir;

use super::{FILE, own_alert};
use crate::support::{Daemon, Home, Receiver, SmallDisk, Trap, eventually};

fn newest_segment(home: &Home) -> PathBuf {
    fs::read_dir(home.path("state/history"))
        .unwrap()
        .map(|file| file.unwrap().path())
        .max()
        .unwrap()
}

#[test]
fn a_trap_reaches_the_disk_with_nothing_after_it() {
    let daemon = Daemon::start("");
    daemon.sender().inform(&Trap::link_down(1));
    daemon.sender().trap(&Trap::link_down(2));
    let is_written = || {
        String::from_utf8_lossy(&fs::read(newest_segment(&daemon.home)).unwrap())
            .contains("2.2.1.1.2\"")
    };
    eventually("the trap to be written", || is_written().then_some(()));
    assert_eq!(daemon.kill().start().metric("trapline_alerts_open"), 2);
}

#[test]
fn a_torn_segment_and_a_broken_database_cost_only_the_torn_tail() {
    let daemon = Daemon::start("");
    let sender = daemon.sender();
    for port in 1..=20 {
        sender.inform(&Trap::link_down(port));
    }
    sender.inform(&Trap::link_up(1));
    sender.inform(&Trap::link_down(21));
    let home = daemon.kill();
    let segment = fs::read(newest_segment(&home)).unwrap();
    let last_event = segment
        .windows(11)
        .rposition(|text| text == b"2.2.1.1.21\"")
        .unwrap();
    fs::write(newest_segment(&home), &segment[..last_event]).unwrap();
    home.write("state/state/conf", [0x5a; 200]);
    home.write("state/state/db", [0x5a; 5000]);

    home.configure(FILE);
    let daemon = home.start();
    own_alert(&home, "state-rebuilt", "firing");
    assert!(
        daemon.log().contains("ERROR the state database is broken")
            && daemon.log().contains("torn")
    );
    assert!(home.path("state/state.broken-1/db").exists());
    assert_eq!(daemon.metric("trapline_alerts_open"), 19 + 1);
    daemon.sender().inform(&Trap::link_up(20));
    assert_eq!(daemon.stop().start().metric("trapline_alerts_open"), 18 + 1);
}

#[test]
fn a_second_daemon_and_a_newer_format_are_refused() {
    let daemon = Daemon::start("");
    assert!(
        daemon
            .home
            .run(&Daemon::USUAL_ARGS)
            .failed()
            .contains("another Trapline is using the state folder")
    );
    let home = daemon.stop();
    home.write("state/format", "99\n");
    assert!(
        home.run(&Daemon::USUAL_ARGS)
            .failed()
            .contains("has format 99")
    );
}

#[test]
#[ignore = "needs root, to mount a small disk"]
fn a_full_disk_stops_answers_but_not_messages_and_recovers_unaided() {
    let home = Home::new(FILE);
    let disk = SmallDisk::mount(home.path("state"));
    let mut daemon = home.start();
    daemon.sender().inform(&Trap::link_down(1));

    // The second time it also has to start on the full disk.
    for (round, restart) in [(0, false), (1, true)] {
        disk.fill();
        if restart {
            daemon = daemon.kill().start();
        }
        // Larger than what is left of the last page of any file.
        let trap =
            Trap::link_down(2 + round).text(&format!("{}.1.1.0", Trap::EXAMPLE), [b'x'; 9000]);
        assert!(
            !daemon
                .sender()
                .try_inform(&trap, round as i32, Duration::from_secs(3))
        );
        eventually("/healthz to fail", || {
            (daemon.get("/healthz").0 == 503).then_some(())
        });
        let is_its_message =
            |message: &serde_json::Value| message["event"]["varbinds"][0]["value"] == 2 + round;
        eventually("its message", || {
            home.lines("messages.jsonl", 0)
                .into_iter()
                .find(is_its_message)
        });
        own_alert(&home, "disk", "firing");

        disk.clear();
        eventually("/healthz to recover", || {
            (daemon.get("/healthz").0 == 200).then_some(())
        });
        own_alert(&home, "disk", "resolved");
        assert!(
            daemon
                .sender()
                .try_inform(&trap, round as i32, Duration::from_secs(30))
        );
        daemon.await_metric("trapline_alerts_open", u64::from(2 + round));
    }
    let daemon = daemon.kill().start();
    assert_eq!(daemon.metric("trapline_alerts_open"), 3);
    assert!(!home.path("state/state.broken-1").exists());
}

/// Copies a state folder that the first release wrote. The original must never be made anew.
pub fn copy_state_1(home: &Home, left_out: &str) {
    let saved = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data/state-1");
    for file in WalkDir::new(&saved) {
        let file = file.unwrap().into_path();
        let name = file.strip_prefix(&saved).unwrap();
        if file.is_file() && !name.starts_with(left_out) {
            let contents = fs::read(&file).unwrap();
            home.write(&format!("state/{}", name.display()), contents);
        }
    }
}

#[test]
fn an_upgrade_that_fails_on_a_rule_leaves_the_folder_at_format_1() {
    let home = Home::new("rule_dirs = ['rules']");
    copy_state_1(&home, "nothing");
    let stored = || {
        let database = home.path("state/state/db");
        [newest_segment(&home), database, home.path("state/engine")]
            .map(|file| fs::read(file).unwrap())
    };
    let before = stored();

    home.write(
        "rules/a.toml",
        "[[rule]]\nname = 'a'\ntrap = 'noSuchTrapAtAll'",
    );
    let error = home.run(&Daemon::USUAL_ARGS).failed();
    assert!(error.contains("noSuchTrapAtAll"), "{error}");
    assert_eq!(home.read("state/format"), "1\n");
    assert!(stored() == before);

    home.write("rules/a.toml", "");
    let _daemon = home.start();
    assert_eq!(home.read("state/format"), "2\n");
}

#[test]
fn a_state_folder_of_format_1_opens_whole_with_or_without_its_database() {
    for left_out in ["nothing", "state"] {
        let hook = Receiver::start();
        let feed = Receiver::start();
        let home = Home::new(
            &(hook.target("hook", "webhook") + &feed.target("feed", "webhook") + "feed = 'events'"),
        );
        copy_state_1(&home, left_out);
        let daemon = home.start();
        daemon.sender().inform(&Trap::link_up(1));
        let messages = hook.messages(5);
        let statuses: Vec<_> = messages.iter().map(|message| &message["status"]).collect();
        assert_eq!(
            statuses,
            ["firing", "firing", "resolved", "notice", "resolved"]
        );
        assert_eq!(
            (&messages[4]["alert"]["id"], &messages[4]["alert"]["count"]),
            (&messages[0]["alert"]["id"], &2.into())
        );
        assert_eq!(
            (feed.messages(6).len(), daemon.metric("trapline_silences")),
            (6, 1)
        );
        assert_eq!(messages[0]["event"]["category"], "other");
        assert!(!daemon.log().contains("ERROR"));
    }
}
