//! `trapline send`.

use std::net::UdpSocket;

use serde_json::{Value, json};

use super::{AS_NOC, FEED, NOC, events, send};
use crate::support::Daemon;

#[test]
fn send_speaks_every_version() {
    let daemon = Daemon::start(&format!("{NOC}{FEED}"));
    let ways = [
        ("-v 1", json!(["1", false, null])),
        ("", json!(["2c", false, null])),
        ("-v 2C --inform", json!(["2c", true, null])),
        (AS_NOC, json!(["3", false, "noc"])),
        (&format!("{AS_NOC} --inform"), json!(["3", true, "noc"])),
    ];
    for (nth, (options, expected)) in ways.iter().enumerate() {
        let common = "--source 127.0.0.9 --agent-address 192.0.2.7 --uptime 4200 --timeout 60s";
        send(
            daemon.address,
            &format!("linkDown ifIndex=7 ifOperStatus=down {common} {options}"),
        )
        .ok();
        let event = &events(&daemon, nth + 1)[nth];
        let fields =
            |names: &[&str]| Value::from_iter(names.iter().map(|name| event[name].clone()));
        assert_eq!(fields(&["version", "inform", "user"]), *expected);
        assert_eq!(
            fields(&["name", "device", "agent_address", "uptime", "quirks"]),
            json!(["linkDown", "127.0.0.9", "192.0.2.7", 4200, []])
        );
        assert_eq!(
            [
                &event["varbinds"][1]["index"],
                &event["varbinds"][1]["text"]
            ],
            ["7", "down"]
        );
    }
}

#[test]
fn send_knows_the_users_mibs() {
    let daemon = Daemon::start(&format!("mib_dirs = ['mibs']\n{FEED}"));
    let mib = "KETTLE-MIB DEFINITIONS ::= BEGIN
        IMPORTS NOTIFICATION-TYPE, enterprises FROM SNMPv2-SMI;
        kettleBoiled NOTIFICATION-TYPE STATUS current DESCRIPTION \"\" ::= { enterprises 32473 0 9 }
        END";
    assert!(
        send(daemon.address, "kettleBoiled")
            .failed()
            .contains("unknown trap")
    );
    daemon.home.write("mibs/kettle", mib);
    let to = daemon.address.to_string();
    daemon
        .home
        .run(&["send", "--config", "trapline.toml", &to, "kettleBoiled"])
        .ok();
    assert_eq!(events(&daemon, 1)[0]["oid"], "1.3.6.1.4.1.32473.0.9");
}

#[test]
fn send_fails_when_an_inform_is_unanswered_or_refused() {
    let silent = UdpSocket::bind("127.0.0.1:0").unwrap();
    let error = send(
        silent.local_addr().unwrap(),
        "coldStart --inform --timeout 20ms --retries 2",
    )
    .failed();
    assert!(error.contains("no answer from 127.0.0.1"), "{error}");
    silent.set_nonblocking(true).unwrap();
    assert_eq!(
        std::iter::from_fn(|| silent.recv(&mut [0; 200]).ok()).count(),
        3
    );

    let daemon = Daemon::start(NOC);
    let words = format!("coldStart --inform --timeout 60s {AS_NOC} --auth-password hunter22");
    let error = send(daemon.address, &words).failed();
    assert!(
        error.contains("another auth algorithm or password"),
        "{error}"
    );
}

#[test]
fn send_names_what_is_wrong_and_sends_nothing() {
    let manager = UdpSocket::bind("127.0.0.1:0").unwrap();
    let cases = [
        ("linkDwon", 1, "did you mean `linkDown`?"),
        ("linkDown ifIndex", 2, "OBJECT=VALUE"),
        ("linkDown -v 1 --inform", 1, "SNMPv1 has no informs"),
        ("linkDown -v 3", 2, "--user"),
        ("linkDown -v 1 --user noc", 1, "has no users"),
        ("linkDown --user noc --privacy des", 2, "--auth"),
        (
            "linkDown --user noc --auth md5 --auth-password short",
            1,
            "shorter than 8",
        ),
        ("linkDown --user noc --engine-id 80", 2, "not an engine ID"),
    ];
    for (words, code, cause) in cases {
        let ran = send(manager.local_addr().unwrap(), words);
        assert!(
            ran.code == Some(code) && ran.stderr.contains(cause),
            "{words}: {ran:#?}"
        );
    }
    let help = send(manager.local_addr().unwrap(), "--help").ok();
    assert!(help.contains("TRAPLINE_AUTH_PASSWORD") && !help.contains("auth secret"));
    manager.set_nonblocking(true).unwrap();
    assert!(manager.recv(&mut [0; 200]).is_err());
}
