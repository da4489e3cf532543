//! Which servers are trusted, the certificate that Trapline shows, and what it says when TLS fails.

use std::{
    net::{TcpListener, TcpStream},
    process::Command,
    sync::Arc,
    thread,
};

use rcgen::{BasicConstraints, CertificateParams, IsCa, KeyPair, date_time_ymd};
use rustls::{
    ServerConfig, ServerConnection, StreamOwned, SupportedProtocolVersion,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    sign::{CertifiedKey, SingleCertAndKey},
    version::{TLS12, TLS13},
};

use super::fixtures::{
    Peer, assert_holds, configure, home, issue_certificates, openssl, start_with_own_roots,
};
use crate::{
    legacy::net_snmp::{command, free_address},
    support::{Home, Receiver, eventually},
};

/// The URL at which `receiver` is served with `NAME.pem` and `NAME.key`, which need not match.
pub fn over_tls(
    receiver: &Receiver,
    home: &Home,
    name: &str,
    version: &'static SupportedProtocolVersion,
) -> String {
    #[expect(deprecated, reason = "ring is the provider that the product uses")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let certificate = CertificateDer::from_pem_file(home.path(&format!("{name}.pem"))).unwrap();
    let key = PrivateKeyDer::from_pem_file(home.path(&format!("{name}.key"))).unwrap();
    let key = provider.key_provider.load_private_key(key).unwrap();
    let identity = SingleCertAndKey::from(CertifiedKey::new(vec![certificate], key));

    let builder = ServerConfig::builder_with_provider(provider)
        .with_protocol_versions(&[version])
        .unwrap();
    let config = Arc::new(
        builder
            .with_no_client_auth()
            .with_cert_resolver(Arc::new(identity)),
    );

    let receiver = receiver.clone();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("https://{}/hook", listener.local_addr().unwrap());
    thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            let session = ServerConnection::new(config.clone()).unwrap();
            let receiver = receiver.clone();
            thread::spawn(move || receiver.serve(StreamOwned::new(session, stream)));
        }
    });
    url
}

fn target(name: &str, url: &str, keys: &str) -> String {
    format!("[[target]]\nname = '{name}'\ntype = 'webhook'\nurl = '{url}'\n{keys}\n")
}

/// Writes `NAME.pem` and `NAME.key`: a CA's certificate with no host's name, valid in these years.
fn self_signed(home: &Home, name: &str, from: i32, until: i32) {
    let mut params = CertificateParams::default();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params.not_before = date_time_ymd(from, 1, 1);
    params.not_after = date_time_ymd(until, 1, 1);

    let key = KeyPair::generate().unwrap();
    home.write(
        &format!("{name}.pem"),
        params.self_signed(&key).unwrap().pem(),
    );
    home.write(&format!("{name}.key"), key.serialize_pem());
}

/// Each case is the server's files, the one in `ca_file`, and the error, if there must be one.
fn assert_outcomes(home: &Home, cases: &[(&str, &str, Option<&str>)]) {
    for version in [&TLS12, &TLS13] {
        let receiver = Receiver::start();
        let mut targets = String::new();
        for (at, (served, trusted, _)) in cases.iter().enumerate() {
            let url = over_tls(&receiver, home, served, version);
            targets += &target(&at.to_string(), &url, &format!("ca_file = '{trusted}.pem'"));
        }
        configure(home, &targets);

        let daemon = start_with_own_roots(home);
        for (at, (_, _, error)) in cases.iter().enumerate() {
            let ran = home.run(&["target", "test", &at.to_string()]);
            match error {
                Some(words) => assert_holds(&ran.failed(), &[words]),
                None => drop(ran.ok()),
            }
        }
        let trusted = cases.iter().filter(|(_, _, error)| error.is_none());
        assert_eq!(receiver.requests().len(), trusted.count());
        daemon.stop();
    }
}

#[test]
fn a_servers_own_certificate_is_trusted_and_nothing_else_by_it() {
    let home = home("");
    issue_certificates(&home, "other.example.net");
    self_signed(&home, "own", 2020, 2999);
    self_signed(&home, "other", 2020, 2999);
    self_signed(&home, "old", 2020, 2021);
    self_signed(&home, "early", 2998, 2999);
    home.write("keyless.pem", home.read("own.pem"));
    home.write("keyless.key", home.read("other.key"));
    home.write("both.pem", home.read("other.pem") + &home.read("own.pem"));

    assert_outcomes(
        &home,
        &[
            ("own", "own", None),
            ("own", "both", None),
            ("server", "server", None),
            (
                "other",
                "own",
                Some("is not in `ca_file`; put the server's own"),
            ),
            ("keyless", "own", Some("does not verify")),
            (
                "old",
                "old",
                Some("expired on 2021-01-01 00:00 UTC; renew it"),
            ),
            ("early", "early", Some("not valid before 2998-01-01")),
            ("server", "own", Some("not signed by a trusted CA")),
            (
                "server",
                "ca",
                Some("names other than other.example.net; use one"),
            ),
        ],
    );
}

/// Writes `NAME.pem` and `NAME.key`, of version 1, signed by the folder's `plain.pem`.
fn issue_version_1(home: &Home, name: &str) {
    openssl(
        home,
        &format!("req -newkey rsa:2048 -nodes -subj /CN={name} -keyout {name}.key -out {name}.csr"),
    );
    openssl(
        home,
        &format!("x509 -req -in {name}.csr -CA plain.pem -CAkey plain.key -out {name}.pem"),
    );
}

const PLAIN: &str =
    "req -x509 -newkey rsa:2048 -nodes -subj /CN=nms -keyout plain.key -out plain.pem";

#[test]
#[ignore = "needs openssl"]
fn whatever_openssl_makes_is_trusted_in_ca_file() {
    let home = home("");
    openssl(&home, PLAIN);
    issue_version_1(&home, "v1");
    for (name, key) in [
        ("p384", "ec -pkeyopt ec_paramgen_curve:P-384"),
        ("ed", "ed25519"),
    ] {
        let files = format!("-keyout {name}.key -out {name}.pem");
        openssl(
            &home,
            &format!("req -x509 -newkey {key} -nodes -subj /CN=nms -days 36500 {files}"),
        );
    }

    assert_outcomes(
        &home,
        &[
            ("plain", "plain", None),
            ("v1", "v1", None),
            ("p384", "p384", None),
            ("ed", "ed", None),
            ("v1", "plain", Some("version 1, and is not in `ca_file`")),
        ],
    );
}

#[test]
#[ignore = "needs nginx and openssl"]
fn nginx_takes_the_client_certificate() {
    let home = home("");
    openssl(&home, PLAIN);
    issue_version_1(&home, "client");
    let address = free_address();
    let temp_paths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|kind| format!("{kind}_temp_path temp;"));
    home.write(
        "nginx.conf",
        format!(
            "daemon off; master_process off; pid nginx.pid; events {{}}
            http {{ access_log off; {}
                server {{ listen {address} ssl; ssl_protocols TLSv1.2 TLSv1.3;
                    ssl_certificate plain.pem; ssl_certificate_key plain.key;
                    ssl_client_certificate plain.pem; ssl_verify_client on;
                    location / {{ return 200 $ssl_client_s_dn; }} }} }}",
            temp_paths.concat()
        ),
    );
    let mut nginx = command(&home, "nginx");
    nginx
        .args(["-e", "stderr", "-c", "nginx.conf", "-p"])
        .arg(home.path(""));
    let _nginx = Peer::start(&home, "nginx", &mut nginx);
    eventually("nginx", || TcpStream::connect(address).ok());

    let url = format!("https://{address}/");
    let trust = "ca_file = 'plain.pem'";
    let identity = format!("{trust}\ncert_file = 'client.pem'\nkey_file = 'client.key'");
    configure(
        &home,
        &(target("known", &url, &identity) + &target("stranger", &url, trust)),
    );
    let _daemon = start_with_own_roots(&home);
    assert_holds(&home.run(&["target", "test", "known"]).ok(), &["CN=client"]);
    assert_holds(
        &home.run(&["target", "test", "stranger"]).failed(),
        &["No required SSL certificate"],
    );
}

#[test]
#[ignore = "needs openssl"]
fn a_servers_refusal_of_the_handshake_is_put_into_words() {
    let home = home("");
    openssl(&home, PLAIN);
    self_signed(&home, "own", 2020, 2999);
    let identity = "cert_file = 'own.pem'\nkey_file = 'own.key'";
    let cases = [
        (
            "-Verify 1",
            "",
            "demands a client certificate; set `cert_file`",
        ),
        (
            "-Verify 1 -verify_return_error",
            identity,
            "does not accept the client certificate",
        ),
        ("-tls1_2 -Verify 1", "", "a client certificate is needed"),
        (
            "-tls1_2 -cipher AES128-SHA",
            "",
            "no TLS version or cipher in common",
        ),
    ];

    for (options, keys, expected) in cases {
        let address = free_address();
        let arguments =
            format!("s_server -www -cert plain.pem -key plain.key -accept {address} {options}");
        let _server = Peer::start(
            &home,
            "openssl",
            Command::new("openssl").args(arguments.split(' ')),
        );
        eventually("openssl", || TcpStream::connect(address).ok());

        // A mail client waits to be spoken to, so nothing that it sends can cross the alert.
        let mail =
            "type = 'email'\nfrom = 'a@example.net'\nto = 'b@example.net'\nca_file = 'plain.pem'";
        configure(
            &home,
            &format!("[[target]]\nname = 'mail'\nurl = 'smtps://{address}'\n{mail}\n{keys}"),
        );
        let daemon = start_with_own_roots(&home);
        assert_holds(&home.run(&["target", "test", "mail"]).failed(), &[expected]);
        daemon.stop();
    }
}

#[test]
fn mistakes_in_a_client_certificate_are_named() {
    let home = home("");
    self_signed(&home, "own", 2020, 2999);
    self_signed(&home, "other", 2020, 2999);
    home.write(
        "locked.key",
        home.read("own.key").replace("PRIVATE", "ENCRYPTED PRIVATE"),
    );
    for (scheme, keys, expected) in [
        ("https", "", "go together"),
        ("https", "key_file = 'none.key'", "is not a file"),
        (
            "https",
            "key_file = 'own.pem'",
            "not a PEM file with a private key",
        ),
        (
            "https",
            "key_file = 'other.key'",
            "is not the key of the first certificate",
        ),
        ("https", "key_file = 'locked.key'", "has a passphrase"),
        ("http", "key_file = 'own.key'", "has no use without TLS"),
    ] {
        let keys = format!("cert_file = 'own.pem'\n{keys}");
        configure(
            &home,
            &target("hook", &format!("{scheme}://127.0.0.1:9/"), &keys),
        );
        assert_holds(&home.run(&["check"]).failed(), &[expected]);
    }
}
