//! Lines of SNMPTT and snmptrapd whose loss would not be noticed until someone was not told.

use serde_json::Value;

use super::{import, noted_lines};
use crate::{
    legacy::{
        lines,
        net_snmp::{HANDLER, handled},
    },
    support::{Daemon, Home, Trap},
};

const CATCH_ALL: &str = include_str!("../../data/import/catch-all.snmptt.conf");
const EXEC: &str = include_str!("../../data/import/exec.snmptt.conf");
const REGEX: &str = include_str!("../../data/import/regex.snmptt.conf");
const TWO_EVENTS: &str = include_str!("../../data/import/two-events.snmptt.conf");

fn home_with(events: &str) -> Home {
    let home = Home::new("rule_dirs = ['rules']");
    home.write("rules/snmptt.toml", import("snmptt", events).ok());
    home
}

/// The action, severity and summary that `explain` gives.
fn verdict(home: &Home, trap: &[&str]) -> String {
    let explained = home.run(&[&["explain", "--json"], trap].concat()).ok();
    let explained: Value = serde_json::from_str(&explained).unwrap();
    let field = |name: &str| explained["event"][name].as_str().unwrap();
    format!(
        "{} {}: {}",
        field("action"),
        field("severity"),
        field("summary")
    )
}

fn example_verdict(home: &Home, number: u32, values: &[&str]) -> String {
    let mut words = vec![format!("{}.0.{number}", Trap::EXAMPLE)];
    for (position, value) in (1..).zip(values) {
        words.push(format!("{}.{position}={value}", Trap::EXAMPLE));
    }
    verdict(home, &words.iter().map(String::as_str).collect::<Vec<_>>())
}

fn example_trap(number: u32, values: &[&str]) -> Trap {
    let mut trap = Trap::new(&format!("{}.0.{number}", Trap::EXAMPLE));
    for (position, value) in (1..).zip(values) {
        trap = trap.text(&format!("{}.{position}", Trap::EXAMPLE), value);
    }
    trap
}

/// Each call adds a line to `rules/ran`, with each argument in brackets.
fn start_with_recorder(events: &str) -> Daemon {
    let home = home_with(events);
    home.write(
        "rules/record",
        "echo \"$(printf '[%s]' \"$@\")\" >> ran; exit 3",
    );
    home.start()
}

#[test]
fn a_wildcard_leaves_the_built_in_alerts_alone() {
    let vendor = "EVENT generic .1.3.6.1.6.3.* c Normal\nFORMAT generic\n";
    let home = home_with(&format!("{CATCH_ALL}{vendor}"));
    assert_eq!(
        verdict(&home, &["linkDown", "ifIndex=3"]),
        "raise warning: Link down on interface 3"
    );
    assert!(example_verdict(&home, 1, &["x"]).starts_with("notify info: ZBXTRAP 127.0.0.1 受信"));
    assert!(!home.run(&["check"]).stderr.contains("hides"));
}

#[test]
fn import_and_check_name_the_built_in_alerts_that_an_event_hides() {
    let events = "EVENT down .1.3.6.1.6.3.1.1.5.3 c Normal\nFORMAT down";
    let sentence = "the rule `down` hides the built-in alert `link` (linkDown)";

    let imported = import("snmptt", events);
    assert!(
        imported.stderr.contains(&format!("old.conf:1: {sentence}")),
        "{imported:?}"
    );
    let checked = home_with(events).run(&["check"]);
    assert!(checked.stderr.contains(sentence), "{checked:?}");
}

#[test]
fn the_most_severe_event_that_matches_judges_the_trap() {
    let home = home_with(TWO_EVENTS);
    let told = |state| example_verdict(&home, 4, &["d1", state]);
    assert_eq!(told("failed"), "notify critical: Disk d1 has failed");
    assert_eq!(told("fine"), "notify info: Disk d1 is fine");

    for first in ["c Normal", "IGNORE Normal", "c Minor\nMATCH $1: (x)"] {
        let second = if first.contains("MATCH") {
            "MATCH $1: (.)"
        } else {
            ""
        };
        let home = home_with(&format!(
            "EVENT a .1.3.6.1.4.1.32473.0.4 {first}\nFORMAT mild\n\
             EVENT b .1.3.6.1.4.1.32473.0.4 c Critical\nFORMAT grave\n{second}"
        ));
        assert_eq!(
            example_verdict(&home, 4, &["x"]),
            "notify critical: grave",
            "{first}"
        );
    }
}

#[test]
fn regex_lines_reword_the_summary_in_turn() {
    let more = "REGEX (INPUT (\\d+))(no. $1x, for $)i\nREGEX (i)(I)g\nREGEX (a)(uc($1))e";
    assert_eq!(
        example_verdict(&home_with(REGEX), 2, &["3"]),
        "notify critical: Water under the floor is active"
    );

    let events = format!("{REGEX}{more}");
    assert_eq!(noted_lines(&import("snmptt", &events)), ["6"]);
    assert_eq!(
        example_verdict(&home_with(&events), 2, &["4"]),
        "notify critical: Contact no. 4x, for $ Is actIve"
    );
}

#[test]
fn an_exec_runs_its_program_once_with_device_text_as_one_argument() {
    let daemon = start_with_recorder(&EXEC.replace("/bin/echo", "/bin/sh record"));
    for name in ["p1", "\"; touch x; `id` {{ 1 }}"] {
        daemon.sender().inform(&example_trap(1, &[name]));
    }
    assert_eq!(
        lines(&daemon.home, "rules/ran", 2),
        [
            "[127.0.0.1][Critical][Pump p1 stopped]",
            "[127.0.0.1][Critical][Pump \"; touch x; `id` {{ 1 }} stopped]"
        ]
    );
}

#[test]
fn an_exec_has_the_variables_of_a_format() {
    let daemon = start_with_recorder(
        "EVENT a .1.3.6.1.4.1.32473.0.1 Plant Major\n\
         EXEC sh record $+1 \"$-*\" $# $A $ar $o $O \"$e$j\" $S $G $T $c {$i} \"$x $X\"",
    );
    daemon.sender().inform(&example_trap(1, &["a"]));

    let ran = lines(&daemon.home, "rules/ran", 1).remove(0);
    let (fixed, time) = ran.rsplit_once('[').unwrap();
    assert_eq!(
        fixed.replace(Trap::EXAMPLE, "@"),
        "[@.1:a][@.1:a][1][127.0.0.1][127.0.0.1][.@.0.1][@.0.1][][1][0][4200][Plant][{.@.0.1}]"
    );
    assert!(
        time.trim_end_matches(']')
            .parse::<jiff::civil::DateTime>()
            .is_ok(),
        "{time}"
    );
}

#[test]
fn the_execs_of_one_program_run_in_the_order_of_their_traps() {
    let events = "EVENT down .1.3.6.1.4.1.32473.0.1 c Major\nFORMAT $1 down\nEXEC sh record 2 \"$Fz\" $9\n\
                  EVENT up .1.3.6.1.4.1.32473.0.2 c Normal\nFORMAT up\nEXEC sh record 0 '$N: $*' \"\"";
    assert_eq!(
        import("snmptt", events).ok().matches("[[target]]").count(),
        1
    );

    let daemon = start_with_recorder(events);
    for number in [1, 3, 2, 1] {
        daemon.sender().inform(&example_trap(number, &["a", "b"]));
    }
    assert_eq!(
        lines(&daemon.home, "rules/ran", 3),
        ["[2][a down][]", "[0][up: a b][]", "[2][a down][]"]
    );
}

#[test]
fn an_exec_keeps_its_conditions_and_a_wildcard_only_its_own_traps() {
    let daemon = start_with_recorder(
        "EVENT rest .1.3.6.1.4.1.32473.* c Normal\nEXEC sh record rest $S\n\
         EVENT either .1.3.6.1.4.1.32473.0.1 c Major\nEXEC sh record $1 $2\n\
         MATCH $1: (a)\nMATCH $2: (b)",
    );
    for values in [["a", "b"], ["x", "y"], ["a", "y"], ["x", "b"]] {
        daemon.sender().inform(&example_trap(1, &values));
    }
    daemon.sender().inform(&example_trap(5, &[]));

    let mut ran = lines(&daemon.home, "rules/ran", 4);
    ran.sort();
    assert_eq!(ran, ["[a][b]", "[a][y]", "[rest][5]", "[x][b]"]);
}

#[test]
fn device_text_stays_text_in_an_exec_that_needs_a_shell() {
    let daemon = start_with_recorder(
        "EVENT a .1.3.6.1.4.1.32473.0.1 c Major\nEXEC printf '%s|' $1 \"<$1>\" '<$1>' >> ran; echo >> ran",
    );
    let text = "' \"; $(touch x) *";
    daemon.sender().inform(&example_trap(1, &[text]));

    let expected = format!("{text}|<{text}>|<{text}>|\n");
    crate::support::eventually("the line", || {
        (daemon.home.read("rules/ran") == expected).then_some(())
    });
    assert!(!daemon.home.path("rules/x").exists());
}

#[test]
fn an_exec_that_would_run_device_text_is_left_out_and_named() {
    for command in [
        "/bin/sh -c \"echo $1\"",
        "echo $1 | bash",
        "ssh nms logger $1",
        "echo `echo $1`",
        "$1 x",
        "echo \"$1",
    ] {
        let ran = import("snmptt", format!("EVENT a .1.3.1 c Major\nEXEC {command}"));
        assert_eq!(noted_lines(&ran), ["2"], "{command}");
        assert!(!ran.ok().contains("[[target]]"), "{command}");
    }
}

#[test]
fn output_options_reach_the_handler() {
    for options in [
        "outputOption te",
        "[snmp] printNumericEnums yes\nnumericTimeticks 1",
    ] {
        let ran = import(
            "snmptrapd",
            format!("authCommunity execute public\n{options}\ntraphandle default {HANDLER}"),
        );
        assert_eq!(ran.stderr, "");

        let daemon = Daemon::start(&ran.ok());
        let trap = Trap::link_down(3).integer("1.3.6.1.2.1.2.2.1.8.3", 2);
        daemon.sender().inform(&trap);

        let input = handled(&daemon.home, 1).remove(0);
        assert!(input.contains("sysUpTimeInstance 4200\n"), "{input}");
        assert!(input.contains("IF-MIB::ifOperStatus.3 2\n"), "{input}");
    }
}
