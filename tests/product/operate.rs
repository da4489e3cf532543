//! The commands that operate a running daemon. Each is pointed at the test's own.

use std::{fs::File, io::ErrorKind, net::TcpListener, process::Command};

use serde_json::{Value, json};

use crate::{
    api::{Api, CORE_1, FILE_TARGET, column, configure, id, start},
    support::{Daemon, Home, Ran, Receiver, Reply, Trap, eventually, trapline},
};

fn run(daemon: &Daemon, line: &str) -> Ran {
    daemon.home.run(&line.split(' ').collect::<Vec<_>>())
}

#[track_caller]
fn json(daemon: &Daemon, line: &str) -> Value {
    serde_json::from_str(&run(daemon, &format!("{line} --json")).ok()).unwrap()
}

#[track_caller]
fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "no `{part}` in:\n{text}");
    }
}

#[test]
fn status_shows_the_daemon_and_its_targets() {
    let daemon = start(FILE_TARGET);
    daemon.sender().inform(&Trap::link_down(100));
    daemon.await_metric("trapline_delivered_total{target=\"log\"}", 1);
    let address = daemon.address.to_string();
    assert_has(
        &run(&daemon, "status").ok(),
        &[&address, "1 open, 1 critical", "log     file  ok"],
    );
    assert_eq!(json(&daemon, "status")["counts"]["events"], 1);
}

#[test]
fn alerts_are_listed_in_columns_acknowledged_and_resolved() {
    let daemon = start(CORE_1);
    assert_eq!(run(&daemon, "alerts").ok(), "No alert is open.\n");
    for port in [1, 100] {
        daemon.sender().inform(&Trap::link_down(port));
    }
    let table = run(&daemon, "alerts").ok();
    let places: Vec<_> = table
        .lines()
        .zip(["SUMMARY", "Uplink 100", "Port 1"])
        .map(|(line, word)| line.find(word).unwrap())
        .collect();
    assert_eq!(places, [places[0]; 3], "{table}");
    assert!(!table.contains('\x1b'));
    assert_has(&run(&daemon, "alerts -n 1").stderr, &["There are more"]);

    let alerts = daemon.items("alerts");
    assert_eq!(
        json(&daemon, "alerts --severity CRITICAL --device core-1")["items"],
        json!([alerts[0]])
    );
    assert_eq!(
        json(&daemon, &format!("alerts ack {}", id(&alerts[0])))["result"],
        "acknowledged"
    );
    assert_eq!(
        json(&daemon, "alerts --unacknowledged")["items"],
        json!([alerts[1]])
    );
    let partly = run(
        &daemon,
        &format!("alerts resolve 0000000000000001 {}", id(&alerts[1])),
    );
    assert_eq!(partly.stdout, format!("{} resolved\n", id(&alerts[1])));
    assert_has(
        &partly.failed(),
        &["no open alert has that id", "1 of 2 were not resolved"],
    );
    assert_has(&run(&daemon, "alerts").ok(), &["acknowledged"]);
}

#[test]
fn events_are_searched_and_one_is_shown_with_its_trail() {
    let daemon = start(&format!("{CORE_1}{FILE_TARGET}log_filter = 8"));
    let sender = daemon.sender();
    sender.inform(&Trap::link_down(1));
    for n in 1..=1_200 {
        if n % 100 == 0 {
            sender.inform(&Trap::link_down(1))
        } else {
            sender.trap(&Trap::link_down(1))
        }
    }
    assert_eq!(
        json(&daemon, "events -n 1100")["items"]
            .as_array()
            .unwrap()
            .len(),
        1_100
    );
    assert_eq!(
        run(&daemon, "events --until 1h").ok(),
        "No event matches.\n"
    );
    let table = run(
        &daemon,
        "events --since 1h --trap linkDown --outcome raised",
    )
    .ok();
    assert_eq!(table.lines().count(), 2);
    let shown = run(
        &daemon,
        &format!("events {}", &table.lines().nth(1).unwrap()[..16]),
    )
    .ok();
    assert_has(
        &shown,
        &[
            "core-1 (127.0.0.1)",
            "IF-MIB::linkDown",
            "port-down",
            "ifIndex.1",
            "Masked: the target's log_filter",
        ],
    );
    for bad in [
        "events --since soon",
        "events --severity loud",
        "events 12",
        "silence add --for 1h",
        "silence add --all",
        "outbox resend",
    ] {
        assert_eq!(run(&daemon, bad).code, Some(2), "{bad}");
    }
}

#[test]
fn following_prints_each_event_once_and_ends_with_the_daemon() {
    let daemon = start("");
    let home = daemon.home.clone();
    let sender = daemon.sender();
    sender.inform(&Trap::link_down(100));
    let mut command = home.command(&["events", "--follow", "--json", "--severity", "critical"]);
    let file = |name| File::create(home.path(name)).unwrap();
    let mut follower = command
        .stdout(file("followed"))
        .stderr(file("errors"))
        .spawn()
        .unwrap();
    home.lines("followed", 1);
    for port in (1..=10).chain(101..130) {
        sender.inform(&Trap::link_down(port));
    }
    home.lines("followed", 30);
    daemon.stop();
    assert_eq!(follower.wait().unwrap().code(), Some(1));
    assert_has(&home.read("errors"), &["no daemon answers"]);
    let keys: Vec<_> = (100..130).map(|port| format!("port/{port}")).collect();
    assert_eq!(column(&home.lines("followed", 30), "key"), keys);
}

#[test]
fn device_text_cannot_steer_the_terminal() {
    let hook = Receiver::start();
    hook.answer(|_| Reply::new(400, "\x1b[2J"));
    let daemon = start(&hook.target("hook", "webhook"));
    let hostile = "\x1b[2J\u{9b}31m\x7f\u{202e}\r\nforged";
    let descr = "1.3.6.1.2.1.2.2.1.2.1";
    let trap = Trap::link_down(1)
        .text(descr, hostile)
        .text(descr, "\u{202e}\u{2028}a\tb\nforged");
    daemon.sender().inform(&trap);
    let is_dead = |event: &Value| event["trail"][0]["disposition"] == "dead";
    let event = eventually("the dead letter", || {
        daemon.items("events").pop().filter(is_dead)
    });
    let silence = json!({"key": hostile, "comment": hostile, "duration": "1h"});
    assert_eq!(daemon.call("POST", "silences", &silence.to_string()).0, 201);
    for line in [
        "status",
        "alerts",
        "events",
        "outbox",
        "silence",
        &format!("events {}", id(&event)),
    ] {
        for output in [
            run(&daemon, line).ok(),
            run(&daemon, &format!("{line} --json")).ok(),
        ] {
            let steers =
                |c: char| c != '\n' && (c.is_control() || matches!(c, '\u{202e}' | '\u{2028}'));
            assert!(
                !output.contains(steers) && !output.contains("\nforged"),
                "{line}: {output:?}"
            );
        }
    }
    assert_eq!(json(&daemon, &format!("events {}", id(&event))), event);
    assert_eq!(json(&daemon, "silence")["items"][0]["comment"], hostile);
}

#[test]
#[ignore = "needs the `script` program"]
fn a_terminal_gets_colour_unless_it_declines() {
    let daemon = start("");
    daemon.sender().inform(&Trap::link_down(100));
    let at_terminal = |no_colour| {
        let line = format!(
            "'{}' alerts --url {}",
            env!("CARGO_BIN_EXE_trapline"),
            daemon.http
        );
        let mut script = Command::new("script");
        Ran::of(
            script
                .args(["-qec", &line, "/dev/null"])
                .env("TERM", "xterm")
                .env("NO_COLOR", no_colour),
        )
        .ok()
    };
    assert_has(&at_terminal(""), &["\x1b[1;31mcritical\x1b[0m"]);
    assert!(!at_terminal("1").contains('\x1b'));
}

#[test]
fn rejects_and_unnamed_traps_are_listed() {
    let daemon = start("");
    assert_has(
        &run(&daemon, "rejects").ok(),
        &["Nothing has been rejected"],
    );
    daemon
        .sender()
        .trap(&Trap::link_down(1).community("private"));
    daemon.sender().inform(&Trap::notice("hello"));
    let detail = daemon.await_items("rejects", 1)[0]["detail"]
        .as_str()
        .unwrap()
        .to_owned();
    assert_has(
        &run(&daemon, "rejects").ok(),
        &["127.0.0.1  unknown_community  1", &detail],
    );
    assert_eq!(json(&daemon, "rejects"), daemon.read("rejects"));
    assert_has(&run(&daemon, "unnamed").ok(), &["1.3.6.1.4.1.32473.0.1"]);
}

#[test]
fn silences_are_added_listed_and_ended() {
    let daemon = start(
        "[[device]]\naddress = '192.0.2.7'\nname = 'core-1'\n\
         [[silence]]\nname = 'nightly'\ndays = ['sat']\nfrom = '22:00'\nto = '2:00'\ntime_zone = 'UTC'",
    );
    let added = run(
        &daemon,
        "silence add --device core-1 --label site=ams --for 2h --comment rewiring",
    )
    .ok();
    assert_eq!(
        json(&daemon, "silence add --all --from 1h --until 2h")["active"],
        false
    );
    let listed = run(&daemon, "silence").ok();
    assert_has(
        &listed,
        &[
            &added[..16],
            "device=core-1 labels.site=ams",
            "rewiring",
            "everything",
            "sat 22:00-02:00 UTC",
        ],
    );
    run(&daemon, &format!("silence end {}", &added[..16])).ok();
    assert_eq!(
        json(&daemon, "silence list")["items"]
            .as_array()
            .unwrap()
            .len(),
        1
    );
    assert_has(
        &run(&daemon, "silence add --trap linkDwon --for 1h").failed(),
        &["did you mean `linkDown`"],
    );
}

#[test]
fn a_target_is_tested_and_its_dead_letters_are_resent_in_order() {
    let hook = Receiver::start();
    hook.answer(|_| Reply::new(400, "no such channel"));
    let daemon = start(&hook.target("hook", "webhook"));
    assert_has(
        &run(&daemon, "target test hook").failed(),
        &["400", "was not delivered"],
    );
    assert_has(
        &run(&daemon, "target test hoop").failed(),
        &["did you mean `hook`"],
    );
    for trap in [Trap::link_down(1), Trap::link_up(1), Trap::link_down(2)] {
        daemon.sender().inform(&trap);
    }
    let dead = daemon.await_items("outbox?state=dead", 3);
    assert_has(
        &run(&daemon, "outbox --state dead").ok(),
        &["resolved on 127.0.0.1: Port 1 is up", "400"],
    );
    assert_eq!(
        json(&daemon, "outbox list --state pending")["items"],
        json!([])
    );

    hook.answer(|_| Reply::new(200, "ok"));
    run(&daemon, &format!("outbox discard {}", id(&dead[0]))).ok();
    assert_eq!(run(&daemon, "outbox resend --all --target other").ok(), "");
    run(&daemon, "outbox resend --all --target hook").ok();
    assert_eq!(column(&hook.messages(2), "status"), ["firing", "resolved"]);
    eventually("an empty outbox", || {
        (run(&daemon, "outbox").ok() == "The outbox is empty.\n").then_some(())
    });
    assert_eq!(
        run(&daemon, "target test hook").ok(),
        "hook took the test message.\n"
    );
}

#[test]
fn reload_prints_the_mistakes() {
    let daemon = start(FILE_TARGET);
    assert_eq!(run(&daemon, "reload").ok(), "Reloaded.\n");
    configure(&daemon.home, "dedup_windw = '1s'");
    assert_has(
        &run(&daemon, "reload").failed(),
        &[
            "old config is still running",
            "trapline.toml:3: unknown key",
        ],
    );
    let scripted = run(&daemon, "reload --json");
    assert_eq!(
        serde_json::from_str::<Value>(&scripted.stdout).unwrap()["mistakes"][0]["line"],
        3
    );
    scripted.failed();
}

#[test]
fn the_daemon_is_found_by_its_state_folder_or_its_url() {
    let home = Home::new("");
    let own = |args: &[&str]| {
        let mut command = trapline();
        command
            .args(args)
            .env("XDG_STATE_HOME", home.path(""))
            .env_remove("TRAPLINE_TOKEN");
        command
    };
    let daemon = home.start_with(own(&Daemon::USUAL_ARGS));
    let folder = home.path("trapline");
    let url = format!("http://{}/#/alerts", daemon.http);
    Ran::of(&mut own(&[
        "reload",
        "--state-dir",
        folder.to_str().unwrap(),
    ]))
    .ok();
    assert_has(
        &Ran::of(&mut own(&["status"])).ok(),
        &[&daemon.http.to_string()],
    );
    Ran::of(&mut own(&["status", "--url", &url])).ok();
    assert_has(
        &Ran::of(&mut own(&["reload", "--url", &url])).failed(),
        &["needs the token: set TRAPLINE_TOKEN"],
    );
    Ran::of(own(&["reload", "--url", &url]).env("TRAPLINE_TOKEN", home.read("trapline/token")))
        .ok();
}

#[test]
fn a_configured_token_is_found_without_the_other_secrets() {
    let home = Home::new(
        "[http]\ntoken = { env = 'API_TOKEN' }\n[[snmp.community]]\nname = { env = 'OTHER' }",
    );
    let mut command = home.command(&Daemon::USUAL_ARGS);
    command
        .env("API_TOKEN", "from-the-environment")
        .env("OTHER", "other");
    let daemon = home.start_with(command);
    run(&daemon, "status").ok();
    assert_has(
        &run(&daemon, "reload").failed(),
        &["needs the environment variable API_TOKEN"],
    );
    Ran::of(
        home.command(&["reload"])
            .env("API_TOKEN", "from-the-environment"),
    )
    .ok();
}

#[test]
fn a_missing_daemon_is_told_plainly_and_its_old_port_is_left_alone() {
    let home = Home::new("");
    assert_has(
        &home.run(&["status"]).failed(),
        &["no daemon is running with the state folder", "trapline run"],
    );
    let home = home.start().kill();
    let successor = TcpListener::bind("127.0.0.1:0").unwrap();
    home.write("state/http", successor.local_addr().unwrap().to_string());
    assert_has(&home.run(&["reload"]).failed(), &["no daemon is running"]);
    successor.set_nonblocking(true).unwrap();
    assert_eq!(
        successor.accept().unwrap_err().kind(),
        ErrorKind::WouldBlock
    );

    let stranger = Receiver::start();
    assert_has(
        &home.run(&["status", "--url", &stranger.url()]).failed(),
        &["is that Trapline"],
    );
}
