//! Verdicts that are inferred from the wide catalog, in a daemon with no MIB and no rule for them.

use serde_json::{Value, json};

use super::{Api, id};
use crate::support::{Daemon, Home, Receiver, Reply, Trap, eventually};

const NODE_DOWN: &str = "1.3.6.1.4.1.3375.2.4.0.12";
const NODE_UP: &str = "1.3.6.1.4.1.3375.2.4.0.13";
const GUESS: &str = "a guess, inferred from the MIB";

/// An F5 load balancer's trap about one of its nodes.
fn about_node(trap: &str, node: &str) -> Trap {
    Trap::new(trap).text("1.3.6.1.4.1.3375.2.4.1.2.0", node)
}

/// The fields that the first release did not store.
fn new_fields(event: &Value) -> [&Value; 4] {
    ["vendor", "category", "runbook", "evidence"].map(|field| &event[field])
}

#[test]
fn an_inferred_alert_survives_a_restart_and_ends_with_its_recovery() {
    let hook = Receiver::start();
    hook.answer(|_| Reply::new(503, "later"));
    let daemon = Daemon::start(&hook.target("hook", "webhook"));
    daemon.sender().inform(&about_node(NODE_DOWN, "web-1"));

    let raise = daemon.await_items("alerts", 1)[0]["event"].clone();
    assert_eq!(raise["name"], "bigipNodeDown");
    assert_eq!(raise["rule"], "inferred");
    assert_eq!(raise["vendor"], "F5 Labs, Inc.");
    let pairing = json!("bigipNodeUp ends it, going by their names");
    assert!(
        raise["evidence"].as_array().unwrap().contains(&pairing),
        "{raise}"
    );

    // The alert, its event and its message all come back from the disk.
    let home = daemon.kill();
    hook.answer(|_| Reply::new(200, "ok"));
    let daemon = home.start();
    assert_eq!(daemon.items("alerts")[0]["event"], raise);
    assert_eq!(new_fields(&daemon.items("events")[0]), new_fields(&raise));
    assert_eq!(hook.messages(1)[0]["event"], raise);

    daemon.sender().inform(&about_node(NODE_UP, "web-2"));
    assert_eq!(daemon.items("alerts").len(), 1);

    daemon.sender().inform(&about_node(NODE_UP, "web-1"));
    let messages = hook.messages(3);
    assert_eq!(messages[1]["status"], "notice");
    assert_eq!(messages[2]["reason"], "cleared");
    assert_eq!(messages[2]["alert"]["id"], messages[0]["alert"]["id"]);
    assert!(daemon.items("alerts").is_empty());
}

#[test]
fn a_guess_is_marked_in_chat_the_trail_and_the_commands() {
    let chat = Receiver::start();
    let masked =
        "[[target]]\nname = 'quiet'\ntype = 'file'\npath = 'quiet'\nlog_filter = ['debug']";
    let daemon = Daemon::start(&(chat.target("chat", "slack") + masked));
    daemon.sender().inform(&about_node(NODE_DOWN, "web-1"));

    let post = eventually("a post", || chat.requests().pop()).json();
    assert!(post.to_string().contains(GUESS), "{post}");

    let event = daemon.await_items("events", 1).remove(0);
    assert!(event["trail"].to_string().contains(GUESS), "{event}");

    let home = &daemon.home;
    for list in ["alerts", "events"] {
        let listed = home.run(&[list]).ok();
        assert!(listed.contains("  (inferred) "), "{listed}");
    }
    for args in [["events", id(&event)], ["explain", "bigipNodeDown"]] {
        let shown = home.run(&args).ok();
        for words in [GUESS, "Evidence", "bigipNodeUp ends it", "F5 Labs, Inc."] {
            assert!(shown.contains(words), "no `{words}` in:\n{shown}");
        }
    }
}

#[test]
fn a_rule_is_no_guess_even_by_that_name_and_its_runbook_is_kept() {
    const RUNBOOK: &str = "https://wiki.example.net/nodes";
    let home = Home::new("rule_dirs = ['rules']");
    let rule = format!(
        "[[rule]]\nname = 'inferred'\ntrap = 'bigipNodeDown'\nkey = 'node'\n\
         raise = 'Node down'\ncategory = 'service'\nrunbook = '{RUNBOOK}'"
    );
    home.write("rules/own.toml", rule);
    let daemon = home.start();
    daemon.sender().inform(&about_node(NODE_DOWN, "web-1"));

    let daemon = daemon.stop().start();
    let event = daemon.items("alerts")[0]["event"].clone();
    assert_eq!(
        json!(new_fields(&event)),
        json!(["F5 Labs, Inc.", "service", RUNBOOK, null])
    );

    for args in [["events", id(&event)], ["explain", "bigipNodeDown"]] {
        let shown = home.run(&args).ok();
        assert!(shown.contains(RUNBOOK) && !shown.contains(GUESS), "{shown}");
    }
}
