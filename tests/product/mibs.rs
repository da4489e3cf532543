//! The user's own MIBs, and `trapline mib`.

use std::{collections::HashSet, fs, net::UdpSocket, thread};

use serde_json::{Value, json};

use crate::support::{Home, Sender, Trap, eventually, json_lines, shared};

const PUMP: &str = include_str!("../data/mibs/EXAMPLE-PUMP-MIB.mib");
const CONFIG: &str = r#"
mib_dirs = ["mibs"]

[[target]]
name = "out"
type = "file"
path = "out.jsonl"
"#;

fn home_with(mib: impl AsRef<[u8]>) -> Home {
    let home = Home::new(CONFIG);
    home.write("mibs/example/pump v2.txt", mib);
    home
}

fn pump_failed() -> Trap {
    Trap::new("1.3.6.1.4.1.32473.77.0.1")
        .text("1.3.6.1.4.1.32473.77.1.1.1.2.4", "north")
        .integer("1.3.6.1.4.1.32473.77.1.1.1.4.4", 815)
}

#[test]
fn a_dropped_in_mib_gives_names_severity_and_summary_despite_a_bad_neighbour() {
    let home = home_with(PUMP);
    home.write(
        "mibs/bad.mib",
        "BAD-MIB DEFINITIONS ::= BEGIN\nIMPORTS acme FROM ACME-SMI;\nEND",
    );
    let daemon = home.start();
    daemon.sender().trap(&pump_failed());
    let message = &home.lines("out.jsonl", 1)[0];
    assert_eq!(message["summary"], "Pump north stopped at 81.5 °C");
    assert_eq!(message["severity"], "critical");
    assert_eq!(message["event"]["module"], "EXAMPLE-PUMP-MIB");
    assert_eq!(message["event"]["varbinds"][1]["index"], "4");
    let fault = "bad.mib:2: the module ACME-SMI is missing";
    assert!(daemon.log().contains(fault), "{}", daemon.log());
    assert!(home.run(&["check"]).failed().contains(fault));
    let compile = home.run(&["mib", "compile"]);
    assert!(compile.stderr.contains(fault) && !compile.stderr.contains("compiling"));
    assert!(
        compile
            .ok()
            .starts_with("2 modules compiled with 1 problem;")
    );
}

#[test]
fn a_trap_that_comes_during_the_first_compile_waits_for_it() {
    let home = home_with(PUMP);
    let padding = |n| {
        PUMP.replace("EXAMPLE-PUMP", &format!("M{n}"))
            .replace(" 77 ", " 78 ")
    };
    home.write("mibs/padding", (0..1000).map(padding).collect::<String>());
    let address = UdpSocket::bind("127.0.3.1:0")
        .unwrap()
        .local_addr()
        .unwrap();
    let listen = address.to_string();
    let args = [
        "run",
        "--listen",
        &listen,
        "--community",
        "public",
        "--http",
        "127.0.0.1:0",
    ];
    let _daemon = thread::scope(|scope| {
        scope.spawn(|| {
            eventually("the compile", || {
                home.read("stderr").find("compiling 2 MIB files")
            });
            Sender::new([127, 0, 0, 1], address).trap(&pump_failed());
        });
        home.start_with(home.command(&args))
    });
    assert_eq!(home.lines("out.jsonl", 1)[0]["event"]["name"], "pumpFailed");
}

#[test]
fn a_reload_takes_in_a_changed_mib() {
    let home = home_with(PUMP);
    let daemon = home.start();
    assert!(daemon.reload());
    assert_eq!(daemon.log().matches("compiling").count(), 1);
    home.write(
        "mibs/example/pump v2.txt",
        PUMP.replace("pumpFailed", "pumpSeized"),
    );
    assert!(daemon.reload());
    daemon.sender().trap(&pump_failed());
    assert_eq!(home.lines("out.jsonl", 1)[0]["event"]["name"], "pumpSeized");
    home.write(
        "mibs/broken.mib",
        "BROKEN-MIB DEFINITIONS ::= BEGIN x OBJECT IDENTIFIER ::= { nowhere 1 } END",
    );
    assert!(
        home.run(&["reload"])
            .stderr
            .contains("the MIBs have 1 problem")
    );
}

#[test]
fn a_mib_reads_the_same_in_every_encoding_and_line_end() {
    let said = |bytes: &[u8]| {
        let home = home_with(bytes);
        let runs = [["show", "pumpCoolant"], ["show", "pumpFailed"]]
            .map(|args| home.run(&["mib", args[0], args[1]]));
        assert!(runs.iter().all(|ran| !ran.stderr.contains("warning")));
        runs.map(|ran| ran.ok()).concat()
    };
    let clean = said(PUMP.as_bytes());
    assert!(clean.contains("units     °C") && clean.contains("How warm the coolant is, in °C."));
    // The mark stands right before the module's name.
    let bare = PUMP.split_once('\n').unwrap().1;
    let utf16 =
        |text: String, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
    let saved: [Vec<u8>; 7] = [
        format!("\u{feff}{bare}").into(),
        PUMP.replace('\n', "\r").into(),
        format!("{}\u{1a}", PUMP.replace('\n', "\r\n")).into(),
        PUMP.chars()
            .map(|letter| u8::try_from(letter).unwrap())
            .collect(),
        utf16(
            format!("\u{feff}{}", bare.replace('\n', "\r\n")),
            u16::to_le_bytes,
        ),
        utf16(format!("\u{feff}{bare}"), u16::to_be_bytes),
        utf16(PUMP.into(), u16::to_le_bytes),
    ];
    for (nth, bytes) in saved.iter().enumerate() {
        assert_eq!(said(bytes), clean, "form {nth}");
    }
}

#[test]
fn show_takes_names_and_oids_and_says_what_is_near() {
    let home = home_with(PUMP.replace("Its neighbours", "\u{1b}[2J"));
    let show = |what| home.run(&["mib", "show", what]);
    let failed = show("pumpFailed").ok();
    assert!(failed.contains("A pump has stopped.") && !failed.contains('\u{1b}'));
    for same in ["EXAMPLE-PUMP-MIB::pumpFailed", ".1.3.6.1.4.1.32473.77.0.1"] {
        assert_eq!(show(same).ok(), failed);
    }
    let status = show("1.3.6.1.2.1.2.2.1.8.3").ok();
    assert!(status.starts_with("IF-MIB::ifOperStatus\n") && status.contains("instance  3\n"));
    assert!(
        show("pumpFaild")
            .failed()
            .contains("did you mean `pumpFailed`?")
    );
    assert!(
        show("1.3.6.1.4.1.32473.9")
            .failed()
            .contains("is SNMPv2-SMI::enterprises.32473.9")
    );
}

#[test]
fn the_manual_shows_what_show_prints() {
    let shown = Home::new("").run(&["mib", "show", "linkDown"]).ok();
    assert!(
        include_str!("../../docs/mibs.md").contains(&shown),
        "{shown}"
    );
}

#[test]
fn list_has_the_built_in_notifications_and_the_users() {
    let home = home_with(PUMP);
    let list: Value = serde_json::from_str(&home.run(&["mib", "list", "--json"]).ok()).unwrap();
    let items = list["items"].as_array().unwrap();
    assert!(items.iter().any(|item| item["name"] == "linkDown"));
    assert!(items.iter().any(|item| item["name"] == "jnxFanFailure"));
    assert!(items.contains(&json!({
        "module": "EXAMPLE-PUMP-MIB", "name": "pumpFailed", "oid": "1.3.6.1.4.1.32473.77.0.1",
        "objects": ["pumpName", "pumpCoolant"], "severity": "critical",
    })));
    assert_eq!(
        home.run(&["mib", "list"]).ok().lines().count(),
        1 + items.len()
    );
}

#[test]
fn a_vendors_trap_is_named_without_its_mib() {
    let home = home_with(PUMP);
    let shown = home.run(&["mib", "show", "1.3.6.1.4.1.318.0.5"]).ok();
    assert!(shown.contains("from      the wide catalog"), "{shown}");
    let explained = home.run(&["explain", "upsOnBattery"]);
    assert!(
        explained
            .stderr
            .contains("is taken as PowerNet-MIB::upsOnBattery"),
        "{}",
        explained.stderr
    );

    let daemon = home.start();
    let trap = Trap::new("1.3.6.1.4.1.318.0.5").text("1.3.6.1.4.1.318.2.3.3.0", "On battery");
    daemon.sender().trap(&trap);
    let event = &home.lines("out.jsonl", 1)[0]["event"];
    assert_eq!(event["name"], "upsOnBattery");
    assert_eq!(event["varbinds"][0]["name"], "mtrapargsString");
}

#[test]
fn a_rule_reads_a_string_index_by_its_objects_name() {
    let home = home_with(include_str!("../data/mibs/EXAMPLE-ROWS-MIB.mib"));
    let rule =
        "[[rule]]\nname = 'zone'\ntrap = 'exZoneDown'\nnotify = 'Zone {{ exZoneName }} is down'";
    home.write("rules.d/rows.toml", rule);
    home.configure(&format!("rule_dirs = [\"rules.d\"]\n{CONFIG}"));

    let daemon = home.start();
    let state = "1.3.6.1.4.1.32473.22.2.1.2.3.100.109.122";
    daemon
        .sender()
        .trap(&Trap::new("1.3.6.1.4.1.32473.22.0.2").integer(state, 1));
    assert_eq!(home.lines("out.jsonl", 1)[0]["summary"], "Zone dmz is down");
}

#[test]
fn the_wide_catalog_has_the_same_bytes_wherever_its_mibs_are() {
    let made = |folder: &str| {
        let home = Home::new("");
        home.write(&format!("{folder}/pump"), PUMP);
        home.write("iana.tsv", "32473\tExample\n");
        home.run(&[
            "mib",
            "wide",
            folder,
            "--enterprises",
            "iana.tsv",
            "--output",
            "wide.bin",
        ])
        .ok();
        fs::read(home.path("wide.bin")).unwrap()
    };
    let first = made("here");
    assert!(!first.is_empty() && first == made("and/there"));
}

#[test]
#[ignore = "needs TRAPLINE_SHARED"]
fn the_wide_catalog_names_the_traps_of_real_devices() {
    let listed = Home::new("").run(&["mib", "list"]).ok();
    let names: HashSet<_> = listed
        .lines()
        .filter_map(|line| line.split_whitespace().nth(1))
        .collect();

    let stories = json_lines(&shared().join("real-traps.jsonl"));
    let steps = stories
        .iter()
        .flat_map(|story| story["steps"].as_array().unwrap());
    let expected: Vec<_> = steps.filter_map(|step| step["name"].as_str()).collect();
    // A step that no MIB names is described in words.
    let missing: Vec<_> = expected
        .iter()
        .filter(|name| !name.contains(' ') && !names.contains(*name))
        .collect();
    assert!(expected.len() > 24 && missing.is_empty(), "{missing:?}");
}

#[test]
fn compile_fails_when_it_leaves_no_cache() {
    assert!(
        Home::new("")
            .run(&["mib", "compile"])
            .failed()
            .contains("`mib_dirs`")
    );
    let home = home_with(PUMP);
    home.write("state/mib-cache", "a file in the folder's place");
    assert!(
        home.run(&["mib", "compile"])
            .failed()
            .contains("was not renewed")
    );
    assert!(
        home.run(&["mib", "show", "pumpOk"])
            .ok()
            .contains("A pump runs again.")
    );
}

#[test]
fn a_suggested_file_passes_check_and_pairs_real_traps() {
    let home = home_with(PUMP.replace("pumpName", "pump-name"));
    home.write(
        "rules.d/pump.toml",
        home.run(&["mib", "suggest", "example-pump-mib"]).ok(),
    );
    home.configure(&format!("rule_dirs = [\"rules.d\"]\n{CONFIG}"));
    assert!(
        home.run(&["check"])
            .ok()
            .contains("2 rule tests of your own")
    );
    let daemon = home.start();
    let repaired = |bay| {
        Trap::new("1.3.6.1.4.1.32473.77.0.2")
            .text(&format!("1.3.6.1.4.1.32473.77.1.1.1.2.{bay}"), "north")
    };
    let sender = daemon.sender();
    for trap in &[pump_failed(), repaired(5), repaired(4)] {
        sender.trap(trap);
    }
    let told: Vec<_> = home
        .lines("out.jsonl", 3)
        .iter()
        .map(|m| json!([m["status"], m["summary"]]))
        .collect();
    assert_eq!(
        json!(told),
        json!([
            ["firing", "Pump failed: north (coolant 81.5 °C)"],
            // A pump of the same name in another bay ends nothing.
            ["notice", "Pump OK: north"],
            ["resolved", "Pump OK: north"]
        ])
    );
    assert!(
        home.run(&["mib", "suggest", "IF-MOB"])
            .failed()
            .contains("did you mean `IF-MIB`?")
    );
}

#[test]
#[ignore = "needs TRAPLINE_SHARED"]
fn the_documented_command_makes_the_committed_table() {
    let shared = shared();
    let home = Home::new("");
    home.run(&[
        "mib",
        "table",
        shared.join("mibs").to_str().unwrap(),
        "made.tsv",
    ])
    .ok();
    let made = fs::read_to_string(home.path("made.tsv")).unwrap();
    assert!(
        made == include_str!("../../src/mib/builtin.tsv"),
        "regenerate it: see docs/mibs.md"
    );
}
