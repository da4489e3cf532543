use super::*;
use crate::mib::{Catalog, TableReader};

fn catalog(lines: impl Iterator<Item = String>) -> Catalog {
    let mut reader = TableReader::default();
    reader.read("module\tM\t2\t0").unwrap();
    lines.for_each(|line| reader.read(&line).unwrap());
    reader.finish()
}

fn told(catalog: &Catalog) -> String {
    let traps: Vec<_> = catalog.notifications().collect();
    let tell = |story| match story {
        Story::Pair { faults, recovery } => {
            let faults: Vec<_> = faults.iter().map(|fault| fault.name()).collect();
            format!("{}>{}", faults.join("+"), recovery.name())
        }
        Story::Status { bad, good, .. } => format!("{}>{}", bad.join("+"), good.join("+")),
        Story::Fault(trap) => format!("{}!", trap.name()),
        Story::Notice(trap) => trap.name().into(),
    };
    stories(&traps)
        .into_iter()
        .map(tell)
        .collect::<Vec<_>>()
        .join(" ")
}

#[test]
fn names_are_paired() {
    for expected in [
        "wanDown>wanUp lanDown>lanUp",
        "acmePSUFailedTrap>acmePSUOkTrap",
        "tempHigh+tempLow>tempNormal",
        "tempHigh>tempHighCleared tempLow>tempLowCleared",
        "tempHigh! tempLowCleared",
        "fanRemoved>fanInserted fanFailed>fanOk",
        "smokeAlarmOn>smokeAlarmOff",
        "relayOff>relayOn",
        "floodAlarm>floodAlarmClear",
        "intrusion>intrusionCleared",
        "diskNotPresent>diskPresent",
        "fanFailed! diskOk configSaved",
        "port_down>port_up",
    ] {
        let names = expected
            .split([' ', '>', '+', '!'])
            .filter(|name| !name.is_empty());
        let lines = names
            .enumerate()
            .map(|(n, name)| format!("notification\t{name}\t1.0.{n}"));
        assert_eq!(told(&catalog(lines)), expected);
    }
}

#[test]
fn status_enums_are_paired() {
    for (object, labels, expected) in [
        (
            "valve",
            "ok:1,degraded:2,failed:3,testing:4",
            "degraded+failed>ok",
        ),
        (
            "valve",
            "noError:1,notReady:2,running:3",
            "notReady>noError+running",
        ),
        ("leakAlarm", "true:1,false:2", "true>false"),
        ("leakAlarm", "on:1,off:2", "on>off"),
        ("adminState", "up:1,down:2", "changed"),
        ("colour", "red:1,green:2", "changed"),
    ] {
        let lines = [
            format!("scalar\t{object}\t1.1\twire=Integer\tlabels={labels}"),
            format!("notification\tchanged\t1.0.1\tobjects={object}"),
        ];
        assert_eq!(told(&catalog(lines.into_iter())), expected);
    }
}

#[test]
fn a_pair_is_keyed_on_what_both_carry() {
    let lines = [
        "row\tlog\t1.1\tindex=logText",
        "column\tlogText\t1.1.1",
        "row\tfan\t1.2\tindex=fanName",
        "column\tfanName\t1.2.1",
        "column\tfanSpeed\t1.2.2",
        "scalar\tslotNumber\t1.3",
        "notification\ta\t1.0.1\tobjects=logText,fanSpeed,slotNumber",
        "notification\tb\t1.0.2\tobjects=fanName",
        "notification\tc\t1.0.3\tobjects=slotNumber",
    ];
    let catalog = catalog(lines.into_iter().map(String::from));
    let [a, b, c, name, speed, slot] =
        ["a", "b", "c", "fanName", "fanSpeed", "slotNumber"].map(|name| catalog.named(name)[0]);
    assert_eq!(
        [parts(a, &[a, b]), parts(b, &[a, b])],
        [[Part::IndexOf(speed)], [Part::IndexOf(name)]]
    );
    assert_eq!(parts(a, &[a, c]), [Part::ValueOf(slot)]);
    assert_eq!(parts(b, &[b, c]), []);
}
