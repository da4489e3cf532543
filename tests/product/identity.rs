//! Which alert a trap is about, and what its targets know it by as the config changes.

use std::{
    net::{IpAddr, SocketAddr},
    process::Command,
};

use serde_json::{Value, json};

use crate::{
    api::{Api, FILE_TARGET, column, configure, id},
    order::play,
    support::{Daemon, Home, Ran, Receiver, Reply, Sender, Trap, eventually},
};

const USER: &str = "\n[[snmp.user]]\nname = 'noc'\nauth = 'sha1'\nauth_password = 'auth-pass'\n";
const ENGINE_A: &str = "80007ed90501020304";
const ENGINE_B: &str = "80007ed90501020305";

/// A PagerDuty and an Alertmanager.
struct Services {
    pager: Receiver,
    alertmanager: Receiver,
}

impl Services {
    fn start() -> Self {
        let services = Self {
            pager: Receiver::start(),
            alertmanager: Receiver::start(),
        };
        services
            .pager
            .answer(|_| Reply::new(202, r#"{"status": "success"}"#));
        services.alertmanager.answer(|_| Reply::new(200, ""));
        services
    }

    fn targets(&self, suffix: &str) -> String {
        let pager = self.pager.target(&format!("pager{suffix}"), "pagerduty");
        let alertmanager = self
            .alertmanager
            .target(&format!("am{suffix}"), "alertmanager");
        format!("{pager}routing_key = 'key'\n{alertmanager}")
    }

    /// Each as its action and dedup key.
    fn pages(&self, count: usize) -> Vec<String> {
        let events = self.pager.messages(count);
        let pairs = column(&events, "event_action")
            .into_iter()
            .zip(column(&events, "dedup_key"));
        pairs
            .map(|(action, key)| format!("{action} {key}"))
            .collect()
    }

    /// The distinct sets of labels, once some alert has been resolved.
    fn label_sets(&self) -> Vec<Value> {
        let alerts = eventually("a resolution", || {
            let requests = self.alertmanager.messages(0);
            let alerts: Vec<_> = requests
                .iter()
                .flat_map(|all| all.as_array().unwrap().clone())
                .collect();
            alerts
                .iter()
                .any(|alert| alert["annotations"]["status"] == "resolved")
                .then_some(alerts)
        });

        let mut sets = Vec::new();
        for alert in alerts {
            if !sets.contains(&alert["labels"]) {
                sets.push(alert["labels"].clone());
            }
        }
        sets
    }
}

fn port_rules(key: &str) -> String {
    format!(
        "[[rule]]\nname = 'port'\nkey = '{key}'\n\
         cases = [{{ trap = 'linkDown', raise = 'New words' }}, {{ trap = 'linkUp', clear = 'Up' }}]"
    )
}

#[test]
fn two_engines_behind_a_relay_have_an_alert_each_at_every_service() {
    let services = Services::start();
    let daemon = Daemon::start(&format!(
        "snmp.relays = ['127.0.0.1']{USER}{}",
        services.targets("")
    ));
    assert_eq!(
        play(&daemon, "two-engines"),
        ["raised", "raised", "cleared"]
    );
    assert_eq!(daemon.items("alerts")[0]["event"]["engine_id"], ENGINE_A);

    let name = |engine| format!("127.0.0.1/link/3 (engine {engine})");
    let pages = [
        ("trigger", ENGINE_A),
        ("trigger", ENGINE_B),
        ("resolve", ENGINE_B),
    ];
    assert_eq!(
        services.pages(3),
        pages.map(|(action, engine)| format!("{action} {}", name(engine)))
    );
    assert_eq!(
        column(&services.label_sets(), "snmp_engine_id"),
        [ENGINE_A, ENGINE_B]
    );
}

#[test]
fn a_sender_that_is_no_relay_is_one_device_whatever_its_engine() {
    let daemon = Daemon::start(USER);
    assert_eq!(
        play(&daemon, "two-engines"),
        ["raised", "duplicate", "cleared"]
    );
}

#[test]
fn a_device_is_known_by_its_engine_from_any_address() {
    let device =
        format!("[[device]]\naddress = '192.0.2.7'\nname = 'edge'\nengine_id = '0x{ENGINE_A}'");
    let daemon = Daemon::start(&format!("{USER}{device}"));
    assert_eq!(
        play(&daemon, "two-engines"),
        ["raised", "raised", "cleared"]
    );

    let alerts = daemon.items("alerts");
    assert_eq!(
        [&alerts[0]["device"], &alerts[0]["device_name"]],
        ["192.0.2.7", "edge"]
    );
}

#[test]
fn a_recovery_in_one_context_ends_nothing_in_another() {
    let daemon = Daemon::start(&format!("{USER}{FILE_TARGET}"));
    assert_eq!(play(&daemon, "two-contexts"), ["raised", "ignored"]);

    let daemon = daemon.stop().start();
    let alert = daemon.items("alerts").remove(0);
    assert_eq!(alert["event"]["context"], "vrf-red");
    assert_eq!(alert["scope"], json!({"context": "vrf-red"}));
    assert!(
        daemon
            .home
            .run(&["alerts"])
            .ok()
            .contains("127.0.0.1 (context vrf-red)")
    );
}

#[test]
#[ignore = "needs root, iproute2 and IPv6"]
fn one_link_local_address_on_two_links_is_two_devices() {
    // The test runs itself again in a network namespace, where no other host can be reached.
    const IS_INSIDE: &str = "TRAPLINE_TEST_NAMESPACE";
    if std::env::var_os(IS_INSIDE).is_some() {
        return hear_one_address_on_two_links();
    }

    let name = "identity::one_link_local_address_on_two_links_is_two_devices";
    let mut again = Command::new("unshare");
    again.arg("--net").arg(std::env::current_exe().unwrap());
    again
        .args(["--ignored", "--exact", name])
        .env(IS_INSIDE, "1");
    assert!(Ran::of(&mut again).ok().contains("1 passed"));
}

fn hear_one_address_on_two_links() {
    let ip = |words: &str| Ran::of(Command::new("ip").args(words.split(' '))).ok();
    ip("link set lo up");
    ip("link add east type veth peer name west");
    for link in ["east", "west"] {
        ip(&format!("address add fe80::7/64 dev {link} nodad"));
        ip(&format!("link set {link} up"));
    }

    let home = Home::new("");
    let run = "run --listen [::]:0 --http 127.0.0.1:0 --community public";
    let daemon = home.start_with(home.command(&run.split(' ').collect::<Vec<_>>()));
    let send = |link: &str, trap: Trap, events| {
        let zone = nix::net::if_::if_nametoindex(link).unwrap();
        let to: SocketAddr = format!("[fe80::7%{zone}]:{}", daemon.address.port())
            .parse()
            .unwrap();
        Sender::new("::".parse::<IpAddr>().unwrap(), to).trap(&trap);
        daemon.await_items("events", events);
    };

    send("east", Trap::link_down(3), 1);
    send("west", Trap::link_up(3), 2);
    assert_eq!(daemon.items("alerts")[0]["scope"], json!({"zone": "east"}));
    send("east", Trap::link_up(3), 3);
    assert_eq!(daemon.items("alerts").len(), 0);
}

#[test]
fn a_host_with_its_subnets_length_is_warned_of() {
    let warnings = |address| {
        let home = Home::new(&format!(
            "[[device]]\naddress = '{address}'\nname = 'core-1'"
        ));
        let ran = home.run(&["check"]);
        ran.stdout + &ran.stderr
    };
    assert!(warnings("192.0.2.1/24").contains("all of 192.0.2.0/24"));
    assert!(!warnings("192.0.2.0/24").contains("all of"));
}

#[test]
fn a_new_key_alias_and_target_name_strand_nothing_and_change_no_identity() {
    for restarts in [false, true] {
        let services = Services::start();
        let mut daemon = Daemon::start(&services.targets(""));
        daemon.sender().inform(&Trap::link_down(3));
        services.pages(1);
        let before = daemon.items("alerts").remove(0);

        let device = "[[device]]\naddress = '192.0.2.7'\nname = 'core-1'\naliases = '127.0.0.1'\nlabels = { site = 'ams' }";
        daemon
            .home
            .write("rules/own.toml", port_rules("port/{{ ifIndex }}"));
        configure(
            &daemon.home,
            &format!("{device}{}", services.targets("-new")),
        );
        if restarts {
            daemon = daemon.stop().start();
        } else {
            assert!(daemon.reload());
        }

        let after = daemon.items("alerts").remove(0);
        assert_eq!([&after["device"], &after["key"]], ["192.0.2.7", "port/3"]);
        assert_eq!(after["told"], json!(["pager-new", "am-new"]));
        for field in ["id", "summary", "event"] {
            assert_eq!(after[field], before[field]);
        }

        daemon.sender().inform(&Trap::link_up(3));
        eventually("the page to end", || {
            services
                .pages(0)
                .pop()
                .filter(|page| page == "resolve 127.0.0.1/link/3")
        });
        assert_eq!(column(&services.label_sets(), "instance"), ["127.0.0.1"]);
    }
}

#[test]
fn a_name_that_is_learned_later_changes_nothing_at_alertmanager() {
    let services = Services::start();
    let daemon = Daemon::start(&services.targets(""));
    daemon.sender().inform(&Trap::link_down(3).uptime(9_000));

    let device = "[[device]]\naddress = '127.0.0.1'\nname = 'core-1'";
    daemon
        .home
        .configure(&format!("{device}{}", services.targets("")));
    let daemon = daemon.stop().start();
    daemon.sender().inform(&Trap::link_down(3).uptime(9_100));
    let daemon = daemon.stop().start();
    daemon.sender().inform(&Trap::link_up(3).uptime(9_200));
    assert_eq!(column(&services.label_sets(), "instance"), ["127.0.0.1"]);
}

#[test]
fn alerts_that_a_new_key_joins_are_each_resolved_by_the_one_clear() {
    let services = Services::start();
    let daemon = Daemon::start(&services.targets(""));
    for port in [1, 2] {
        daemon.sender().inform(&Trap::link_down(port));
    }

    daemon.home.write("rules/own.toml", port_rules("ports"));
    configure(&daemon.home, &services.targets(""));
    assert!(daemon.reload());
    daemon.sender().inform(&Trap::link_up(1));
    assert_eq!(
        services.pages(4)[2..],
        ["resolve 127.0.0.1/link/1", "resolve 127.0.0.1/link/2"]
    );
}

#[test]
fn two_ports_that_have_had_one_ifindex_are_two_incidents() {
    let services = Services::start();
    let daemon = Daemon::start(&(services.targets("") + "log_filter = 0"));
    let named =
        |trap: Trap, name, uptime| trap.text("1.3.6.1.2.1.31.1.1.1.1.7", name).uptime(uptime);
    daemon
        .sender()
        .inform(&named(Trap::link_down(7), "wan", 9_000_000));
    daemon
        .sender()
        .inform(&named(Trap::link_down(7), "lab", 300));
    let lab = id(&daemon.items("alerts")[0]).to_owned();
    daemon.sender().inform(&named(Trap::link_up(7), "lab", 400));

    let pages = services.pages(3);
    assert_eq!(pages[0], "trigger 127.0.0.1/link/7");
    assert_eq!(pages[2], format!("resolve 127.0.0.1/link/7#{lab}"));
}

#[test]
fn a_new_drop_rule_ends_its_open_alerts_and_claims_no_repair() {
    let daemon = Daemon::start(FILE_TARGET);
    for port in [1, 2] {
        daemon.sender().inform(&Trap::link_down(port));
    }

    let rule =
        "[[rule]]\nname = 'hush'\ntrap = ['linkDown', 'linkUp']\nwhen.ifIndex = 1\naction = 'drop'";
    daemon.home.write("rules/own.toml", rule);
    configure(&daemon.home, FILE_TARGET);
    assert!(daemon.reload());

    let ended = daemon.home.lines("messages", 3).remove(2);
    assert_eq!(
        [&ended["status"], &ended["reason"]],
        ["resolved", "expired"]
    );
    assert_eq!(column(&daemon.items("alerts"), "key"), ["link/2"]);
}

#[test]
fn the_messages_that_wait_for_a_renamed_target_go_to_it() {
    let hook = Receiver::start();
    hook.answer(|_| Reply::new(503, ""));
    let daemon = Daemon::start(&hook.target("old", "webhook"));
    daemon.sender().inform(&Trap::link_down(1));
    daemon.sender().inform(&Trap::link_up(1));

    let home = daemon.stop();
    hook.answer(|_| Reply::new(200, "ok"));
    home.configure(&hook.target("new", "webhook"));
    let daemon = home.start();
    assert_eq!(column(&hook.messages(2), "status"), ["firing", "resolved"]);
    eventually("one step, delivered", || {
        let trail = daemon.items("events")[0]["trail"].clone();
        (column(trail.as_array()?, "disposition") == ["delivered"]).then_some(())
    });
}
