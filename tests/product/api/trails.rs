//! Every way in which an event can fail to reach a target is told.

use std::time::Duration;

use serde_json::Value;

use super::{Api, FILE_TARGET, chatter, configure, id, start};
use crate::support::{Daemon, Receiver, Reply, Trap, eventually};

/// Sends the trap, and gives the route of its event.
fn send(daemon: &Daemon, trap: &Trap) -> String {
    daemon.sender().inform(trap);
    format!("events/{}", id(&daemon.items("events?limit=1")[0]))
}

fn brief(trail: &Value) -> String {
    let step = |step: &Value| {
        format!(
            "{}:{}",
            step["target"].as_str().unwrap_or("*"),
            step["disposition"].as_str().unwrap()
        )
    };
    trail
        .as_array()
        .unwrap()
        .iter()
        .map(step)
        .collect::<Vec<_>>()
        .join(" ")
}

#[track_caller]
fn await_trail(daemon: &Daemon, route: &str, expected: &str) -> Value {
    let trail =
        || Some(daemon.read(route)["trail"].take()).filter(|trail| brief(trail) == expected);
    eventually(&format!("the trail {expected}"), trail)
}

#[test]
fn filters_are_told_as_they_were_when_the_event_came() {
    let target = |name, more| {
        format!("\n[[target]]\nname = '{name}'\ntype = 'file'\npath = '{name}'\n{more}\n")
    };
    let targets = [
        target("all", ""),
        target("pager", "log_filter = 8"),
        target("far", "when = { device = '192.0.2.1' }"),
    ];
    let daemon = start(&targets.concat());
    let raise = send(&daemon, &Trap::link_down(1));
    let trail = await_trail(
        &daemon,
        &raise,
        "all:delivered pager:masked far:not_matched",
    );
    assert_eq!(
        trail[1]["text"],
        "Masked: the target's log_filter did not include trap or warning."
    );
    assert_eq!(trail[0]["message"], daemon.home.lines("all", 1)[0]["id"]);
    await_trail(
        &daemon,
        &send(&daemon, &Trap::link_up(1)),
        "all:delivered pager:not_told far:not_told",
    );

    let before = daemon.read(&raise);
    daemon.home.write(
        "rules/ports.toml",
        "[[rule]]\nname = 'hush'\ntrap = 'linkDown'\naction = 'drop'",
    );
    configure(&daemon.home, &target("pager", ""));
    assert_eq!(daemon.call("POST", "reload", "").0, 200);
    await_trail(&daemon, &send(&daemon, &Trap::link_down(1)), "*:dropped");
    let daemon = daemon.stop().start();
    assert_eq!(daemon.read(&raise), before);
    assert_eq!(daemon.items("events?outcome=raised"), [before]);
}

#[test]
fn an_event_that_makes_no_message_says_why() {
    let daemon = start("dedup_window = '1h'");
    let why = |trap: &Trap, expected| {
        await_trail(&daemon, &send(&daemon, trap), expected)[0]["text"].to_string()
    };
    assert!(why(&Trap::link_down(1), "*:no_target").contains("no target"));
    assert!(why(&Trap::link_down(1), "*:duplicate").contains("only the count rose, to 2"));
    assert!(why(&Trap::link_up(2), "*:ignored").contains("`port/2`, and no such alert was open"));
    assert!(why(&chatter(), "*:dropped").contains("the rule `chatter` drops it"));
    send(&daemon, &Trap::notice("again"));
    assert!(why(&Trap::notice("again"), "*:duplicate").contains("dedup window"));

    let sender = daemon.sender();
    for _ in 0..2 {
        assert!(sender.try_inform(&Trap::link_down(3), 7, Duration::from_secs(60)));
    }
    assert!(
        daemon.items("events")[0]["trail"][0]["text"]
            .to_string()
            .contains("sent an inform again")
    );
}

#[test]
fn holds_silences_and_flapping_are_told() {
    let daemon = start(&format!("flap_changes = 3\n{FILE_TARGET}"));
    await_trail(&daemon, &send(&daemon, &Trap::link_down(90)), "log:held");

    for trap in [Trap::link_down(2), Trap::link_up(2), Trap::link_down(2)] {
        await_trail(&daemon, &send(&daemon, &trap), "log:delivered");
    }
    await_trail(&daemon, &send(&daemon, &Trap::link_up(2)), "log:flapping");

    let (_, silence) = daemon.call("POST", "silences", r#"{"key": "port/1", "duration": "1h"}"#);
    let muted = send(&daemon, &Trap::link_down(1));
    await_trail(&daemon, &muted, "log:silenced");
    daemon.call("DELETE", &format!("silences/{}", id(&silence)), "");
    await_trail(&daemon, &muted, "log:silenced log:delivered");
}

#[test]
fn a_message_is_followed_from_pending_to_dead_to_discarded() {
    let hook = Receiver::start();
    hook.answer(|_| Reply::new(503, "overloaded"));
    let daemon = start(&hook.target("hook", "webhook"));
    let event = send(&daemon, &Trap::link_down(1));
    let step = eventually("the last error", || {
        Some(daemon.items("events")[0]["trail"][0].clone()).filter(|step| step["error"].is_string())
    });
    assert_eq!(step["disposition"], "pending");
    assert!(step["text"].as_str().unwrap().contains("503"), "{step}");

    hook.answer(|_| Reply::new(400, "no such channel"));
    assert!(
        await_trail(&daemon, &event, "hook:dead")[0]["error"]
            .to_string()
            .contains("400")
    );
    daemon.call(
        "DELETE",
        &format!("outbox/{}", id(&daemon.items("outbox")[0])),
        "",
    );
    await_trail(&daemon, &event, "hook:discarded");
}

#[test]
fn a_folded_message_names_its_digest() {
    let hook = Receiver::start();
    let daemon = start(&format!(
        "{}rate_limit = '1/2s'",
        hook.target("hook", "webhook")
    ));
    let sender = daemon.sender();
    for port in 1..=20 {
        sender.trap(&Trap::link_down(port));
    }
    let digest = eventually("a digest", || {
        hook.messages(0)
            .into_iter()
            .find(|message| message["status"] == "digest")
    });
    let key = digest["digest"]["items"][0]["key"].as_str().unwrap();
    let event = format!(
        "events/{}",
        id(&daemon.await_items(&format!("events?key={key}"), 1)[0])
    );
    assert_eq!(
        await_trail(&daemon, &event, "hook:folded")[0]["digest"],
        digest["id"]
    );
}
