//! Input that is valid, and would not do what it seems to, is met with a word.

use std::fs;

use crate::support::{Daemon, Home, Ran, Sender, Trap};

const DEVICES: &str = "[[device]]\naddress = '127.0.0.1'\nname = 'hq-sw1'\n\
    aliases = ['192.0.2.9']\nlabels = { site = 'hq', location = 'attic' }\n";
const TARGET: &str = "[[target]]\nname = 'noc'\ntype = 'file'\npath = 'told'\n";

/// It gives the same warnings, but for hidden alerts, and spares the packs' own tests.
const QUICK_CHECK: [&str; 2] = ["check", "--startup"];

fn home_with(config: &str, rules: &str) -> Home {
    let home = Home::new(&format!(
        "rule_dirs = ['rules']\nmib_dirs = ['mibs']\n[[snmp.community]]\nname = 'c'\n{DEVICES}{TARGET}{config}"
    ));
    home.write("rules/own.toml", rules);
    fs::create_dir(home.path("mibs")).unwrap();
    home
}

/// What a command that succeeds says on standard error.
#[track_caller]
fn remarks(ran: Ran) -> String {
    assert_eq!(ran.code, Some(0), "{ran:#?}");
    ran.stderr
}

#[track_caller]
fn assert_says(text: &str, words: &str) {
    assert!(text.contains(words), "`{words}` is not in:\n{text}");
}

fn rule(keys: &str) -> String {
    format!("[[rule]]\nname = 'r'\n{keys}\n")
}

/// A module with one notification, which carries the object `severity`.
fn module(trap: &str, enterprise: u32) -> String {
    format!(
        "TRAP-MIB DEFINITIONS ::= BEGIN
         IMPORTS OBJECT-TYPE, NOTIFICATION-TYPE, enterprises FROM SNMPv2-SMI;
         severity OBJECT-TYPE SYNTAX OCTET STRING MAX-ACCESS read-only STATUS current
             DESCRIPTION \"\" ::= {{ enterprises 32473 {enterprise} 1 }}
         {trap} NOTIFICATION-TYPE OBJECTS {{ severity }} STATUS current
             DESCRIPTION \"\" ::= {{ enterprises 32473 {enterprise} 0 1 }}
         END"
    )
}

#[test]
fn a_templates_error_is_in_check_explain_the_log_and_the_trail() {
    const ERROR: &str = "the summary's template fails: tried to use - operator";
    let keys =
        "trap = 'linkDown'\nkey = 'link/{{ ifIndex }}'\nraise = 'Port {{ ifIndex - 10100 }} down'";
    let home = home_with("", &rule(keys));

    let checked = remarks(home.run(&QUICK_CHECK));
    assert_says(&checked, &format!("own.toml:1: {ERROR}"));
    assert_says(&checked, "compute with its `.value`");
    assert_says(
        &home.run(&["explain", "linkDown", "ifIndex=10103"]).ok(),
        ERROR,
    );

    let daemon = home.start();
    for port in [10103, 10104] {
        daemon.sender().inform(&Trap::link_down(port));
    }
    let logged = format!("rule `r`, for a trap from 127.0.0.1: {ERROR}");
    assert_eq!(daemon.log().matches(&logged).count(), 1, "{}", daemon.log());

    // It is stored with the event, and so outlives the daemon.
    let daemon = daemon.stop().start();
    let list: serde_json::Value = serde_json::from_str(&daemon.get("/api/v1/events").1).unwrap();
    let event = &list["items"][0];
    assert_says(event["template_error"].as_str().unwrap(), ERROR);
    assert_says(event["trail"][0]["text"].as_str().unwrap(), ERROR);
}

#[test]
fn a_template_that_fails_only_on_some_traps_says_so_then() {
    let keys = "trap = 'coldStart'\nnotify = ['{{ ifIndex.value - 1 }}', '{{ ifMtu.value / 2 }}']";
    let home = home_with("", &rule(keys));
    assert_eq!(remarks(home.run(&QUICK_CHECK)), "");

    assert!(
        !home
            .run(&["explain", "coldStart", "ifMtu=8"])
            .ok()
            .contains("fails")
    );
    assert_says(&home.run(&["explain", "coldStart"]).ok(), "missing value");
}

#[test]
fn check_names_what_a_rule_does_to_built_in_alerts() {
    for (keys, words) in [
        ("trap = '*'", "`fault-finder` (hpicfFaultFinderTrap)"),
        (
            "trap = 'linkUp'",
            "warning: rules/own.toml:1: the rule `r` hides the recovery of",
        ),
        (
            "trap = 'linkDown'\naction = 'raise'\nseverity = 'info'\nexpires = '1h'",
            "lowers the severity of the built-in alert `link` (linkDown)",
        ),
        (
            "trap = 'linkDown'\naction = 'drop'\nwhen.ifIndex = 3",
            "note: rules/own.toml:1: where its `when` holds",
        ),
    ] {
        assert_says(&remarks(home_with("", &rule(keys)).run(&["check"])), words);
    }

    let harmless = rule("trap = '*'\nfallback = true");
    assert_eq!(remarks(home_with("", &harmless).run(&["check"])), "");
}

#[test]
fn check_warns_of_rules_that_cannot_work() {
    for (keys, words) in [
        ("when.severity = 'critical'", "a MIB's object `severity`"),
        ("when.device = 'hq-sw7'", "did you mean `hq-sw1`?"),
        ("when.ifMtu = { above = 9, below = 3 }", "which no value is"),
        (
            "notify = '{{ \"high\" if ifMtu > 9 }}'",
            "takes the text `ifMtu` for a number",
        ),
        (
            "key = 'lnik/{{ device }}'\nclear = 'Up'",
            "this clears nothing",
        ),
        (
            "[[rule]]\nname = 'late'\ntrap = 'coldStart'",
            "own.toml:4: this never matches, as `r`",
        ),
    ] {
        let home = home_with("", &rule(&format!("trap = 'coldStart'\n{keys}")));
        assert_says(&remarks(home.run(&QUICK_CHECK)), words);
    }

    let home = home_with("", "");
    home.write("rules/site/more.toml", "");
    assert_says(&remarks(home.run(&QUICK_CHECK)), "rules/site is not read");
}

#[test]
fn a_targets_when_on_a_vendors_severity_points_to_log_filter() {
    let home = home_with("when.severity = 'critical'", "");
    home.write("mibs/vendor.txt", module("doorOpen", 1));
    assert_says(
        &remarks(home.run(&QUICK_CHECK)),
        "choose severities with `log_filter`",
    );

    let labelled = module("doorOpen", 1).replace("OCTET STRING", "INTEGER { severe(1) }");
    home.write("mibs/vendor.txt", labelled);
    assert_says(
        &home.run(&QUICK_CHECK).failed(),
        "severities with `log_filter`",
    );
}

#[test]
fn a_log_filter_that_leaves_criticals_untold_is_warned_of() {
    let checked = |config: &str| remarks(home_with(config, "").run(&QUICK_CHECK));
    assert_says(
        &checked("log_filter = 'warning'"),
        "no target is told of critical alerts",
    );
    assert_says(
        &checked("log_filter = ['trap', 'warning']"),
        "critical log lines",
    );
    assert_says(&checked("log_filter = []"), "takes nothing");

    let pager = TARGET.replace("noc", "pager") + "log_filter = 'critical'";
    assert_eq!(checked(&format!("log_filter = 'warning'\n{pager}")), "");
}

#[test]
fn a_filter_in_the_config_that_no_device_can_meet_is_warned_of() {
    let window = "[[silence]]\nname = 'w'\nfrom = '1:00'\nto = '2:00'\ntime_zone = 'UTC'\n";
    for (config, words) in [
        ("when.labels.site = 'hqq'".into(), "did you mean `hq`?"),
        (
            "when.device.not = 'hq-sw7'".into(),
            "did you mean `hq-sw1`?",
        ),
        ("when.location = 'attic'".into(), "write `labels.location`"),
        ("when.device = '192.0.2.9'".into(), "write 127.0.0.1"),
        (format!("{window}labels.site = 'HQ'"), "did you mean `hq`?"),
        (format!("{window}days = []"), "`days` is empty"),
    ] {
        assert_says(&remarks(home_with(&config, "").run(&QUICK_CHECK)), words);
    }

    let sound = "when = { device = ['HQ-SW1', '10.0.0.0/8', '10.1.1.1'], labels.site = 'HQ' }";
    assert_eq!(remarks(home_with(sound, "").run(&QUICK_CHECK)), "");
}

#[test]
fn two_vendors_modules_with_one_name_are_both_kept() {
    let home = home_with("", "");
    home.write("mibs/one.txt", module("doorOpen", 1));
    home.write("mibs/two.txt", module("lidOpen", 2));
    for (number, name) in [(1, "doorOpen"), (2, "lidOpen")] {
        let oid = format!("{}.{number}.0.1", Trap::EXAMPLE);
        assert_says(&home.run(&["explain", &oid]).ok(), name);
    }
}

fn daemon_with_an_alert() -> Daemon {
    let daemon = home_with("", "").start();
    daemon.sender().inform(&Trap::link_down(3));
    daemon
}

#[test]
fn a_search_finds_labels_and_varbinds_as_they_are_shown() {
    let daemon = daemon_with_an_alert();
    Sender::new([127, 0, 0, 2], daemon.address).inform(&Trap::link_down(4));

    for list in ["events", "alerts"] {
        for text in ["site=hq", "ifIndex=3"] {
            let found = daemon.home.run(&[list, "--text", text]).ok();
            assert!(
                found.contains("interface 3") && !found.contains("interface 4"),
                "{found}"
            );
        }
    }
}

#[test]
fn a_search_for_a_mistyped_name_gives_the_nearest() {
    let daemon = daemon_with_an_alert();
    for list in ["events", "alerts"] {
        let searched = |flag, name| remarks(daemon.home.run(&[list, flag, name]));
        assert_says(&searched("--device", "hq-sw7"), "did you mean `hq-sw1`?");
        assert_says(&searched("--trap", "linkDwn"), "did you mean `linkDown`?");
        assert_eq!(searched("--trap", "coldStart"), "");
    }
}

#[test]
fn an_oid_in_a_silence_or_a_search_also_means_its_v1_form() {
    let daemon = home_with("", "").start();
    let as_in_the_mib = format!("{}.1", Trap::EXAMPLE);
    daemon
        .home
        .run(&["silence", "add", "--trap", &as_in_the_mib, "--for", "1h"])
        .ok();

    daemon.sender().inform(&Trap::notice("x"));
    assert_says(
        &daemon.home.run(&["events", "--trap", &as_in_the_mib]).ok(),
        "silenced",
    );
}

#[test]
fn a_silence_that_no_device_can_meet_is_added_with_a_warning() {
    let daemon = home_with("", "").start();
    let add = |flag, what| {
        daemon
            .home
            .run(&["silence", "add", flag, what, "--for", "1h"])
    };
    assert_says(
        &remarks(add("--label", "sight=hq")),
        "no [[device]] has the label `sight`",
    );
    assert_says(&remarks(add("--label", "site=qh")), "did you mean `hq`?");
    assert_says(
        &add("--device", "hq-sw7").failed(),
        "did you mean `hq-sw1`?",
    );
    assert_eq!(remarks(add("--label", "site=hq")), "");
}

#[test]
fn a_silence_can_last_ten_years() {
    let daemon = home_with("", "").start();
    let add = |span| daemon.home.run(&["silence", "add", "--all", "--for", span]);
    add("10y").ok();
    assert_says(&add("11y").stderr, "longer than ten years");
}

#[test]
fn a_local_time_in_a_zone_that_the_host_lacks_is_refused() {
    let daemon = home_with("", "").start();
    let since = |time| {
        let mut command = daemon.home.command(&["events", "--since", time]);
        Ran::of(command.env("TZ", "Nowhere/Land"))
    };
    assert_says(&since("09:00").stderr, "tzdata");
    since("2h").ok();
}

#[test]
fn a_trap_is_no_longer_unnamed_once_a_mib_or_a_rule_knows_it() {
    let daemon = home_with("", "").start();
    let oid = |number| format!("{}.{number}.0.1", Trap::EXAMPLE);
    for number in 1..=3 {
        daemon.sender().inform(&Trap::new(&oid(number)));
    }

    daemon.home.write("mibs/one.txt", module("doorOpen", 1));
    daemon
        .home
        .write("rules/own.toml", rule(&format!("trap = '{}'", oid(2))));
    assert!(daemon.reload());

    let listed = daemon.home.run(&["unnamed"]).ok();
    assert_eq!(
        [1, 2, 3].map(|number| listed.contains(&oid(number))),
        [false, false, true]
    );
}

#[test]
fn a_rule_files_target_may_not_repeat_a_name() {
    let refused = home_with("", TARGET).run(&QUICK_CHECK).failed();
    assert_says(&refused, "a target of another file is also named `noc`");
}
