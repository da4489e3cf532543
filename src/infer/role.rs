//! What an object is for in a notification, going by its name and type.

use super::{
    Object,
    category::is_telling,
    words::{Word, any_in, is_in, words},
};
use crate::model::ValueType;

const SECRET: &str = "password community secret passphrase psk key pin";
const TIME: &str = "time date timestamp stamp uptime utc datetime ticks duration age seconds";
const LOG: &str = "log history hist event trap notification message record seq sequence";
pub const ALARM: &str =
    "alarm alert fault error problem defect event trap notification condition probable";
const NUMBER: &str = "index id number no identifier serial sn seq sequence count counter";
const TEXT: &str = "text txt message string str info information detail details reason summary \
    data content contents description descr desc comment explanation args cause title";
const KIND: &str = "type code cause class category name kind oid title problem";
const IDENTITY: &str = "index id ident identifier name number no port interface slot unit bay address \
    ip mac location loc instance entity source object obj resource peer label vlan channel path \
    position pos shelf chassis card module ssid bssid gateway gw host \
    neighbor group line phase sensor zone domain uuid dn oid component lane member node fan psu \
    disk drive volume enclosure controller bus target user username ifindex bank outlet \
    trigger rule policy job ref";
/// Their numbers mean nothing without their type.
const PARTS: &str =
    "object entity ent resource source sensor component target physical contents fru unit";
const MEASURE: &str = "count counter total max high low threshold limit value val used free percent \
    percentage rate size usage reading amount capacity nums numbers cur of";
/// Says which device sent the trap, or what it is made of. The sender is known already.
const INVENTORY: &str =
    "version ver rev revision model vendor manufacturer contact firmware fqdn tag asset";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    /// Says which part: `ifIndex`, `fanName`.
    Identity,
    /// Says which alarm of many: `alarmType`.
    Kind,
    /// An alarm's number, which may be its kind or only its turn.
    AlarmNumber,
    /// A sentence.
    Message,
    /// Text that may say which part, or anything else.
    Text,
    /// A measurement or a reason: worth showing, but no part of a key.
    Detail,
    /// A secret, a time, a counter, a log row or the past.
    Noise,
}

impl Object<'_> {
    pub fn role(&self) -> Role {
        role(self)
    }
}

fn role(object: &Object) -> Role {
    let words = name_words(object.name);
    let Some((last, before)) = words.split_last() else {
        return Role::Noise;
    };
    // The first words are the vendor's and the module's, and say little of the object.
    let near = &before[before.len().saturating_sub(2)..];
    let is_text = object.wire == Some(ValueType::OctetString) && object.labels.is_empty();
    let is_of_alarm = any_in(near, ALARM);

    if is_noise(object, &words) {
        return Role::Noise;
    }
    if object.has_units
        || last.is_in(MEASURE)
        || (!is_text && last.is_in("number no") && any_in(before, MEASURE))
    {
        return Role::Detail;
    }
    let follows = |list: &str| near.last().is_some_and(|previous| previous.is_in(list));
    if last.is_in(NUMBER) {
        if follows("alarm alert fault error")
            || (is_of_alarm && follows("active list table entry session"))
        {
            return Role::AlarmNumber;
        }
        if follows(LOG) {
            return if last.is_in("id") {
                Role::AlarmNumber
            } else {
                Role::Noise
            };
        }
    }
    // UPS-MIB's `upsAlarmDescr` is the OID of a well-known alarm.
    let is_kind = last.is_in(KIND) || (!is_text && last.is_in("descr description"));
    if is_kind && (follows(ALARM) || follows("specific")) {
        return Role::Kind;
    }

    // `fanDescr` and `sensorType` are a part's, and `reasonDescr` and `reportType` are not.
    let is_of_part = follows(IDENTITY) || follows(PARTS) || near.last().is_some_and(is_telling);
    if last.is_in("descr description desc") && is_of_part && !follows("obj log") {
        return Role::Identity;
    }
    if is_text && last.is_in(TEXT) {
        return Role::Message;
    }
    if last.is_in("type") && follows(PARTS) {
        return Role::Identity;
    }
    if last.is_in(IDENTITY) || is_address(object) {
        return Role::Identity;
    }
    if is_text && !last.is_in("status state result severity level") {
        Role::Text
    } else {
        Role::Detail
    }
}

/// X.733's five event types, such as `equipmentAlarm`, are too coarse to tell two alarms apart.
pub fn is_telling_kind(kind: &Object) -> bool {
    let is_coarse =
        any_in(&name_words(kind.name), "class category") || (1..=12).contains(&kind.labels.len());
    !is_coarse
}

/// Whether a row with this index is a part, and not an entry in a log or a list of alarms.
pub fn is_row_of_part(index: &[&str]) -> bool {
    let is_turn = |name: &&str| {
        let words = name_words(name);
        let tail = &words[words.len().saturating_sub(3)..];
        any_in(tail, LOG)
            || any_in(tail, "alarm alert time timestamp timemark")
            || any_in(tail, "fault violation")
    };
    !index.is_empty() && !index.iter().any(is_turn)
}

fn is_noise(object: &Object, words: &[Word]) -> bool {
    let tail = &words[words.len().saturating_sub(2)..];
    let last = &tail[tail.len() - 1..];
    let is_counted = matches!(
        object.wire,
        Some(ValueType::TimeTicks | ValueType::Counter32 | ValueType::Counter64)
    );
    let is_plumbing = object
        .convention
        .is_some_and(|name| is_in("DateAndTime TimeStamp InetAddressType RowStatus", name));
    let is_own_device = is_in(
        "sysName sysDescr sysLocation sysContact sysObjectID snmpTrapAddress",
        object.name,
    ) || any_in(tail, INVENTORY)
        || (tail.len() == 2 && tail[0].is_in("system") && tail[1].is_in("location"))
        || (tail.len() == 2 && tail[0].is_in("address") && tail[1].is_in("type"))
        || (any_in(tail, "serial") && !any_in(words, "ap"));

    is_counted
        || is_plumbing
        || is_own_device
        || any_in(last, SECRET)
        || any_in(words, "password community secret")
        || any_in(last, TIME)
        || any_in(tail, "seq sequence seqno ordinal timestamp")
        || (any_in(tail, "time date") && any_in(last, "info string str text"))
        || any_in(&words[words.len().saturating_sub(3)..], "old prev previous")
}

fn is_address(object: &Object) -> bool {
    let conventions =
        "MacAddress PhysAddress InetAddress InterfaceIndex InterfaceIndexOrZero PhysicalIndex";
    object.wire == Some(ValueType::IpAddress)
        || object
            .convention
            .is_some_and(|name| is_in(conventions, name))
}

/// Without the edition at its end, as in `mtrapargsString02` and `alarmTextV2`.
pub fn name_words(name: &str) -> Vec<Word> {
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
    let mut words = words(stem);
    if stem.len() < name.len() && words.len() > 1 {
        words.pop_if(|last| last.root.len() == 1);
    }
    words
}

/// Whether a number after this word says which part, as in "fan 2".
pub fn is_part_word(word: &Word) -> bool {
    word.is_in(IDENTITY) || word.is_in("supply ps battery tray probe input contact pool tunnel")
}
