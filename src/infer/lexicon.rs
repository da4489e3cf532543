//! What the words of MIBs say about health.
//!
//! Each list holds words apart by spaces. Spellings of one word are joined by `|`, and the first
//! stands for them all.

use std::sync::LazyLock;

use foldhash::HashMap;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Sense {
    /// Says what a name is about: `fan`.
    Subject,
    /// Says nothing: `trap`, `status`.
    Filler,
    /// `changed`, which may go either way.
    Change,
    /// A fault of no particular kind: `alarm`.
    Alarm,
    /// A fault, or something that should not be there: `failed`, `loop`.
    Fault,
    /// Something that should be there is gone: `down`, `lost`.
    Lost,
    /// Whatever was wrong is over: `cleared`, `normal`.
    Recovered,
    /// The opposite of `Lost`: `up`, `established`.
    Working,
    /// Good or bad by what it is said of: `alarmOn`, `powerOn`.
    Present,
    /// The opposite of `Present`: `alarmOff`, `powerOff`.
    Absent,
    High,
    Low,
    Not,
}

const SENSES: [(Sense, &str); 12] = [
    (
        Sense::Filler,
        "trap|traps|trp|trps notification|notifications|notif|notifs|notify|ntf|ntfy|notifi|noti|\
         notificaiton|notfication|notifcation event|events|evt|ev mib snmp state|states status|stat \
         condition|cond threshold|thresholds|thresh|thres|thr|thrsh|thrshld|thld|threshhold|thd \
         level|lvl limit|limits watermark is has was been be the a an to of for from too now \
         again going rev indication|ind report message|msg",
    ),
    (
        Sense::Change,
        "change|changed|changes|chg|chng|chgd|transition|transitioned",
    ),
    (
        Sense::Alarm,
        "alarm|alarms|alm|alrm|alarmed alert|alerts warning|warn|warnings|wrn minor major \
         critical|crit severe fatal emergency urgent noncritical problem|problems|trouble abnormal|\
         abnormity|abnormality|anomaly|anomalous|unnormal defect|defects exception",
    ),
    (
        Sense::Fault,
        "fail|failed|failure|failures|failing|fails|faild|faliure|failue|unsuccessful|malfunction|\
         malfunctioning|malfunctioned fault|faulty|faults|faulted|flt|defective \
         error|err|errors|errored|errs|erroneous bad|extreme broken|break|blown|damaged dead|died|dying \
         degraded|degrade|degradation|degrading|impaired|unhealthy|unstable|weak|poor|worn \
         violation|violations|violated|violate|voilation|viol|breach|breached \
         exceeded|exceed|exceeds|exceeding|excd|excess|excessive|crossed|crossing|tca \
         overheat|overheated|overheating|overtemp|overtemperature|hot \
         overload|overloaded|overcurrent|overvoltage|overspeed|overpower|ovp \
         undervoltage|underspeed|undertemp overflow|oflow|overrun|underrun|underflow|overflowed \
         timeout|timout|timeouts|timedout|tmo mismatch|mismatched|incompatible|incompatibility|\
         inconsistent|inconsistency|incorrect|wrong|misconfig|misconfigured|misconfiguration|\
         misconnection|mismerge|miswired conflict|conflicts|conflicting|duplicate|dup|collision \
         congestion|congested stalled|stall|stuck|hung|hang|jam|jammed|frozen \
         invalid|illegal|unsupported|unsupport|unexpected|unrecognized|unrecognised|unqualified|unapproved \
         denied|deny|rejected|reject|refused|unauthorized|unauthorised|unauthenticated|lockout \
         attack|attacks|attacked intrusion|intruder|tamper|tampered|tampering|spoof|spoofing|\
         spoofed|virus|malware|infected rogue storm|flood|flooding loop|looped|loops \
         flap|flapping|flaps corrupt|corrupted|corruption crash|crashed|panic abort|aborted \
         full|exhausted|exhaust|exhaustion|depleted|depletion|insufficient|shortage|lack|\
         discharged|starvation expired|expire|expires|expiring|expiry|expiration \
         shutdown|halt|halted tripped|trip leak|leakage|leaking smoke fire short|shorted \
         imbalance|unbalance|unbalanced outofrange errdisable|errdisabled interference \
         unrecoverable|uncorrectable|nonrecoverable|irrecoverable unable|cannot|cant|couldn \
         blocked|block|blocking|isolated|isolation|partitioned|quarantined throttled|throttling \
         bypass|bypassed failover|takeover suspended|suspend slow busy drift|slip holdover \
         los lof lop lom lol ais rai rdi rfi oof lais pais ralm yellow red uas tim plm \
         uneq|unequipped ber lck fdi bdi",
    ),
    (
        Sense::Lost,
        "down|dn|dwn lost|loss|lose|losing|outage|blackout offline missing|missed|miss \
         unreachable|unreach|inaccessible|unresponsive unavailable|unavail|unusable|inoperable|\
         inoperative|nonoperational outofservice|oos outofsync|unsynchronized|unsync \
         disconnected|disconnect|disconnection|disconn|interrupted",
    ),
    (
        Sense::Recovered,
        "clear|cleared|clr|clrd|clears|clearing|clearance|cease|ceased \
         ok|okay|good|healthy|fine normal|norm|nominal|regular|normalized|inrange|within|acceptable \
         recovered|recover|recovery|recovers|recov|rcvr|recovred|resume|resumed|resumes|rsm|renew \
         restored|restore|restoration|restoral|reestablished|regained|regain back|return|returned|returns \
         resolved|fixed|repaired|rectified|solved|relieved|abated|abate|remedied \
         success|successful|successfully|succeeded|succeed|succ|sucess|passed|pass \
         unblocked|unblock|unthrottled|sufficient",
    ),
    (
        Sense::Working,
        "up online established|establish connected|connect|reconnected|reconnect \
         reachable|accessible|responding|responsive|alive available|avail \
         operational|operating|running|functioning|functional|working|ready inservice \
         insync|synchronized|synced valid stable",
    ),
    (
        Sense::Present,
        "on active|activated|reactivated|react|activate|activation set raised|raise|fired|triggered|reached \
         asserted|assert detected|detect|found|appear|appeared|declared \
         occurred|occur|occured|occurs|happen|happened|onset \
         start|started|begin|began|starts|starting enter|entered|entering \
         inserted|insert|insertion|plugged|replugged|plugin|installed|attached present|exist|exists \
         added|add|new|created|create enabled|enable locked|lock closed|close true|yes",
    ),
    (
        Sense::Absent,
        "off inactive|deactivated|deact|deactivate|deactive|inactivate|deactivation|dinactive unset \
         deasserted|deassert|retracted gone|disappear|disappeared|undetected|vanished \
         stop|stopped|stops|end|ended|ends|terminated|finished|finish \
         exit|exited|leave|leaving released|release \
         removed|remove|removal|pulled|pullout|unplugged|unplug|extracted|extract|detached absent \
         deleted|delete|del cancelled|cancellation|cancel|canceled disabled|disable unlocked|unlock \
         open|opened false",
    ),
    (
        Sense::High,
        "high|hi|higher over|above|upper|max|maximum rising|rise|risen|raising|ascending",
    ),
    (
        Sense::Low,
        "low|lo|lower under|below|min|minimum falling|fall|fallen|descending",
    ),
    (Sense::Not, "not|no|none non nolonger"),
];

/// Several words that mean one thing, and the words that say it in the lists above.
pub const IDIOMS: &[(&str, &str)] = &[
    ("out of range", "outofrange"),
    ("out of tolerance", "outofrange"),
    ("out of spec", "outofrange"),
    ("out of service", "outofservice"),
    ("out of sync", "outofsync"),
    ("out of frame", "oof"),
    ("out of", "exhausted"),
    ("in range", "inrange"),
    ("in tolerance", "inrange"),
    ("in service", "inservice"),
    ("in operation", "operational"),
    ("threshold passed", "exceeded"),
    ("thresh passed", "exceeded"),
    ("in sync", "insync"),
    ("in active", "inactive"),
    ("un lock", "unlock"),
    ("mis match", "mismatch"),
    ("needs replacement", "bad"),
    ("heart beat", "heartbeat"),
    ("on battery", "power lost"),
    ("off battery", "power restored"),
    ("on line", "online"),
    ("off line", "offline"),
    ("time out", "timeout"),
    ("timed out", "timeout"),
    ("shut down", "shutdown"),
    ("over load", "overload"),
    ("over flow", "overflow"),
    ("over heat", "overheat"),
    ("fail over", "failover"),
    ("switch over", "switchover"),
    ("err disable", "errdisable"),
    ("non critical", "noncritical"),
    ("non crit", "noncritical"),
    ("not urgent", "noncritical"),
    ("non urgent", "noncritical"),
    ("non recoverable", "nonrecoverable"),
    ("no longer", "nolonger"),
    ("no more", "nolonger"),
    ("can not", "cannot"),
    ("keep alive", "keepalive"),
    ("loop back", "loopback"),
    ("back up", "backup"),
    ("start up", "startup"),
    ("down converter", "downconverter"),
    ("up converter", "upconverter"),
    ("down stream", "downstream"),
    ("up stream", "upstream"),
    ("down load", "download"),
    ("up load", "upload"),
    ("up grade", "upgrade"),
    ("up time", "uptime"),
    ("hot swap", "hotswap"),
    ("hot spare", "hotspare"),
    ("full duplex", "fullduplex"),
];

/// Other spellings of the things that names are about. A summary uses the first.
const SUBJECTS: &str = "temperature|temp|tmp|temperatures|temper|tempe|therm power|pwr \
    voltage|volt|volts|voltages battery|batt|bat|batteries|bty current|curr fan|fans \
    memory|mem usage|util|uti|utl|utilization|utilisation communication|comm|comms|communications \
    connection|conn|connections configuration|config|cfg|conf authentication|auth|authen \
    interface|intf|itf port|ports link|lnk links neighbor|nbr|neighbour|neigh session|sess|sessions \
    address|addr packet|pkt|pkts|packets system|sys device|dev server|svr|srv service|svc \
    controller|ctrl|ctlr|cntlr|ctlrs physical|phy|phys logical enclosure|encl chassis|chas \
    humidity|hum|humid frequency|freq environment|env|envmon tunnel|tun|tnl channel|chan|chnl \
    redundancy|redun|redund management|mgmt|mgt manager|mgr number|num|nr group|grp table|tbl \
    database|db license|lic|licence certificate|cert password|pwd|passwd \
    heartbeat|hb diagnostic|diag|diagnostics request|req response|resp received|rcv|rcvd|recv \
    adjacency|adj virtual|virt operational|oper aggregation|agg|aggr topology|topo \
    transceiver|xcvr source|src destination|dest|dst module|mod application|app process|proc \
    resource|rsrc|resources index|idx|indx clock|clk volume|vol supply|supplies disk|disks";

/// A word, by the spelling that stands for all of its spellings.
#[derive(Clone, Copy)]
pub struct Meaning {
    pub root: &'static str,
    pub sense: Sense,
}

pub fn meaning(word: &str) -> Option<Meaning> {
    static MEANINGS: LazyLock<HashMap<&str, Meaning>> = LazyLock::new(|| {
        let mut meanings = HashMap::default();
        // Subjects come last, so that `oper` is a subject and `operational` is not.
        for (sense, list) in SENSES.into_iter().chain([(Sense::Subject, SUBJECTS)]) {
            for spellings in list.split_whitespace() {
                let root = spellings.split('|').next().unwrap_or(spellings);
                for spelling in spellings.split('|') {
                    meanings.entry(spelling).or_insert(Meaning { root, sense });
                }
            }
        }
        meanings
    });
    MEANINGS.get(word).copied()
}
