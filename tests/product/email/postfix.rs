//! A real Postfix that is strict about its clients. It has no queue manager, so mail stays in it.

use std::{
    fs::{self, Permissions},
    net::{SocketAddr, TcpStream},
    os::unix::fs::PermissionsExt,
    process::Command,
};

use nix::unistd::User;
use walkdir::WalkDir;

use super::target;
use crate::{
    destinations::fixtures::{
        Fault, Peer, assert_holds, assert_no_dead_letters, await_failures, configure, home, openssl,
    },
    legacy::net_snmp::{command, free_address},
    support::{Daemon, Home, Ran, eventually},
};

struct Postfix {
    home: Home,
    address: SocketAddr,
    master: Option<Peer>,
}

impl Postfix {
    /// It takes mail for example.net. `settings` are added to its `main.cf`.
    fn start(home: &Home, settings: &str) -> Self {
        let address = free_address();
        Self::configure(home, settings);
        home.write(
            "postfix/master.cf",
            format!(
                "{address} inet n - n - - smtpd\n\
                 cleanup unix n - n - 0 cleanup\n\
                 rewrite unix - - n - - trivial-rewrite\n\
                 tlsmgr unix - - n - 1 tlsmgr\n\
                 anvil unix - - n - 1 anvil\n\
                 postlog unix-dgram n - n - 1 postlogd\n"
            ),
        );

        // Its daemons give up root, and must still reach their folders.
        fs::set_permissions(home.path(""), Permissions::from_mode(0o755)).unwrap();
        let owner = User::from_name("postfix")
            .unwrap()
            .expect("Postfix is installed");
        for folder in [
            "data",
            "queue/pid",
            "queue/public",
            "queue/private",
            "queue/incoming",
        ] {
            let folder = home.path(&format!("postfix/{folder}"));
            fs::create_dir_all(&folder).unwrap();
            nix::unistd::chown(&folder, Some(owner.uid), None).unwrap();
        }

        let mut master = Command::new("/usr/lib/postfix/sbin/master");
        master.args(["-s", "-c"]).arg(home.path("postfix"));
        let master = Peer::start(home, "postfix", &mut master);
        eventually("Postfix", || TcpStream::connect(address).ok());
        Self {
            home: home.clone(),
            address,
            master: Some(master),
        }
    }

    fn configure(home: &Home, settings: &str) {
        let folder = home.path("postfix");
        let folder = folder.display();
        let lines = [
            "compatibility_level = 3.6",
            &format!("queue_directory = {folder}/queue\ndata_directory = {folder}/data"),
            "maillog_file = /dev/stdout",
            "myhostname = mail.example.net\nmydestination =\nrelay_domains = example.net",
            "inet_protocols = ipv4\nmynetworks =\nsmtpd_peername_lookup = no",
            "alias_maps =\nlocal_recipient_maps =\nin_flow_delay = 0\nmax_use = 1",
            "smtpd_helo_required = yes",
            "smtpd_helo_restrictions = reject_invalid_helo_hostname, reject_non_fqdn_helo_hostname",
            "smtpd_relay_restrictions = reject_unauth_destination",
            settings,
        ];
        home.write("postfix/main.cf", lines.join("\n") + "\n");

        // Postfix waits for a file that has just been changed.
        let file = fs::File::open(home.path("postfix/main.cf")).unwrap();
        file.set_modified(std::time::UNIX_EPOCH).unwrap();
    }

    /// The text of all the mail that it has taken.
    fn queue(&self) -> String {
        let mut text = String::new();
        for file in WalkDir::new(self.home.path("postfix/queue/incoming")) {
            let file = file.unwrap();
            if file.file_type().is_file() {
                let mut postcat = command(&self.home, "postcat");
                text += &Ran::of(postcat.args(["-c", "postfix"]).arg(file.path())).ok();
            }
        }
        text
    }
}

impl Drop for Postfix {
    /// The master ends its children only if it is given the chance.
    fn drop(&mut self) {
        if let Some(master) = self.master.take() {
            master.stop();
        }
        if std::thread::panicking() {
            eprintln!(
                "{}{}",
                self.home.read("postfix.out"),
                self.home.read("postfix.err")
            );
        }
    }
}

/// The daemon, in a namespace of its own where the host has this name.
fn start_on_host(home: &Home, hostname: &str) -> Daemon {
    let daemon = home.command(&Daemon::USUAL_ARGS);
    let mut command = Command::new("unshare");
    command
        .args([
            "--uts",
            "sh",
            "-c",
            r#"hostname "$0" && exec "$@""#,
            hostname,
        ])
        .arg(daemon.get_program())
        .args(daemon.get_args())
        .current_dir(home.path(""));
    for (name, value) in daemon.get_envs() {
        match value {
            Some(value) => command.env(name, value),
            None => command.env_remove(name),
        };
    }
    home.start_with(command)
}

#[test]
#[ignore = "needs Postfix and root"]
fn a_host_with_no_domain_gives_its_address() {
    let home = home("");
    let postfix = Postfix::start(&home, "");
    configure(
        &home,
        &target(format!("smtp://{}", postfix.address), &["noc@example.net"]),
    );

    for (hostname, given) in [
        ("nms", "from [127."),
        ("nms.example.net", "from nms.example.net"),
    ] {
        let daemon = start_on_host(&home, hostname);
        home.run(&["target", "test", "mail"]).ok();
        assert_holds(&postfix.queue(), &[given]);
        daemon.stop();
    }
}

#[test]
#[ignore = "needs Postfix and root"]
fn mail_waits_until_postfix_relays_it() {
    let home = home("");
    let postfix = Postfix::start(&home, "");
    let url = format!("smtp://{}/nms.example.net", postfix.address);
    configure(&home, &target(url, &["jörg@example.org"]));
    let daemon = home.start();
    daemon
        .sender()
        .inform(&Fault::Critical.trap(1, "Fan 2 failed"));
    await_failures(&daemon, "mail", 1);
    daemon.await_log("Relay access denied");
    assert_no_dead_letters(&daemon);

    // Each session has a process of its own, which reads the settings anew.
    Postfix::configure(
        &home,
        "mynetworks = 127.0.0.0/8\nsmtpd_relay_restrictions = permit_mynetworks, reject",
    );
    daemon.await_metric(r#"trapline_delivered_total{target="mail"}"#, 1);
    assert_holds(
        &postfix.queue(),
        &["Fan 2 failed", "jörg@example.org", "UTF8SMTP"],
    );
}

#[test]
#[ignore = "needs Postfix, openssl and root"]
fn postfix_and_trapline_know_each_other_by_plain_openssl_certificates() {
    let home = home("");
    for name in ["server", "client"] {
        openssl(
            &home,
            &format!(
                "req -x509 -newkey rsa:2048 -nodes -subj /CN={name} -keyout {name}.key -out {name}.pem"
            ),
        );
    }
    let settings = format!(
        "smtpd_tls_security_level = encrypt\nsmtpd_tls_req_ccert = yes\nsmtpd_tls_received_header = yes\n\
         smtpd_tls_cert_file = {0}server.pem\nsmtpd_tls_key_file = {0}server.key\nsmtpd_tls_CAfile = {0}client.pem",
        home.path("").display()
    );
    let postfix = Postfix::start(&home, &settings);

    let url = format!("smtp://{}?tls=required", postfix.address);
    let keys = "ca_file = 'server.pem'\ncert_file = 'client.pem'\nkey_file = 'client.key'";
    configure(&home, &(target(url, &["noc@example.net"]) + keys));
    let _daemon = home.start();
    assert_holds(&home.run(&["target", "test", "mail"]).ok(), &["queued as"]);
    assert_holds(&postfix.queue(), &["Client CN \"client\""]);
}
