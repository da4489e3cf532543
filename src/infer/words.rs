//! What the words in a MIB's names say of health.

/// Words for a fault, and the words that end just that fault. The most telling come first.
const OPPOSITES: [(&str, &str); 12] = [
    ("down", "up"),
    ("off", "on"),
    ("offline", "online"),
    (
        "removed removal remove pulled absent missing",
        "inserted insertion insert present installed",
    ),
    (
        "lost loss unreachable",
        "found established regained reachable",
    ),
    ("disconnected disconnect", "connected connect reconnected"),
    ("inactive", "active"),
    ("unavailable", "available"),
    ("blocked", "unblocked"),
    ("rising", "falling"),
    ("asserted assert", "deasserted deassert"),
    ("open opened", "closed close"),
];

/// Faults that any word of `RECOVERED` ends.
const FAULTS: &str = "fail failed failure failing fault faulty error err bad broken abnormal alarm \
    alert problem critical major minor warning warn degraded exceed exceeded exceeds over under \
    high low hot overheat overload overloaded overflow shutdown timeout mismatch violation \
    conflict congested short stalled dead";
const RECOVERED: &str = "ok okay good normal clear cleared recover recovered recovery restore \
    restored resume resumed resolved fixed repaired healthy";
/// After a fault, as in `alarmOn` and `alarmOff`, these start and end it.
const STARTS: &str = "on set start started begin added raise raised detected occurred active";
const ENDS: &str = "off end ended stop stopped removed gone inactive";
/// Enum labels for a part in order, beside those above.
const WORKING: &str = "running operational functioning ready full";
const GRAVE: &str = "fail failed failure fault faulty broken critical major shutdown dead";
const FILLER: &str =
    "trap traps notification notifications notif notify event mib state status is has to";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Health {
    Bad,
    Good,
    Unknown,
}

/// A name or label, taken apart.
pub struct Phrase {
    pub health: Health,
    /// The words that say what it is about.
    subject: Vec<String>,
    /// The words that say what is, or was, wrong.
    faults: Vec<String>,
    /// The word that says that it is over.
    cure: Option<String>,
}

impl Phrase {
    pub fn of(name: &str) -> Self {
        let (mut subject, mut faults, mut cure) = (Vec::new(), Vec::new(), None);
        let mut negated = false;
        for word in split(name) {
            let after_fault = !faults.is_empty();
            match word.as_str() {
                "no" | "not" | "non" => negated = true,
                word if has(FILLER, word) || (after_fault && has(STARTS, word)) => {}
                text if is_cure(text) || (after_fault && has(ENDS, text)) => cure = Some(word),
                text if is_fault(text) => faults.push(word),
                _ => subject.push(word),
            }
        }
        let health = match (cure.is_some(), faults.is_empty(), negated) {
            (false, true, _) => Health::Unknown,
            (true, _, false) | (false, false, true) => Health::Good,
            (true, _, true) | (false, false, false) => Health::Bad,
        };
        Self {
            health,
            subject,
            faults,
            cure,
        }
    }

    /// For an enum label, which has a few more ways to say that all is well.
    pub fn of_label(label: &str) -> Health {
        let words = split(label);
        match Self::of(label).health {
            Health::Unknown if words.last().is_some_and(|word| has(WORKING, word)) => {
                if matches!(&*words[0], "no" | "not" | "non") {
                    Health::Bad
                } else {
                    Health::Good
                }
            }
            health => health,
        }
    }

    /// How surely this ends `fault`: the higher, the surer.
    pub fn ends(&self, fault: &Self) -> Option<u8> {
        if self.health != Health::Good
            || fault.health == Health::Good
            || self.subject != fault.subject
        {
            return None;
        }
        let cure = self.cure.as_deref().unwrap_or("ok");
        let names = |faults: &str| fault.faults.iter().any(|word| has(faults, word));
        let general = has(RECOVERED, cure);
        if OPPOSITES
            .iter()
            .any(|(faults, cures)| has(cures, cure) && names(faults))
            || fault.cure == self.cure
        {
            Some(3)
        } else if self.faults == fault.faults && (general || !self.faults.is_empty()) {
            Some(2)
        } else {
            // `tempAlarmCleared` ends `tempHigh`, but `tempLowCleared` does not.
            let vague = self
                .faults
                .iter()
                .all(|word| has("alarm alert fault error problem", word));
            (general && vague && fault.health == Health::Bad).then_some(1)
        }
    }

    pub fn is_grave(&self) -> bool {
        self.faults.iter().any(|word| has(GRAVE, word))
    }
}

/// `snmpTCPLink_down2` is `snmp`, `tcp`, `link`, `down2`.
pub fn split(name: &str) -> Vec<String> {
    let letters: Vec<_> = name.chars().collect();
    let mut spaced = String::new();
    for (at, letter) in letters.iter().enumerate() {
        let follows_capital = at > 0 && letters[at - 1].is_uppercase();
        let leads_word = letters.get(at + 1).is_some_and(|next| next.is_lowercase());
        if letter.is_uppercase() && (!follows_capital || leads_word) {
            spaced.push(' ');
        }
        spaced.push(letter.to_ascii_lowercase());
    }
    spaced
        .split([' ', '-', '_'])
        .filter(|word| !word.is_empty())
        .map(String::from)
        .collect()
}

pub fn is_filler(word: &str) -> bool {
    has("trap traps notification notifications notif mib", word)
}

pub fn has(list: &str, word: &str) -> bool {
    list.split_whitespace().any(|known| known == word)
}

fn is_fault(word: &str) -> bool {
    has(FAULTS, word) || OPPOSITES.iter().any(|(faults, _)| has(faults, word))
}

fn is_cure(word: &str) -> bool {
    has(RECOVERED, word) || OPPOSITES.iter().any(|(_, cures)| has(cures, word))
}
