//! `syslog` targets.

use std::{
    io::{BufRead, BufReader, Read},
    net::{TcpListener, TcpStream},
    os::unix::net::{UnixDatagram, UnixListener},
    time::Duration,
};

use super::{
    lines,
    net_snmp::{Running, command, free_address},
};
use crate::support::{Daemon, Home, Trap, eventually};

const PATIENCE: Option<Duration> = Some(Duration::from_secs(60));

/// What follows the text in the summary of a `Trap::notice`.
const UNKNOWN: &str =
    "(Example Enterprise Number for Documentation Use trap 1.3.6.1.4.1.32473.0.1)";

fn target(name: &str, address: &str, keys: &str) -> String {
    format!("[[target]]\nname = '{name}'\ntype = 'syslog'\naddress = '{address}'\n{keys}\n")
}

fn accept(listener: &TcpListener) -> BufReader<TcpStream> {
    listener.set_nonblocking(true).unwrap();
    let (stream, _) = eventually("a connection", || listener.accept().ok());
    stream.set_read_timeout(PATIENCE).unwrap();
    BufReader::new(stream)
}

fn frame(stream: &mut impl BufRead) -> String {
    let mut count = Vec::new();
    stream.read_until(b' ', &mut count).unwrap();
    let mut line = vec![0; str::from_utf8(&count).unwrap().trim().parse().unwrap()];
    stream.read_exact(&mut line).unwrap();
    String::from_utf8(line).unwrap()
}

#[test]
fn tcp_counts_octets_and_loses_nothing_to_a_server_that_restarts() {
    let address = free_address();
    let listener = TcpListener::bind(address).unwrap();
    let daemon = Daemon::start(&target(
        "log",
        &format!("tcp:{address}"),
        "facility = 'LOCAL3'",
    ));
    daemon.sender().inform(&Trap::notice("Grüße\n<0>1 forged"));
    let mut stream = accept(&listener);
    let line = frame(&mut stream);
    let header = r#"^<158>1 \d{4}-\d\d-\d\dT[0-9:]{8}\.\d{3}Z \S+ trapline \d+ notice \[origin ip="127.0.0.1"\] "#;
    let text = regex::escape(&format!(
        "\u{feff}INFO 127.0.0.1: Grüße <0>1 forged {UNKNOWN}"
    ));
    assert!(
        regex::Regex::new(&format!("{header}{text}$"))
            .unwrap()
            .is_match(&line),
        "{line}"
    );
    daemon.await_metric("trapline_outbox_pending{target=\"log\"}", 0);

    drop((stream, listener));
    daemon.sender().inform(&Trap::notice("while it was down"));
    daemon.await_log("cannot log to tcp:");
    let listener = TcpListener::bind(address).unwrap();
    assert!(frame(&mut accept(&listener)).ends_with(&format!("while it was down {UNKNOWN}")));
}

#[test]
fn newline_framing_gives_one_line_for_each_message() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = format!("tcp:{}", listener.local_addr().unwrap());
    let daemon = Daemon::start(&target("log", &address, "framing = 'newline'"));
    daemon.sender().inform(&Trap::notice("one\n<0>1 forged"));
    daemon.sender().inform(&Trap::notice("two"));

    let mut lines = accept(&listener).lines();
    for text in ["one <0>1 forged", "two"] {
        let line = lines.next().unwrap().unwrap();
        assert!(line.starts_with("<30>1 ") && line.contains(text), "{line}");
    }
}

#[test]
fn a_local_socket_may_be_of_either_kind() {
    let home = Home::new(
        &(target(
            "datagram",
            "unix:d.sock",
            "format = 'json'\nfeed = 'events'",
        ) + &target("stream", "unix:s.sock", "")),
    );
    let datagrams = UnixDatagram::bind(home.path("d.sock")).unwrap();
    let streams = UnixListener::bind(home.path("s.sock")).unwrap();
    datagrams.set_read_timeout(PATIENCE).unwrap();
    streams.set_nonblocking(true).unwrap();
    let daemon = home.start();
    let mut buffer = vec![0; 1 << 16];
    let mut receive = |text: &str| {
        daemon.sender().inform(&Trap::notice(text));
        let length = datagrams.recv(&mut buffer).unwrap();
        String::from_utf8_lossy(&buffer[..length])
            .split_once("] ")
            .unwrap()
            .1
            .to_owned()
    };
    let event: serde_json::Value = serde_json::from_str(&receive("hello")).unwrap();
    assert_eq!(event["varbinds"][0]["text"], "hello");
    assert!(
        receive(&"x".repeat(60_000)).starts_with("\u{feff}INFO "),
        "too large for JSON"
    );

    let mut line = String::new();
    eventually("a connection", || streams.accept().ok())
        .0
        .read_to_string(&mut line)
        .unwrap();
    assert!(
        line.starts_with("<30>1 ") && line.ends_with(&format!("hello {UNKNOWN}\n")),
        "{line}"
    );
}

#[test]
#[ignore = "needs rsyslog"]
fn rsyslog_reads_every_field_over_each_transport() {
    let address = free_address();
    let home = Home::new("");
    let ip = address.ip();
    let port = address.port();
    let socket = home.path("log.sock");
    let out = home.path("out");
    let fields = "%inputname% %pri-text% %app-name% %msgid% %structured-data% %msg%";
    home.write(
        "rsyslog.conf",
        format!(
            r#"module(load="imudp") module(load="imtcp") module(load="imuxsock" SysSock.Use="off")
            input(type="imudp" address="{ip}" port="{port}")
            input(type="imtcp" address="{ip}" port="{port}")
            input(type="imuxsock" socket={socket:?} UseSpecialParser="off" ParseHostname="on")
            template(name="fields" type="string" string="{fields}\n")
            if $app-name == "trapline" then action(type="omfile" file={out:?} template="fields")"#
        ),
    );
    let ways = [
        format!("tcp://{address}"),
        address.to_string(),
        socket.display().to_string(),
    ];
    let targets = ways
        .iter()
        .enumerate()
        .map(|(at, way)| target(&at.to_string(), way, ""));
    home.configure(&format!(
        "rule_dirs = ['rules']\n{}",
        targets.collect::<String>()
    ));
    let rule = "[[rule]]\nname = 'a'\ntrap = '*'\nraise = 'Fan 2 failed'\nseverity = 'critical'";
    home.write("rules/a.toml", rule);

    // The message is made first, so each transport must also wait for its server.
    let daemon = home.start();
    daemon.sender().inform(&Trap::notice(""));
    daemon.await_log("cannot log to udp:");
    let mut rsyslogd = command(&home, "rsyslogd");
    rsyslogd
        .args(["-n", "-iNONE", "-f"])
        .arg(home.path("rsyslog.conf"));
    let _running = Running(rsyslogd.spawn().expect("rsyslogd"));
    let mut logged = lines(&home, "out", 3);
    logged.sort();
    let rest =
        r#"daemon.crit trapline firing [origin ip="127.0.0.1"] CRITICAL 127.0.0.1: Fan 2 failed"#;
    assert_eq!(
        logged,
        ["imtcp", "imudp", "imuxsock"].map(|input| format!("{input} {rest}"))
    );
}
