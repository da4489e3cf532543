//! Safe by default. All requests here go to the test's own daemon.

use std::{
    fs,
    io::{Read, Write},
    net::TcpStream,
    os::unix::fs::PermissionsExt,
    time::Duration,
};

use super::{Api, configure, description::operations, home, id, start};
use crate::support::{Daemon, Home, Receiver, Reply, Trap, eventually, fetch};

fn status(daemon: &Daemon, method: &str, path: &str, headers: &[(&str, &str)]) -> u16 {
    fetch(daemon.http, method, path, headers, "").status
}

fn reload_with(daemon: &Daemon, token: &str) -> u16 {
    status(
        daemon,
        "POST",
        "/api/v1/reload",
        &[("Authorization", &format!("bearer {token}"))],
    )
}

#[test]
fn every_change_needs_the_token_and_so_does_every_read_through_a_proxy() {
    let daemon = start("[http]\npublic_url = 'https://traps.example.net/x'");
    let right = format!("Bearer {}", daemon.token());
    let wrong = format!("Bearer {}0", daemon.token());
    for (method, path, _) in operations()
        .into_iter()
        .filter(|(_, path, _)| path != "/healthz")
    {
        let is_refused = |headers: &[(&str, &str)]| status(&daemon, &method, &path, headers) == 401;
        assert_eq!(is_refused(&[]), method != "GET", "{method} {path}");
        assert!(is_refused(&[("Authorization", &wrong)]), "{method} {path}");
        for proxied in [
            ("Host", "traps.example.net"),
            ("X-Forwarded-For", "192.0.2.1"),
        ] {
            assert!(is_refused(&[proxied]), "{method} {path}");
            assert!(
                !is_refused(&[proxied, ("Authorization", &right)]),
                "{method} {path}"
            );
        }
    }
    assert_eq!(
        status(&daemon, "GET", "/healthz", &[("Host", "traps.example.net")]),
        200
    );
}

#[test]
fn other_sites_are_refused_even_with_the_token() {
    let daemon = start("");
    let token = format!("Bearer {}", daemon.token());
    let own = format!("http://{}", daemon.http);
    let foreign = [
        ("Host", "other.example"),
        ("Origin", "http://other.example"),
        ("Origin", "null"),
        ("Sec-Fetch-Site", "same-site"),
    ];
    for (method, path) in [
        ("GET", "/api/v1/events"),
        ("GET", "/metrics"),
        ("POST", "/api/v1/reload"),
    ] {
        for header in foreign {
            assert_eq!(
                status(&daemon, method, path, &[header, ("Authorization", &token)]),
                403,
                "{header:?}"
            );
        }
        assert_eq!(
            status(
                &daemon,
                method,
                path,
                &[("Origin", &own), ("Authorization", &token)]
            ),
            200
        );
    }
    for path in ["/", "/healthz", "/api/v1/status", "/nothing"] {
        let reply = fetch(daemon.http, "GET", path, &[], "");
        let policy = reply.header("content-security-policy").unwrap();
        assert!(
            policy.starts_with("default-src 'none'") && !policy.contains("unsafe"),
            "{policy}"
        );
        assert_eq!(reply.header("x-content-type-options"), Some("nosniff"));
        assert_eq!(reply.header("access-control-allow-origin"), None);
    }
}

#[test]
fn the_generated_token_is_private_and_lasts_and_a_configured_one_replaces_it() {
    let daemon = start("");
    let generated = daemon.token();
    let path = daemon.home.path("state/token");
    assert_eq!(
        fs::metadata(&path).unwrap().permissions().mode() & 0o777,
        0o600
    );
    assert!(!daemon.log().contains(&generated));
    let daemon = daemon.stop().start();
    configure(&daemon.home, "[http]\ntoken = 'from-the-config'");
    assert_eq!(reload_with(&daemon, &generated), 200);
    assert_eq!(
        [
            reload_with(&daemon, &generated),
            reload_with(&daemon, "from-the-config")
        ],
        [401, 200]
    );

    let home = daemon.stop();
    configure(&home, "");
    fs::set_permissions(&path, fs::Permissions::from_mode(0o644)).unwrap();
    let daemon = home.start();
    assert_eq!(
        [
            reload_with(&daemon, &generated),
            reload_with(&daemon, &daemon.token())
        ],
        [401, 200]
    );

    let home = daemon.stop();
    home.write("state/token", "");
    assert_eq!(reload_with(&home.start(), ""), 401);
}

#[test]
fn the_daemon_starts_when_the_token_cannot_be_saved() {
    let home = home("");
    // A folder in the draft's place fails the write, as a full disk does.
    home.write("state/token.new/x", "");
    let daemon = home.start();
    daemon.await_log("cannot save the API's token");
    assert_eq!(
        (daemon.get("/api/v1/status").0, reload_with(&daemon, "")),
        (200, 401)
    );
}

#[test]
fn the_address_that_the_demo_prints_can_make_changes() {
    let home = Home::new("");
    let mut command = home.command(&["demo", "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"]);
    command.env("TMPDIR", home.path(""));
    let demo = home.start_with(command);
    let link = format!("http://{}/#token=", demo.http);
    let token = eventually("the link", || {
        Some(
            home.read("stdout")
                .split_once(&link)?
                .1
                .split_once('\n')?
                .0
                .to_owned(),
        )
    });
    assert_eq!(reload_with(&demo, &token), 200);
}

#[test]
fn large_requests_are_refused() {
    let daemon = start("");
    let body = format!(
        r#"{{"all": true, "duration": "1h", "comment": "{}"}}"#,
        "x".repeat(17_000)
    );
    assert_eq!(daemon.call("POST", "silences", &body).0, 413);

    let mut stream = TcpStream::connect(daemon.http).unwrap();
    let head = format!(
        "POST /api/v1/silences HTTP/1.1\r\nAuthorization: Bearer {}\r\nTransfer-Encoding: chunked",
        daemon.token()
    );
    stream
        .write_all(format!("{head}\r\n\r\n{:x}\r\n{body}\r\n0\r\n\r\n", body.len()).as_bytes())
        .unwrap();
    let mut start = [0; 12];
    stream.read_exact(&mut start).unwrap();
    assert_eq!(&start, b"HTTP/1.1 413");
    assert_eq!(daemon.items("silences").len(), 0);
}

#[test]
fn idle_connections_make_way_and_are_closed() {
    let daemon = start("");
    let connect = |_| {
        let mut stream = TcpStream::connect(daemon.http).unwrap();
        stream.write_all(b"GET /healthz HTTP/1.1\r\nHo").unwrap();
        stream
    };
    let idle: Vec<_> = (0..200).map(connect).collect();
    assert_eq!(daemon.get("/healthz").0, 200);
    let descriptors = fs::read_dir(format!("/proc/{}/fd", daemon.pid())).unwrap();
    assert!(descriptors.count() < idle.len());
    for mut stream in idle {
        stream
            .set_read_timeout(Some(Duration::from_secs(50)))
            .unwrap();
        let end = stream.read_to_end(&mut Vec::new());
        assert!(!end.is_err_and(|error| error.kind() == std::io::ErrorKind::WouldBlock));
    }
}

#[test]
fn no_reply_holds_a_secret() {
    let hook = Receiver::start();
    hook.answer(|request| Reply::new(400, &format!("no hook at {}", request.path)));
    let config = format!(
        "[[snmp.community]]\nname = 'hush-community'\n\
         [[snmp.user]]\nname = 'noc'\nauth = 'sha256'\nauth_password = 'hush-password'\n\
         [[target]]\nname = 'chat'\ntype = 'slack'\nurl = '{}/hush-path-0123456789'\n",
        hook.url()
    );
    let daemon = start(&config);
    let sender = daemon.sender();
    sender.trap(&Trap::link_down(1).community("hush-rejected"));
    sender.inform(
        &Trap::link_down(1)
            .text("1.3.6.1.6.3.18.1.4.0", "hush-relayed")
            .community("hush-community"),
    );
    daemon.await_items("outbox?state=dead", 1);

    let reads = operations()
        .into_iter()
        .filter(|(method, ..)| method == "GET");
    let mut replies: Vec<_> = reads.map(|(_, path, _)| daemon.get(&path).1).collect();
    for list in ["events", "alerts"] {
        replies.push(
            daemon
                .read(&format!("{list}/{}", id(&daemon.items(list)[0])))
                .to_string(),
        );
    }
    replies.push(daemon.call("POST", "targets/chat/test", "").1.to_string());
    for broken in [
        config.replace("http://", "htp:/"),
        config.replace("'hush-password'", "hush-password"),
    ] {
        configure(&daemon.home, &broken);
        let (status, reply) = daemon.call("POST", "reload", "");
        assert_eq!(status, 422);
        replies.push(reply.to_string());
    }
    for reply in replies {
        assert!(
            !reply.contains("hush") && !reply.contains(&daemon.token()),
            "{reply}"
        );
    }
}
