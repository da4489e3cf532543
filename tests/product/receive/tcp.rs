//! Traps and informs over TCP.

use std::{
    io::{Read, Write},
    net::{SocketAddr, TcpStream},
};

use socket2::{Domain, Socket, Type};

use super::{FEED, WAIT, events, rejected};
use crate::support::{Daemon, Home, Trap, eventually};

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
