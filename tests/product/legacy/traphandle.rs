//! snmptrapd's format for trap handlers, compared with the real snmptrapd's.

use super::net_snmp::{HANDLER, Snmptrapd, handled, snmptrap};
use crate::support::{Daemon, Trap, shared};

fn handling(before: &str, keys: &str) -> Daemon {
    Daemon::start(&format!(
        "{before}\n[[target]]\nname = 'handler'\ntype = 'exec'\nfeed = 'events'\n\
         command = ['sh', '-c', '{HANDLER}']\nformat = 'traphandle'\n{keys}"
    ))
}

/// A version, and then `snmptrap`'s arguments with `|` between them. `@` is an enterprise.
const TRAPS: [(&str, &str); 6] = [
    (
        "2c",
        "123456789|@.0.1|@.1|i|-5|@.2|u|7|@.3|c|8|@.4|C|99999999999|@.5|t|4200|@.6|a|192.0.2.4\
         |@.7|o|1.3.6.1.2.1.2.2.1.1.3|@.8|s|a \"b\" \\ c\td|@.9|x|00ff10|@.10|s||@.11|n|\
         |@.12|F|1.5|@.13|D|2.25|@.14|U|5|@.15|I|-5|@.16|s|Grüße, and enough more to wrap twice\
         |@.17|x|616200|@.18|x|000102030405060708090a0b0c0d0e0f|@.19|o|0.0",
    ),
    (
        "2c",
        "0|1.3.6.1.6.3.1.1.5.3|1.3.6.1.2.1.2.2.1.2.3|s|Gi \"1\" é|1.3.6.1.2.1.2.2.1.8.3|i|2\
         |1.3.6.1.2.1.2.2.1.8.4|i|99|1.3.6.1.2.1.2.2.1.6.3|x|000a0b10ddee\
         |1.3.6.1.2.1.2.2.1.2.4|x|61ff0062|1.3.6.1.2.1.2.2.1.2.5|s||1.3.6.1.2.1.2.2.1.8.5|s|up\
         |1.3.6.1.2.1.2.2.1.5.3|i|9|1.3.6.1.2.1.2.2.1.2.6|i|9|1.3.6.1.2.1.2.2.1.9.3|t|99\
         |1.3.6.1.2.1.105.1.3.1.1.4.1|u|30|1.3.6.1.2.1.131.1.1.1.1.7|x|07ea0c120a0005002b0100\
         |1.3.6.1.2.1.131.1.1.1.5.7|x|40|1.3.6.1.2.1.2.2.1.10.3|c|5",
    ),
    ("1", "@|192.0.2.7|6|17|55|@.1|i|1"),
    ("1", "@|0.0.0.0|2|0|55"),
    ("1", "@|192.0.2.7|6|17|55|1.3.6.1.6.3.18.1.3.0|a|192.0.2.8"),
    ("2c", "5|@.0.2|1.3.6.1.6.3.18.1.3.0|a|192.0.2.8"),
];

fn compare(options: &[&str], before: &str, keys: &str) {
    let real = Snmptrapd::start("authCommunity execute public", options);
    let ours = handling(before, &format!("pass_community = true\n{keys}"));
    for (version, arguments) in TRAPS {
        let arguments = arguments.replace('@', Trap::EXAMPLE);
        for to in [real.address, ours.address] {
            snmptrap(
                &real.home,
                version,
                to,
                &arguments.split('|').collect::<Vec<_>>(),
            );
        }
    }
    let ports = regex::Regex::new(r"^UDP: \[127\.[0-9.]+\]:\d+->\[127\.[0-9.]+\]:\d+$").unwrap();
    let pairs = handled(&real.home, TRAPS.len())
        .into_iter()
        .zip(handled(&ours.home, TRAPS.len()));
    for (real, ours) in pairs {
        // The module that gives sysUpTime.0 its usual name is not among those loaded here.
        let real = real
            .replace(
                "SNMPv2-MIB::sysUpTime.0",
                "DISMAN-EVENT-MIB::sysUpTimeInstance",
            )
            .replace("\nsysUpTime.0", "\nsysUpTimeInstance");
        let [real, ours] = [&real, &ours].map(|text| text.lines().collect::<Vec<_>>());
        assert!(
            ports.is_match(real[1]) && ports.is_match(ours[1]),
            "{real:?} {ours:?}"
        );
        assert_eq!(real[2..], ours[2..]);
    }
}

#[test]
#[ignore = "needs net-snmp"]
fn numeric_input_is_that_of_snmptrapd_without_mibs() {
    compare(&["-On"], "", "oids = 'numeric'");
}

#[test]
#[ignore = "needs net-snmp and TRAPLINE_SHARED"]
fn symbolic_input_is_that_of_snmptrapd_with_the_same_mibs() {
    let shared = shared();
    let mibs = shared.join("mibs").display().to_string();
    let modules = "SNMPv2-MIB:IF-MIB:POWER-ETHERNET-MIB:ENTITY-STATE-MIB:SNMP-COMMUNITY-MIB";
    let before = format!("mib_dirs = ['{mibs}']");
    compare(&["-M", &mibs, "-m", modules], &before, "");
    compare(
        &["-M", &mibs, "-m", modules, "-On"],
        &before,
        "oids = 'numeric'\nvalues = 'symbolic'",
    );
    for letters in ["te", "Ux", "s"] {
        compare(
            &["-M", &mibs, "-m", modules, &format!("-O{letters}")],
            &before,
            &format!("output_options = '{letters}'"),
        );
    }
}

#[test]
fn device_text_cannot_pose_as_a_varbind() {
    let daemon = handling("[[device]]\naddress = '127.0.0.1'\nname = 'core-1'", "");
    let forgery = "x\"\nIF-MIB::ifIndex.9 9\r\x0b";
    let sender = daemon.sender();
    let trap = Trap::link_down(3).text("1.3.6.1.2.1.2.2.1.2.3", forgery);
    sender.inform(&trap.text("1.3.6.1.4.1.32473.1", forgery));
    let ports = (
        sender.socket.local_addr().unwrap().port(),
        daemon.address.port(),
    );
    assert_eq!(
        handled(&daemon.home, 1)[0].lines().collect::<Vec<_>>(),
        [
            "core-1",
            &format!("UDP: [127.0.0.1]:{}->[127.0.0.1]:{}", ports.0, ports.1),
            "DISMAN-EVENT-MIB::sysUpTimeInstance 0:0:00:42.00",
            "SNMPv2-MIB::snmpTrapOID.0 IF-MIB::linkDown",
            "IF-MIB::ifIndex.3 3",
            "IF-MIB::ifDescr.3 x\" IF-MIB::ifIndex.9 9  ",
            "SNMPv2-SMI::enterprises.32473.1 \"x\\\" IF-MIB::ifIndex.9 9  \"",
        ]
    );
}

#[test]
fn the_community_stays_out_unless_asked_for() {
    // The list makes the daemon keep each trap's community.
    let daemon = handling("", "oids = 'numeric'\ncommunities = ['public']");
    let sent = [
        "send",
        &daemon.address.to_string(),
        "coldStart",
        "--snmp-version",
        "1",
    ];
    daemon.home.run(&sent).ok();
    let input = &handled(&daemon.home, 1)[0];
    assert!(
        input.contains(".1.3.6.1.6.3.1.1.4.3.0 ") && !input.contains("public"),
        "{input}"
    );
}

/// The varbind lines that a handler gets for a trap that only the wide catalog names.
fn input_for_a_wide_trap(keys: &str) -> String {
    let daemon = handling("", keys);
    let trap = Trap::new("1.3.6.1.4.1.2636.4.1.1")
        .text("1.3.6.1.4.1.2636.3.1.8.1.6.2.4.0.0", "PEM 3")
        .integer("1.3.6.1.4.1.2636.3.1.13.1.6.2.4.0.0", 6);
    daemon.sender().inform(&trap);

    let input = handled(&daemon.home, 1).remove(0);
    input.split_inclusive('\n').skip(3).collect()
}

#[test]
fn the_wide_catalog_names_the_input_only_if_asked_to() {
    // This is what release 0.1.0 gives.
    assert_eq!(
        input_for_a_wide_trap(""),
        "SNMPv2-MIB::snmpTrapOID.0 SNMPv2-SMI::enterprises.2636.4.1.1\n\
         SNMPv2-SMI::enterprises.2636.3.1.8.1.6.2.4.0.0 \"PEM 3\"\n\
         SNMPv2-SMI::enterprises.2636.3.1.13.1.6.2.4.0.0 6\n"
    );
    assert_eq!(
        input_for_a_wide_trap("catalog = 'all'"),
        "SNMPv2-MIB::snmpTrapOID.0 JUNIPER-MIB::jnxPowerSupplyFailure\n\
         JUNIPER-MIB::jnxContentsDescr.2.4.0.0 PEM 3\n\
         JUNIPER-MIB::jnxOperatingState.2.4.0.0 down\n"
    );
}
