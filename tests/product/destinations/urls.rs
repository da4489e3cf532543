//! The way to a target: passwords in its URL, and proxies.

use std::{
    io::{Read, Write},
    net::{TcpListener, TcpStream},
    thread,
};

use super::fixtures::{Fault, assert_holds, home};
use crate::support::{Daemon, Home, Receiver};

#[test]
fn a_password_that_cuts_its_url_short_is_refused_and_not_echoed() {
    let target = "[[target]]\nname = 'a'\n";
    let mail = "from = 'a@example.net'\nto = 'b@example.net'";
    for config in [
        format!("{target}type = 'email'\n{mail}\nurl = 'smtps://LOGIN@example.net'"),
        format!("{target}type = 'webhook'\nurl = 'https://LOGIN@example.net/hook'"),
        format!("{target}type = 'pagerduty'\nrouting_key = 'a'\nurl = 'https://LOGIN@example.net'"),
        "[cluster]\nnode = 'a'\nnats = 'nats://LOGIN@example.net'".into(),
        "[cluster]\nnode = 'a'\nnats = '127.0.0.1'\nmonitor = 'http://LOGIN@example.net'".into(),
        "[http]\npublic_url = 'https://LOGIN@example.net'".into(),
    ] {
        for login in [
            "noc:4711/Zq81",
            "noc:4711?Zq81",
            "noc:4711#Zq81",
            "noc:Zq81/4711",
        ] {
            let errors = Home::new(&config.replace("LOGIN", login))
                .run(&["check"])
                .failed();
            assert_holds(&errors, &["%2F"]);
            assert!(
                !errors.contains("4711") && !errors.contains("Zq81"),
                "{errors}"
            );
        }
    }
}

#[test]
fn an_at_sign_that_may_be_meant_is_at_most_a_warning() {
    for (url, is_doubtful) in [
        ("https://example.net/webhookb2/a@b/c", false),
        ("http://hub:8080/notify?to=noc@example.net", true),
    ] {
        let home = Home::new(&format!(
            "[[target]]\nname = 'a'\ntype = 'teams'\nurl = '{url}'"
        ));
        let ran = home.run(&["check"]);
        let output = ran.stderr.clone() + &ran.ok();
        assert_eq!(output.contains("%40"), is_doubtful, "{output}");
    }
}

/// The server's side of RFC 1928, with no login. Returns the host name that was asked for.
fn socks_handshake(stream: &mut TcpStream) -> String {
    let read = |stream: &mut TcpStream, count: u8| {
        let mut bytes = vec![0; count.into()];
        stream.read_exact(&mut bytes).unwrap();
        bytes
    };

    let greeting = read(stream, 2);
    assert_eq!(greeting[0], 5, "not SOCKS 5");
    read(stream, greeting[1]);
    stream.write_all(&[5, 0]).unwrap();

    let request = read(stream, 5);
    let host = read(stream, request[4]);
    read(stream, 2);
    stream.write_all(&[5, 0, 0, 1, 0, 0, 0, 0, 0, 0]).unwrap();
    String::from_utf8(host).unwrap()
}

#[test]
fn all_proxy_may_name_a_socks_proxy() {
    // With `socks5h` the proxy resolves the name, and this one answers for the host itself.
    let proxy = TcpListener::bind("127.0.0.1:0").unwrap();
    let home = home("[[target]]\nname = 'hook'\ntype = 'webhook'\nurl = 'http://hook.invalid/'");
    let mut command = home.command(&Daemon::USUAL_ARGS);
    for name in ["NO_PROXY", "HTTP_PROXY", "ALL_PROXY"] {
        command.env_remove(name).env_remove(name.to_lowercase());
    }
    command.env(
        "ALL_PROXY",
        format!("socks5h://{}", proxy.local_addr().unwrap()),
    );

    let receiver = Receiver::start();
    let behind_proxy = receiver.clone();
    thread::spawn(move || {
        let (mut stream, _) = proxy.accept().unwrap();
        assert_eq!(socks_handshake(&mut stream), "hook.invalid");
        behind_proxy.serve(stream)
    });

    let daemon = home.start_with(command);
    daemon
        .sender()
        .inform(&Fault::Critical.trap(1, "Fan 2 failed"));
    assert_eq!(receiver.messages(1)[0]["summary"], "Fan 2 failed");
}
