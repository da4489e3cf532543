use std::collections::{BTreeMap, BTreeSet};

use super::{archive::ChunkContents, *};
use crate::{mib::Catalog, model::Oid};

const APC_ON_BATTERY: &str = "1.3.6.1.4.1.318.0.5";

fn oid(text: &str) -> Oid {
    text.parse().unwrap()
}

fn with_users(lines: &str) -> Catalog {
    let mut reader = TableReader::over_builtin();
    for line in lines.lines() {
        reader.read(line).unwrap();
    }
    reader.finish()
}

fn enterprises(found: &[Definition<'_>]) -> Vec<u32> {
    found.iter().map(|found| home(&found.oid())).collect()
}

#[test]
fn every_line_of_the_embedded_file_is_readable_and_free_of_prose() {
    assert!(FILE.len() < 8_000_000);

    let mut traps = BTreeSet::new();
    for number in 0..WIDE.chunks.len() {
        let mut reader = TableReader::default();
        let read = columns::for_each_line(&WIDE.archive.chunk(number), |line| {
            assert!(
                !line.contains("\tsummary=") && !line.contains("\tfile="),
                "{line}"
            );
            reader.read(line)
        });
        assert_eq!(read, Some(()), "chunk {number}");

        for found in reader.finish_wide().definitions() {
            assert!(found.units().unwrap_or("").len() <= 32, "{found}");
            if found.kind().is_notification() {
                traps.insert(found.oid());
            }
        }
    }
    assert!(traps.len() >= 160_000, "{}", traps.len());
}

#[test]
fn a_table_comes_back_whole_from_its_columns() {
    let long = "n".repeat(200);
    let table = format!(
        "module\tM#2\t2\t0\tset=1\ntype\tT\t\tlabels=a:1\nscalar\t{long}é\t1.2\tunits=a = b\thint=\n\
         scalar\t{long}è\t1.2.3\nnode\té\t1\nnode\tè\t1\n"
    );

    let mut back = String::new();
    columns::for_each_line(&columns::from_table(&table), |line| {
        back.extend([line, "\n"]);
        Some(())
    })
    .unwrap();
    assert_eq!(back, format!("size\t6\n{table}"));
}

#[test]
fn an_archive_finds_its_chunks_by_key_and_by_name() {
    let chunk = |text: &str, name: &str| ChunkContents {
        text: text.into(),
        names: vec![name.into(), "both".into()],
    };
    let chunks = BTreeMap::from([(9, chunk("nine", "fanDown")), (318, chunk("apc", "upsUp"))]);
    let file = archive::write(&chunks, &BTreeMap::from([(1025, "Acme")])).unwrap();

    let archive = Archive::read(&file).unwrap();
    assert_eq!(archive.chunk(archive.find_chunk(318).unwrap()), "apc");
    assert_eq!(archive.find_chunk(10), None);
    assert_eq!(Vec::from_iter(archive.chunks_with("UPSup")), [1]);
    assert_eq!(Vec::from_iter(archive.chunks_with("both")), [0, 1]);
    assert_eq!(archive.chunks_with("neither").count(), 0);
    assert_eq!(archive.vendor_block(1), "\nAcme");
}

#[test]
fn a_vendors_trap_is_named_in_both_forms_with_its_objects() {
    let catalog = Catalog::builtin();
    for form in [APC_ON_BATTERY, "1.3.6.1.4.1.318.5"] {
        let trap = catalog.notification(&oid(form)).unwrap();
        assert_eq!(trap.to_string(), "PowerNet-MIB::upsOnBattery");
        assert!(trap.is_wide());

        let carried = trap.objects()[0];
        assert_eq!(
            catalog.object(&carried.oid().child(&[0])).unwrap().0.name(),
            carried.name()
        );
    }
    assert!(
        catalog
            .without_wide()
            .notification(&oid(APC_ON_BATTERY))
            .is_none()
    );
    assert_eq!(catalog.known_trap("UPSONBATTERY").unwrap(), "upsOnBattery");
}

#[test]
fn objects_that_no_trap_lists_and_well_known_alarms_are_named() {
    let catalog = Catalog::builtin();
    let name = |text| catalog.enclosing(&oid(text)).unwrap().0.name();
    assert_eq!(name("1.3.6.1.4.1.9.2.2.1.1.20.2"), "locIfReason");
    assert_eq!(name("1.3.6.1.2.1.25.2.3.1.3.1"), "hrStorageDescr");
    assert_eq!(name("1.3.6.1.2.1.33.1.6.3.2"), "upsAlarmOnBattery");
}

#[test]
fn the_built_in_table_and_the_users_come_first() {
    let builtin = Catalog::builtin();
    assert!(
        builtin
            .named("linkDown")
            .iter()
            .all(|found| !found.is_wide())
    );

    let catalog = with_users(
        "module\tMINE\t1\t0\tfile=a\n\
         notification\tupsOnBattery\t1.3.6.1.4.1.32473.0.1\n\
         notification\tmine\t1.3.6.1.4.1.318.5\n\
         scalar\tpowerRestored\t1.3.6.1.4.1.32473.2",
    );
    assert_eq!(enterprises(&catalog.named("upsOnBattery")), [32473]);
    assert_eq!(
        enterprises(&catalog.named("PowerNet-MIB::upsOnBattery")),
        [318]
    );
    assert_eq!(
        catalog.notification(&oid(APC_ON_BATTERY)).unwrap().name(),
        "mine"
    );

    // An object does not hide a trap of its name.
    let traps = catalog.named_as("powerRestored", Kind::is_notification);
    assert!(enterprises(&traps).contains(&318));
}

#[test]
fn a_vendors_view_prefers_its_names_to_other_vendors_but_not_to_standard_ones() {
    let catalog =
        with_users("module\tMINE\t1\t0\tfile=a\nnotification\tupsOnBattery\t1.3.6.1.4.1.32473.0.1");
    let apc = catalog.within(&[318]);
    assert_eq!(enterprises(&apc.named("upsOnBattery")), [318]);
    assert_eq!(apc.named("linkDown")[0].module(), "IF-MIB");
    assert_eq!(enterprises(&apc.named("upsTrapOnBattery"))[0], STANDARD);

    assert!(!catalog.named("jnxFanFailure").is_empty());
    assert!(apc.named("jnxFanFailure").is_empty());
    assert!(apc.notification(&oid("1.3.6.1.4.1.2636.4.1.2")).is_none());
}

#[test]
fn a_name_of_several_vendors_composes_as_the_lowest_with_its_own_objects() {
    let catalog = Catalog::builtin();
    let (trap, bindings) = catalog
        .compose(
            "upsOnBattery",
            &[("mtrapargsString", "x"), ("sysName", "ups")],
        )
        .unwrap();
    assert_eq!(trap, oid(APC_ON_BATTERY));
    assert_eq!(
        [home(&bindings[0].oid), home(&bindings[1].oid)],
        [318, STANDARD]
    );

    assert!(
        catalog
            .ambiguity("upsOnBattery")
            .unwrap()
            .contains("is taken as PowerNet-MIB::")
    );
    assert_eq!(catalog.ambiguity("PowerNet-MIB::upsOnBattery"), None);
    assert_eq!(catalog.ambiguity("snTrapChasFanFailed"), None);
}

#[test]
fn a_slip_in_a_wide_name_is_corrected() {
    for slip in [
        "jnxFanFailrue",
        "jnxFanFailur",
        "jnxFanFaiilure",
        "jnxFanFailura",
    ] {
        let problem = Catalog::builtin().known_trap(slip).unwrap_err();
        assert_eq!(problem.hint.unwrap(), "did you mean `jnxFanFailure`?");
    }
}

#[test]
fn an_enterprise_has_its_registered_name() {
    assert_eq!(
        vendor(&oid(APC_ON_BATTERY)),
        Some("American Power Conversion Corp.")
    );
    assert_eq!(vendor(&oid("1.3.6.1.4.1.25506")), Some("H3C"));
    for nobody in [
        "1.3.6.1.4.1.0",
        "1.3.6.1.4.1.4294967295.1",
        "1.3.6.1.6.3.1.1.5.3",
    ] {
        assert_eq!(vendor(&oid(nobody)), None);
    }
}
