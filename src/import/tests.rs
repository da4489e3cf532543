use proptest::{
    prelude::*,
    sample::select,
    test_runner::{Config, RngSeed},
};

use super::*;
use crate::{rules::RuleSet, source::Document};

type Importer = fn(&[InputFile], &Catalog) -> Imported;

fn import(importer: Importer, bytes: impl AsRef<[u8]>) -> (toml::Table, Vec<String>) {
    let imported = importer(
        &[InputFile::new("f".into(), bytes.as_ref())],
        &Catalog::builtin(),
    );
    (
        imported.text.parse().unwrap(),
        imported.notes.iter().map(ToString::to_string).collect(),
    )
}

#[test]
fn a_name_is_taken_from_the_wide_catalog_only_if_it_has_one_meaning() {
    let oid = |name| resolve(name, &Catalog::builtin()).map(|oid| oid.to_string());
    assert_eq!(oid("linkDown").unwrap(), "1.3.6.1.6.3.1.1.5.3");
    assert_eq!(
        oid("jnxPowerSupplyFailure").unwrap(),
        "1.3.6.1.4.1.2636.4.1.1"
    );

    assert!(Catalog::builtin().named("fanFailure").len() > 1);
    assert!(oid("fanFailure").is_err());
}

/// One value of the config that `text` makes, by its path, as TOML.
fn config(text: &str, path: &str) -> String {
    let root = toml::Value::Table(import(snmptrapd, text).0);
    let found = path
        .split('.')
        .try_fold(&root, |value, key| match key.parse::<usize>() {
            Ok(at) => value.get(at),
            Err(_) => value.get(key),
        });
    found.map_or_else(|| "absent".into(), ToString::to_string)
}

#[test]
fn addresses_are_read_as_net_snmp_reads_them() {
    for (given, meant) in [
        ("1162", r#"["0.0.0.0:1162"]"#),
        (
            "UDP:162,udp:162, udp6:162",
            r#"["0.0.0.0:162", "[::]:162"]"#,
        ),
        (
            "localhost tcp6:localhost:9",
            r#"["127.0.0.1:162", "tcp:[::1]:9"]"#,
        ),
        ("nms.example.net:162", r#"["127.0.0.1:162"]"#),
    ] {
        assert_eq!(
            config(&format!("snmpTrapdAddr {given}"), "snmp.listen"),
            meant
        );
    }
    let forward = "authCommunity net a\nforward default udp6:[2001:db8::1]";
    assert_eq!(
        config(forward, "target.0.address"),
        r#""[2001:db8::1]:162""#
    );
}

#[test]
fn what_cannot_be_narrowed_is_not_admitted() {
    for text in [
        "authCommunity log s3cret nms.example.net",
        "authCommunity log s3cret default -v view",
        "authCommunity log s3cret !192.0.2.7\nauthCommunity log s3cret",
        "authCommunity s3cret",
        "authCommunity s3cret log",
        "createUser u SHA s3cret-s3cret",
        "createUser u SHA s3cret-s3cret\nauthUser log u priv",
        "createUser u SHA s3cret-s3cret\nauthUser log u auth .1.3.6",
        "createUser u SHA -l\nauthUser log u",
        "createUser u s3cret-s3cret SHA\nauthUser log u",
        "createUser u SHA -l 0xs3cret\nauthUser log u",
        "createUser u\nauthUser log u",
        "disableAuthorization no\ns3cret",
    ] {
        let (config, notes) = import(snmptrapd, text);
        assert_eq!(
            config["snmp"]
                .as_table()
                .unwrap()
                .keys()
                .collect::<Vec<_>>(),
            ["listen"],
            "{text}"
        );
        assert!(
            !notes.is_empty() && !notes.concat().contains("s3cret"),
            "{text}: {notes:?}"
        );
    }
    assert!(import(snmptrapd, b"authCommunity log s\xe9cret").1[0].contains("not UTF-8"));
}

#[test]
fn a_user_is_admitted_at_each_level_that_it_was() {
    let levels = |grant| {
        let (config, _) = import(
            snmptrapd,
            format!("createUser u SHA password AES-256-C\n{grant}"),
        );
        let users = config["snmp"]["user"].as_array().unwrap().iter();
        let level = |user: &toml::Value| {
            ["auth", "privacy"]
                .iter()
                .filter(|key| user.get(key).is_some())
                .count()
        };
        users.map(level).collect::<Vec<_>>()
    };
    assert_eq!(levels("authUser log -s usm u PRIV"), [2]);
    assert_eq!(levels("authUser log u"), [2, 1]);
    assert_eq!(levels("disableAuthorization yes"), [2, 1, 0]);
}

#[test]
fn a_target_is_kept_to_those_who_could_set_it_off() {
    let handler = "doNotLogTraps yes\ntraphandle default /bin/h";
    let with = |grants: &str, path| config(&format!("{grants}\n{handler}"), path);
    assert_eq!(with("authCommunity log a", "target"), "absent");
    assert_eq!(
        with("authCommunity execute a", "target.0.communities"),
        "absent"
    );
    let mixed = "authCommunity execute a\nauthCommunity log b";
    assert_eq!(with(mixed, "target.0.communities"), r#"["a"]"#);
    assert_eq!(
        with(
            "authCommunity execute a 192.0.2.7\nauthCommunity log a",
            "target"
        ),
        "absent"
    );
    assert_eq!(
        with("disableAuthorization yes", "snmp.community.0.any"),
        "true"
    );
    assert_eq!(
        with(
            "disableAuthorization yes\nforward default localhost",
            "target.1"
        ),
        "absent"
    );
}

#[test]
fn a_condition_that_is_lost_never_widens_a_rule() {
    for conditions in [
        "MATCH $1: &4",
        "MATCH $X: (^09)",
        "MATCH MODE=and\nMATCH $1: 5\nMATCH $2: (a(?!b))",
        "NODES /etc/snmp/nodes",
        "NODES MODE=NEG 192.0.2.7 /etc/snmp/nodes",
    ] {
        let (rules, notes) = import(
            snmptt,
            format!("EVENT a .1.3.1 c Normal\nFORMAT a\n{conditions}"),
        );
        assert!(
            rules.is_empty() && notes.len() == 2,
            "{conditions}: {rules} {notes:?}"
        );
    }
    let (rules, notes) = import(
        snmptt,
        "EVENT a .1.3.1 c Normal\nFORMAT a\nMATCH $1: &4\nMATCH $2: 7",
    );
    assert_eq!(
        (rules["rule"][0]["when"]["$2"].as_integer(), notes.len()),
        (Some(7), 1)
    );
}

#[test]
fn each_line_that_is_lost_is_named() {
    let text = "EVENT a linkDown c Odd\nFORMAT $x $C\nREGEX (a)(b)e\nPREEXEC x\n format b\n\
        EVENT b .1.3.6.1.6.3.1.1.5.3 c Normal\nFORMAT b\nEVENT c NO-MIB::x c Normal\nFORMAT c\nEVENT d .1.3";
    let lines: Vec<_> = import(snmptt, text)
        .1
        .iter()
        .map(|note| note.split(':').nth(1).unwrap().to_owned())
        .collect();
    assert_eq!(lines, ["1", "1", "2", "2", "3", "4", "5", "6", "8", "10"]);
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(6), failure_persistence: None, ..Config::default() })]

    #[test]
    fn any_file_gives_toml_and_rules_that_load(pieces in prop::collection::vec(select(&[
        "\nEVENT e .1.3.1 c Normal\nFORMAT x", "\nEVENT E-2 .1.3.* \"{{\" {\nFORMAT ", "\nEVENT ", "\nMATCH $1:",
        "\nMATCH MODE=and", "\nNODES ", "\nauthCommunity log,execute ", "\ntraphandle default ", "\nforward ",
        "\nEXEC ", "\nREGEX (", "\ncreateUser ", " ", "\"", "'", "\\", "{", "}", "%", "#", "$", "$1", "$c", "$*", "(", ")", "!", "-", ",",
        "7", "192.0.2.7", "é", "\u{1b}", "\0", "*",
    ][..]), 0..30)) {
        import(snmptrapd, pieces.concat());
        let imported = snmptt(&[InputFile::new("f".into(), pieces.concat().as_bytes())], &Catalog::builtin());
        let documents = [Document::new("f", imported.text)];
        RuleSet::compile(&documents, &[], &Catalog::builtin());
        prop_assert_eq!(documents[0].take_diagnostics(), []);
    }
}
