//! Which kind of part a notification is about.

use std::sync::LazyLock;

use foldhash::HashMap;

use super::words::Word;
use crate::model::Verdict;

/// In order of precedence, since a category goes by the part that failed: a PoE supply's fan is a
/// fan, and a tunnel's failed log-in is a matter of security.
const CATEGORIES: [(&str, &str); 19] = [
    ("fan", "fan blower fantray airflow"),
    (
        "temperature",
        "temperature thermal overheat humidity cooling heat coolant dew undertemp",
    ),
    ("poe", "poe pse peth"),
    (
        "security",
        "authentication login logon logout logoff password intrusion attack security secure unauthorized certificate firewall ids ips idp dos ddos acl radius tacacs aaa crl threat antivirus av dai snooping secured lockout",
    ),
    (
        "restart",
        "reboot rebooted restart restarted reload coldstart warmstart boot startup bootup",
    ),
    ("vpn", "vpn ipsec ike tunnel gre sslvpn dvpn dmvpn pptp"),
    (
        "power",
        "power psu ps battery ups voltage rectifier inverter mains utility bypass breaker outlet charger generator fuse pem ats rpdu bbu undervoltage gasp rps",
    ),
    ("stack", "stack stacking irf vsf vss css"),
    (
        "storage",
        "disk raid drive volume lun array filesystem storage scsi ssd hdd snapshot tape quota sas nvme drv",
    ),
    (
        "wireless",
        "wlan wireless radio ap ssid wifi rogue lwapp capwap wtp mesh rf antenna wids bssid cellular",
    ),
    (
        "routing",
        "bgp ospf ospfv isis rip eigrp vrrp hsrp bfd mpls ldp lsp rsvp pim msdp route routes routing router pw vrf fib",
    ),
    (
        "switching",
        "stp mstp rstp bpdu vlan loop loopback lbd storm mac bridge erps rrpp ring lldp igmp spanning eaps",
    ),
    (
        "resource",
        "cpu memory usage buffer queue pool heap tcam space resource table",
    ),
    (
        "config",
        "configuration firmware upgrade download upload image software license provisioning tftp",
    ),
    (
        "link",
        "link interface if port lag lacp trunk aggregation los lof ais rdi lop carrier sonet dsl adsl ethernet eth optical transceiver sfp ddm laser line signal onu oam mep cfm pvc circuit duplex",
    ),
    (
        "hardware",
        "card board module slot chassis fru hardware enclosure controller sensor dimm ecc processor blade shelf asic fpga door smoke fire leak flash supervisor fabric entity",
    ),
    (
        "service",
        "service server process daemon application database cluster vm agent job task backup ntp dns dhcp session call heartbeat ha node connection communication",
    ),
    ("log", "syslog log logging"),
    ("power", "ac dc current load phase input output"),
];

pub const OTHER: &str = Verdict::OTHER;

/// Descriptions mention an agent, a server or a log whatever they are about.
const EVERYDAY: &str = "agent server service process application node session connection log logging \
    call configuration software entity table signal line if input output current phase load \
    communication resource startup restart task job";

/// By its name, or else its module's name, or else its description.
pub fn category(name: &[Word], module: &[Word], description: &[Word]) -> &'static str {
    let in_name = |words: &[Word]| words.iter().filter_map(rank).min();
    let in_description = || {
        description
            .iter()
            .filter(|word| !word.is_in(EVERYDAY))
            .find_map(rank)
    };
    let first = in_name(name)
        .or_else(|| in_name(module))
        .or_else(in_description);
    first.map_or(OTHER, |rank| CATEGORIES[rank].0)
}

/// The position of the category that the word tells of.
fn rank(word: &Word) -> Option<usize> {
    static RANKS: LazyLock<HashMap<&str, usize>> = LazyLock::new(|| {
        let mut ranks = HashMap::default();
        for (rank, (_, telling)) in CATEGORIES.iter().enumerate() {
            ranks.extend(telling.split(' ').map(|word| (word, rank)));
        }
        ranks
    });
    RANKS.get(&*word.root).copied()
}

/// The category of this name, if there is one.
pub fn named(name: &str) -> Option<&'static str> {
    let mut names = CATEGORIES.iter().map(|(known, _)| *known).chain([OTHER]);
    names.find(|known| *known == name)
}

/// Whether the word tells of a category, and so is no vendor's prefix.
pub fn is_telling(word: &Word) -> bool {
    rank(word).is_some()
}
