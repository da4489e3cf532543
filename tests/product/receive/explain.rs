//! `trapline explain`. Captures are among the tests against real peers.

use serde_json::{Value, json};

use crate::support::{Home, Trap};

const CONFIG: &str = "
rule_dirs = ['rules']

[[snmp.community]]
name = 'public'

[[device]]
address = '192.0.2.7'
name = 'core-1'
labels = { site = 'ams' }

[[target]]
name = 'ams'
type = 'file'
path = 'ams.jsonl'
when = { 'labels.site' = 'ams' }

[[target]]
name = 'pager'
type = 'file'
path = 'pager.jsonl'
log_filter = ['critical']
";
const RULES: &str = "[[rule]]
name = 'uplink-down'
trap = 'linkDown'
when = { ifIndex = 7 }
action = 'raise'
key = 'uplink'
severity = 'warning'
summary = 'The uplink is down'
";

fn home() -> Home {
    let home = Home::new(CONFIG);
    home.write("rules/uplink.toml", RULES);
    home
}

fn report(home: &Home, args: &[&str]) -> Value {
    serde_json::from_str(&home.run(&[&["explain", "--json"], args].concat()).ok()).unwrap()
}

#[test]
fn it_names_the_rule_and_says_why_each_target_gets_the_trap_or_not() {
    let home = home();
    let from_ams = report(&home, &["--from", "192.0.2.7", "linkDown", "ifIndex=7"]);
    let event = &from_ams["event"];
    assert_eq!(
        json!([
            from_ams["rule"],
            event["device_name"],
            event["summary"],
            event["outcome"]
        ]),
        json!(["uplink-down", "core-1", "The uplink is down", "raised"])
    );
    assert!(
        from_ams["rule_source"]
            .as_str()
            .unwrap()
            .ends_with("uplink.toml:1")
    );

    let from_elsewhere = report(&home, &["linkDown", "ifIndex=7"]);
    let decisions = [
        (&from_ams["targets"][0], true, "shares a class"),
        (&from_ams["targets"][1], false, "log_filter 8"),
        (&from_elsewhere["targets"][0], false, "labels.site"),
    ];
    for (target, gets, why) in decisions {
        assert!(
            target["gets"] == gets && target["why"].as_str().unwrap().contains(why),
            "{target}"
        );
    }
    assert!(!home.path("ams.jsonl").exists());
}

#[test]
fn hex_in_any_spelling_is_the_same_trap_as_its_name() {
    let home = home();
    let by_name = report(&home, &["linkDown", "ifIndex=7"]);
    let bytes = Trap::link_down(7).encode_trap(1);
    let pairs: Vec<_> = bytes.iter().map(|byte| format!("{byte:02X}")).collect();
    for hex in [
        hex::encode(&bytes),
        pairs.join(":"),
        pairs.join(" \r\n"),
        format!("0x{}", pairs.join(", 0x")),
    ] {
        let by_hex = report(&home, &["--hex", &hex]);
        for field in ["/rejection", "/rule", "/targets", "/event/varbinds"] {
            assert_eq!(
                by_hex.pointer(field).unwrap(),
                by_name.pointer(field).unwrap(),
                "{hex}"
            );
        }
    }
}

#[test]
fn a_trap_in_an_unknown_community_is_decoded_and_its_rejection_told() {
    let hex = hex::encode(
        Trap::notice("a\x1b[2J\nb")
            .community("hunter22")
            .encode_trap(1),
    );
    let text = home().run(&["explain", "--hex", &hex]).ok();
    assert!(
        text.contains("unknown_community") && text.contains("1.3.6.1.4.1.32473.0.1"),
        "{text}"
    );
    assert!(
        !text.contains("hunter22") && !text.contains('\x1b'),
        "{text}"
    );
}

#[test]
fn bad_input_is_refused_by_its_cause() {
    let home = home();
    let cases: [(&[&str], _); 6] = [
        (&["linkDwon"], "did you mean `linkDown`?"),
        (&["linkDown", "ifIndex"], "not OBJECT=VALUE"),
        (&["--hex", "30zz"], "not hex"),
        (&["--hex", "0102"], "gives no event"),
        (&["--pcap", "none.pcap"], "none.pcap cannot be read"),
        (
            &["--pcap", "trapline.toml"],
            "trapline.toml is not a pcap or pcapng file",
        ),
    ];
    for (args, cause) in cases {
        let error = home.run(&[&["explain"], args].concat()).failed();
        assert!(error.contains(cause), "{error}");
    }
}
