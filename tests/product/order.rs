//! Informs that come late or twice, and devices that restart.

use std::{
    net::{SocketAddr, UdpSocket},
    process::Command,
    thread,
    time::Duration,
};

use crate::{
    api::{Api, FILE_TARGET, column, id},
    support::{Daemon, Ran, Trap, eventually, peers},
};

const LINK_DOWN: &str = "1.3.6.1.6.3.1.1.5.3";
const LINK_UP: &str = "1.3.6.1.6.3.1.1.5.4";

/// Sends the datagrams of a file in `tests/data/cases`, and returns their outcomes.
pub fn play(daemon: &Daemon, case: &str) -> Vec<String> {
    let text = std::fs::read_to_string(format!("tests/data/cases/{case}.hex")).unwrap();
    let lines = text.lines().filter(|line| !line.starts_with('#'));
    let sender = daemon.sender();

    let mut sent = daemon.items("events").len();
    let earlier = sent;
    for line in lines {
        sender.raw(&hex::decode(line).unwrap());
        sent += 1;
        daemon.await_items("events", sent);
    }
    outcomes(daemon).split_off(earlier)
}

/// Oldest first.
fn outcomes(daemon: &Daemon) -> Vec<String> {
    let events = daemon.items("events");
    let outcomes = column(&events, "outcome").into_iter().rev();
    outcomes.map(Into::into).collect()
}

/// Passes datagrams between one device and the daemon, and loses those that `loses` picks.
///
/// It is given each datagram's number among those that go the same way, and whether it is an answer.
fn lossy_link(daemon: SocketAddr, loses: fn(usize, bool) -> bool) -> SocketAddr {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket
        .set_read_timeout(Some(Duration::from_secs(60)))
        .unwrap();
    let address = socket.local_addr().unwrap();

    thread::spawn(move || {
        let mut device = daemon;
        let mut counts = [0, 0];
        let mut buffer = [0; 2048];
        while let Ok((length, from)) = socket.recv_from(&mut buffer) {
            let is_answer = from == daemon;
            if !is_answer {
                device = from;
            }
            counts[usize::from(is_answer)] += 1;
            if !loses(counts[usize::from(is_answer)], is_answer) {
                let to = if is_answer { device } else { daemon };
                socket.send_to(&buffer[..length], to).unwrap();
            }
        }
    });
    address
}

#[test]
fn a_clear_that_is_retried_under_a_new_request_id_leaves_the_link_down_even_across_a_restart() {
    let daemon = Daemon::start(FILE_TARGET);
    let up = Trap::link_up(3).uptime(900_100);
    let sender = daemon.sender();
    sender.inform(&Trap::link_down(3).uptime(900_000));
    sender.inform(&up);
    sender.inform(&Trap::link_down(3).uptime(900_200));
    sender.inform(&up);

    let daemon = daemon.kill().start();
    daemon.sender().inform(&up);
    assert_eq!(
        outcomes(&daemon),
        ["raised", "cleared", "raised", "duplicate", "duplicate"]
    );
    assert_eq!(daemon.items("alerts")[0]["count"], 1);
}

#[test]
fn a_raise_that_comes_after_its_clear_is_overtaken() {
    for targets in [FILE_TARGET, ""] {
        let daemon = Daemon::start(targets);
        assert_eq!(play(&daemon, "late-raise"), ["ignored", "ignored"]);
        assert_eq!(daemon.items("alerts").len(), 0);

        let trail = daemon.items("events")[0]["trail"].clone();
        assert_eq!(
            column(trail.as_array().unwrap(), "disposition"),
            ["overtaken"]
        );
    }
}

#[test]
#[ignore = "needs pysnmp in TRAPLINE_PEERS"]
fn one_lost_answer_to_pysnmp_resolves_nothing() {
    let daemon = Daemon::start(FILE_TARGET);
    let link = lossy_link(daemon.address, |number, is_answer| is_answer && number == 2);
    let mut python = Command::new(peers().join("bin/python"));
    python.args(["tests/peers/pysnmp_informs.py", &link.port().to_string()]);
    Ran::of(&mut python).ok();

    let events = daemon.items("events");
    assert!(events.len() > 3, "nothing was retried");
    assert_eq!(daemon.items("alerts").len(), 1);
    assert_eq!(daemon.items("events?outcome=cleared").len(), 1);
}

#[test]
#[ignore = "needs net-snmp"]
fn one_lost_datagram_of_snmpinform_opens_no_endless_alert() {
    let daemon = Daemon::start(FILE_TARGET);
    let snmpinform = |to: SocketAddr, uptime, trap| {
        let mut command = Command::new("snmpinform");
        command
            .env("MIBS", "")
            .env("SNMP_PERSISTENT_DIR", daemon.home.path("snmp"));
        command.args([
            "-v2c",
            "-cpublic",
            "-t1",
            "-r60",
            &to.to_string(),
            uptime,
            trap,
        ]);
        command.args(["1.3.6.1.2.1.2.2.1.1.3", "i", "3"]);
        command
    };

    // The link stays cut until the clear has come by another way.
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let mut down = snmpinform(socket.local_addr().unwrap(), "900000", LINK_DOWN)
        .spawn()
        .unwrap();
    let mut buffer = [0; 2048];
    socket.recv(&mut buffer).unwrap();
    Ran::of(&mut snmpinform(daemon.address, "900050", LINK_UP)).ok();

    let retry = socket.recv(&mut buffer).unwrap();
    daemon.sender().raw(&buffer[..retry]);
    daemon.await_items("events", 2);
    down.kill().unwrap();
    down.wait().unwrap();
    assert_eq!(outcomes(&daemon), ["ignored", "ignored"]);
}

#[test]
fn after_a_restart_only_the_port_of_the_same_name_resolves_an_alert() {
    let daemon = Daemon::start(FILE_TARGET);
    let outcomes = play(&daemon, "ifindex-moves");
    assert_eq!(outcomes, ["raised", "notified", "ignored", "cleared"]);
}

#[test]
fn a_restart_seen_by_uptime_leaves_alerts_unconfirmed_and_may_end_them() {
    let daemon = Daemon::start(FILE_TARGET);
    for port in [1, 2] {
        daemon
            .sender()
            .inform(&Trap::link_down(port).uptime(9_000_000));
    }
    assert_eq!(daemon.items("alerts")[0]["unconfirmed"], false);

    // What shows the restart is the uptime of the stored raises.
    let daemon = daemon.stop().start();
    daemon.sender().inform(&Trap::link_down(2).uptime(300));
    let daemon = daemon.kill().start();
    let alerts = daemon.items("alerts");
    assert_eq!(
        [&alerts[0]["unconfirmed"], &alerts[1]["unconfirmed"]],
        [false, true]
    );
    assert_eq!(alerts[1]["state"], "firing");
    assert!(daemon.home.run(&["alerts"]).ok().contains("unconfirmed"));

    daemon
        .home
        .configure(&format!("end_after_restart = '1s'{FILE_TARGET}"));
    assert!(daemon.reload());
    let ended = eventually("a resolution", || {
        let messages = daemon.home.lines("messages", 0);
        messages
            .into_iter()
            .find(|message| message["status"] == "resolved")
    });
    assert_eq!(ended["reason"], "expired");
    assert_eq!(id(&ended["alert"]), id(&alerts[1]));
    assert_eq!(column(&daemon.items("alerts"), "key"), ["link/2"]);
}

#[test]
fn a_silenced_notice_is_sent_after_its_silence_even_across_a_restart() {
    let daemon = Daemon::start(&format!("dedup_window = '1h'{FILE_TARGET}"));
    let (_, silence) = daemon.call(
        "POST",
        "silences",
        r#"{"device": "127.0.0.1", "duration": "1h"}"#,
    );
    daemon.sender().inform(&Trap::notice("again").uptime(100));
    daemon.call("DELETE", &format!("silences/{}", id(&silence)), "");

    let daemon = daemon.stop().start();
    daemon.sender().inform(&Trap::notice("again").uptime(200));
    assert_eq!(outcomes(&daemon), ["notified", "notified"]);
    assert_eq!(daemon.home.lines("messages", 1).len(), 1);
}
