//! Communities and SNMPv3 secrets as devices and snmptrapd really have them.

use std::process::Command;

use super::{FEED, events};
use crate::support::{Daemon, Home, Ran, Trap, peers};

const ENGINE: &str = "8000000001020304";
/// What snmptrapd saved of users with the passwords `auth-secret` and `priv-secret`.
const SAVED_USERS: &str = r#"
usmUser 1 3 0x8000000001020304 "saved" "saved" NULL .1.3.6.1.6.3.10.1.1.3 0xf55eea104cf7442c78566f0577f7a21714cd5854 .1.3.6.1.4.1.9.12.6.1.2 0x557780a7b99bcce00315da8b1a90c5f7245bc10e07b1d67990a947f612e537e8 ""
usmUser 1 3 0x8000000001020304 0x612d62 0x612d62 NULL .1.3.6.1.6.3.10.1.1.2 0x38c68b7ac1fdb20853ed40423a6c6e0a .1.3.6.1.6.3.10.1.2.1 "" ""
"#;
/// The keys of RFC 3414's example, whose password is `maplesyrup`.
const CREATED_USERS: &str = "
createUser -e 0x000000000000000000000002 local MD5 -l 0x526f5eed9fcce26f8964c2930787d82b AES
createUser master MD5 -m 0x9faf3283884e92834ebc9847d8edd963 DES priv-secret
";

#[test]
fn a_community_with_a_vlan_is_taken() {
    let daemon = Daemon::start(FEED);
    let topology_change = Trap::new("1.3.6.1.2.1.17.0.2").community("public@20");
    daemon.sender().trap(&topology_change);
    assert_eq!(events(&daemon, 1)[0]["name"], "topologyChange");
}

#[test]
fn imported_keys_open_what_was_sent_with_their_passwords() {
    let home = Home::new("");
    let grants = "authUser log saved priv\nauthUser log a-b\nauthUser log local priv\nauthUser log master priv\n";
    home.write(
        "snmptrapd.conf",
        [SAVED_USERS, CREATED_USERS, grants].concat(),
    );
    let imported = home.run(&["import", "snmptrapd", "snmptrapd.conf"]).ok();
    home.configure(&(imported + FEED));
    let daemon = home.start();

    let senders = [
        format!("saved --engine-id {ENGINE} --auth sha1 --auth-password auth-secret --privacy aes256-cisco --privacy-password priv-secret"),
        format!("a-b --engine-id {ENGINE} --auth md5 --auth-password auth-secret"),
        "local --engine-id 000000000000000000000002 --auth md5 --auth-password maplesyrup --privacy aes128 --privacy-password maplesyrup".into(),
        "master --inform --timeout 30s --auth md5 --auth-password maplesyrup --privacy des --privacy-password priv-secret".into(),
    ];
    for sender in senders {
        let words = format!("send {} coldStart --user {sender}", daemon.address);
        home.run(&words.split(' ').collect::<Vec<_>>()).ok();
    }

    let users: Vec<_> = events(&daemon, 4)
        .iter()
        .map(|event| event["user"].clone())
        .collect();
    assert_eq!(users, ["saved", "a-b", "local", "master"]);
}

#[test]
fn a_short_password_is_imported_and_taken_with_a_warning() {
    let home = Home::new("");
    home.write(
        "snmptrapd.conf",
        "createUser noc SHA cisco\nauthUser log noc",
    );
    let imported = home.run(&["import", "snmptrapd", "snmptrapd.conf"]).ok();
    home.configure(&(imported + FEED));
    let daemon = home.start();
    daemon.await_log("user noc: a password is shorter than 8");
    assert!(!daemon.log().contains("cisco"));

    // A key is made of a password's repetitions, so this one gives the same.
    let words = format!(
        "send {} coldStart --user noc --auth sha1 --auth-password ciscocisco",
        daemon.address
    );
    home.run(&words.split(' ').collect::<Vec<_>>()).ok();
    assert_eq!(events(&daemon, 1)[0]["user"], "noc");
}

#[test]
#[ignore = "needs TRAPLINE_PEERS"]
fn a_short_password_gives_the_key_that_pysnmp_makes_of_it() {
    let script = "from pysnmp.proto.secmod.rfc3414 import localkey\n\
                  print(bytes(localkey.hash_passphrase_sha('abc')).hex())";
    let master = Ran::of(Command::new(peers().join("bin/python")).args(["-c", script])).ok();
    let user = |name: &str, secret: &str| {
        format!("[[snmp.user]]\nname = '{name}'\nauth = 'sha1'\n{secret}\n")
    };
    let theirs = user("theirs", &format!("auth_master_key = '{}'", master.trim()));
    let daemon = Daemon::start(&(theirs + &user("ours", "auth_password = 'abc'") + FEED));

    for name in ["theirs", "ours"] {
        let words = format!(
            "send {} coldStart --user {name} --auth sha1 --auth-password abcabcabcabc",
            daemon.address
        );
        daemon.home.run(&words.split(' ').collect::<Vec<_>>()).ok();
    }
    assert_eq!(events(&daemon, 2).len(), 2);
}
