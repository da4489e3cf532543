//! Traps and informs over TCP.

use std::{
    io::{Read, Write},
    net::{SocketAddr, TcpStream},
    process::Command,
    thread,
    time::Duration,
};

use nix::sys::signal::Signal;
use socket2::{Domain, Socket, Type};

use super::{FEED, WAIT, events, rejected};
use crate::support::{Background, Daemon, Home, Trap, eventually};

fn start(keys: &str) -> Daemon {
    let home = Home::new(&format!(
        "[snmp]\nlisten = 'tcp:127.0.0.1:0'\n{keys}\n{FEED}"
    ));
    home.start_with(home.command(&["run", "--community", "public", "--http", "127.0.0.1:0"]))
}

/// A connection from 127.0.0.`host`.
fn connect(daemon: &Daemon, host: u8) -> TcpStream {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    socket
        .bind(&SocketAddr::from(([127, 0, 0, host], 0)).into())
        .unwrap();
    socket.connect(&daemon.address.into()).unwrap();
    let stream = TcpStream::from(socket);
    stream.set_nodelay(true).unwrap();
    stream.set_read_timeout(Some(WAIT)).unwrap();
    stream
}

fn is_served(mut stream: &TcpStream) -> bool {
    let inform = Trap::link_down(1).encode_inform(1);
    stream
        .write_all(&inform)
        .and_then(|()| stream.read_exact(&mut vec![0; inform.len()]))
        .is_ok()
}

#[track_caller]
fn await_close(mut stream: &TcpStream) {
    let end = stream.read(&mut [0]).map_err(|error| error.kind());
    assert!(
        matches!(end, Ok(0) | Err(std::io::ErrorKind::ConnectionReset)),
        "{end:?}"
    );
}

#[test]
fn messages_may_be_joined_or_split_anywhere() {
    let daemon = start("");
    let texts = [
        "a".to_owned(),
        "b".repeat(200),
        "c".repeat(60_000),
        "d".to_owned(),
    ];
    let traps = texts
        .each_ref()
        .map(|text| Trap::notice(text).encode_trap(1));
    let mut stream = connect(&daemon, 1);
    stream.write_all(&traps[..3].concat()).unwrap();
    for byte in &traps[3] {
        stream.write_all(&[*byte]).unwrap();
    }
    let seen = events(&daemon, 4)
        .into_iter()
        .map(|event| event["varbinds"][0]["value"].clone());
    assert!(seen.eq(texts));
}

#[test]
fn an_inform_is_answered_though_its_sender_has_stopped_writing() {
    let daemon = start("");
    let mut stream = connect(&daemon, 1);
    let inform = Trap::link_down(1).encode_inform(7);
    stream.write_all(&inform).unwrap();
    stream.shutdown(std::net::Shutdown::Write).unwrap();
    let mut answer = Vec::new();
    stream.read_to_end(&mut answer).unwrap();
    let answer: rasn_snmp::v2c::Message<rasn_snmp::v2::Response> =
        rasn::ber::decode(&answer).unwrap();
    assert_eq!(answer.data.0.request_id, 7);
}

#[test]
fn what_cannot_be_framed_is_rejected_and_ends_only_its_connection() {
    let daemon = start("");
    let bystander = connect(&daemon, 1);
    for bytes in [
        &b"GET / HTTP/1.1\r\n\r\n"[..],
        b"\x30\x84\x7f\xff\xff\xff",
        b"\x30\x80",
    ] {
        let mut stream = connect(&daemon, 1);
        stream.write_all(bytes).unwrap();
        await_close(&stream);
    }
    daemon.await_metric(&rejected("malformed"), 3);
    assert!(is_served(&bystander));
}

#[test]
fn connections_are_limited_in_all_and_for_each_sender() {
    let daemon = start("tcp_connections = 4");
    let open = |host| Some(connect(&daemon, host)).filter(is_served);
    let mut held = vec![open(1).unwrap()];
    await_close(&connect(&daemon, 1));
    held.extend([2, 3, 4].map(|host| open(host).unwrap()));
    await_close(&connect(&daemon, 5));
    daemon.await_log("tcp_connections");
    held.pop();
    eventually("a free connection", || open(5));
}

#[test]
fn a_quiet_or_stalled_connection_is_closed() {
    let daemon = start("tcp_idle = '1s'");
    let quiet = connect(&daemon, 1);
    let mut stalled = connect(&daemon, 1);
    stalled
        .write_all(&Trap::link_down(1).encode_trap(1)[..5])
        .unwrap();
    await_close(&quiet);
    await_close(&stalled);
}

#[test]
fn a_quiet_authorised_sender_gives_way_only_to_another_that_needs_its_place() {
    let daemon = start("tcp_connections = 2\ntcp_idle = '1s'");
    let [quietest, quiet] = [1, 2].map(|host| {
        let stream = connect(&daemon, host);
        assert!(is_served(&stream));
        stream
    });
    thread::sleep(Duration::from_secs(2));

    let mut stranger = connect(&daemon, 3);
    let refused = Trap::link_down(1).community("wrong").encode_trap(1);
    stranger.write_all(&refused).unwrap();
    await_close(&stranger);
    assert!(is_served(&quietest) && is_served(&quiet));
    thread::sleep(Duration::from_secs(2));

    assert!(is_served(&connect(&daemon, 4)));
    await_close(&quietest);
    assert!(is_served(&quiet));
}

#[test]
#[ignore = "needs snmpd"]
fn snmpd_is_still_heard_after_it_has_been_quiet() {
    let daemon = start("tcp_idle = '1s'");
    let home = &daemon.home;
    home.write(
        "snmpd.conf",
        format!("trap2sink tcp:{} public\n", daemon.address),
    );
    let mut command = Command::new("snmpd");
    command
        .args("-f -C -c snmpd.conf -Le -I -smux udp:127.0.0.1:0".split(' '))
        .current_dir(home.path(""))
        .env("MIBS", "")
        .env("SNMP_PERSISTENT_DIR", home.path("net-snmp"));
    let snmpd = Background::start(home, command, "snmpd.log", "NET-SNMP version");
    assert_eq!(events(&daemon, 1)[0]["name"], "coldStart");

    // It sends nsNotifyShutdown as it stops.
    thread::sleep(Duration::from_secs(3));
    snmpd.signal(Signal::SIGTERM);
    assert_eq!(events(&daemon, 2)[1]["oid"], "1.3.6.1.4.1.8072.4.0.2");
}

#[test]
fn a_connection_has_a_keepalive() {
    /// How the kernel's table marks the timer of a keepalive.
    const KEEPALIVE_TIMER: &str = "02:";

    let daemon = start("");
    let stream = connect(&daemon, 1);
    assert!(is_served(&stream));

    let local = format!(":{:04X}", daemon.address.port());
    let remote = format!(":{:04X}", stream.local_addr().unwrap().port());
    eventually("the daemon's end to have the timer", || {
        let table = std::fs::read_to_string("/proc/net/tcp").unwrap();
        let has_timer = |line: &str| {
            let columns: Vec<_> = line.split_whitespace().collect();
            columns[1].ends_with(&local)
                && columns[2].ends_with(&remote)
                && columns[5].starts_with(KEEPALIVE_TIMER)
        };
        table.lines().any(has_timer).then_some(())
    });
}
