//! `snmp` targets.

use std::net::{SocketAddr, UdpSocket};

use serde_json::{Value, json};

use super::net_snmp::{Snmptrapd, free_address, handled, snmptrap};
use crate::support::{Daemon, Home, Sender, Trap, eventually};

const DEVICE: [u8; 4] = [127, 0, 0, 7];
const RECORD: &str = "[snmp]\nrelays = ['127.0.0.1']\n\
    [[target]]\nname = 'record'\ntype = 'file'\npath = 'events'\nfeed = 'events'\n";
const USER: &str = "auth = 'sha256'\nauth_password = 'auth-secret'\n\
    privacy = 'aes128'\nprivacy_password = 'priv-secret'\n";

fn target(to: SocketAddr, keys: &str) -> String {
    format!(
        "[[target]]\nname = 'to-{}'\ntype = 'snmp'\naddress = '{to}'\n{keys}\n",
        to.port()
    )
}

fn start_at(home: &Home, address: SocketAddr) -> Daemon {
    let address = address.to_string();
    let mut args = Daemon::USUAL_ARGS;
    args[2] = &address;
    home.start_with(home.command(&args))
}

fn texts(home: &Home, at_least: usize) -> Vec<String> {
    let text = |event: &Value| event["varbinds"][0]["text"].as_str().unwrap().to_owned();
    home.lines("events", at_least).iter().map(text).collect()
}

#[test]
fn a_chain_of_relays_keeps_the_trap_its_origin_and_its_repeats() {
    let last = Daemon::start(&format!("{RECORD}[[snmp.user]]\nname = 'relay'\n{USER}"));
    let as_v3 = format!("feed = 'events'\ninform = true\nuser = 'relay'\n{USER}");
    let middle = Daemon::start(&format!("{RECORD}{}", target(last.address, &as_v3)));
    let first = Daemon::start(&format!(
        "{RECORD}{}",
        target(middle.address, "feed = 'events'")
    ));
    let trap = Trap::link_down(3).text("1.3.6.1.4.1.32473.1", [0xff, 0, b'\n']);
    let device = Sender::new(DEVICE, first.address);
    for _ in 0..3 {
        device.trap(&trap);
    }

    let sent = first.home.lines("events", 3);
    let arrived = last.home.lines("events", 3);
    for field in ["device", "oid", "uptime", "summary", "key", "outcome"] {
        let all = |events: &[Value]| events.iter().map(|e| e[field].clone()).collect::<Vec<_>>();
        assert_eq!(all(&sent), all(&arrived), "{field}");
    }
    let [sent, varbinds] =
        [&sent, &arrived].map(|events| events[0]["varbinds"].as_array().unwrap());
    assert_eq!(varbinds[..2], sent[..]);
    assert_eq!(varbinds[2]["oid"], "1.3.6.1.6.3.18.1.3.0");
    assert_eq!(varbinds.len(), 5, "one origin, and a mark for each relay");
    assert_eq!(
        json!([arrived[0]["user"], arrived[0]["inform"]]),
        json!(["relay", true])
    );
}

#[test]
fn a_sender_that_is_no_relay_cannot_name_the_origin() {
    let manager = Daemon::start(RECORD);
    let relay = Daemon::start(&target(manager.address, ""));
    let claim = Trap::notice("claim").text("1.3.6.1.6.3.18.1.3.0", [192, 0, 2, 66]);
    Sender::new(DEVICE, relay.address).inform(&claim);
    assert_eq!(manager.home.lines("events", 1)[0]["device"], "127.0.0.7");
}

#[test]
fn a_loop_ends_after_one_round_even_across_a_restart() {
    let here = free_address();
    let there = free_address();
    let nowhere = free_address();
    let config = |to: SocketAddr| {
        let keys = format!("address = '{to}'\nfeed = 'events'\ninform = true");
        format!("{RECORD}[[target]]\nname = 'peer'\ntype = 'snmp'\n{keys}")
    };
    // The second holds on to the trap until the first has restarted.
    let a = Home::new(&config(there));
    let b = Home::new(&config(nowhere));
    let first = start_at(&a, here);
    let second = start_at(&b, there);
    Sender::new(DEVICE, here).inform(&Trap::notice("one"));
    texts(&b, 1);
    let first = start_at(&first.stop(), here);
    b.configure(&config(here));
    assert!(second.reload());
    first.await_log("came back from");

    // A feed keeps order, so this comes after anything that is still going round.
    Sender::new(DEVICE, here).inform(&Trap::notice("end"));
    assert_eq!(texts(&a, 4), ["one", "one", "end", "end"]);
    assert_eq!(texts(&b, 2), ["one", "end"]);
}

#[test]
fn forwarding_to_ourselves_is_refused() {
    let to = "127.0.0.1:1162".parse().unwrap();
    for listen in ["127.0.0.1:1162", "0.0.0.0:1162", "[::]:1162"] {
        let home = Home::new(&format!(
            "[snmp]\nlisten = ['{listen}']\n{}",
            target(to, "")
        ));
        assert!(
            home.run(&["check"])
                .failed()
                .contains("where Trapline itself listens")
        );
    }
    // Only the daemon knows a port that the kernel chose.
    let daemon = Daemon::start("");
    daemon.home.configure(&target(daemon.address, ""));
    assert!(daemon.reload());
    daemon.sender().inform(&Trap::notice("one"));
    eventually("a dead letter", || {
        daemon.get("/api/v1/outbox").1.contains("own").then_some(())
    });
    assert_eq!(daemon.metric("trapline_events_total"), 1);
}

#[test]
fn a_trap_waits_with_its_community_until_the_manager_is_up() {
    let address = free_address();
    let guest = "[[snmp.community]]\nname = 'guest-secret'\n";
    let relay = Daemon::start(&format!("{guest}{}", target(address, "")));
    relay
        .sender()
        .inform(&Trap::notice("kept").community("guest-secret"));
    relay.await_log("cannot reach");
    let relay = relay.kill();

    let manager = UdpSocket::bind(address).unwrap();
    manager
        .set_read_timeout(Some(std::time::Duration::from_secs(60)))
        .unwrap();
    let relay = relay.start();
    let mut datagram = [0; 1500];
    let length = manager.recv(&mut datagram).unwrap();
    let datagram = String::from_utf8_lossy(&datagram[..length]);
    assert!(datagram.contains("guest-secret") && datagram.contains("kept"));
    assert!(!(relay.log() + &relay.get("/api/v1/events").1).contains("guest-secret"));
}

#[test]
fn an_expiry_is_sent_as_text_and_not_as_the_fault_again() {
    let manager = Daemon::start(RECORD);
    let home = Home::new(&format!(
        "rule_dirs = ['rules']\n{}",
        target(manager.address, "")
    ));
    home.write(
        "rules/a.toml",
        "[[rule]]\nname = 'a'\ntrap = '*'\nraise = 'Hot'\nexpires = '1s'",
    );
    let relay = home.start();
    relay.sender().inform(&Trap::notice("hot"));
    let events = manager.home.lines("events", 2);
    assert_eq!(events[1]["oid"], "1.3.6.1.2.1.192.0.1");
    assert_eq!(events[1]["varbinds"][9]["text"], "EXPIRED 127.0.0.1: Hot");
}

#[test]
#[ignore = "needs net-snmp"]
fn snmptrapd_takes_traps_and_informs_of_each_version() {
    let relay = Daemon::start("");
    let (_, status) = relay.get("/api/v1/status");
    let engine = serde_json::from_str::<Value>(&status).unwrap()["engine_id"].clone();
    let keys = "SHA-256 auth-secret AES priv-secret";
    let config = format!(
        "authCommunity execute upstream\nauthUser execute relay priv\ncreateUser relay {keys}\n\
         createUser -e 0x{} relay {keys}",
        engine.as_str().unwrap()
    );
    let manager = Snmptrapd::start(&config, &["-On"]);
    let community = "community = 'upstream'\n";
    let user = format!("user = 'relay'\n{USER}");
    let ways = [community, &user].map(|login| [login.into(), format!("{login}inform = true")]);
    for (at, keys) in ways.iter().flatten().enumerate() {
        relay.home.configure(&target(manager.address, keys));
        assert!(relay.reload());
        let enterprise = Trap::EXAMPLE;
        let name = format!("{}.1", Trap::EXAMPLE);
        let trap = [
            enterprise,
            "0.0.0.0",
            "6",
            "17",
            "55",
            &name,
            "i",
            &at.to_string(),
        ];
        snmptrap(&relay.home, "1", relay.address, &trap);
        let input = handled(&manager.home, at + 1).remove(at);
        assert_eq!(
            input.lines().skip(2).take(5).collect::<Vec<_>>(),
            [
                ".1.3.6.1.2.1.1.3.0 0:0:00:00.55",
                ".1.3.6.1.6.3.1.1.4.1.0 .1.3.6.1.4.1.32473.0.17",
                &format!(".1.3.6.1.4.1.32473.1 {at}"),
                ".1.3.6.1.6.3.18.1.3.0 127.0.0.1",
                ".1.3.6.1.6.3.1.1.4.3.0 .1.3.6.1.4.1.32473",
            ]
        );
        let pending = format!(
            "trapline_outbox_pending{{target=\"to-{}\"}}",
            manager.address.port()
        );
        relay.await_metric(&pending, 0);
    }
}

#[test]
#[ignore = "needs net-snmp"]
fn an_snmptrapd_that_forwards_back_makes_no_loop() {
    let relay = Daemon::start(RECORD);
    let config = format!(
        "authCommunity execute,net public\nforward default {}",
        relay.address
    );
    let manager = Snmptrapd::start(&config, &["-On"]);
    relay.home.configure(&format!(
        "{RECORD}{}",
        target(manager.address, "feed = 'events'")
    ));
    assert!(relay.reload());
    for (round, text) in [(1, "one"), (2, "one"), (3, "end")] {
        relay.sender().inform(&Trap::notice(text));
        texts(&relay.home, 2 * round);
    }
    assert_eq!(
        texts(&relay.home, 6),
        ["one", "one", "one", "one", "end", "end"]
    );
    assert!(handled(&manager.home, 3)[2].contains("\"end\""));
}
