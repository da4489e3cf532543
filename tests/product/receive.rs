//! Receiving, from the socket to the events feed.

mod credentials;
mod explain;
mod send;
mod tcp;

use std::{
    net::{Ipv6Addr, SocketAddr, UdpSocket},
    time::Duration,
};

use rasn_snmp::v3;
use serde_json::Value;

use crate::support::{Daemon, Home, Ran, Sender, Trap, trapline};

const FEED: &str = "
[[target]]
name = 'feed'
type = 'file'
path = 'events.jsonl'
feed = 'events'
";
const MESSAGES: &str = "
[[target]]
name = 'messages'
type = 'file'
path = 'messages.jsonl'
";
const NOC: &str = "
[[snmp.user]]
name = 'noc'
auth = 'sha256'
auth_password = 'auth secret'
privacy = 'aes128'
privacy_password = 'privacy secret'
";
const AS_NOC: &str = "--user noc --auth SHA256 --privacy aes128";
/// Only a failing test waits this long.
const WAIT: Duration = Duration::from_secs(60);

/// Waits for the feed to have exactly so many.
#[track_caller]
fn events(daemon: &Daemon, count: usize) -> Vec<Value> {
    let events = daemon.home.lines("events.jsonl", count);
    assert_eq!(events.len(), count);
    events
}

pub fn rejected(reason: &str) -> String {
    format!("trapline_rejected_total{{reason=\"{reason}\"}}")
}

fn listening_on(addresses: &[&str]) -> Daemon {
    let home = Home::new(&format!("[snmp]\nlisten = {addresses:?}\n{FEED}"));
    home.start_with(home.command(&["run", "--community", "public", "--http", "127.0.0.1:0"]))
}

/// `trapline send`, with the passwords of `NOC` in its environment.
fn send(to: SocketAddr, words: &str) -> Ran {
    let mut command = trapline();
    command
        .args(["send", &to.to_string()])
        .args(words.split_whitespace());
    command
        .env("TRAPLINE_AUTH_PASSWORD", "auth secret")
        .env_remove("TRAPLINE_COMMUNITY");
    Ran::of(command.env("TRAPLINE_PRIVACY_PASSWORD", "privacy secret"))
}

fn ask(to: SocketAddr, datagram: &[u8]) -> (Vec<u8>, SocketAddr) {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let mut buffer = vec![0; 1 << 16];
    socket.set_read_timeout(Some(WAIT)).unwrap();
    socket.send_to(datagram, to).unwrap();
    let (size, from) = socket.recv_from(&mut buffer).unwrap();
    (buffer[..size].into(), from)
}

/// The daemon's engine ID and boots, as discovery gives them.
fn discover(daemon: &Daemon) -> (Vec<u8>, u32) {
    const EMPTY_GET: &str = "3038020103300e020101020300ffe30401040201030410300e0400020100020100\
                             040004000400301104000400a00b0201010201000201003000";
    let (report, _) = ask(daemon.address, &hex::decode(EMPTY_GET).unwrap());
    let report: v3::Message = rasn::ber::decode(&report).unwrap();
    let usm: v3::USMSecurityParameters = rasn::ber::decode(&report.security_parameters).unwrap();
    (
        usm.authoritative_engine_id.to_vec(),
        usm.authoritative_engine_boots.try_into().unwrap(),
    )
}

#[test]
fn every_wire_case_gives_its_event() {
    let daemon = Daemon::start(FEED);
    let lines = include_str!("../data/wire-cases.jsonl").lines();
    let cases: Vec<Value> = lines
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    let sender = daemon.sender();
    for case in &cases {
        sender.raw(&hex::decode(case["hex"].as_str().unwrap()).unwrap());
    }
    for (case, event) in cases.iter().zip(events(&daemon, cases.len())) {
        for (path, expected) in case["expect"].as_object().unwrap() {
            let found = event.pointer(&format!("/{}", path.replace('.', "/")));
            assert_eq!(found, Some(expected), "{}: {path}", case["case"]);
        }
    }
}

#[test]
#[ignore = "needs an IPv6 loopback"]
fn each_address_is_heard_in_its_own_family() {
    UdpSocket::bind("[::1]:0").expect("this host has an IPv6 loopback");
    let daemon = listening_on(&["127.0.0.1:0", "[::1]:0"]);
    daemon.sender().inform(&Trap::link_down(1));
    Sender::new(Ipv6Addr::LOCALHOST, daemon.addresses[1]).inform(&Trap::link_down(1));
    let events = events(&daemon, 2);
    assert_eq!(
        [&events[0]["device"], &events[1]["device"]],
        ["127.0.0.1", "::1"]
    );
}

#[test]
fn the_largest_datagram_arrives_whole_and_is_answered() {
    const LARGEST: usize = 65_507;
    let overhead = Trap::notice(&"x".repeat(1000)).encode_inform(1).len() - 1000;
    let text = "x".repeat(LARGEST - overhead);
    let inform = Trap::notice(&text).encode_inform(1);
    assert_eq!(inform.len(), LARGEST);

    let daemon = Daemon::start(FEED);
    assert_eq!(ask(daemon.address, &inform).0.len(), LARGEST);
    assert!(events(&daemon, 1)[0]["varbinds"][0]["value"] == text);
}

#[test]
fn an_inform_is_answered_from_the_address_that_it_was_sent_to() {
    let daemon = listening_on(&["0.0.0.0:0"]);
    for host in [2, 1, 3] {
        let to = SocketAddr::from(([127, 0, 0, host], daemon.address.port()));
        assert_eq!(
            ask(to, &Trap::link_down(1).encode_inform(host.into())).1,
            to
        );
    }
}

#[test]
fn a_retransmission_is_answered_again_and_alerts_once() {
    // With no window, only the request id can tell that it is the same inform.
    let daemon = Daemon::start(&format!("dedup_window = '0s'\n{MESSAGES}"));
    let sender = daemon.sender();
    for _ in 0..3 {
        assert!(sender.try_inform(&Trap::notice("once"), 77, WAIT));
    }
    sender.inform(&Trap::notice("last"));
    let messages = daemon.home.lines("messages.jsonl", 2);
    let texts: Vec<_> = messages
        .iter()
        .map(|message| &message["event"]["varbinds"][0]["text"])
        .collect();
    assert_eq!(texts, ["once", "last"]);
}

#[test]
fn each_rejection_is_counted_and_logged_without_its_secret() {
    let daemon = Daemon::start(&format!("{NOC}{FEED}"));
    let sender = daemon.sender();
    sender.raw(b"");
    sender.raw(b"<34>a syslog line");
    sender.trap(&Trap::link_down(1).community("hunter22"));
    for options in [
        "--user stranger",
        "--user noc --auth sha256",
        &format!("{AS_NOC} --auth-password hunter22"),
        &format!("{AS_NOC} --privacy-password hunter22"),
    ] {
        send(daemon.address, &format!("coldStart {options}")).ok();
    }
    sender.inform(&Trap::link_down(1));

    daemon.await_metric(&rejected("malformed"), 2);
    for reason in [
        "unknown_community",
        "unknown_user",
        "security_level",
        "wrong_digest",
        "decryption_failed",
    ] {
        daemon.await_metric(&rejected(reason), 1);
        daemon.await_log(reason);
    }
    daemon.await_metric("trapline_datagrams_total", 8);
    daemon.await_metric("trapline_events_total", 1);
    assert!(!daemon.log().contains("hunter22") && !daemon.log().contains(" secret"));
}

#[test]
fn a_relayed_community_appears_nowhere() {
    let daemon = Daemon::start(&format!("{FEED}{MESSAGES}"));
    daemon
        .sender()
        .inform(&Trap::link_down(1).text("1.3.6.1.6.3.18.1.4.0", "hunter22"));
    assert_eq!(
        events(&daemon, 1)[0]["varbinds"].as_array().unwrap().len(),
        1
    );
    daemon.home.lines("messages.jsonl", 1);
    for file in walkdir::WalkDir::new(daemon.stop().path(""))
        .into_iter()
        .map(Result::unwrap)
    {
        let bytes = std::fs::read(file.path()).unwrap_or_default();
        assert!(
            !bytes.windows(8).any(|window| window == b"hunter22"),
            "{file:?}"
        );
    }
}

#[test]
fn the_engine_id_stays_and_boots_rise_across_restarts() {
    let daemon = Daemon::start(NOC);
    let (id, boots) = discover(&daemon);
    daemon.await_log(&hex::encode(&id));
    let daemon = daemon.stop().start();
    assert_eq!(discover(&daemon), (id.clone(), boots + 1));
    let daemon = daemon.kill().start();
    assert_eq!(discover(&daemon), (id.clone(), boots + 2));
    assert_eq!(daemon.metric("trapline_events_total"), 0);
    assert_ne!(discover(&Daemon::start(NOC)).0, id);
}
