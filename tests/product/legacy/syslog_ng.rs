//! `syslog` targets, against the real syslog-ng.

use std::{net::TcpStream, process::Command};

use super::{lines, net_snmp::free_address};
use crate::{
    destinations::fixtures::{Fault, Peer, assert_holds, configure, home, openssl},
    support::{Home, eventually, peers},
};

/// It writes what its `sources` get to `out`. Its package conflicts with rsyslog's, so it is
/// unpacked and not installed.
fn syslog_ng(home: &Home, sources: &str) -> Peer {
    let root = peers().join("syslog-ng/usr");
    let libraries = root.join("lib/syslog-ng");
    home.write(
        "syslog-ng.conf",
        format!(
            r#"@version: 3.38
            options {{ use-dns(no); }};
            log {{ source {{ {sources} }};
                destination {{ file({:?} template("$PROGRAM $MSGID $MSG\n")); }}; }};"#,
            home.path("out")
        ),
    );

    let mut command = Command::new(root.join("sbin/syslog-ng"));
    command
        .env("LD_LIBRARY_PATH", &libraries)
        .args(["--foreground", "--stderr", "--no-caps"]);
    command.arg("--module-path").arg(libraries.join("3.38"));
    for (option, file) in [
        ("-f", "syslog-ng.conf"),
        ("-R", "persist"),
        ("-p", "pid"),
        ("-c", "control"),
    ] {
        command.arg(option).arg(home.path(file));
    }
    Peer::start(home, "syslog-ng", &mut command)
}

fn target(name: &str, address: &str, keys: &str) -> String {
    format!("[[target]]\nname = '{name}'\ntype = 'syslog'\naddress = '{address}'\n{keys}\n")
}

const FIRING: &str = "trapline firing CRITICAL core-1: Fan 2 failed";

#[test]
#[ignore = "needs TRAPLINE_PEERS with syslog-ng"]
fn each_of_syslog_ngs_sources_reads_the_framing_that_the_manual_gives() {
    for (source, flags, keys) in [
        ("network", "flags(syslog-protocol)", "framing = 'newline'"),
        ("syslog", "", ""),
    ] {
        let address = free_address();
        let home = home(&target("log", &format!("tcp:{address}"), keys));
        let place = format!("ip({}) port({})", address.ip(), address.port());
        let _server = syslog_ng(&home, &format!("{source}({place} transport(tcp) {flags});"));

        let daemon = home.start();
        daemon
            .sender()
            .inform(&Fault::Critical.trap(1, "Fan 2\nfailed"));
        daemon
            .sender()
            .inform(&Fault::Critical.trap(2, "Fan 2 failed"));
        assert_eq!(lines(&home, "out", 2), [FIRING; 2]);
    }
}

#[test]
#[ignore = "needs openssl, and TRAPLINE_PEERS with syslog-ng"]
fn tls_carries_a_client_certificate_and_outlasts_a_restart_of_the_server() {
    let address = free_address();
    let home = home("");
    for name in ["server", "client"] {
        openssl(
            &home,
            &format!(
                "req -x509 -newkey rsa:2048 -nodes -subj /CN={name} -keyout {name}.key -out {name}.pem"
            ),
        );
    }
    let [certificate, key, client] =
        ["server.pem", "server.key", "client.pem"].map(|name| home.path(name));
    let source = format!(
        "syslog(ip({}) port({}) transport(tls) tls(cert-file({certificate:?}) key-file({key:?}) ca-file({client:?})));",
        address.ip(),
        address.port()
    );
    let server = syslog_ng(&home, &source);
    eventually("syslog-ng", || TcpStream::connect(address).ok());

    let tls = format!("tls:{address}");
    let known = target(
        "log",
        &tls,
        "ca_file = 'server.pem'\ncert_file = 'client.pem'\nkey_file = 'client.key'",
    );
    let stranger = target("stranger", &tls, "ca_file = 'server.pem'\nlog_filter = 0");
    configure(&home, &(known + &stranger));
    let daemon = home.start();
    assert_holds(
        &home.run(&["target", "test", "stranger"]).failed(),
        &["`cert_file`"],
    );

    daemon
        .sender()
        .inform(&Fault::Critical.trap(1, "Fan 2 failed"));
    lines(&home, "out", 1);
    daemon.await_metric(r#"trapline_delivered_total{target="log"}"#, 1);
    drop(server);
    daemon
        .sender()
        .inform(&Fault::Critical.trap(2, "Fan 2 failed"));
    let _server = syslog_ng(&home, &source);
    assert_eq!(lines(&home, "out", 2), [FIRING; 2]);
}
