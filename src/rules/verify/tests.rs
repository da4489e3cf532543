//! Which instances a `verify` asks for, what an answer shows, and what `check` refuses.

use super::*;
use crate::{
    judge,
    mib::assignments,
    rules::{Devices, RuleSet},
    snmp::Contents,
    snmp::Value,
    source::Document,
};

fn compile(rule: &str) -> (RuleSet, Vec<String>) {
    let files = [Document::new(
        "a.toml",
        format!("[[rule]]\nname = 'r'\n{rule}"),
    )];
    let rules = RuleSet::compile(&files, &[], &Catalog::builtin());
    let mistakes = files[0].take_diagnostics();
    (rules, mistakes.iter().map(ToString::to_string).collect())
}

/// A rule that raises on any trap.
fn verifying(tests: &str) -> RuleSet {
    let (rules, mistakes) = compile(&format!("trap = '*'\nraise = 'x'\nverify = {{ {tests} }}"));
    assert_eq!(mistakes, [""; 0]);
    rules
}

fn bindings(objects: &str) -> Vec<Binding> {
    let words: Vec<_> = objects.split_whitespace().map(String::from).collect();
    let composed = Catalog::builtin().compose("0.0", &assignments(&words).unwrap());
    composed.unwrap().1
}

fn link_down(bindings: Vec<Binding>) -> Trap {
    let contents = Contents {
        oid: "1.3.6.1.6.3.1.1.5.3".parse().ok(),
        bindings,
        ..Contents::default()
    };
    let device = Devices::default().at([192, 0, 2, 1].into());
    judge::describe(&Catalog::builtin(), &device, contents)
}

fn asked_of(tests: &str, trap: &Trap) -> String {
    match verifying(tests).inquiry(trap) {
        Ok(inquiry) => {
            let oids: Vec<_> = inquiry.oids().iter().map(|it| inquiry.spell(it)).collect();
            oids.join(" ")
        }
        Err(Unaskable::NoRow(_)) => "no row".into(),
        Err(other) => other.to_string(),
    }
}

const UP: &str = "ifOperStatus = 'up'";

#[test]
fn the_instance_is_found_from_the_raise() {
    let cases = [
        (UP, "ifOperStatus.3=down", "ifOperStatus.3"),
        (UP, "ifIndex=3", "ifOperStatus.3"),
        (UP, "ifAlias.3=x", "ifOperStatus.3"),
        (UP, "ifIndex.0=3 ifOperStatus.0=down", "ifOperStatus.3"),
        (UP, "ifIndex.1=3 ifDescr.1=e3", "ifOperStatus.3 ifDescr.3"),
        (UP, "ifIndex.3=3 ifOperStatus.7=down", "no row"),
        (UP, "ifIndex.3=3 ifOperStatus.0=down", "ifOperStatus.3"),
        (UP, "ifIndex.3=3 ifIndex.4=4", "no row"),
        (UP, "ifOperStatus.3=down ifOperStatus.4=down", "no row"),
        (UP, "entPhysicalName.3=x", "no row"),
        (UP, "", "no row"),
        ("'ifOperStatus.9' = 'up'", "ifIndex=3", "ifOperStatus.9"),
        ("'$2' = 1", "ifIndex=3 ifOperStatus=down", "ifOperStatus.3"),
        ("'1.3.6.1.2.1.2.2.1.8' = 1", "ifIndex=3", "ifOperStatus.3"),
        ("upsOutputSource = 'normal'", "", "upsOutputSource.0"),
        (
            "ospfNbrState = 'full'",
            "ospfNbrIpAddr.0=192.0.2.9 ospfNbrAddressLessIndex.0=0",
            "ospfNbrState.192.0.2.9.0",
        ),
        (
            "'1.3.6.1.4.1.32473.5.1.2.7' = 1",
            "",
            "1.3.6.1.4.1.32473.5.1.2.7",
        ),
        (
            "'1.3.6.1.4.1.32473.5.1.2' = 1",
            "1.3.6.1.4.1.32473.5.1.3.7.8=x",
            "1.3.6.1.4.1.32473.5.1.2.7.8",
        ),
    ];
    for (tests, objects, wanted) in cases {
        let asked = asked_of(tests, &link_down(bindings(objects)));
        assert_eq!(asked, wanted, "{tests} on {objects}");
    }
}

#[test]
fn a_bare_index_needs_no_suffix_and_must_be_an_arc() {
    let bare = |index| {
        link_down(vec![Binding {
            oid: "1.3.6.1.2.1.2.2.1.1".parse().unwrap(),
            value: Value::Integer(index),
        }])
    };
    assert_eq!(asked_of(UP, &bare(10107)), "ifOperStatus.10107");
    assert_eq!(asked_of(UP, &bare(-1)), "no row");
}

#[test]
fn an_index_template_with_a_gap_asks_nothing() {
    let rule = "trap = '*'\nraise = 'x'\nverify.ifOperStatus = 'up'\nverify_index = '{{ $2 }}'";
    let (rules, _) = compile(rule);
    let asked = |objects| rules.inquiry(&link_down(bindings(objects))).ok();

    let inquiry = asked("ifIndex=3 ifMtu=9").unwrap();
    assert_eq!(inquiry.to_string(), "ifOperStatus.9 = \"up\"");
    assert!(asked("ifIndex=3").is_none());
    assert!(asked("ifIndex=3 ifAlias=nine").is_none());
}

fn finding(tests: &str, raise: &str, answer: &[Binding]) -> &'static str {
    let rules = verifying(tests);
    let inquiry = rules.inquiry(&link_down(bindings(raise))).unwrap();
    match inquiry.read(answer, None) {
        Finding::Repaired(_) => "repaired",
        Finding::StillFaulty => "faulty",
        Finding::Nothing => "nothing",
    }
}

#[test]
fn an_absent_object_proves_nothing() {
    let unreadable = Value::Unreadable {
        tag: 9,
        bytes: vec![1],
    };
    for value in [Value::NoSuchInstance, Value::Null, unreadable] {
        let mut answer = bindings("ifOperStatus.3=up");
        answer[0].value = value;

        for tests in [
            UP,
            "ifOperStatus.not = 'down'",
            "ifOperStatus.present = false",
        ] {
            assert_eq!(finding(tests, "ifIndex=3", &answer), "nothing");
            assert_eq!(finding(tests, "ifIndex=3", &[]), "nothing");
        }
    }

    let both = "ifOperStatus = 'up', ifAdminStatus = 'up'";
    let answer = bindings("ifOperStatus.3=up ifAdminStatus.4=up");
    assert_eq!(finding(both, "ifIndex=3", &answer), "nothing");
}

#[test]
fn only_a_row_with_the_same_name_counts() {
    let cases = [
        ("ifName.3=e3", "ifOperStatus.3=up ifName.3=e3", "repaired"),
        ("ifName.3=e3", "ifOperStatus.3=down ifName.3=e3", "faulty"),
        ("ifName.3=e3", "ifOperStatus.3=up ifName.3=e4", "nothing"),
        ("ifName.3=e3", "ifOperStatus.3=down ifName.3=e4", "nothing"),
        ("ifName.3=e3", "ifOperStatus.3=up", "nothing"),
        ("ifDescr.3=e3", "ifOperStatus.3=up ifDescr.3=e4", "nothing"),
        (
            "ifDescr.3=Intel ifName.3=e3",
            "ifOperStatus.3=up ifDescr.3=Intel ifName.3=e4",
            "nothing",
        ),
        ("ifAlias.3=a", "ifOperStatus.3=up ifAlias.3=b", "repaired"),
    ];
    for (raise, answer, wanted) in cases {
        let found = finding(UP, raise, &bindings(answer));
        assert_eq!(found, wanted, "{raise}, then {answer}");
    }
}

#[test]
fn a_verify_that_could_never_be_asked_is_refused() {
    let cases = [
        ("raise = 'x'\nverify = {}", "tests no object"),
        ("raise = 'x'\nverify.device = 'a'", "tests no object"),
        ("raise = 'x'\nverify = true", "a table of tests"),
        ("raise = 'x'\nverify.ifOperStatus = 'upp'", "did you mean"),
        ("raise = 'x'\nverify_index = '1'", "only applies"),
        ("notify = 'x'\nverify.ifOperStatus = 'up'", "no raise"),
        ("raise = 'x'\nverify.bgpPeerState = 6", "names no row"),
        ("raise = 'x'\nverify.'1.3.6.1.2.1.2.2' = 1", "is a table"),
        (
            "key = 'k'\ncases = [{ clear = 'x', verify.ifOperStatus = 1 }, { raise = 'x' }]",
            "no raise",
        ),
    ];
    for (rule, wanted) in cases {
        let (_, mistakes) = compile(&format!("trap = 'linkDown'\n{rule}"));
        assert!(
            matches!(&mistakes[..], [only] if only.contains(wanted)),
            "{rule}: {mistakes:?}"
        );
    }
}

#[test]
fn a_case_replaces_or_drops_the_verify_of_its_rule() {
    let (rules, mistakes) = compile(
        "trap = 'linkDown'\nraise = 'x'\nverify.ifOperStatus = 'up'\ncases = [
            { when.ifIndex = 1, verify = false },
            { when.ifIndex = 2, verify.ifAdminStatus = 'up' },
            {},
        ]",
    );
    assert_eq!(mistakes, [""; 0]);

    let asked = |objects| {
        let inquiry = rules.inquiry(&link_down(bindings(objects)));
        inquiry.map(|inquiry| inquiry.to_string())
    };
    assert_eq!(asked("ifIndex=1"), Err(Unaskable::NoVerify));
    assert_eq!(asked("ifIndex=2").unwrap(), "ifAdminStatus.2 = \"up\"");
    assert_eq!(asked("ifIndex=3").unwrap(), "ifOperStatus.3 = \"up\"");
}
