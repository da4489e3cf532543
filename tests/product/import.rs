//! `trapline import`: what it prints is run, and does what the original did.

mod directives;
mod snmptt;

use std::{fs, os::unix::fs::PermissionsExt};

use crate::{
    legacy::{lines, net_snmp::Snmptrapd},
    support::{Daemon, Home, Ran, Sender, Trap},
};

const SNMPTRAPD: &str = include_str!("../data/import/snmptrapd.conf");
const SNMPTT: &str = include_str!("../data/import/snmptt.conf");

fn import(kind: &str, contents: impl AsRef<[u8]>) -> Ran {
    let home = Home::new("");
    home.write("old.conf", contents);
    home.run(&["import", kind, "old.conf"])
}

fn noted_lines(ran: &Ran) -> Vec<&str> {
    ran.stderr
        .lines()
        .map(|note| note.split(':').nth(1).unwrap())
        .collect()
}

/// Sends traps that tell the sample's handlers apart, and gives the handler of each that had one.
fn handlers_run(home: &Home, to: std::net::SocketAddr) -> Vec<String> {
    home.write(
        "handler",
        "#!/bin/sh\necho \"$(tail -n 1 | tr -dc A-Z | tail -c 1) $1\" >> ran\n",
    );
    fs::set_permissions(home.path("handler"), fs::Permissions::from_mode(0o755)).unwrap();
    let ours = |number| Trap::new(&format!("{}.0.{number}", Trap::EXAMPLE));
    let traps = [
        ours(1).community("guest secret"),
        ours(1).community("viewed-secret"),
        Trap::new("1.3.6.1.6.3.1.1.5.1"),
        Trap::link_down(1),
        ours(1),
        ours(2),
        Trap::link_up(1),
    ];
    let sender = Sender::new([127, 0, 0, 1], to);
    for (trap, letter) in traps.into_iter().zip('A'..) {
        sender.trap(&trap.text("1.3.6.1.4.1.32473.1", letter.to_string()));
    }
    let mut ran = lines(home, "ran", 4);
    ran.sort();
    ran
}

const HANDLERS_RUN: [&str; 4] = ["D down", "E our own", "F second", "G rest"];

/// The sample, forwarding to a socket that the test holds.
fn sample_forwarding() -> (String, std::net::UdpSocket) {
    let manager = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    manager
        .set_read_timeout(Some(std::time::Duration::from_secs(60)))
        .unwrap();
    (
        SNMPTRAPD.replace(
            "127.0.0.1:10162",
            &manager.local_addr().unwrap().to_string(),
        ),
        manager,
    )
}

#[test]
fn an_imported_config_admits_and_handles_as_the_original() {
    let (sample, manager) = sample_forwarding();
    let ran = import("snmptrapd", sample);
    assert_eq!(noted_lines(&ran), ["3", "8", "14"], "{}", ran.stderr);
    assert!(!ran.stderr.contains("secret"));
    let home = Home::new(&ran.ok());
    home.run(&["check"]).ok();
    let daemon = home
        .start_with(home.command(&[&Daemon::USUAL_ARGS[..3], &Daemon::USUAL_ARGS[5..]].concat()));
    assert_eq!(handlers_run(&home, daemon.address), HANDLERS_RUN);
    let mut forwarded = [0; 1500];
    let length = manager.recv(&mut forwarded).unwrap();
    assert!(
        forwarded[..length]
            .windows(3)
            .any(|value| value == b"\x04\x01C")
    );

    Sender::new([127, 0, 0, 8], daemon.address).trap(&Trap::notice("").community("guest secret"));
    daemon.await_metric("trapline_rejected_total{reason=\"unknown_community\"}", 2);
    let send = |keys: &[&str]| {
        home.run(&[&["send", &daemon.address.to_string(), "warmStart"], keys].concat())
            .ok()
    };
    let noc = [
        "--user",
        "noc",
        "--auth",
        "sha256",
        "--auth-password",
        "auth-secret",
    ];
    send(&noc);
    daemon.await_metric("trapline_rejected_total{reason=\"security_level\"}", 1);
    send(
        &[
            &noc[..],
            &["--privacy", "aes128", "--privacy-password", "priv-secret"],
        ]
        .concat(),
    );
    send(&[
        "--user=old",
        "--auth=md5",
        "--auth-password=old \"secret\"",
        "--engine-id=8000000001020304",
    ]);
    daemon.await_metric("trapline_events_total", 8);
    lines(&home, "ran", 5);
}

#[test]
#[ignore = "needs net-snmp"]
fn the_real_snmptrapd_runs_the_same_handlers() {
    // It has no MIBs here, and listens where the test says.
    let (sample, _manager) = sample_forwarding();
    let sample = sample
        .replace("snmpTrapdAddr", "#")
        .replace("IF-MIB::linkDown", ".1.3.6.1.6.3.1.1.5.3")
        .replace("coldStart", ".1.3.6.1.6.3.1.1.5.1");
    let real = Snmptrapd::start_bare(&sample, &[]);
    assert_eq!(handlers_run(&real.home, real.address), HANDLERS_RUN);
}

#[test]
fn files_are_read_however_they_were_saved() {
    for (kind, text) in [("snmptrapd", SNMPTRAPD), ("snmptt", SNMPTT)] {
        let windows = format!("\u{feff}{}", text.replace('\n', " \r\n"));
        let utf16: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let latin1: Vec<u8> = text.chars().map(|letter| letter as u8).collect();
        let clean = import(kind, text).ok();
        for saved in [windows.into_bytes(), utf16, latin1] {
            assert_eq!(import(kind, saved).ok(), clean);
        }
    }
}

#[test]
fn a_file_of_the_other_kind_is_refused() {
    for (kind, text) in [("snmptt", SNMPTRAPD), ("snmptrapd", SNMPTT)] {
        let ran = import(kind, text);
        assert_eq!(ran.stdout, "");
        let errors = ran.failed();
        assert!(
            errors.contains("nothing was imported") && !errors.contains("secret"),
            "{errors}"
        );
    }
}
