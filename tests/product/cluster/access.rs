//! Logging in to NATS, and what it is trusted with.

use std::{
    io::{BufRead, BufReader, Write},
    net::TcpListener,
    thread,
};

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use nkeys::KeyPair;
use serde_json::{Value, json};

use super::{Nats, api};
use crate::{
    destinations::fixtures::openssl,
    support::{Daemon, Home, Trap, eventually},
};

fn refusal(node: &Daemon) -> String {
    eventually("a refusal", || {
        api(node, "status")["cluster"]["error"]
            .as_str()
            .map(String::from)
    })
}

#[test]
#[ignore = "needs TRAPLINE_PEERS"]
fn large_state_outlives_every_node_and_nats_takes_tls_a_password_and_no_secret() {
    let settings = "max_payload: 8192\ntls { cert_file: cert.pem, key_file: key.pem }\nauthorization { user: noc, password: hunter2hunter2 }";
    let mut nats = Nats::new(1, settings);
    let identity = rcgen::generate_simple_self_signed([nats.host.clone()]).unwrap();
    nats.home.write("cert.pem", identity.cert.pem());
    nats.home
        .write("key.pem", identity.signing_key.serialize_pem());
    nats.start(0);
    // A forwarder with no community of its own makes the node keep the incoming one.
    let forwarder =
        "[[target]]\nname = 'old'\ntype = 'snmp'\naddress = '127.0.0.1:9'\nlog_filter = 0\n";
    let config = |node, password| {
        let ca_file = nats.home.path("cert.pem");
        let monitor = format!("http://{}:{}", nats.host, nats.ports[0][2]);
        let keys = format!(
            "ca_file = {ca_file:?}\nmonitor = '{monitor}'\nusername = 'noc'\npassword = '{password}'\n"
        );
        format!(
            "[[snmp.community]]\nname = 'Zq8kWx3vLp'\n{forwarder}{}{keys}",
            nats.table(node)
        )
    };
    let stranger = Daemon::start(&config("stranger", "wrong-password"));
    let error = refusal(&stranger);
    assert!(
        error.contains("authorization") && !error.contains("wrong-password"),
        "{error}"
    );

    let first = Daemon::start(&config("first", "hunter2hunter2"));
    first.await_log("sync_interval is not `always`");
    let sender = first.sender();
    for port in 1..=400 {
        sender.trap(&Trap::link_down(port).community("Zq8kWx3vLp"));
    }
    first.await_metric("trapline_alerts_open", 400);
    first.stop();
    for node in ["second", "third"] {
        let node = Home::new(&config(node, "hunter2hunter2")).start();
        node.await_log("now holds the partitions");
        assert_eq!(node.metric("trapline_alerts_open"), 400);
        node.stop();
    }
    let stored = nats.stored();
    assert!(stored.contains("first") && !stored.contains("Zq8kW"));
}

#[test]
#[ignore = "needs TRAPLINE_PEERS"]
fn nats_takes_a_token_and_a_client_certificate() {
    let settings = "tls { cert_file: cert.pem, key_file: key.pem, ca_file: own.pem, verify: true }\n\
                    authorization { token: open-sesame }";
    let mut nats = Nats::new(1, settings);
    for (certificate, key) in [("cert.pem", "key.pem"), ("own.pem", "own.key")] {
        let identity = rcgen::generate_simple_self_signed([nats.host.clone()]).unwrap();
        nats.home.write(certificate, identity.cert.pem());
        nats.home.write(key, identity.signing_key.serialize_pem());
    }
    nats.start(0);
    let [ca, certificate, key] =
        ["cert.pem", "own.pem", "own.key"].map(|name| nats.home.path(name));
    let keys = format!("token = 'open-sesame'\nca_file = {ca:?}\n");
    refusal(&Daemon::start(&(nats.table("stranger") + &keys)));
    let identity = format!("cert_file = {certificate:?}\nkey_file = {key:?}\n");
    Daemon::start(&(nats.table("a") + &keys + &identity)).await_log("now holds the partitions");
}

#[test]
#[ignore = "needs openssl and TRAPLINE_PEERS"]
fn a_nats_servers_own_certificate_is_trusted_and_no_other() {
    let mut nats = Nats::new(1, "tls { cert_file: own.pem, key_file: own.key }");
    for name in ["own", "other"] {
        let files = format!("-keyout {name}.key -out {name}.pem");
        openssl(
            &nats.home,
            &format!("req -x509 -newkey rsa:2048 -nodes -subj /CN=nats {files}"),
        );
    }
    nats.start(0);

    let trusting = |name: &str| {
        let ca_file = nats.home.path(&format!("{name}.pem"));
        Daemon::start(&format!("{}ca_file = {ca_file:?}\n", nats.table(name)))
    };
    let error = refusal(&trusting("other"));
    assert!(error.contains("is not in `ca_file`"), "{error}");
    trusting("own").await_log("now holds the partitions");
}

fn jwt(issuer: &KeyPair, subject: &KeyPair, mut claims: Value) -> String {
    claims["version"] = 2.into();
    let header = json!({"typ": "JWT", "alg": "ed25519-nkey"});
    let body = json!({"iss": issuer.public_key(), "sub": subject.public_key(), "nats": claims});
    let signed = [header, body]
        .map(|part| URL_SAFE_NO_PAD.encode(part.to_string()))
        .join(".");
    format!(
        "{signed}.{}",
        URL_SAFE_NO_PAD.encode(issuer.sign(signed.as_bytes()).unwrap())
    )
}

#[test]
#[ignore = "needs TRAPLINE_PEERS"]
fn nats_takes_a_creds_file_however_it_was_saved() {
    let operator = KeyPair::new_operator();
    let user = KeyPair::new_user();
    let system = KeyPair::new_account();
    let account = KeyPair::new_account();
    let limits = json!({
        "subs": -1, "data": -1, "payload": -1, "conn": -1, "disk_storage": -1, "streams": -1, "consumer": -1,
    });
    let settings = format!(
        "operator: {:?}\nsystem_account: {system_key:?}\nresolver: MEMORY\n\
         resolver_preload {{ {system_key}: {:?}, {}: {:?} }}",
        jwt(&operator, &operator, json!({"type": "operator"})),
        jwt(&operator, &system, json!({"type": "account"})),
        account.public_key(),
        jwt(
            &operator,
            &account,
            json!({"type": "account", "limits": limits})
        ),
        system_key = system.public_key(),
    );
    let mut nats = Nats::new(1, &settings);
    nats.start(0);
    let creds = format!(
        "-----BEGIN NATS USER JWT-----\n{}\n------END NATS USER JWT------\n\n\
         -----BEGIN USER NKEY SEED-----\n{}\n------END USER NKEY SEED------\n",
        jwt(
            &account,
            &user,
            json!({"type": "user", "subs": -1, "data": -1, "payload": -1})
        ),
        user.seed().unwrap(),
    );
    for (node, saved) in [
        ("unix", creds.clone()),
        (
            "windows",
            format!("\u{feff}{}", creds.replace('\n', "\r\n")),
        ),
    ] {
        let home = Home::new(&(nats.table(node) + "credentials = { file = 'node.creds' }\n"));
        home.write("node.creds", saved);
        let node = home.start();
        node.await_log("now holds the partitions");
        node.stop();
    }
}

#[test]
fn a_server_that_is_too_old_is_refused_by_name() {
    let old = TcpListener::bind("127.0.0.1:0").unwrap();
    let config = format!(
        "[cluster]\nnats = 'nats://{}'\nnode = 'a'\n",
        old.local_addr().unwrap()
    );
    thread::spawn(move || {
        for mut client in old.incoming().flatten() {
            client
                .write_all(b"INFO {\"version\":\"2.9.10\",\"max_payload\":1048576}\r\n")
                .ok();
            let mut lines = BufReader::new(&client).lines().map_while(Result::ok);
            if lines.any(|line| line == "PING") {
                client.write_all(b"PONG\r\n").ok();
            }
        }
    });
    let error = refusal(&Daemon::start(&config));
    assert_eq!(error, "NATS 2.9.10 is too old: upgrade it to 2.10 or later");
}
