use std::fs;

use proptest::{
    collection::vec,
    prelude::*,
    sample::{Index, select},
    test_runner::{Config, RngSeed},
};

use super::*;
use crate::{
    mib::{Kind, catalog::table::TableReader},
    model::Severity,
};

const PUMP: &str = include_str!("../../../tests/data/mibs/EXAMPLE-PUMP-MIB.mib");

struct Compiled {
    /// Without the modules' own lines, which name the files.
    table: String,
    catalog: Catalog,
    faults: Vec<String>,
}

/// The files are named `0`, `1` and so on.
fn compiled(texts: &[&str]) -> Compiled {
    let dir = tempfile::tempdir().unwrap();
    let files: Vec<_> = (0..texts.len())
        .map(|n| dir.path().join(n.to_string()))
        .collect();
    files
        .iter()
        .zip(texts)
        .for_each(|(file, text)| fs::write(file, text).unwrap());

    let mut output = String::new();
    let faults = compile(&files, Edition::Cache, &mut output).unwrap();
    let mut table = String::new();
    let mut reader = TableReader::over_builtin();
    for line in output.lines() {
        reader.read(line).expect(line);
        if !line.starts_with("size\t") && !line.starts_with("module\t") {
            table.extend([line, "\n"]);
        }
    }

    let prefix = format!("{}/", dir.path().display());
    let faults = faults
        .iter()
        .map(|fault| fault.to_string().replace(&prefix, ""))
        .collect();
    Compiled {
        table,
        catalog: reader.finish(),
        faults,
    }
}

fn module(name: &str, body: &str) -> String {
    format!("{name} DEFINITIONS ::= BEGIN\n{body}\nEND\n")
}

fn pump_with(from: &str, to: &str) -> String {
    assert!(PUMP.contains(from), "{from}");
    PUMP.replace(from, to)
}

impl Compiled {
    fn oid(&self, name: &str) -> Option<String> {
        self.catalog
            .named(name)
            .first()
            .map(|found| found.oid().to_string())
    }
}

#[test]
fn a_module_compiles_without_the_standard_ones_that_it_imports() {
    let Compiled {
        catalog, faults, ..
    } = compiled(&[PUMP]);
    assert_eq!(faults, [""; 0]);
    let failed = catalog
        .notification(&[1, 3, 6, 1, 4, 1, 32473, 77, 0, 1])
        .unwrap();
    assert_eq!(failed.to_string(), "EXAMPLE-PUMP-MIB::pumpFailed");
    assert_eq!(failed.severity(), Some(Severity::Critical));
    assert_eq!(
        (failed.summary(), failed.arguments()),
        (Some("Pump %s stopped at %d"), vec![0, 1])
    );
    let coolant = failed.objects()[1];
    assert_eq!(
        (coolant.kind(), coolant.hint(), coolant.units()),
        (Kind::Column, Some("d-1"), Some("°C"))
    );
    assert_eq!(coolant.index(), catalog.named("pumpIndex"));
    let [controller, port] = catalog.named("pumpControllerMoved")[0].objects()[..] else {
        panic!()
    };
    assert_eq!(
        (controller.kind(), controller.hint()),
        (Kind::Scalar, Some("1x:"))
    );
    assert_eq!(port.to_string(), "IF-MIB::ifIndex");
}

#[test]
fn the_usual_slips_change_nothing() {
    let clean = compiled(&[PUMP]).table;
    let slips = [
        ("FROM IF-MIB;", "FROM IF-MIB"),
        ("Integer32, enterprises", "Integer32 enterprises,"),
        ("Integer32, enterprises", "Integer32"),
        ("DisplayString, MacAddress", "TruthValue"),
        ("FROM SNMPv2-TC", "FROM SNMPv2-TC-v1"),
        ("FROM SNMPv2-TC", "FROM SNMPv2-SMI"),
        ("ok(1), degraded(2)", "ok (1) degraded(2),"),
        ("testing(4) }", "testing(4), }"),
        ("{ pumpName, pumpCoolant }", "{ pumpName pumpCoolant, }"),
        ("    STATUS      current\n", ""),
        ("    STATUS      current\n", "STATUS mandatory\n"),
        ("MAX-ACCESS  read-only", "ACCESS read-olny"),
        ("DESCRIPTION \"A pump runs again.\"", ""),
        (
            "\"A pump runs again.\"",
            "\"A 19\" pump -- it runs again.\"",
        ),
        ("\"A pump runs again.\"", "\"A pump runs again."),
        (
            "    SYNTAX      Tenths\n    UNITS       \"°C\"",
            "UNITS \"°C\" SYNTAX Tenths",
        ),
        (
            "pumpTable OBJECT-TYPE",
            "-- pumps -- the vendor's table\n-----\npumpTable OBJECT-TYPE",
        ),
        ("pumpTraps   OBJECT", "pumpTraps -- traps -- OBJECT"),
        ("pumpTraps   OBJECT IDENTIFIER", "pumpTraps"),
        ("::= { pumpTraps 2 }", "::= { pumpTraps 2 };"),
        ("{ enterprises 32473 77 }", "{ iso 3 6 1 4 1 32473 77 }"),
        ("{ enterprises 32473 77 }", "{ 1.3.6.1.4.1.32473.77 }"),
        (
            "{ enterprises 32473 77 }",
            "{ SNMPv2-SMI.enterprises 32473 pump(77) }",
        ),
        ("    ::= {", "\u{c}\u{a0}::= {"),
        (
            "-- A made-up",
            "From: the vendor's 3\" disk\n\n-- A made-up",
        ),
        (
            "MIB DEFINITIONS ::= BEGIN",
            "MIB -- v2\n{ iso 3 }\nDEFINITIONS\n::=\nBEGIN EXPORTS all;",
        ),
        ("\nEND", "\nEND\nThat's all, \"folks\n"),
    ];
    for (from, to) in slips {
        let slipped = compiled(&[&pump_with(from, to)]);
        assert_eq!(slipped.faults, [""; 0], "{to}");
        assert_eq!(slipped.table, clean, "{to}");
    }
}

#[test]
fn odd_names_are_taken() {
    let body = "3com OBJECT IDENTIFIER ::= { enterprises vendor(32473) 1 }
        Port_Speed OBJECT-TYPE SYNTAX INTEGER { 10Mbps(1), Auto_neg(2), current(3) } ::= { 3com 1 }
        other OBJECT IDENTIFIER ::= { vendor 2 }";
    let found = compiled(&[&module("M", body)]);
    let labels: Vec<_> = found.catalog.named("Port_Speed")[0].labels().collect();
    assert_eq!(labels, [(1, "10Mbps"), (2, "Auto_neg"), (3, "current")]);
    assert_eq!(found.oid("M::other").unwrap(), "1.3.6.1.4.1.32473.2");
}

#[test]
fn a_fault_is_reported_by_line_and_costs_only_its_definition() {
    let faults = [
        (
            "pumpOk NOTIFICATION-TYPE",
            "pumpOk NOTIFICATION-TYPO",
            "0:98: unexpected `NOTIFICATION-TYPO`",
        ),
        (
            "::= { pumpTraps 2 }",
            "",
            "0:98: `pumpOk` has no `::=` and value",
        ),
        (
            "{ pumpTraps 2 }",
            "{ pumpTraps 2",
            "0:98: the OID of `pumpOk` has no `}`",
        ),
        (
            "{ pumpTraps 2 }",
            "{ pumpTraps 4294967296 }",
            "0:102: unexpected `4294967296` in the OID",
        ),
        (
            "{ pumpTraps 2 }",
            "{ pumpTrap 2 }",
            "0:98: `pumpOk` uses `pumpTrap`, which is neither",
        ),
        (
            "{ pumpTraps 2 }",
            "{ pumpOk 2 }",
            "0:98: the OID of `pumpOk` leads in a circle",
        ),
        ("degraded(2)", "degraded(two)", "0:65: unexpected `two`"),
        ("\nEND", "", "0:114: `EXAMPLE-PUMP-MIB` has no END"),
    ];
    for (from, to, fault) in faults {
        let found = compiled(&[&pump_with(from, to)]);
        assert!(
            found.faults[0].starts_with(fault),
            "{fault}: {:?}",
            found.faults
        );
        assert!(
            found
                .oid("pumpFailed")
                .and(found.oid("pumpValveChange"))
                .is_some(),
            "{to}"
        );
    }
}

#[test]
fn a_missing_import_is_named_and_never_guessed() {
    let ours = module(
        "A",
        "IMPORTS products FROM\nACME-SMI;\nt NOTIFICATION-TYPE ::= { products 1 }",
    );
    let theirs = module("B", "products OBJECT IDENTIFIER ::= { enterprises 32473 }");
    let found = compiled(&[&ours, &theirs]);
    assert_eq!(found.oid("A::t"), None);
    assert_eq!(
        found.faults,
        [
            "0:3: the module ACME-SMI is missing, and with it `products`; \
          fetch ACME-SMI and put it beside this file"
        ]
    );
}

#[test]
fn a_missing_object_does_not_cost_the_notification() {
    let found = compiled(&[&pump_with("FROM IF-MIB", "FROM PORT-MIB")]);
    let moved = found.catalog.named("pumpControllerMoved")[0];
    assert_eq!(
        (moved.objects().len(), moved.object_names().count()),
        (1, 2)
    );
    assert!(found.faults[0].contains("fetch PORT-MIB"));
}

#[test]
fn the_newest_of_two_modules_wins_in_either_order_and_in_one_file() {
    let older = pump_with("202601150000Z", "9901150000Z").replace("pumpOk", "pumpFine");
    for texts in [
        &[PUMP, &older][..],
        &[&older, PUMP],
        &[&format!("{older}{PUMP}{older}")],
    ] {
        let found = compiled(texts);
        assert!(found.oid("pumpOk").is_some() && found.oid("pumpFine").is_none());
    }
}

#[test]
fn modules_that_only_share_a_name_both_survive_with_their_own_objects() {
    let other = pump_with("32473 77", "32473 78").replace("°C", "°F");
    let found = compiled(&[PUMP, &other]);
    assert_eq!(found.faults, [""; 0]);

    let traps = found.catalog.named("EXAMPLE-PUMP-MIB::pumpFailed");
    let units: Vec<_> = traps
        .iter()
        .map(|trap| (trap.oid()[7], trap.objects()[1].units().unwrap()))
        .collect();
    assert_eq!(units, [(77, "°C"), (78, "°F")]);
}

#[test]
fn an_import_takes_the_nearest_namesake_that_defines_the_name() {
    let smi = |number, more| {
        module(
            "SMI",
            &format!("products OBJECT IDENTIFIER ::= {{ enterprises 32473 {number} }} {more}"),
        )
    };
    let traps = |name, root| {
        module(
            name,
            &format!("IMPORTS {root} FROM SMI; t NOTIFICATION-TYPE ::= {{ {root} 1 }}"),
        )
    };
    let dir = tempfile::tempdir().unwrap();
    for (path, text) in [
        ("a/smi", smi(1, "rare OBJECT IDENTIFIER ::= { products 9 }")),
        ("a/traps", traps("TRAPS", "products")),
        ("b/smi", smi(2, "")),
        ("b/traps", traps("TRAPS", "products")),
        ("b/more", traps("MORE", "rare")),
    ] {
        let path = dir.path().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }

    let loaded = crate::mib::load(&[dir.path().into()], None, &|_, _| ());
    assert_eq!(loaded.diagnostics, []);
    let arcs: Vec<_> = loaded
        .catalog
        .named("t")
        .iter()
        .map(|trap| trap.oid()[7..].to_vec())
        .collect();
    assert_eq!(arcs, [&[1, 9, 1][..], &[1, 1], &[2, 1]]);
}

#[test]
fn fixed_sizes_and_implied_reach_the_table() {
    let body = "IMPORTS MacAddress FROM SNMPv2-TC; Pair ::= OCTET STRING (SIZE (2..2))
        e OBJECT-TYPE SYNTAX E INDEX { a, IMPLIED c } ::= { enterprises 32473 1 }
        f OBJECT-TYPE SYNTAX F AUGMENTS { e } ::= { enterprises 32473 2 }
        a OBJECT-TYPE SYNTAX MacAddress ::= { e 1 }
        b OBJECT-TYPE SYNTAX Pair ::= { e 2 }
        c OBJECT-TYPE SYNTAX OCTET STRING (SIZE (4 | 16)) ::= { e 3 }
        d OBJECT-TYPE SYNTAX DisplayString (SIZE(8)) ::= { e 4 }";
    let catalog = compiled(&[&module("M", body)]).catalog;
    let sizes = ["M::a", "M::b", "M::c", "M::d"].map(|name| catalog.named(name)[0].fixed_size());
    assert_eq!(sizes, [Some(6), Some(2), None, Some(8)]);
    assert!(catalog.named("M::f")[0].has_implied_index());
}

#[test]
fn smiv1_traps_get_their_v2_oids() {
    let body = "IMPORTS TRAP-TYPE FROM RFC-1215 enterprises FROM RFC1155-SMI snmp FROM RFC1213-MIB;
        acme OBJECT IDENTIFIER ::= { enterprises 32473 }
        a TRAP-TYPE ENTERPRISE acme VARIABLES { sysName } ::= 7
        b TRAP-TYPE ENTERPRISE { acme 1 } ::= 8
        c TRAP-TYPE ENTERPRISE snmp ::= 2";
    let found = compiled(&[&module("M", body)]);
    let oids = ["M::a", "M::b", "M::c"].map(|name| found.oid(name).unwrap());
    assert_eq!(
        oids,
        [
            "1.3.6.1.4.1.32473.0.7",
            "1.3.6.1.4.1.32473.1.0.8",
            "1.3.6.1.6.3.1.1.5.3"
        ]
    );
    assert_eq!(
        found
            .catalog
            .notification(&[1, 3, 6, 1, 6, 3, 1, 1, 5, 3])
            .unwrap()
            .name(),
        "linkDown"
    );
}

#[test]
fn types_and_rows_inherit_across_modules() {
    let types = module(
        "T",
        "IMPORTS TruthValue FROM SNMPv2-TC; Flag ::= TruthValue Loop ::= Loop",
    );
    let body = "IMPORTS Flag, Loop FROM T ifEntry FROM IF-MIB;
        e OBJECT-TYPE SYNTAX E AUGMENTS { ifEntry } ::= { enterprises 32473 1 }
        flag OBJECT-TYPE SYNTAX Flag ::= { e 1 }
        loop OBJECT-TYPE SYNTAX Loop ::= { e 2 }";
    let catalog = compiled(&[&module("M", body), &types]).catalog;
    let flag = catalog.named("M::flag")[0];
    assert_eq!(
        (flag.label(2), flag.index()),
        (Some("false"), catalog.named("IF-MIB::ifIndex"))
    );
    assert_eq!(catalog.named("M::loop")[0].wire_type(), None);
}

#[test]
fn a_newer_edition_of_a_built_in_module_keeps_the_old_labels_too() {
    let body = "m MODULE-IDENTITY LAST-UPDATED \"203001010000Z\" ::= { mib-2 31 }
        ifAdminStatus OBJECT-TYPE SYNTAX INTEGER { on(1), asleep(9) } ::= { ifEntry 7 }";
    let catalog = compiled(&[&module("IF-MIB", body)]).catalog;
    let [status] = catalog.named("IF-MIB::ifAdminStatus")[..] else {
        panic!()
    };
    assert_eq!(
        (status.label(9), status.number("up"), status.kind()),
        (Some("asleep"), Some(1), Kind::Column)
    );
}

#[test]
fn deep_nesting_and_floods_of_faults_are_borne() {
    let nested = format!("T ::= {}", "SEQUENCE { a [1] ".repeat(50_000));
    let found = compiled(&[
        &module("A", &nested),
        &module("B", &"} ::= 1\n".repeat(5000)),
        PUMP,
    ]);
    assert!(found.oid("pumpOk").is_some());
    assert_eq!(found.faults.len(), FAULTS_SHOWN + 1);
    assert_eq!(
        found.faults[FAULTS_SHOWN],
        "1:12: and 4990 more from here on"
    );
}

proptest! {
    #![proptest_config(Config {
        cases: 400, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default()
    })]

    /// Calls the stages itself, since `compile` would hide a panic.
    #[test]
    fn any_damage_still_gives_a_table_that_can_be_read(
        edits in vec((any::<Index>(), 0..4_usize, select(
            &["", "\"", "'", "--", "{", "}", "(", "::=", "\n", "\t", "é", "9", "END", "MACRO", "FROM", ";"][..]
        )), 1..12),
    ) {
        let mut pieces: Vec<_> = PUMP.split_inclusive([' ', '\n']).filter(|piece| *piece != " ").collect();
        for (at, removed, inserted) in edits {
            let at = at.index(pieces.len() - removed);
            pieces.splice(at..at + removed, [inserted]);
        }
        let outlines: Vec<_> = text::modules(&pieces.concat()).into_iter().map(parse::outline).collect();
        let builtin = Catalog::builtin();
        let mut reader = TableReader::default();
        let scopes = Scopes::new(&outlines, &builtin);
        let catalog = without_verdicts(&scopes, &outlines, Edition::Builtin).unwrap();
        for outline in &outlines {
            let verdicts = verdicts::of(&scopes, outline, &catalog);
            for inference in verdicts.values() {
                prop_assert_eq!(Inference::parse(&inference.to_string()), Some(inference.clone()));
            }
            for line in link::link(&scopes, outline, Edition::Cache, verdicts).0.lines() {
                prop_assert!(reader.read(line).is_some(), "{line}");
            }
        }
    }
}
