//! Puts names in plain words.

use super::{
    category::is_telling,
    lexicon::{Sense, meaning},
    role::name_words,
    words::{Word, is_in, lower_case, split, words},
};
use crate::model::Text;

/// Words that a title does without.
const UNSAID: &str = "trap notification mib snmp rev indication";
/// The lexicon's first spelling of these words is the plain one, and the others are short for it.
const SHORT: &str = "alm alrm clr clrd crit dn dwn err errs excd flt chg chng chgd rsm recov rcvr thresh \
    thres thr thrsh thrshld thld thd cond evt ev lvl stat warn wrn hi lo msg unavail avail tmo oflow \
    succ dup disconn";
/// What has happened, in place of the bare verb.
const PAST: [(&str, &str); 20] = [
    ("fail", "failed"),
    ("detect", "detected"),
    ("clear", "cleared"),
    ("exceed", "exceeded"),
    ("recover", "recovered"),
    ("resume", "recovered"),
    ("restore", "restored"),
    ("remove", "removed"),
    ("insert", "inserted"),
    ("change", "changed"),
    ("occur", "occurred"),
    ("expire", "expired"),
    ("disconnect", "disconnected"),
    ("connect", "connected"),
    ("create", "created"),
    ("delete", "deleted"),
    ("add", "added"),
    ("raise", "raised"),
    ("assert", "asserted"),
    ("deassert", "deasserted"),
];
/// Acronyms that have a vowel, and so could be taken for words.
const ACRONYMS: &str = "ac acl aaa ais ap api aps arp ats atm bios cpu crc dimm ecc eigrp erps fru gre ha \
    icmp id ids igmp ike io ip ips ipsec irf isdn isis lacp lag lan ldap led lof lop los lun mac mep mtu nat nic \
    oam ok olt onu ont os ospf pdu pim poe pse psu qos raid rai ram rdi rip rssi sas sata scsi sim sip sla ssid \
    udp ups url usb wan wlan bpdu dos ber";

/// How many pieces at the start of `name` are the vendor's or the module's prefix. `is_common` says
/// whether many of the module's names start so.
pub fn prefix(name: &str, is_common: impl Fn(&[&str]) -> bool) -> usize {
    let pieces = split(name);
    let says_something = |piece: &&str| {
        piece.len() > 1
            && piece.starts_with(char::is_alphabetic)
            && !is_unsaid(&lower_case(piece))
            && **piece != *"Event"
    };
    let mut prefix = 0;

    while prefix < pieces.len() && is_common(&pieces[..=prefix]) {
        let piece = pieces[prefix];
        let word = &words(piece)[0];
        let is_unknown = word.sense == Sense::Subject
            && !is_telling(word)
            && meaning(&word.root).is_none()
            && !is_in("ip cpu ups", &word.root);
        let left = pieces[prefix + 1..]
            .iter()
            .filter(|piece| says_something(piece))
            .count();
        // `hh3c` is three pieces.
        let continues_first = pieces[..=prefix]
            .iter()
            .all(|piece| !piece.starts_with(|c: char| c.is_ascii_uppercase()));
        let is_spare = if continues_first {
            left >= 1
        } else {
            left >= 3
        };
        if !(word.sense == Sense::Filler || is_unknown) || !is_spare {
            break;
        }
        prefix += 1;
    }
    prefix
}

/// `jnxPowerSupplyFailure`, without its first piece, is "Power supply failure".
pub fn title(name: &str, prefix: usize) -> String {
    let pieces = split(name);
    let mut plain: Vec<Text> = pieces[start_of_title(&pieces, prefix)..]
        .iter()
        .map(|piece| plain_word(piece))
        .collect();
    // `acmeTrap46` has nothing else to be called by.
    if !plain
        .last()
        .is_some_and(|last| last.starts_with(|c: char| c.is_ascii_digit()))
        || plain.len() > 3
    {
        plain.retain(|word| !is_unsaid(word));
    }
    plain.dedup();
    if plain.len() > 1 && plain.last().is_some_and(|last| last == "event") {
        plain.pop();
    }
    if plain.len() > 1 && plain[0] == "event" {
        plain.remove(0);
    }
    if let Some(last) = plain.last_mut()
        && let Some((_, past)) = PAST.iter().find(|(verb, _)| verb == last)
    {
        *last = Text::const_new(past);
    }

    let mut title = join(&plain);
    if title.is_empty() {
        return "Event".into();
    }
    title[..1].make_ascii_uppercase();
    title
}

/// In a module about pumps every name starts with `pump`, and "Failed" alone would not say what.
fn start_of_title(pieces: &[&str], prefix: usize) -> usize {
    /// A piece that is shorter is a vendor's initials.
    const SHORTEST_WORD: usize = 4;
    let (before, rest) = pieces.split_at(prefix.min(pieces.len()));
    let rest = words(&rest.join(" "));
    let says_what = rest
        .iter()
        .any(|word| matches!(word.sense, Sense::Subject | Sense::Alarm));

    let is_word = |piece: &&str| piece.len() >= SHORTEST_WORD && !is_unsaid(&lower_case(piece));
    match before.iter().rposition(is_word) {
        Some(word) if !says_what => word,
        _ => before.len(),
    }
}

/// A title that a state is to follow: "Fan status changed" is "Fan".
pub fn subject_of(title: &str) -> &str {
    let mut subject = title;
    while let Some((before, last)) = subject.rsplit_once(' ')
        && is_in(
            "changed changes change state status transition oper operational",
            last,
        )
    {
        subject = before;
    }
    subject
}

/// `notFunctioning` is "not functioning".
pub fn plain_label(label: &str) -> String {
    let plain: Vec<Text> = split(label).into_iter().map(plain_word).collect();
    join(&plain)
}

/// What to call a bare number: "slot" for `hwEntitySlotIndex`.
pub fn caption(object: &str) -> Text {
    if object.ends_with("ifIndex") || object.ends_with("IfIndex") {
        return "interface".into();
    }

    let says_what = |word: &&Word| {
        let is_noun =
            word.sense == Sense::Subject || word.is_in("status state threshold level limit");
        let is_word = word.root.len() > 2 && word.root.starts_with(char::is_alphabetic);
        is_noun && is_word && !word.is_in("index number value val identifier int gen obj")
    };
    match name_words(object).iter().rfind(says_what) {
        Some(word) => plain_word(&word.root),
        None => "number".into(),
    }
}

fn is_unsaid(word: &str) -> bool {
    meaning(word).is_some_and(|known| is_in(UNSAID, known.root))
}

fn plain_word(piece: &str) -> Text {
    let lower = lower_case(piece);
    if piece.len() == 1 {
        return piece.into();
    }
    if let Some(known) = meaning(&lower) {
        let is_short = is_in(SHORT, &lower)
            || (known.sense == Sense::Subject && lower.len() < known.root.len());
        if is_short {
            return Text::const_new(known.root);
        }
    }

    let has_vowel = lower.contains(['a', 'e', 'i', 'o', 'u', 'y']);
    let is_capitals = piece.len() <= 4
        && piece.bytes().all(|byte| byte.is_ascii_uppercase())
        && meaning(&lower).is_none();
    if !has_vowel || is_capitals || is_in(ACRONYMS, &lower) {
        lower.to_ascii_uppercase()
    } else {
        lower
    }
}

/// A number stays on its acronym, as in `DS1`.
fn join(words: &[Text]) -> String {
    let mut joined = String::new();
    for word in words {
        let is_suffix = word.starts_with(|c: char| c.is_ascii_digit())
            && joined.ends_with(|c: char| c.is_ascii_uppercase());
        if !joined.is_empty() && !is_suffix {
            joined.push(' ');
        }
        joined.push_str(word);
    }
    joined
}
