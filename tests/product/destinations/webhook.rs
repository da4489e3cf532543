//! `webhook`, and through it what all the HTTP types share.

use std::{io::Write, net::TcpListener, thread};

use rustls::version::TLS13;
use serde_json::json;

use super::fixtures::{
    Fault, HOSTILE, Peer, assert_reveals_none, configure, home, issue_certificates,
    start_with_own_roots,
};
use super::tls::over_tls;
use crate::support::{Daemon, Receiver, Reply, eventually};

fn target(name: &str, url: &str) -> String {
    format!("\n[[target]]\nname = '{name}'\ntype = 'webhook'\nurl = '{url}'\n")
}

#[test]
fn a_template_and_headers_shape_the_request_in_either_feed() {
    let messages = Receiver::start();
    let events = Receiver::start();
    let keys = r#"headers = { Authorization = { file = "token" } }
        body = '{"text": "{{ event.device_name }}: {{ summary }}", "count": {{ alert.count | tojson }}}'"#;
    let first = messages.target("a", "webhook");
    let second = events.target("b", "webhook");
    let home = home(&format!("{first}{keys}{second}{keys}\nfeed = 'events'"));
    home.write("token", "Bearer Zq81xKpLm4\r\n");
    let daemon = home.start();
    daemon.sender().inform(&Fault::Critical.trap(1, HOSTILE));
    let text = format!("core-1: {HOSTILE}");
    assert_eq!(messages.messages(1), [json!({"text": text, "count": 1})]);
    assert_eq!(events.messages(1), [json!({"text": text, "count": null})]);
    assert_eq!(
        messages.taken()[0].header("authorization"),
        Some("Bearer Zq81xKpLm4")
    );
}

#[test]
fn a_template_that_fails_on_one_message_does_not_lose_it() {
    let receiver = Receiver::start();
    let body = r#"body = '{"a": {% if summary == "odd" %}{{ summary }}{% else %}1{% endif %}}'"#;
    let daemon = home(&(receiver.target("hook", "webhook") + body)).start();
    daemon.sender().inform(&Fault::Critical.trap(1, "odd"));
    assert_eq!(receiver.messages(1)[0]["summary"], "odd");
    daemon.await_log("is posted as plain JSON");
}

#[test]
fn tls_needs_the_private_ca_and_the_right_name() {
    let [trusting, wary, misnamed] = [(); 3].map(|()| Receiver::start());
    let home = home("");
    issue_certificates(&home, "other.example.net");
    home.write("other-ca.pem", home.read("ca.pem"));
    let mut targets = target("misnamed", &over_tls(&misnamed, &home, "server", &TLS13))
        + "ca_file = 'other-ca.pem'";
    issue_certificates(&home, "127.0.0.1");
    // As Notepad saves it.
    home.write(
        "ca.pem",
        format!("\u{feff}{}", home.read("ca.pem").replace('\n', "\r\n")),
    );
    targets +=
        &(target("trusting", &over_tls(&trusting, &home, "server", &TLS13)) + "ca_file = 'ca.pem'");
    targets += &target("wary", &over_tls(&wary, &home, "server", &TLS13));
    configure(&home, &targets);

    let daemon = start_with_own_roots(&home);
    daemon
        .sender()
        .inform(&Fault::Critical.trap(1, "Fan 2 failed"));
    assert_eq!(trusting.messages(1)[0]["summary"], "Fan 2 failed");
    daemon.await_log("name that in `ca_file`");
    daemon.await_log("not valid for name");
    assert!(wary.requests().is_empty() && misnamed.requests().is_empty());

    configure(&home, &(targets + "ca_file = 'ca.pem'"));
    assert!(daemon.reload());
    assert_eq!(wary.messages(1)[0]["summary"], "Fan 2 failed");
}

#[test]
fn loopback_needs_no_ca_store_and_goes_past_any_proxy() {
    let receiver = Receiver::start();
    let proxy = Receiver::start();
    let home = home(&receiver.target("hook", "webhook"));
    home.write("no-roots/none.pem", "");
    let mut command = home.command(&Daemon::USUAL_ARGS);
    command
        .env("SSL_CERT_FILE", "no-roots/none.pem")
        .env("SSL_CERT_DIR", "no-roots");
    command.env_remove("NO_PROXY").env_remove("no_proxy");
    for name in ["HTTP_PROXY", "http_proxy", "ALL_PROXY"] {
        command.env(name, format!("http://{}", proxy.address));
    }
    let daemon = home.start_with(command);
    daemon
        .sender()
        .inform(&Fault::Critical.trap(1, "Fan 2 failed"));
    receiver.messages(1);
    assert!(proxy.requests().is_empty());
}

#[test]
fn a_redirect_is_not_followed() {
    let receiver = Receiver::start();
    let elsewhere = Receiver::start();
    let location = elsewhere.url();
    receiver.answer(move |_| Reply::new(307, "").with_header("Location", &location));
    let daemon = home(&receiver.target("hook", "webhook")).start();
    daemon
        .sender()
        .inform(&Fault::Critical.trap(1, "Fan 2 failed"));
    daemon.await_log("redirects are not followed");
    assert!(elsewhere.requests().is_empty());
}

#[test]
fn a_server_that_echoes_the_request_gets_no_secret_logged() {
    let receiver = Receiver::start();
    receiver.answer(|request| {
        let [login, key] = ["authorization", "x-key"].map(|name| request.header(name).unwrap());
        Reply::new(500, &format!("echo {} {login} {key} done", request.path))
    });
    let url = format!(
        "http://noc:p%40ssZq81@{}/Xk29fj3Lq?sig=Vb7%2FqT55w",
        receiver.address
    );
    let daemon = home(&(target("hook", &url) + "headers = { X-Key = 'Mn40rr8Ty' }")).start();
    daemon
        .sender()
        .inform(&Fault::Critical.trap(1, "Fan 2 failed"));
    daemon.await_log("echo /***?*** Basic *** *** done");

    let request = &receiver.requests()[0];
    let login = request
        .header("authorization")
        .unwrap()
        .strip_prefix("Basic ")
        .unwrap();
    // The password and the signature are cut short of their escapes, to match either spelling.
    assert_reveals_none(
        daemon,
        &["ssZq81", login, "Xk29fj3Lq", "qT55w", "Mn40rr8Ty"],
    );
}

#[test]
fn a_reply_without_end_is_not_read_to_its_end() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}/", listener.local_addr().unwrap());
    let daemon = home(&(target("hook", &url) + "timeout = '10m'")).start();
    thread::spawn(move || {
        let (mut stream, _) = listener.accept().unwrap();
        stream.peek(&mut [0]).unwrap();
        stream.write_all(b"HTTP/1.1 410 Gone\r\n\r\n").unwrap();
        while stream.write_all(&[b'x'; 4096]).is_ok() {}
    });
    daemon
        .sender()
        .inform(&Fault::Critical.trap(1, "Fan 2 failed"));
    daemon.await_log("HTTP 410 Gone: xxx");
}

#[test]
fn a_retry_keeps_its_id_and_is_signed_anew() {
    let receiver = Receiver::start();
    receiver.answer(|_| Reply::new(503, "").with_header("Retry-After", "2"));
    let daemon =
        home(&(receiver.target("hook", "webhook") + "secret = 'whsec_WnE4MXhLcExtNA=='")).start();
    daemon
        .sender()
        .inform(&Fault::Critical.trap(1, "Fan 2 failed"));
    let tries = eventually("a retry", || {
        Some(receiver.requests()).filter(|tries| tries.len() >= 2)
    });
    assert_eq!(
        tries[1].header("webhook-id"),
        tries[0].json()["id"].as_str()
    );
    for name in ["webhook-timestamp", "webhook-signature"] {
        assert_ne!(tries[0].header(name), tries[1].header(name));
    }
}

#[test]
#[ignore = "needs net-snmp and TRAPLINE_PEERS"]
fn the_standardwebhooks_package_verifies_the_signature() {
    const SECRET: &str = "whsec_dHJhcGxpbmUgdGVzdCBrZXksIDMyIGJ5dGVzIGxvbmc=";
    let home = home("");
    let (_verifier, port) = Peer::python(&home, "webhook_verifier", &[SECRET]);
    let signed = |name, secret| {
        target(name, &format!("http://127.0.0.1:{port}/{name}")) + &format!("secret = '{secret}'")
    };
    configure(
        &home,
        &(signed("right", SECRET) + &signed("wrong", "whsec_b3RoZXI=")),
    );
    let daemon = home.start();
    Fault::Critical.snmptrap(&daemon, 1, "Lüfter 2 failed");
    let mut reports = home.lines("webhook_verifier.out", 3).split_off(1);
    reports.sort_by_key(|report| report["path"].to_string());
    assert_eq!(reports[0]["verified"]["summary"], "Lüfter 2 failed");
    assert_eq!(reports[1], json!({"path": "/wrong", "verified": null}));
}
