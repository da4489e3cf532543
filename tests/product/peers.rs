//! The real binary against net-snmp, pysnmp and tcpdump.

use std::{
    net::{SocketAddr, UdpSocket},
    process::Command,
};

use serde_json::{Value, json};

use crate::{
    receive::rejected,
    support::{Background, Daemon, Home, Ran, Receiver, Trap, eventually, peers},
};

/// Our spelling and net-snmp's.
const AUTH: [(&str, &str); 6] = [
    ("md5", "MD5"),
    ("sha1", "SHA"),
    ("sha224", "SHA-224"),
    ("sha256", "SHA-256"),
    ("sha384", "SHA-384"),
    ("sha512", "SHA-512"),
];
/// net-snmp has no 3DES.
const PRIVACY: [(&str, &str); 6] = [
    ("des", "DES"),
    ("aes128", "AES"),
    ("aes192", "AES-192"),
    ("aes256", "AES-256"),
    ("aes192-cisco", "AES-192-C"),
    ("aes256-cisco", "AES-256-C"),
];
const AUTH_PASSWORD: &str = "auth-secret";
const PRIVACY_PASSWORD: &str = "privacy-secret";
const LINK_DOWN: &str = "1.3.6.1.6.3.1.1.5.3";
const IF_INDEX: &str = "1.3.6.1.2.1.2.2.1.1";

/// A user that is named after its algorithms.
#[derive(Clone, Copy, Default)]
struct User {
    auth: Option<(&'static str, &'static str)>,
    privacy: Option<(&'static str, &'static str)>,
}

impl User {
    /// Every level, and every pair of algorithms that net-snmp has.
    fn all() -> Vec<Self> {
        let privacies = || PRIVACY.map(Some).into_iter().chain([None]);
        let pairs = AUTH.into_iter().flat_map(|auth| {
            privacies().map(move |privacy| Self {
                auth: Some(auth),
                privacy,
            })
        });
        pairs.chain([Self::default()]).collect()
    }

    fn name(self) -> String {
        [self.auth, self.privacy]
            .map(|pair| pair.map_or("none", |(ours, _)| ours))
            .join("/")
    }

    /// Each algorithm that it has, and its password, as `spell` puts them.
    fn spelled(self, spell: impl Fn(&str, (&str, &str), &str) -> String) -> String {
        let auth = self.auth.map(|pair| spell("auth", pair, AUTH_PASSWORD));
        let privacy = self
            .privacy
            .map(|pair| spell("privacy", pair, PRIVACY_PASSWORD));
        auth.into_iter().chain(privacy).collect()
    }

    fn toml(self) -> String {
        let keys = self.spelled(|key, (ours, _), password| {
            format!("{key} = '{ours}'\n{key}_password = '{password}'\n")
        });
        format!("[[snmp.user]]\nname = '{}'\n{keys}", self.name())
    }

    fn net_snmp_options(self) -> String {
        let keys = self.spelled(|key, (_, theirs), password| match key {
            "auth" => format!(" -l authNoPriv -a {theirs} -A {password}"),
            _ => format!(" -l authPriv -x {theirs} -X {password}"),
        });
        format!("-v 3 -u {} -l noAuthNoPriv{keys}", self.name())
    }
}

const USUAL: User = User {
    auth: Some(AUTH[3]),
    privacy: Some(PRIVACY[1]),
};

/// A daemon that knows these users and posts its messages to the receiver.
fn start(users: &[User]) -> (Daemon, Receiver) {
    let receiver = Receiver::start();
    let users: String = users.iter().map(|user| user.toml()).collect();
    (
        Daemon::start(&(users + &receiver.target("hook", "webhook"))),
        receiver,
    )
}

/// One of net-snmp's programs, with no MIBs and none of this host's settings.
fn net_snmp(home: &Home, program: &str, words: &str) -> Command {
    let mut command = Command::new(program);
    command
        .args(words.split_whitespace())
        .current_dir(home.path(""))
        .env("MIBS", "");
    command
        .env("SNMPCONFPATH", home.path("none"))
        .env("SNMP_PERSISTENT_DIR", home.path("net-snmp"));
    command
}

/// Has `snmptrap` or `snmpinform` tell that a port is down.
fn link_down(daemon: &Daemon, program: &str, options: &str, port: usize) -> Ran {
    let words = format!(
        "-t 60 -r 0 {options} {} 4200 {LINK_DOWN} {IF_INDEX}.{port} i {port}",
        daemon.address
    );
    Ran::of(&mut net_snmp(&daemon.home, program, &words))
}

/// The user of each linkDown and whether it was an inform, in the order of their ports.
fn senders(receiver: &Receiver, count: usize) -> Vec<Value> {
    let mut events: Vec<_> = receiver
        .messages(count)
        .iter()
        .map(|message| message["event"].clone())
        .collect();
    events.sort_by_key(|event| event["varbinds"][0]["value"].as_u64());
    let sender = |event: &Value| {
        assert_eq!(
            json!([event["name"], event["quirks"]]),
            json!(["linkDown", []]),
            "{event}"
        );
        json!([event["user"], event["inform"]])
    };
    events.iter().map(sender).collect()
}

#[test]
#[ignore = "needs net-snmp"]
fn net_snmp_sends_v1_and_v2c() {
    let (daemon, receiver) = start(&[]);
    let v1 = format!(
        "-v 1 -c public {} 1.3.6.1.4.1.32473 192.0.2.7 2 0 4200 {IF_INDEX}.1 i 1",
        daemon.address
    );
    Ran::of(&mut net_snmp(&daemon.home, "snmptrap", &v1)).ok();
    link_down(&daemon, "snmptrap", "-v 2c -c public", 2).ok();
    link_down(&daemon, "snmpinform", "-v 2c -c public", 3).ok();
    assert_eq!(
        senders(&receiver, 3),
        [false, false, true].map(|inform| json!([null, inform]))
    );
    let messages = receiver.messages(3);
    let v1 = &messages
        .iter()
        .find(|message| message["event"]["version"] == "1")
        .unwrap()["event"];
    assert_eq!(
        json!([v1["agent_address"], v1["uptime"]]),
        json!(["192.0.2.7", 4200])
    );
}

#[test]
#[ignore = "needs net-snmp"]
fn net_snmp_sends_every_type_of_value() {
    let values = [
        ("i -7", json!(["Integer", -7])),
        ("u 4294967295", json!(["Gauge32", u32::MAX])),
        ("c 2147483648", json!(["Counter32", 1_u32 << 31])),
        ("C 4294967296", json!(["Counter64", 1_u64 << 32])),
        ("t 100", json!(["TimeTicks", 100])),
        ("a 192.0.2.7", json!(["IpAddress", "192.0.2.7"])),
        (
            "o 1.3.4294967295",
            json!(["ObjectIdentifier", "1.3.4294967295"]),
        ),
        ("s grüß", json!(["OctetString", "grüß"])),
        ("n x", json!(["Null", null])),
        ("F 12.5", json!(["Opaque", 12.5])),
    ];
    let (daemon, receiver) = start(&[]);
    let varbinds: String = values
        .iter()
        .map(|(value, _)| format!(" 1.3.6.1.4.1.32473.1.0 {value}"))
        .collect();
    let words = format!(
        "-v 2c -c public -t 60 {} 0 1.3.6.1.4.1.32473.0.1 {varbinds}",
        daemon.address
    );
    Ran::of(&mut net_snmp(&daemon.home, "snmpinform", &words)).ok();
    let event = &receiver.messages(1)[0]["event"];
    let seen = event["varbinds"]
        .as_array()
        .unwrap()
        .iter()
        .map(|one| json!([one["type"], one["value"]]));
    assert_eq!(
        seen.collect::<Vec<_>>(),
        values.map(|(_, expected)| expected)
    );
}

#[test]
#[ignore = "needs net-snmp"]
fn net_snmp_sends_v3_at_every_level_and_in_every_algorithm() {
    let users = User::all();
    let (daemon, receiver) = start(&users);
    let mut expected = Vec::new();
    for user in users {
        let options = user.net_snmp_options();
        let own_engine = format!("{options} -e 0x8000000005{:08x}", expected.len());
        link_down(&daemon, "snmptrap", &own_engine, expected.len()).ok();
        link_down(&daemon, "snmpinform", &options, expected.len() + 1).ok();
        expected.extend([false, true].map(|inform| json!([user.name(), inform])));
    }
    assert_eq!(senders(&receiver, expected.len()), expected);
    assert_eq!(daemon.metric(&rejected("not_in_time_window")), 0);
}

#[test]
#[ignore = "needs net-snmp"]
fn net_snmp_is_told_what_is_wrong_with_its_credentials() {
    let (daemon, receiver) = start(&[USUAL]);
    let cases = [
        ("-u stranger", "unknown_user", "Unknown user name"),
        (
            "-l authNoPriv",
            "security_level",
            "Unsupported security level",
        ),
        ("-A other-secret", "wrong_digest", "Authentication failure"),
        ("-X other-secret", "decryption_failed", "Decryption error"),
    ];
    for (change, reason, complaint) in cases {
        let options = format!("{} {change}", USUAL.net_snmp_options());
        link_down(&daemon, "snmptrap", &options, 1).ok();
        daemon.await_metric(&rejected(reason), 1);
        let error = link_down(&daemon, "snmpinform", &options, 1).failed();
        assert!(error.contains(complaint), "{change}: {error}");
    }
    link_down(&daemon, "snmptrap", "-v 2c -c private", 1).ok();
    daemon.await_metric(&rejected("unknown_community"), 1);
    assert_eq!(
        (
            daemon.metric("trapline_events_total"),
            receiver.requests().len()
        ),
        (0, 0)
    );
}

#[test]
#[ignore = "needs net-snmp"]
fn net_snmp_is_held_to_the_time_window() {
    let (daemon, receiver) = start(&[USUAL]);
    for (port, clock) in ["5,1000", "5,100", "4,9000", "6,1"].into_iter().enumerate() {
        let options = format!("{} -e 0x800000000501 -Z {clock}", USUAL.net_snmp_options());
        link_down(&daemon, "snmptrap", &options, port).ok();
    }
    daemon.await_metric(&rejected("not_in_time_window"), 2);
    assert_eq!(senders(&receiver, 2).len(), 2);

    // Told our engine ID, a sender skips the probe and has to learn the time from a signed report.
    let log = daemon.log();
    let id = regex::Regex::new("8000000005[0-9a-f]{32}")
        .unwrap()
        .find(&log)
        .unwrap()
        .as_str();
    link_down(
        &daemon,
        "snmpinform",
        &format!("{} -e 0x{id} -r 1", USUAL.net_snmp_options()),
        9,
    )
    .ok();
    assert_eq!(senders(&receiver, 3)[2], json!([USUAL.name(), true]));
    assert_eq!(daemon.metric(&rejected("not_in_time_window")), 2);
}

#[test]
#[ignore = "needs net-snmp"]
fn net_snmp_sends_over_tcp() {
    let receiver = Receiver::start();
    let home = Home::new(&(USUAL.toml() + &receiver.target("hook", "webhook")));
    let args = Daemon::USUAL_ARGS
        .join(" ")
        .replace("--listen ", "--listen tcp:");
    let daemon = home.start_with(home.command(&args.split(' ').collect::<Vec<_>>()));
    let mut expected = Vec::new();
    for (options, user) in [
        ("-v 2c -c public".into(), None),
        (USUAL.net_snmp_options(), Some(USUAL.name())),
    ] {
        for program in ["snmptrap", "snmpinform"] {
            let to = daemon.address;
            let port = expected.len();
            let words =
                format!("-t 60 {options} tcp:{to} 0 {LINK_DOWN} {IF_INDEX}.{port} i {port}");
            Ran::of(&mut net_snmp(&home, program, &words)).ok();
            expected.push(json!([user, program == "snmpinform"]));
        }
    }
    assert_eq!(senders(&receiver, 4), expected);
}

#[test]
#[ignore = "needs TRAPLINE_PEERS"]
fn pysnmp_sends_3des_and_both_key_extensions() {
    let with = |auth, privacy| User {
        auth: Some(auth),
        privacy: Some(privacy),
    };
    let triple_des = AUTH.map(|auth| with(auth, ("3des", "")));
    let lengthened = AUTH[..2]
        .iter()
        .flat_map(|auth| PRIVACY[2..].iter().map(|privacy| with(*auth, *privacy)));
    let users: Vec<_> = triple_des.into_iter().chain(lengthened).collect();
    let (daemon, receiver) = start(&users);

    let mut command = Command::new(peers().join("bin/python"));
    command.arg(concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/tests/peers/pysnmp_send.py"
    ));
    command.args([
        &daemon.address.port().to_string(),
        AUTH_PASSWORD,
        PRIVACY_PASSWORD,
    ]);
    let mut expected = Vec::new();
    for name in users.iter().map(|user| user.name()) {
        command.args([format!("trap/{name}"), format!("inform/{name}")]);
        expected.extend([false, true].map(|inform| json!([name, inform])));
    }
    Ran::of(&mut command).ok();
    assert_eq!(senders(&receiver, expected.len()), expected);
    assert_eq!(daemon.metric(&rejected("not_in_time_window")), 0);
}

#[test]
#[ignore = "needs net-snmp"]
fn snmptrapd_understands_send() {
    const SENDS_ENGINE: &str = "0x8000000004747261706c696e65";
    let pairs = AUTH.into_iter().zip(PRIVACY.into_iter().rev());
    let mut users: Vec<_> = pairs
        .map(|(auth, privacy)| User {
            auth: Some(auth),
            privacy: Some(privacy),
        })
        .collect();
    users.extend([
        User {
            privacy: None,
            ..USUAL
        },
        User::default(),
    ]);

    let mut config =
        String::from("authCommunity log public\nformat1 got %W %a %v\\n\nformat2 got %P %v\\n\n");
    let mut ways = vec![
        "-v 1 --agent-address 192.0.2.7".to_owned(),
        String::new(),
        "--inform".into(),
    ];
    for user in users {
        let name = user.name();
        let keys = user.spelled(|_, (_, theirs), password| format!(" {theirs} {password}"));
        config += &format!(
            "createUser -e {SENDS_ENGINE} {name}{keys}\ncreateUser {name}{keys}\nauthUser log {name} noauth\n"
        );
        let keys = user.spelled(|key, (ours, _), password| {
            format!(" --{key} {ours} --{key}-password {password}")
        });
        ways.extend(["", "--inform"].map(|kind| format!("--user {name}{keys} {kind}")));
    }
    let home = Home::new("");
    home.write("snmptrapd.conf", config);
    let address: SocketAddr = UdpSocket::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap();
    let command = net_snmp(
        &home,
        "snmptrapd",
        &format!("-f -n -On -Lo -C -c snmptrapd.conf udp:{address}"),
    );
    let _snmptrapd = Background::start(&home, command, "snmptrapd.log", "NET-SNMP version");

    for (port, way) in ways.iter().enumerate() {
        let words = format!("send {address} linkDown ifIndex={port} --timeout 60s {way}");
        home.run(&words.split_whitespace().collect::<Vec<_>>()).ok();
        let varbind = format!(".{IF_INDEX}.{port} = INTEGER: {port}");
        let line = eventually(way, || {
            home.read("snmptrapd.log")
                .lines()
                .find(|line| line.ends_with(&varbind))
                .map(String::from)
        });
        let expected = match way {
            _ if way.contains("-v 1") => "got Link Down 192.0.2.7",
            _ if way.contains("--inform") => "got INFORM",
            _ => "got TRAP2",
        };
        assert!(line.starts_with(expected), "{way}: {line}");
    }
}

#[test]
#[ignore = "needs root and tcpdump"]
fn explain_reads_what_tcpdump_saves() {
    assert!(nix::unistd::geteuid().is_root(), "only root can capture");
    for interface in [
        "-i lo",
        "-i lo --time-stamp-precision=nano",
        "-i any -y LINUX_SLL",
        "-i any -y LINUX_SLL2",
    ] {
        let (daemon, _receiver) = start(&[USUAL]);
        let home = &daemon.home;
        let port = daemon.address.port();
        // Two traps, and the probe and the inform of one exchange.
        let words = format!(
            "{interface} -p -c 4 -Z root -w traps.pcap udp and dst host 127.0.0.1 and dst port {port}"
        );
        let mut command = Command::new("tcpdump");
        command
            .args(words.split_whitespace())
            .current_dir(home.path(""));
        let mut tcpdump = Background::start(home, command, "tcpdump.log", "listening on");
        daemon.sender().trap(&Trap::link_down(7));
        daemon.sender().trap(&Trap::link_up(7));
        link_down(&daemon, "snmpinform", &USUAL.net_snmp_options(), 8).ok();
        assert!(eventually("tcpdump to end", || tcpdump.exit_status()).success());

        let output = home
            .run(&["explain", "--json", "--pcap", "traps.pcap"])
            .ok();
        let summary = |line| {
            let report: Value = serde_json::from_str(line).unwrap();
            let event = &report["event"];
            json!([
                report["packet"],
                event["name"],
                event["device"],
                event["user"]
            ])
        };
        let expected = [
            json!([1, "linkDown", "127.0.0.1", null]),
            json!([2, "linkUp", "127.0.0.1", null]),
            json!([4, "linkDown", "127.0.0.1", USUAL.name()]),
        ];
        assert_eq!(
            output.lines().map(summary).collect::<Vec<_>>(),
            expected,
            "{interface}"
        );
    }
}
