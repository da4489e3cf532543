//! The outbox, tests of targets, and reloads.

use serde_json::json;

use super::{Api, FILE_TARGET, column, configure, id, start};
use crate::support::{Receiver, Reply, Trap, eventually};

#[test]
fn dead_letters_are_listed_beside_pending_messages_and_can_be_resent() {
    let refusing = Receiver::start();
    let down = Receiver::start();
    refusing.answer(|_| Reply::new(400, "bad"));
    down.answer(|_| Reply::new(503, "later"));
    let targets = refusing.target("refusing", "webhook") + &down.target("down", "webhook");
    let daemon = start(&format!("{targets}{FILE_TARGET}log_filter = 0"));
    for port in 1..=3 {
        daemon.sender().inform(&Trap::link_down(port));
    }
    let dead = daemon.await_items("outbox?state=dead", 3);
    assert_eq!(column(&dead, "target"), ["refusing"; 3]);
    assert_eq!(
        column(&daemon.items("outbox?target=down"), "state"),
        ["pending"; 3]
    );
    assert_eq!(daemon.items("outbox?target=down&state=dead").len(), 0);
    assert_eq!(
        column(&daemon.all_pages("outbox?limit=2"), "state"),
        ["pending", "dead"].repeat(3)
    );
    let status = eventually("both to be failing", || {
        Some(daemon.read("status")).filter(|status| status["targets"][1]["state"] == "failing")
    });
    assert_eq!(status["outbox"], json!({"pending": 3, "dead": 3}));
    let waiting = daemon.items("outbox?state=pending").remove(0);
    assert_eq!(waiting["error"], status["targets"][1]["last_error"]);
    assert_eq!(
        daemon
            .call("DELETE", &format!("outbox/{}", id(&waiting)), "")
            .0,
        404
    );

    refusing.answer(|_| Reply::new(200, "ok"));
    let resend = |at: usize, query| {
        daemon
            .call(
                "POST",
                &format!("outbox/{}/resend{query}", id(&dead[at])),
                "",
            )
            .0
    };
    assert_eq!(
        [
            resend(0, ""),
            resend(0, ""),
            resend(1, "?target=nobody"),
            resend(1, "?target=log")
        ],
        [204, 404, 404, 204]
    );
    assert_eq!(refusing.messages(1)[0], dead[0]["message"]);
    assert_eq!(daemon.home.lines("messages", 1)[0], dead[1]["message"]);
    assert_eq!(daemon.items("outbox?state=dead"), dead[2..]);
}

#[test]
fn a_test_message_passes_the_filters_and_its_failure_is_told() {
    let hook = Receiver::start();
    let daemon = start(&format!(
        "{}log_filter = 8\n{FILE_TARGET}feed = 'events'",
        hook.target("a/b c", "webhook")
    ));
    let (status, result) = daemon.call("POST", "targets/a%2Fb%20c/test", "");
    assert_eq!((status, &result["ok"]), (200, &json!(true)));
    assert_eq!(
        hook.messages(1)[0]["summary"],
        "Test message for the target a/b c"
    );
    assert_eq!(daemon.call("POST", "targets/log/test", "").1["ok"], true);
    assert_eq!(daemon.home.lines("messages", 1)[0]["outcome"], "notified");

    hook.answer(|_| Reply::new(403, "revoked"));
    let (_, result) = daemon.call("POST", "targets/a%2Fb%20c/test", "");
    assert!(
        result["ok"] == false && result["results"][0]["error"].to_string().contains("403"),
        "{result}"
    );
    assert_eq!(daemon.items("outbox").len(), 0);
}

#[test]
fn a_reload_lists_its_mistakes_and_changes_nothing() {
    let daemon = start(FILE_TARGET);
    configure(&daemon.home, "dedup_windw = '1s'\nrenotify = 'often'");
    let (status, reply) = daemon.call("POST", "reload", "");
    assert_eq!(
        (status, reply["mistakes"].as_array().unwrap().len()),
        (422, 2),
        "{reply}"
    );
    let slip = reply["mistakes"]
        .as_array()
        .unwrap()
        .iter()
        .find(|mistake| mistake["line"] == 3)
        .unwrap();
    assert_eq!(slip["mend"], "did you mean `dedup_window`?");
    assert_eq!(daemon.read("status")["targets"][0]["name"], "log");

    configure(&daemon.home, "");
    assert!(
        daemon.call("POST", "reload", "").1["warnings"][0]
            .to_string()
            .contains("no target")
    );
}
