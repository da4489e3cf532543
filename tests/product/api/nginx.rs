//! The manual's recipe for a proxy, under the real nginx.

use std::{
    net::{SocketAddr, TcpListener, TcpStream},
    process::Command,
};

use super::Api;
use crate::support::{Background, Daemon, eventually, fetch};

const PUBLIC_URL: &str = "[http]\npublic_url = 'https://noc.example.net/traps/'";

fn recipe() -> &'static str {
    let page = include_str!("../../../docs/console.md");
    let (_, rest) = page.split_once("```nginx\n").unwrap();
    rest.split_once("```").unwrap().0
}

fn start_nginx(daemon: &Daemon) -> (Background, SocketAddr) {
    // An address of its own, so that no other test can take the port before nginx has it.
    let host = [127, 44, 0, (daemon.pid() % 250) as u8 + 1];
    let free = TcpListener::bind(SocketAddr::from((host, 0))).unwrap();
    let address = free.local_addr().unwrap();
    drop(free);

    let location = recipe().replace("127.0.0.1:9162", &daemon.http.to_string());
    let folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|kind| format!("{kind}_temp_path {kind};"))
        .concat();
    let home = &daemon.home;
    home.write(
        "nginx.conf",
        format!(
            "daemon off; master_process off; pid nginx.pid; error_log stderr notice; events {{}}\n\
             http {{ access_log off; {folders} server {{ listen {address};\n{location} }} }}"
        ),
    );

    let mut command = Command::new("nginx");
    command
        .arg("-p")
        .arg(home.path(""))
        .args(["-e", "stderr", "-c", "nginx.conf"]);
    let nginx = Background::start(home, command, "nginx.log", "nginx/");
    eventually("nginx to listen", || TcpStream::connect(address).ok());
    (nginx, address)
}

#[test]
fn the_manual_has_one_recipe() {
    assert!(recipe().contains("X-Forwarded-For"));
    assert!(!include_str!("../../../docs/api.md").contains("proxy_set_header"));
}

#[test]
#[ignore = "needs nginx"]
fn no_visitor_reads_through_the_recipe_without_the_token() {
    let daemon = Daemon::start(PUBLIC_URL);
    let (_nginx, proxy) = start_nginx(&daemon);
    let token = format!("Bearer {}", daemon.token());
    let alerts =
        |headers: &[(&str, &str)]| fetch(proxy, "GET", "/traps/api/v1/alerts", headers, "").status;

    for host in ["localhost", &daemon.http.to_string(), "noc.example.net"] {
        assert_eq!(alerts(&[("Host", host)]), 401, "{host}");
        assert_eq!(
            alerts(&[("Host", host), ("X-Forwarded-For", "")]),
            401,
            "{host}"
        );
        assert_eq!(
            alerts(&[("Host", host), ("Authorization", &token)]),
            200,
            "{host}"
        );
    }
    assert_eq!(
        fetch(proxy, "GET", "/traps/", &[("Host", "noc.example.net")], "").status,
        200
    );
}

#[test]
#[ignore = "needs nginx"]
fn each_403_behind_the_proxy_names_public_url() {
    let daemon = Daemon::start("");
    let (_nginx, proxy) = start_nginx(&daemon);
    for header in [
        ("Host", "noc.example.net"),
        ("Origin", "https://noc.example.net"),
    ] {
        let reply = fetch(proxy, "GET", "/traps/api/v1/alerts", &[header], "");
        assert_eq!(reply.status, 403);
        assert!(reply.body.contains("`public_url`"), "{}", reply.body);
    }
}
