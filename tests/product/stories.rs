//! A trap in, one right message out.

use std::{fs::File, process::Stdio};

use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use serde_json::{Value, json};

use crate::support::{Daemon, Home, Ran, Receiver, Sender, Trap, eventually, trapline};

const FILE: &str =
    "\n[[target]]\nname = 'file'\ntype = 'file'\npath = 'messages.jsonl'\nlog_filter = 31\n";
const FEED: &str =
    "\n[[target]]\nname = 'feed'\ntype = 'file'\npath = 'events.jsonl'\nfeed = 'events'\n";

fn column<'a>(rows: &'a [Value], field: &str) -> Vec<&'a str> {
    rows.iter()
        .map(|row| row[field].as_str().unwrap())
        .collect()
}

fn stack(topology: i64) -> Trap {
    Trap::new("1.3.6.1.4.1.11.2.14.11.5.1.69.0.7")
        .integer("1.3.6.1.4.1.11.2.14.11.5.1.69.1.1.4.0", topology)
}

#[test]
fn a_broken_stack_is_one_alert_in_the_documented_json() {
    let hook = Receiver::start();
    let device = "[[device]]\naddress = '127.0.0.1'\nname = 'core-1'\naliases = ['127.0.0.2']\nlabels = { site = 'ams' }";
    let daemon = Daemon::start(&format!("{device}{}{FEED}", hook.target("hook", "webhook")));
    let member = daemon.sender();
    let other_member = Sender::new([127, 0, 0, 2], daemon.address);
    member.inform(&stack(1));
    other_member.inform(&stack(1));
    other_member.inform(&stack(2));
    member.inform(&stack(2));

    let messages = hook.messages(2);
    assert_eq!(column(&messages, "status"), ["firing", "resolved"]);
    assert_eq!(
        (&messages[1]["reason"], &messages[1]["alert"]["count"]),
        (&json!("cleared"), &json!(2))
    );
    assert_eq!(messages[0]["alert"]["id"], messages[1]["alert"]["id"]);
    let expected = json!({
        "device": "127.0.0.1", "device_name": "core-1", "labels": {"site": "ams"},
        "source": member.socket.local_addr().unwrap(), "agent_address": null, "version": "2c",
        "inform": true, "user": null, "uptime": 4200, "oid": "1.3.6.1.4.1.11.2.14.11.5.1.69.0.7",
        "name": "hpStackTopoChange", "module": "HP-STACK-MIB",
        "varbinds": [{"oid": "1.3.6.1.4.1.11.2.14.11.5.1.69.1.1.4.0", "name": "hpStackTopology",
                      "index": "0", "type": "Integer", "value": 1, "text": "chain"}],
        "severity": "warning", "classes": ["trap", "warning"], "outcome": "raised", "quirks": [],
    });
    for (field, value) in expected.as_object().unwrap() {
        assert_eq!(messages[0]["event"].get(field), Some(value), "{field}");
    }
    let events = daemon.home.lines("events.jsonl", 4);
    assert_eq!(
        column(&events, "outcome"),
        ["raised", "duplicate", "cleared", "ignored"]
    );
    assert_eq!(events[0], messages[0]["event"]);
    daemon.stop();
    assert_eq!(hook.requests().len(), 2);
}

#[test]
fn all_32_masks_and_the_default() {
    let target = |name: &str, keys: &str| {
        format!("[[target]]\nname = '{name}'\ntype = 'file'\npath = 'to-{name}'\n{keys}\n")
    };
    let masks: String = (0..32)
        .map(|mask| target(&mask.to_string(), &format!("log_filter = {mask}")))
        .collect();
    let daemon = Daemon::start(
        &(masks + &target("default", "") + &target("named", "log_filter = ['Trap', 'critical']")),
    );
    let lines = [('I', 2), ('W', 4), ('E', 8), ('M', 8), ('C', 8), ('D', 16)];
    let lines =
        lines.map(|(letter, classes)| (Trap::log_line(letter, &format!("line {letter}")), classes));
    let traps = [
        &lines[..],
        &[(Trap::notice("plain"), 1 | 2), (stack(1), 1 | 4)],
    ]
    .concat();
    let sender = daemon.sender();
    for (trap, _) in &traps {
        sender.inform(trap);
    }

    let all = daemon.home.lines("to-31", traps.len());
    let named = [("default".to_string(), 1), ("named".to_string(), 9)];
    for (name, mask) in (0..32).map(|mask| (mask.to_string(), mask)).chain(named) {
        daemon.await_metric(&format!("trapline_outbox_pending{{target=\"{name}\"}}"), 0);
        let wanted = all
            .iter()
            .zip(&traps)
            .filter(|(_, (_, classes))| classes & mask != 0);
        let wanted: Vec<_> = wanted.map(|(message, _)| message.clone()).collect();
        assert_eq!(
            daemon.home.lines(&format!("to-{name}"), 0),
            wanted,
            "mask {name}"
        );
    }
}

#[test]
fn alerts_messages_and_feeds_carry_on_after_a_restart() {
    let hook = Receiver::start();
    hook.answer(|_| crate::support::Reply::new(503, "later"));
    let daemon = Daemon::start(&(hook.target("hook", "webhook") + FEED));
    daemon.sender().inform(&Trap::link_down(7));
    daemon.sender().inform(&Trap::link_down(7));
    let first_try = eventually("a first try", || hook.requests().pop()).json();

    let home = daemon.stop();
    hook.answer(|_| crate::support::Reply::new(200, "ok"));
    let daemon = home.start();
    daemon.sender().inform(&Trap::link_down(7));
    daemon.sender().inform(&Trap::link_up(7));
    let messages = hook.messages(2);
    assert_eq!(messages[0], first_try);
    assert_eq!(
        (&messages[1]["status"], &messages[1]["alert"]["count"]),
        (&json!("resolved"), &json!(3))
    );
    assert_eq!(
        column(&home.lines("events.jsonl", 4), "outcome"),
        ["raised", "duplicate", "duplicate", "cleared"]
    );
}

#[test]
fn a_stop_stores_and_sends_what_had_just_come() {
    let daemon = Daemon::start(&format!("{FILE}{FEED}"));
    let sender = daemon.sender();
    for port in 1..=100 {
        sender.trap(&Trap::link_down(port));
    }
    let home = daemon.stop();
    let _daemon = home.start();
    assert_eq!(
        (
            home.lines("messages.jsonl", 100).len(),
            home.lines("events.jsonl", 100).len()
        ),
        (100, 100)
    );
}

#[test]
fn holds_expiry_reminders_and_silent_devices_run_on_real_time() {
    let home = Home::new(&format!(
        "rule_dirs = ['rules']\nremind_every = '2s'\n[[device]]\naddress = '127.0.0.9'\nexpect_every = '1s'\n{FILE}"
    ));
    let rule = "[[rule]]\nname = 'hot'\ntrap = '1.3.6.1.4.1.32473.0.1'\naction = 'raise'\nkey = 'hot'\n\
                severity = 'critical'\nsummary = 'Hot'\nhold = '200ms'\nexpires = '4s'";
    home.write("rules/own.toml", rule);
    let daemon = home.start();
    daemon.sender().inform(&Trap::notice("x"));
    let about = |key: &str| {
        let all = home.lines("messages.jsonl", 0);
        all.into_iter()
            .filter(|message| message["alert"]["key"] == key)
            .collect::<Vec<_>>()
    };
    let ended = |key| {
        eventually("a resolution", || {
            Some(about(key)).filter(|all| column(all, "status").contains(&"resolved"))
        })
    };
    let hot = ended("hot");
    assert_eq!(
        (&hot[0]["reminder"], &hot.last().unwrap()["reason"]),
        (&json!(false), &json!("expired"))
    );

    eventually("a reminder", || {
        about("trapline/device-silent")
            .into_iter()
            .find(|message| message["reminder"] == true)
    });
    Sender::new([127, 0, 0, 9], daemon.address).inform(&Trap::link_up(1));
    assert_eq!(
        ended("trapline/device-silent")[0]["alert"]["device"],
        "127.0.0.9"
    );
}

#[test]
fn a_flapping_port_goes_quiet_and_a_window_mutes_until_it_is_gone() {
    let window = "[[silence]]\nname = 'always'\nfrom = '00:00'\nto = '00:00'\ntime_zone = 'Asia/Tokyo'\ndevice = '127.0.0.2'";
    let daemon = Daemon::start(&format!("{window}{FILE}"));
    Sender::new([127, 0, 0, 2], daemon.address).inform(&Trap::link_down(1));
    let sender = daemon.sender();
    for _ in 0..20 {
        sender.inform(&Trap::link_down(1));
        sender.inform(&Trap::link_up(1));
    }
    daemon.home.configure(FILE);
    assert!(daemon.reload());
    let messages = daemon.home.lines("messages.jsonl", 7);
    let statuses = [
        "firing", "resolved", "firing", "resolved", "firing", "flapping", "firing",
    ];
    assert_eq!(column(&messages, "status"), statuses);
    assert_eq!(messages[6]["alert"]["device"], "127.0.0.2");
}

#[test]
fn flags_alone_print_each_message_and_accept_only_their_community() {
    let home = Home::new("");
    let mut command = trapline();
    command
        .args([
            "run",
            "--listen",
            "127.0.0.1:0",
            "--community",
            "ours",
            "--state-dir",
        ])
        .arg(home.path("state"));
    let daemon = home.start_with(command);
    daemon.sender().trap(&Trap::notice("a stranger"));
    daemon
        .sender()
        .inform(&Trap::log_line('D', "a debug line").community("ours"));
    eventually("the message", || {
        home.read("stdout").contains("a debug line").then_some(())
    });
    assert_eq!(
        daemon.metric("trapline_rejected_total{reason=\"unknown_community\"}"),
        1
    );
    assert_eq!(daemon.get("/healthz"), (200, "ok\n".into()));
    assert!(!daemon.log().contains("ours"));
}

#[test]
fn a_port_in_use_says_what_to_do() {
    let daemon = Daemon::start("");
    let error = Home::new("")
        .run(&["run", "--listen", &daemon.address.to_string()])
        .failed();
    assert!(
        error.contains("already in use") && error.contains("snmptrapd"),
        "{error}"
    );
    assert_eq!(
        Ran::of(trapline().args(["run", "--listen", "nowhere"])).code,
        Some(2)
    );
}

/// The README shows the demo's output, and this holds it to that.
#[test]
fn the_demo_tells_the_story_that_the_readme_shows() {
    let home = Home::new("");
    let mut demo = trapline();
    demo.args(["demo", "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"])
        .stderr(Stdio::null());
    let mut demo = demo
        .stdout(File::create(home.path("stdout")).unwrap())
        .spawn()
        .unwrap();
    let printed = eventually("the end of the story", || {
        Some(home.read("stdout")).filter(|text| text.contains("snmptrap -v"))
    });
    kill(Pid::from_raw(demo.id() as i32), Signal::SIGINT).unwrap();
    assert!(demo.wait().unwrap().success());

    // Each message starts with the time of day.
    let story = |text: &str| {
        let messages = text.lines().filter(|line| {
            line.as_bytes().get(2) == Some(&b':') && line.as_bytes().get(5) == Some(&b':')
        });
        messages
            .map(|line| line[8..].split(" (").next().unwrap().to_string())
            .collect::<Vec<_>>()
    };
    assert!(story(&printed).len() >= 10, "{printed}");
    assert_eq!(story(include_str!("../../README.md")), story(&printed));
}
