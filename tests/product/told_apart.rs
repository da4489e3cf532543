//! Two faults stay two when the trap lacks what the key is made from.

use crate::support::{Daemon, Home, Trap};

const CONFIG: &str = "mib_dirs = ['mibs']\nrule_dirs = ['rules']\n\
    [[target]]\nname = 'record'\ntype = 'file'\npath = 'events'\nfeed = 'events'\n";

fn home_with(rules: &str) -> Home {
    let home = Home::new(CONFIG);
    home.write(
        "mibs/rows.txt",
        include_str!("../data/mibs/EXAMPLE-ROWS-MIB.mib"),
    );
    home.write("rules/own.toml", rules);
    home
}

/// Sends the traps, and returns one field of each event.
fn fields(daemon: &Daemon, traps: &[Trap], field: &str) -> Vec<String> {
    let sender = daemon.sender();
    for trap in traps {
        sender.inform(trap);
    }
    let events = daemon.home.lines("events", traps.len()).into_iter();
    events
        .map(|event| event[field].as_str().unwrap().into())
        .collect()
}

fn peer_trap(number: u32, peer: u8, state: i64) -> Trap {
    let instance = format!("1.3.6.1.4.1.32473.22.1.1.3.1.4.192.0.2.{peer}");
    Trap::new(&format!("1.3.6.1.4.1.32473.22.0.{number}")).integer(&instance, state)
}

#[test]
fn a_key_is_read_from_an_address_in_an_index() {
    let home = home_with(include_str!("../data/rows.rules.toml"));
    assert!(
        !home
            .run(&["check", "--startup"])
            .stderr
            .contains("own.toml")
    );

    let traps = [peer_trap(9, 1, 1), peer_trap(9, 2, 1)];
    assert_eq!(
        fields(&home.start(), &traps, "key"),
        ["peer/192.0.2.1", "peer/192.0.2.2"]
    );
}

#[test]
fn check_warns_of_a_key_that_its_trap_cannot_fill() {
    let warnings = |keys: &str| {
        let home = home_with(&format!("[[rule]]\nname = 'r'\nraise = 'Down'\n{keys}"));
        let ran = home.run(&["check", "--startup"]);
        assert_eq!(ran.code, Some(0), "{ran:?}");
        ran.stderr
    };

    for (key, lacking) in [("exPeerAddr", "exPeerAddr"), ("$2 | lower", "$2")] {
        let found = warnings(&format!("trap = 'exZoneDown'\nkey = 'x/{{{{ {key} }}}}'"));
        let sentence = format!("own.toml:1: the key of `r` needs `{lacking}`, which by its MIB");
        assert!(found.contains(&sentence), "{found}");
    }
    for fine in [
        "trap = 'exPeerDown'\nkey = 'x/{{ exPeerAddr }}'",
        "trap = 'exZoneDown'\nkey = 'x/{{ exPeerAddr or exZoneName }}'",
        "trap = 'exZoneDown'\nkey = ['x/{{ exPeerAddr }}', 'x/{{ $1.index }}']",
        "trap = 'linkDown'\nwhen.ifAlias.regex = 'up'\nkey = 'x/{{ ifAlias }}'",
    ] {
        assert!(!warnings(fine).contains("own.toml"), "{fine}");
    }
}

const UNFILLED: &str = r#"
    [[rule]]
    name = "r"
    key = "peer/{{ ifName }}"
    cases = [
      { trap = "1.3.6.1.4.1.32473.22.0.8", raise = "Down" },
      { trap = "1.3.6.1.4.1.32473.22.0.9", clear = "Up" },
    ]"#;

fn bare(number: u32) -> Trap {
    Trap::new(&format!("1.3.6.1.4.1.32473.22.0.{number}"))
}

#[test]
fn faults_under_an_unfilled_key_are_told_apart_by_their_rows() {
    let traps = [
        peer_trap(8, 1, 1),
        peer_trap(8, 2, 1),
        peer_trap(8, 1, 1),
        peer_trap(9, 3, 2),
        bare(9),
        peer_trap(9, 1, 2),
        peer_trap(8, 2, 1),
    ];
    assert_eq!(
        fields(&home_with(UNFILLED).start(), &traps, "outcome"),
        [
            "raised",
            "raised",
            "duplicate",
            "ignored",
            "ignored",
            "cleared",
            "duplicate"
        ]
    );
}

#[test]
fn faults_under_an_unfilled_key_are_told_apart_by_their_texts() {
    let said = |number, text| bare(number).text("1.3.6.1.4.1.32473.5.0", text);
    let traps = [
        said(8, "Fan 1 stopped at 900 rpm"),
        said(8, "Fan 1 stopped at 20 rpm"),
        said(8, "Fan 2 failed"),
        said(8, "Left tray failed"),
        said(9, "Right tray is OK"),
        said(9, "Fan 1 is OK"),
    ];
    assert_eq!(
        fields(&home_with(UNFILLED).start(), &traps, "outcome"),
        [
            "raised",
            "duplicate",
            "raised",
            "raised",
            "ignored",
            "cleared"
        ]
    );
}

#[test]
fn a_trap_with_nothing_to_go_by_keeps_its_key_and_its_pair() {
    let daemon = home_with(UNFILLED).start();
    let link = |number| Trap::new(&format!("1.3.6.1.6.3.1.1.5.{number}"));
    assert_eq!(
        fields(&daemon, &[bare(8), bare(9), link(3), link(4)], "key"),
        ["peer/?", "peer/?", "link/an interface", "link/an interface"]
    );
    assert_eq!(daemon.home.lines("events", 4)[1]["outcome"], "cleared");
}

#[test]
fn ports_that_only_a_vendors_object_names_are_told_apart() {
    let link = |number, port| {
        Trap::new(&format!("1.3.6.1.6.3.1.1.5.{number}")).integer("1.3.6.1.4.1.32473.7.0", port)
    };
    assert_eq!(
        fields(
            &home_with("").start(),
            &[link(3, 1), link(3, 2), link(4, 3), link(4, 2)],
            "outcome"
        ),
        ["raised", "raised", "ignored", "cleared"]
    );
}

#[test]
fn two_bad_cables_that_name_no_port_are_two_alerts_with_their_links() {
    const LOG: &str = "1.3.6.1.4.1.11.2.14.11.1.7";
    let url = |row| format!("http://192.0.2.10/cgi/fDetail?index={row}");
    let bad_cable = |row| {
        Trap::new("1.3.6.1.4.1.11.2.14.12.1.0.5")
            .integer(&format!("{LOG}.2.1.4.{row}"), 3)
            .integer(&format!("{LOG}.2.1.5.{row}"), 2)
            .integer(&format!("{LOG}.2.1.6.{row}"), 2)
            .text(&format!("{LOG}.3.0.{row}"), url(row))
    };

    let daemon = home_with("").start();
    assert_eq!(
        fields(&daemon, &[bad_cable(71), bad_cable(72)], "outcome"),
        ["raised", "raised"]
    );
    for (event, row) in daemon.home.lines("events", 2).iter().zip([71, 72]) {
        assert!(
            event["summary"].as_str().unwrap().ends_with(&url(row)),
            "{event}"
        );
    }
}
