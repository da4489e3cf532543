//! Imported rules, and the real SNMPTT on the same traps.

use std::{collections::HashMap, fs, path::Path, process::Stdio};

use regex::Regex;

use super::{SNMPTT, import, noted_lines};
use crate::{
    legacy::{
        lines,
        net_snmp::{Running, Snmptrapd, command, handled, snmptrap},
    },
    support::{Daemon, Home, Ran, Sender, Trap, shared},
};

const CONFIG: &str = "rule_dirs = ['rules']\n\
    [[target]]\nname = 'record'\ntype = 'file'\npath = 'events'\nfeed = 'events'\n";

/// The last byte of the sender's address, the trap's number, its values, and what comes of it.
const STORY: [(u8, u32, &str, i64, &str); 10] = [
    (
        1,
        1,
        "p1",
        81,
        "critical pumpHot: pump p1 is at 81 °C, which costs $5 {a minute} {Critical} {{ Pump Events }} {% x #}",
    ),
    (1, 1, "p1", 80, "warning Pump p1 is warm"),
    (1, 1, "p1", 2, "warning Pump p1 is warm"),
    (1, 1, "spare", 99, "warning Pump spare is warm"),
    (
        1,
        1,
        "TEST",
        99,
        "info Pump trap 1 from 127.0.0.1 (.1.3.6.1.4.1.32473.0.1): TEST 99",
    ),
    (5, 2, "p2", 0, "dropped"),
    (
        7,
        2,
        "p2",
        0,
        "critical Pump p2 on 127.0.0.7 stopped, says 127.0.0.7",
    ),
    (
        6,
        2,
        "p2",
        0,
        "info Pump trap 2 from 127.0.0.6 (.1.3.6.1.4.1.32473.0.2): p2 0",
    ),
    (1, 3, "192.0.2.127", 0, "warning Peer 192.0.2.127 is near"),
    (
        1,
        3,
        "192.0.2.128",
        0,
        "info Pump trap 3 from 127.0.0.1 (.1.3.6.1.4.1.32473.0.3): 192.0.2.128 0",
    ),
];

fn tell_story(daemon: &Daemon) {
    for (sender, number, text, integer, _) in STORY {
        let oid = |tail: &str| format!("{}.{tail}", Trap::EXAMPLE);
        let trap = Trap::new(&oid(&format!("0.{number}")))
            .text(&oid("1"), text)
            .integer(&oid("2"), integer);
        Sender::new([127, 0, 0, sender], daemon.address).inform(&trap);
    }
}

/// Has SNMPTT log nothing but the FORMAT of the first EVENT that matches.
fn configure_snmptt(home: &Home, mode: &str, events: &str) {
    let folder = home.path("");
    let folder = folder.display();
    home.write("snmptt.conf", events);
    home.write(
        "snmptt.ini",
        format!(
            "[General]\nmode = {mode}\nmultiple_event = 0\n\
             [DaemonMode]\ndaemon_fork = 0\ndaemon_uid =\nsleep = 1\nspool_directory = {folder}spool/\n\
             pid_file = {folder}pid\n\
             [Logging]\nlog_enable = 1\nlog_format = $Fz\nlog_file = {folder}logged\nsyslog_enable = 0\n\
             syslog_system_enable = 0\n[Exec]\nexec_enable = 0\n\
             [TrapFiles]\nsnmptt_conf_files = {folder}snmptt.conf\n"
        ),
    );
}

/// SNMPTT's lines, without the date that it puts first.
fn logged(home: &Home, at_least: usize) -> Vec<String> {
    let date = "Fri Dec 18 10:00:00 2026 ".len();
    lines(home, "logged", at_least)
        .iter()
        .map(|line| line[date..].into())
        .collect()
}

#[test]
fn imported_rules_match_and_word_traps_as_their_events_did() {
    let ran = import("snmptt", SNMPTT);
    assert!(noted_lines(&ran).is_empty(), "{}", ran.stderr);
    let home = Home::new(CONFIG);
    home.write("rules/snmptt.toml", ran.ok());
    let daemon = home.start();
    tell_story(&daemon);
    for (event, (.., expected)) in home.lines("events", STORY.len()).iter().zip(STORY) {
        let field = |name: &str| event[name].as_str().unwrap();
        let told = format!("{} {}", field("severity"), field("summary"));
        assert_eq!(
            if field("outcome") == "dropped" {
                "dropped"
            } else {
                &told
            },
            expected
        );
    }
}

#[test]
#[ignore = "needs net-snmp and SNMPTT"]
fn the_real_snmptt_runs_as_a_handler_and_tells_the_same_story() {
    let daemon = Daemon::start(
        "[[target]]\nname = 'snmptt'\ntype = 'exec'\nfeed = 'events'\nformat = 'traphandle'\n\
         oids = 'numeric'\ncommand = ['/usr/sbin/snmptt', '--ini=snmptt.ini']",
    );
    configure_snmptt(&daemon.home, "standalone", SNMPTT);
    tell_story(&daemon);
    let expected: Vec<_> = STORY
        .iter()
        .filter_map(|(.., told)| Some(told.split_once(' ')?.1))
        .collect();
    assert_eq!(logged(&daemon.home, expected.len()), expected);
}

fn convert(home: &Home, mibs: &Path) -> String {
    let mut files: Vec<_> = fs::read_dir(mibs)
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .collect();
    files.sort();
    for file in files {
        let text = String::from_utf8_lossy(&fs::read(&file).unwrap()).into_owned();
        if text.contains("NOTIFICATION-TYPE") || text.contains("TRAP-TYPE") {
            let mut convert = command(home, "snmpttconvertmib");
            convert
                .env("MIBDIRS", mibs)
                .arg(format!("--in={}", file.display()));
            Ran::of(convert.args(["--out=converted", "--net_snmp_perl"]));
        }
    }
    home.read("converted")
}

/// A type for `snmptrap` and a value, for the varbind at this position.
fn sample(syntax: &str, position: usize) -> (&'static str, String) {
    let number = (1 + position % 2).to_string();
    match syntax {
        "OCTETSTR" => ("s", format!("text-{}", position % 10)),
        "BITS" => ("x", "80".into()),
        "IPADDR" | "NETADDR" => ("a", "192.0.2.7".into()),
        "OBJECTID" => ("o", ".1.3.6.1.2.1.1".into()),
        "TICKS" => ("t", "4200".into()),
        "COUNTER" => ("c", number),
        "COUNTER64" => ("C", number),
        "GAUGE" | "UNSIGNED32" | "UINTEGER" => ("u", number),
        _ => ("i", number),
    }
}

#[test]
#[ignore = "needs net-snmp, SNMPTT and TRAPLINE_SHARED"]
fn converted_mibs_give_the_summaries_of_the_real_snmptt() {
    let shared = shared();
    let mibs = shared.join("mibs");
    let home = Home::new(CONFIG);
    let converted = convert(&home, &mibs);
    let imported = import("snmptt", &converted);
    for note in imported.stderr.lines() {
        assert!(
            note.contains("the built-in alert") || note.contains("a trap has one rule"),
            "{note}"
        );
    }
    home.write("rules/snmptt.toml", imported.ok());
    home.run(&["check"]).ok();
    let mibs = mibs.display().to_string();
    home.configure(&format!("mib_dirs = ['{mibs}']\n{CONFIG}"));
    let ours = home.start();
    let real = Snmptrapd::start(
        "authCommunity execute public",
        &["-On", "-M", &mibs, "-m", "ALL"],
    );

    let names =
        Ran::of(command(&home, "snmptranslate").args(["-M", &mibs, "-m", "ALL", "-Tz"])).ok();
    let oids: HashMap<_, _> = names
        .lines()
        .filter_map(|line| line.split_once('\t'))
        .map(|(name, oid)| (name.trim_matches('"'), oid.trim().trim_matches('"')))
        .collect();
    let variable = Regex::new(r#"(?m)^ +\d+: (\S+)\n +Syntax="(\w*)""#).unwrap();
    let events: Vec<_> = converted.split("\nEVENT ").skip(1).collect();
    for (sent, event) in events.iter().enumerate() {
        let mut arguments = vec!["0".to_owned(), event.split(' ').nth(1).unwrap().into()];
        for (position, found) in variable.captures_iter(event).enumerate() {
            let (kind, value) = sample(&found[2], position);
            let oid = oids.get(&found[1]).unwrap_or(&Trap::EXAMPLE);
            arguments.extend([format!("{oid}.1"), kind.into(), value]);
        }
        for to in [real.address, ours.address] {
            snmptrap(
                &home,
                "2c",
                to,
                &arguments.iter().map(String::as_str).collect::<Vec<_>>(),
            );
        }
        if sent % 50 == 0 {
            // So that snmptrapd's socket never overflows.
            handled(&real.home, sent + 1);
        }
    }
    for (at, input) in handled(&real.home, events.len()).iter().enumerate() {
        home.write(
            &format!("spool/#snmptt-trap-{at:05}"),
            format!("1\n{input}"),
        );
    }
    configure_snmptt(&home, "daemon", &converted);
    let mut snmptt = command(&home, "snmptt");
    // It warns of its own uninitialised variables, some thousands of times.
    let _snmptt = Running(
        snmptt
            .arg("--ini=snmptt.ini")
            .stderr(Stdio::null())
            .spawn()
            .unwrap(),
    );

    let mut same = 0;
    let mut spelled_otherwise = 0;
    let mut unexplained = Vec::new();
    let squeezed = |text: &str| text.split_whitespace().collect::<Vec<_>>().join(" ");
    for (theirs, event) in logged(&home, events.len())
        .iter()
        .zip(home.lines("events", events.len()))
    {
        let theirs = squeezed(theirs);
        let summary = squeezed(event["summary"].as_str().unwrap());
        if theirs == summary {
            same += 1;
            continue;
        }
        // Only a value that Trapline words for people may differ, and so none of the words around it.
        let varbinds = event["varbinds"].as_array().unwrap().iter();
        let is_reworded = |varbind: &&serde_json::Value| {
            matches!(
                varbind["type"].as_str(),
                Some("TimeTicks" | "ObjectIdentifier")
            ) || varbind["hex"].is_string()
        };
        let reworded = varbinds
            .filter(is_reworded)
            .map(|varbind| regex::escape(varbind["text"].as_str().unwrap()));
        let pattern = reworded.fold(regex::escape(&summary), |pattern, text| {
            pattern.replace(&text, ".+")
        });
        match Regex::new(&format!("^{pattern}$"))
            .unwrap()
            .is_match(&theirs)
        {
            true => spelled_otherwise += 1,
            false => unexplained.push((theirs, summary)),
        }
    }
    println!(
        "{} EVENTs: {same} alike, {spelled_otherwise} but for a value",
        events.len()
    );
    assert!(
        same > spelled_otherwise && unexplained.is_empty(),
        "{unexplained:#?}"
    );
}
