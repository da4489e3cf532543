//! `[[poll]]` and `reverse_dns`: who is asked, and real or broken agents at the other end.

use std::{fs, net::UdpSocket, process::Command, thread, time::Duration};

use serde_json::Value;

use crate::support::{
    Background, Daemon, Home, Sender, Trap, eventually,
    switch::{Behaviour, COMMUNITY, Operation, Switch},
};

const ALERTS: &str = "\n[[target]]\nname = 'alerts'\ntype = 'file'\npath = 'alerts.jsonl'\n";

/// The event of the first message.
fn first_event(daemon: &Daemon) -> Value {
    daemon.home.lines("alerts.jsonl", 1)[0]["event"].clone()
}

/// Surveys a device now, and returns all that the command prints.
fn ask(daemon: &Daemon, device: &str) -> String {
    let ran = daemon.home.run(&["devices", "ask", device]);
    ran.stdout + &ran.stderr
}

#[test]
#[ignore = "needs snmpd"]
fn snmpd_names_itself_and_its_interface_in_all_three_versions() {
    let agent = Home::new("");
    agent.write(
        "snmpd.conf",
        "sysName real-agent\nrocommunity s3cret\nrouser reader priv\n\
         createUser reader SHA-256 auth-s3cret AES priv-s3cret\n",
    );
    // No other test has this address, so the port stays free.
    let free = UdpSocket::bind("127.0.61.1:0").unwrap();
    let address = free.local_addr().unwrap();
    drop(free);

    let mut command = Command::new("snmpd");
    command
        .args("-f -C -c snmpd.conf -Le -I -smux".split(' '))
        .arg(format!("udp:{address}"))
        .current_dir(agent.path(""))
        .env("MIBS", "")
        .env("SNMP_PERSISTENT_DIR", agent.path("net-snmp"));
    let _snmpd = Background::start(&agent, command, "snmpd.log", "NET-SNMP version");

    let logins = [
        "community = 's3cret'\nversion = '1'",
        "community = 's3cret'",
        "user = 'reader'\nauth = 'sha256'\nauth_password = 'auth-s3cret'\n\
         privacy = 'aes128'\nprivacy_password = 'priv-s3cret'",
    ];
    for login in logins {
        let daemon = Daemon::start(&format!(
            "[[poll]]\nnetworks = ['127.0.61.1']\nport = {}\nverify_every = '1s'\n{login}\n\
             [[device]]\naddress = '127.0.61.1'\n{ALERTS}",
            address.port()
        ));
        let printed = ask(&daemon, "127.0.61.1");
        assert!(printed.contains("real-agent"), "{printed}");

        // Interface 1 is the loopback, which is up.
        Sender::new(address.ip(), daemon.address).inform(&Trap::link_down(1));
        let messages = daemon.home.lines("alerts.jsonl", 2);
        assert_eq!(messages[0]["event"]["device_name"], "real-agent");
        assert_eq!(messages[0]["event"]["port"]["name"], "lo");
        assert_eq!(messages[1]["reason"], "verified");
        assert!(!(printed + &daemon.log()).contains("s3cret"));
    }
}

#[test]
fn an_agent_whose_walk_loops_or_never_ends_still_gives_its_name() {
    let cases = [
        (Behaviour::Loops, "loop"),
        (Behaviour::NeverEnds, "do not end"),
    ];
    for (behaviour, cause) in cases {
        let switch = Switch::at([127, 0, 0, 2]);
        switch.name("floor-2").behave(behaviour);
        let daemon = Daemon::start(&format!("{}{ALERTS}", switch.poll_table()));

        let printed = ask(&daemon, "127.0.0.2");
        assert!(printed.contains(cause), "{printed}");
        switch.sender(&daemon).inform(&Trap::link_down(7));
        assert_eq!(first_event(&daemon)["device_name"], "floor-2");

        for asked in switch.requests() {
            assert_ne!(asked.operation, Operation::Other);
        }
    }
}

#[test]
fn a_wrong_community_is_suspected_and_not_shown() {
    let switch = Switch::at([127, 0, 0, 2]);
    let table = switch.poll_table().replace(COMMUNITY, "wrong-s3cret");
    let daemon = Daemon::start(&format!("{table}{ALERTS}"));

    let printed = ask(&daemon, "127.0.0.2");
    assert!(printed.contains("check `community`"), "{printed}");
    assert!(!(printed + &daemon.log()).contains("s3cret"));
    assert_eq!(switch.requests()[0].community, "wrong-s3cret");
}

#[test]
fn a_device_outside_the_networks_or_the_list_is_sent_nothing() {
    let switch = Switch::at([127, 0, 0, 2]);
    let outside = switch.poll_table().replace("127.0.0.2", "127.0.0.3");
    let unlisted = switch.poll_table() + "listed_only = true\n";

    for table in [outside, unlisted] {
        let daemon = Daemon::start(&format!("{table}{ALERTS}"));
        switch.sender(&daemon).inform(&Trap::link_down(7));
        assert_eq!(first_event(&daemon)["summary"], "Link down on interface 7");

        let printed = ask(&daemon, "127.0.0.2");
        assert!(printed.contains("[[poll]]"), "{printed}");
        daemon.stop();
        assert_eq!(switch.requests(), []);
    }
}

#[test]
fn check_advises_listed_only_for_a_community_on_a_range() {
    let table = "[[poll]]\nnetworks = ['127.0.0.0/24']\ncommunity = 's3cret'\n";
    let advice = |config: &str| {
        let ran = Home::new(config).run(&["check"]);
        assert_eq!(ran.code, Some(0), "{ran:?}");
        ran.stdout + &ran.stderr
    };

    let printed = advice(table);
    assert!(printed.contains("`listed_only = true`") && !printed.contains("s3cret"));
    assert!(!advice(&format!("{table}listed_only = true")).contains("`listed_only = true`"));
}

#[test]
fn reverse_dns_names_a_device_from_the_hosts_file() {
    let hosts = fs::read_to_string("/etc/hosts").unwrap();
    let mut lines = hosts.lines().map(str::split_whitespace);
    let listed = lines.find_map(|mut words| match words.next() {
        Some("127.0.0.1") => words.next(),
        _ => None,
    });
    let listed = listed.expect("/etc/hosts names 127.0.0.1");

    // A trap waits only so long for a name, so on a busy machine it may be a later one that has it.
    let daemon = Daemon::start(&format!("reverse_dns = true\n{ALERTS}"));
    let mut port = 0;
    eventually("the name", || {
        port += 1;
        daemon.sender().inform(&Trap::link_down(port));
        let message = daemon.home.lines("alerts.jsonl", port as usize).pop()?;
        (message["event"]["device_name"] == listed).then_some(())
    });
}

#[test]
fn an_agent_that_answers_only_after_the_retry_is_still_read() {
    let switch = Switch::at([127, 0, 0, 2]);
    let delay = Duration::from_millis(1_100);
    switch.name("floor-2").behave(Behaviour::Slow(delay));
    let daemon = Daemon::start(&format!("{}{ALERTS}", switch.poll_table()));

    let printed = thread::scope(|scope| {
        let asking = scope.spawn(|| daemon.home.run(&["devices", "ask", "127.0.0.2"]));
        eventually("the retry", || (switch.requests().len() > 1).then_some(()));

        // Nothing more is answered, so the name can only come from a late answer.
        switch.behave(Behaviour::Mute);
        asking.join().unwrap();
        daemon.home.run(&["devices"]).ok()
    });
    assert!(printed.contains("floor-2"), "{printed}");
}
