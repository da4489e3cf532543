//! What an HTTP reply is taken to mean: delivered, a fault of the message, or a fault of the target.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use serde_json::Value;

use super::{
    fixtures::{CONSOLE, Fault, assert_holds, assert_no_dead_letters, await_failures, home},
    strict::{DISCORD, GOOGLE_CHAT, MATTERMOST, PAGERDUTY, SLACK, Service, TEAMS, TELEGRAM},
};
use crate::support::{Daemon, Home, Receiver, Reply, Trap, eventually};

const ALERTMANAGER: Service = Service {
    kind: "alertmanager",
    success: (200, ""),
    ..SLACK
};
const WEBHOOK: Service = Service {
    kind: "webhook",
    ..SLACK
};
const SIGN_IN: &str = "<!DOCTYPE html><title>Sign in</title>";

fn target(receiver: &Receiver, name: &str, service: &Service) -> String {
    format!("{}{}\n", receiver.target(name, service.kind), service.keys)
}

/// Each target answers as given until it has failed, and then as its service does on success.
/// The message must outlast that.
fn assert_each_is_retried(cases: &[(Service, u16, &'static str)]) {
    let is_mended = Arc::new(AtomicBool::new(false));
    let mut targets = String::new();
    for (at, (service, status, body)) in cases.iter().enumerate() {
        let receiver = Receiver::start();
        targets += &target(&receiver, &at.to_string(), service);

        let refusal = Reply::new(*status, body);
        let success = Reply::new(service.success.0, service.success.1);
        let is_mended = is_mended.clone();
        receiver.answer(move |_| {
            if is_mended.load(Ordering::SeqCst) {
                success.clone()
            } else {
                refusal.clone()
            }
        });
    }

    let daemon = home(&targets).start();
    daemon
        .sender()
        .inform(&Fault::Critical.trap(1, "Fan 2 failed"));
    let delivered = |at| daemon.metric(&format!("trapline_delivered_total{{target=\"{at}\"}}"));
    for (at, (service, status, body)) in cases.iter().enumerate() {
        eventually("a failure", || {
            assert_eq!(delivered(at), 0, "{}: {status} {body}", service.kind);
            let failures = format!("trapline_delivery_failures_total{{target=\"{at}\"}}");
            (daemon.metric(&failures) > 0).then_some(())
        });
    }
    assert_no_dead_letters(&daemon);

    is_mended.store(true, Ordering::SeqCst);
    for at in 0..cases.len() {
        eventually("a delivery", || (delivered(at) > 0).then_some(()));
    }
}

#[test]
fn a_moment_of_403_or_404_loses_no_message() {
    for status in [403, 404] {
        let receiver = Receiver::start();
        receiver.answer(move |_| Reply::new(status, "deploying"));
        let daemon = home(&receiver.target("hook", "webhook")).start();
        let sender = daemon.sender();
        for port in 1..=50 {
            sender.inform(&Fault::Warning.trap(port, "Port is down"));
        }
        await_failures(&daemon, "hook", 2);
        assert_no_dead_letters(&daemon);

        receiver.answer(|_| Reply::new(200, "ok"));
        assert_eq!(receiver.messages(50).len(), 50);
        assert_no_dead_letters(&daemon);
    }
}

#[test]
fn a_message_that_alone_is_forbidden_becomes_a_dead_letter() {
    let receiver = Receiver::start();
    receiver.answer(|request| {
        Reply::new(
            if request.body.contains("DROP TABLE") {
                403
            } else {
                200
            },
            "",
        )
    });
    let daemon = home(&receiver.target("hook", "webhook")).start();
    daemon
        .sender()
        .inform(&Fault::Critical.trap(1, "DROP TABLE"));
    daemon
        .sender()
        .inform(&Fault::Critical.trap(2, "Fan 2 failed"));
    daemon.await_metric("trapline_dead_letters", 1);
    assert_eq!(receiver.messages(1)[0]["summary"], "Fan 2 failed");
}

#[test]
fn a_refusal_of_the_target_is_retried_whatever_its_status() {
    assert_each_is_retried(&[
        (WEBHOOK, 302, ""),
        (WEBHOOK, 401, ""),
        (WEBHOOK, 405, ""),
        (WEBHOOK, 407, ""),
        (
            WEBHOOK,
            400,
            "<h1>No required SSL certificate was sent</h1>",
        ),
        (
            ALERTMANAGER,
            400,
            "Client sent an HTTP request to an HTTPS server.",
        ),
        (SLACK, 410, "channel_is_archived"),
        (SLACK, 400, "invalid_token"),
        (
            MATTERMOST,
            400,
            r#"{"id": "web.incoming_webhook.invalid.app_error"}"#,
        ),
        (
            TEAMS,
            400,
            r#"{"error": {"code": "WorkflowTriggerIsNotEnabled"}}"#,
        ),
        (
            GOOGLE_CHAT,
            400,
            r#"{"error": {"message": "API key not valid."}}"#,
        ),
        (
            DISCORD,
            404,
            r#"{"message": "Unknown Webhook", "code": 10015}"#,
        ),
        (PAGERDUTY, 400, "Invalid routing key"),
        (
            TELEGRAM,
            400,
            r#"{"ok": false, "description": "Bad Request: chat not found"}"#,
        ),
        (TELEGRAM, 200, r#"{"ok": false, "error_code": 403}"#),
    ]);
}

#[test]
fn a_200_that_is_not_the_services_own_is_no_delivery() {
    let services = [
        SLACK,
        MATTERMOST,
        PAGERDUTY,
        ALERTMANAGER,
        TEAMS,
        GOOGLE_CHAT,
        DISCORD,
        TELEGRAM,
    ];
    let mut cases = Vec::from(services.map(|service| (service, 200, SIGN_IN)));
    cases.extend([
        (SLACK, 200, r#"{"ok": false, "error": "not_authed"}"#),
        (MATTERMOST, 200, "Please sign in"),
        (PAGERDUTY, 202, r#"{"status": "invalid event"}"#),
        (
            TEAMS,
            200,
            "Webhook message delivery failed with error: HTTP error 429",
        ),
    ]);
    assert_each_is_retried(&cases);
}

#[test]
fn a_compatible_service_may_say_yes_in_its_own_way() {
    let receiver = Receiver::start();
    let targets =
        receiver.target("slack", "slack") + &receiver.target("odd", "slack") + "success = 'true'";
    let daemon = home(&targets).start();
    for (status, body) in [
        (204, ""),
        (200, ""),
        (200, r#"{"success": true}"#),
        (200, r#"{"result": "success"}"#),
    ] {
        receiver.answer(move |_| Reply::new(status, body));
        daemon.home.run(&["target", "test", "slack"]).ok();
    }

    receiver.answer(|_| Reply::new(200, "<p>Thank you</p>"));
    daemon.home.run(&["target", "test", "slack"]).failed();
    daemon.home.run(&["target", "test", "odd"]).ok();
}

#[test]
fn success_decides_whether_a_webhooks_200_is_a_delivery() {
    const WITH_TEST: Service = Service {
        keys: "success = 'reply.errcode == 0 and not reply.warning'",
        success: (200, r#"{"errcode": 0}"#),
        ..WEBHOOK
    };
    const WITH_LAX_TEST: Service = Service {
        keys: "success = 'not reply.errcode'",
        ..WITH_TEST
    };
    assert_each_is_retried(&[
        (WITH_TEST, 200, r#"{"errcode": 310000}"#),
        (WITH_TEST, 200, "[]"),
        (WITH_TEST, 500, r#"{"errcode": 0}"#),
        (WITH_LAX_TEST, 200, SIGN_IN),
    ]);

    for (success, expected) in [
        ("errcode == 0", "not `errcode`"),
        ("reply.code | shout", "unknown filter"),
        ("reply ==", "not an expression"),
    ] {
        let target = Receiver::start().target("hook", "webhook");
        let home = Home::new(&format!("{target}success = '{success}'"));
        assert_holds(&home.run(&["check"]).failed(), &[expected]);
    }
}

#[test]
fn a_test_shows_the_reply_with_no_secret_or_terminal_code() {
    let receiver = Receiver::start();
    receiver.answer(|_| Reply::new(200, "{\"errcode\":310000} Zq81xKpLm4 \x1b[2J"));
    let keys = "headers = { X-Key = 'Zq81xKpLm4' }";
    let daemon = home(&(receiver.target("hook", "webhook") + keys)).start();

    let reply = "HTTP 200 OK: {\"errcode\":310000} *** \u{fffd}[2J";
    assert_holds(&daemon.home.run(&["target", "test", "hook"]).ok(), &[reply]);
    let json = daemon.home.run(&["target", "test", "hook", "--json"]).ok();
    assert_eq!(json.parse::<Value>().unwrap()["results"][0]["reply"], reply);
}

#[test]
fn a_test_message_has_a_link_as_a_real_one_does() {
    let receiver = Receiver::start();
    let daemon = home(&receiver.target("hook", "webhook")).start();
    daemon.home.run(&["target", "test", "hook"]).ok();
    daemon.sender().inform(&Trap::notice("real"));

    let messages = receiver.messages(2);
    assert_holds(&messages[0]["url"].to_string(), &[CONSOLE]);
    for (field, value) in messages[1].as_object().unwrap() {
        assert_eq!(messages[0][field].is_null(), value.is_null(), "{field}");
    }
}

#[test]
fn discord_gets_no_link_that_it_would_refuse() {
    for (public_url, is_linked) in [
        ("http://nms:8162", false),
        ("http://localhost:8162", false),
        ("http://nms_1.example.net", false),
        ("http://192.0.2.1:8162", true),
        ("https://nms.example.net", true),
    ] {
        let receiver = Receiver::start();
        let target = receiver.target("chat", "discord");
        let daemon = Daemon::start(&format!("[http]\npublic_url = '{public_url}'\n{target}"));
        daemon.sender().inform(&Trap::link_down(1));
        assert_eq!(
            receiver.messages(1)[0]["embeds"][0]["url"].is_string(),
            is_linked,
            "{public_url}"
        );
    }
}

#[test]
fn telegram_is_followed_to_a_supergroup() {
    let receiver = Receiver::start();
    receiver.answer(|request| match request.json()["chat_id"].as_str() {
        Some("-1007") => Reply::new(200, r#"{"ok": true}"#),
        _ => Reply::new(
            400,
            r#"{"ok": false, "parameters": {"migrate_to_chat_id": -1007}}"#,
        ),
    });
    let daemon = home(&target(&receiver, "chat", &TELEGRAM)).start();
    daemon
        .sender()
        .inform(&Fault::Critical.trap(1, "Fan 2 failed"));
    daemon
        .sender()
        .inform(&Fault::Repaired.trap(1, "Fan 2 works"));
    eventually("both messages", || {
        assert_no_dead_letters(&daemon);
        (receiver.taken().len() == 2).then_some(())
    });

    assert_eq!(receiver.requests().len(), 3);
    let advice = "set `chat_id = -1007`";
    assert_holds(&daemon.log(), &[advice]);
    assert_holds(
        &daemon.home.run(&["target", "test", "chat"]).ok(),
        &[advice],
    );
}

#[test]
fn no_part_of_an_address_becomes_an_emoji() {
    const TEXT: &str = "2001:db8:100:a::1 at 00:11:ab:cd:ef:01";
    let [discord, mattermost, slack] = [(); 3].map(|()| Receiver::start());
    let targets = discord.target("a", "discord")
        + &mattermost.target("b", "mattermost")
        + &slack.target("c", "slack");
    let daemon = home(&targets).start();
    daemon.sender().inform(&Fault::Critical.trap(1, TEXT));

    // Discord obeys a backslash before a colon. Mattermost would show it.
    for (receiver, place, escape) in [
        (discord, "/embeds/0/description", '\\'),
        (mattermost, "/text", '\u{200b}'),
        (slack, "/text", '\u{200b}'),
    ] {
        let message = receiver.messages(1).remove(0);
        let text = message.pointer(place).unwrap().as_str().unwrap();
        for emoji in [":100:", ":a:", ":ab:", ":cd:"] {
            assert!(!text.contains(emoji), "{text}");
        }
        assert_holds(&text.replace(escape, ""), &[TEXT]);
    }
}
