//! `alertmanager`: what is posted, and what the real Alertmanager makes of it.

use std::{net::SocketAddr, process::Command, thread, time::Duration};

use serde_json::{Value, json};

use super::fixtures::{Fault, HOSTILE, Peer, configure, home};
use crate::support::{Home, Receiver, Trap, eventually, fetch};

#[test]
fn a_change_of_severity_ends_the_old_labels_and_a_resolve_matches_the_new() {
    let receiver = Receiver::start();
    let daemon = home(&(receiver.target("am", "alertmanager") + "refresh = '1h'")).start();
    // The first refresh may come at any time, and says nothing new.
    let changes = |at_least: usize| {
        eventually("alerts to be posted", || {
            let posts = receiver.messages(1);
            let change = |alert: &Value| {
                let ends: jiff::Timestamp = alert["endsAt"].as_str().unwrap().parse().unwrap();
                assert!(alert["startsAt"].as_str().unwrap() <= alert["endsAt"].as_str().unwrap());
                (alert["labels"].clone(), ends > jiff::Timestamp::now())
            };
            let mut changes: Vec<_> = posts
                .iter()
                .flat_map(|post| post.as_array().unwrap())
                .map(change)
                .collect();
            changes.dedup();
            (changes.len() >= at_least).then_some(changes)
        })
    };
    daemon.sender().inform(&Fault::Warning.trap(1, "Warm"));
    daemon.sender().inform(&Fault::Critical.trap(1, "Hot"));
    changes(3);
    // What it knows of the labels must not depend on its memory.
    let daemon = daemon.stop().start();
    daemon.sender().inform(&Fault::Repaired.trap(1, "Cool"));
    let labels = |severity| {
        json!({"alertname": "fault", "device": "127.0.0.1", "instance": "core-1", "key": "fault/1",
               "rack_row": "b", "severity": severity})
    };
    let is_ended =
        |changes: &Vec<(Value, bool)>| changes.last() == Some(&(labels("critical"), false));
    let changes = eventually("the resolve", || Some(changes(4)).filter(is_ended));
    let [warm, hot] = ["warning", "critical"].map(labels);
    assert_eq!(
        changes[..3],
        [(warm.clone(), true), (warm, false), (hot, true)]
    );
    assert_eq!(receiver.taken()[0].path, "/hook/api/v2/alerts");
}

pub struct Alertmanager {
    pub address: SocketAddr,
    pub peer: Peer,
}

impl Alertmanager {
    pub fn start(home: &Home, listen: &str) -> Self {
        let config =
            "global: {resolve_timeout: 2s}\nroute: {receiver: none}\nreceivers: [{name: none}]";
        Self::start_with(home, listen, config)
    }

    pub fn start_with(home: &Home, listen: &str, config: &str) -> Self {
        home.write("am.yml", config);
        let mut command = Command::new("prometheus-alertmanager");
        command.args([
            "--config.file=am.yml",
            "--storage.path=am",
            "--cluster.listen-address=",
        ]);
        let peer = Peer::start(
            home,
            "am",
            command.arg(format!("--web.listen-address={listen}")),
        );
        let address = eventually("Alertmanager to listen", || {
            home.read("am.err")
                .split_once("\"Listening on\" address=")?
                .1
                .split_once('\n')?
                .0
                .parse()
                .ok()
        });
        Self { address, peer }
    }

    /// `alertname severity: summary` for each alert that is firing.
    pub fn firing(&self) -> Vec<String> {
        let reply = fetch(self.address, "GET", "/api/v2/alerts", &[], "");
        let body = match reply.header("transfer-encoding") {
            Some(_) => reply.body.split("\r\n").skip(1).step_by(2).collect(),
            None => reply.body,
        };
        let line = |alert: &Value| {
            let [name, severity, summary] = [
                "/labels/alertname",
                "/labels/severity",
                "/annotations/summary",
            ]
            .map(|pointer| alert.pointer(pointer).and_then(Value::as_str).unwrap());
            format!("{name} {severity}: {summary}")
        };
        let mut lines: Vec<_> = serde_json::from_str::<Vec<Value>>(&body)
            .unwrap()
            .iter()
            .map(line)
            .collect();
        lines.sort();
        lines
    }

    #[track_caller]
    pub fn await_firing(&self, expected: &[&str]) {
        eventually(&format!("{expected:?} to be firing"), || {
            (self.firing() == expected).then_some(())
        });
    }

    /// Watches for longer than the four refreshes of 2 s that an alert is good for.
    #[track_caller]
    pub fn assert_keeps_firing(&self, alert: &str) {
        for _ in 0..60 {
            thread::sleep(Duration::from_millis(200));
            assert!(
                self.firing().iter().any(|firing| firing == alert),
                "`{alert}` has ended"
            );
        }
    }

    pub fn target(&self, refresh: &str) -> String {
        let url = format!("http://{}", self.address);
        format!(
            "[[target]]\nname = 'am'\ntype = 'alertmanager'\nurl = '{url}'\nrefresh = '{refresh}'"
        )
    }
}

#[test]
#[ignore = "needs net-snmp and Alertmanager"]
fn the_real_one_follows_an_alert_from_raise_to_clear() {
    let home = home("");
    let real = Alertmanager::start(&home, "127.0.0.1:0");
    // So long that nothing here can end by lapsing.
    configure(&home, &real.target("1h"));
    let daemon = home.start();
    Fault::Warning.snmptrap(&daemon, 1, HOSTILE);
    real.await_firing(&[&format!("fault warning: {HOSTILE}")]);
    Fault::Critical.snmptrap(&daemon, 1, "Hot");
    real.await_firing(&["fault critical: Hot"]);
    Fault::Repaired.snmptrap(&daemon, 1, "Cool");
    real.await_firing(&[]);
    Fault::Critical.snmptrap(&daemon, 1, "Hot again");
    real.await_firing(&["fault critical: Hot again"]);

    let sender = daemon.sender();
    sender.inform(&Trap::notice(&"😀".repeat(15_000)));
    for number in 2..=150 {
        sender.inform(&Fault::Warning.trap(number, "Port is down"));
    }
    eventually("a notice and 150 alerts", || {
        (real.firing().len() == 151).then_some(())
    });
    for number in 1..=150 {
        sender.inform(&Fault::Repaired.trap(number, "Port is up"));
    }
    eventually("the notice alone", || {
        (real.firing().len() == 1).then_some(())
    });
}

#[test]
#[ignore = "needs net-snmp and Alertmanager"]
fn an_open_alert_outlives_the_real_ones_resolve_timeout_and_restart() {
    let home = home("");
    let real = Alertmanager::start(&home, "127.0.0.1:0");
    configure(&home, &real.target("2s"));
    let daemon = home.start();
    Fault::Critical.snmptrap(&daemon, 1, "Hot");
    real.await_firing(&["fault critical: Hot"]);
    // Past the resolve timeout, and past the four refreshes that the first post was good for.
    for _ in 0..10 {
        thread::sleep(Duration::from_secs(1));
        assert_eq!(real.firing(), ["fault critical: Hot"]);
    }
    let address = real.address.to_string();
    drop(real);
    Alertmanager::start(&home, &address).await_firing(&["fault critical: Hot"]);
}
