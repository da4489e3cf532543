//! All that one notification says of itself, before it is compared with the others.

use foldhash::HashMap;

use super::{
    Ground, Meaning, Notification, Object, Role, WordModel,
    category::{OTHER, category, is_telling},
    description::Description,
    lexicon::Sense,
    phrase::{Health, Phrase},
    title, word_model,
    words::{Word, any_in, is_in, split, words},
};
use crate::model::{Severity, Text};

/// The logs of the word model's odds above which a notification that nothing else decides is a fault.
const ODDS_WITH_A_FAULT_WORD: f32 = -1.0;
const ODDS_WITH_A_HINT: f32 = -0.2;
const ODDS_UNAIDED: f32 = 1.5;
/// A module that gives more notifications than this one severity has not thought about it.
const MOST_WITH_ONE_SEVERITY: usize = 8;

/// Faults in which a part has stopped doing its job.
const BREAKDOWNS: &str =
    "fail fault bad broken dead down lost shutdown overheat unrecoverable tripped stop";
/// Parts that a device is the worse for lacking.
const REMOVABLE: &str =
    "fan supply psu ps card board module slot disk drive battery sensor controller";
/// Subjects that name no particular fault.
const GENERAL: &str = "generic general common system device element network ne equipment standard \
    std x nms fm manager management send table entry environment env application platform agent \
    node box unit service log syslog info informational custom other misc hardware software realtime rt";

pub struct Clues<'a> {
    pub source: &'a Notification<'a>,
    pub name: Phrase,
    pub description: Description,
    /// One for each of its objects.
    pub roles: Vec<Role>,
    /// The severity that its MIB gives it, where that can be trusted.
    pub stated: Option<Severity>,
    /// The word model's log of the odds of a fault.
    pub score: f32,
    worst_word: Option<Text>,
    pub category: &'static str,
    /// How many pieces at the start of its name are the vendor's or the module's.
    pub prefix: usize,
    /// Its name speaks of a state or a status.
    pub is_about_state: bool,
    /// What it means if no other notification ends it or is ended by it.
    pub meaning: Meaning,
    pub ground: Option<(Ground, Text)>,
    /// Its name says nothing of what is wrong, as with `alarmTrap` and `acmeEventNotification`.
    pub is_general: bool,
}

impl<'a> Clues<'a> {
    pub fn of_all(module: &str, traps: &'a [Notification<'a>], model: &WordModel) -> Vec<Self> {
        let module = words(module);
        let starts = count_starts(traps);
        let mut all: Vec<_> = traps
            .iter()
            .map(|trap| Self::of(trap, &module, model, &starts, traps.len()))
            .collect();

        let mut stated = all.iter().filter_map(|trap| trap.stated);
        let first = stated.next();
        if stated.clone().count() >= MOST_WITH_ONE_SEVERITY
            && stated.all(|other| Some(other) == first)
        {
            for trap in &mut all {
                trap.stated = None;
            }
        }

        // Only now, since a stated severity may just have been set aside.
        for trap in &mut all {
            (trap.meaning, trap.ground) = trap.decide();
        }
        all
    }

    fn of(
        source: &'a Notification<'a>,
        module: &[Word],
        model: &WordModel,
        starts: &HashMap<Vec<&str>, usize>,
        traps: usize,
    ) -> Self {
        let is_common = |start: &[&str]| {
            let count = starts.get(start).copied().unwrap_or(0);
            let is_first_word = start
                .iter()
                .all(|piece| !piece.starts_with(|c: char| c.is_ascii_uppercase()));
            count * 2 > traps
                || (is_first_word && (count * 5 > traps || start[0].len() <= 2) && count > 1)
        };
        let prefix = title::prefix(source.name, is_common);

        let name_words = words(source.name);
        let is_about_state = any_in(&name_words, "state status health result");
        let description = Description::of(source.description);
        let category = category(&name_words, module, &description.opening);

        let name = Phrase::from_words(name_words);
        let features = word_model::features(&name, &description);
        let mut clues = Self {
            source,
            stated: source.severity.or(description.severity),
            score: model.score(&features),
            worst_word: model.worst_word(&features).cloned(),
            name,
            description,
            roles: source.objects.iter().map(Object::role).collect(),
            category,
            prefix,
            is_about_state,
            meaning: Meaning::Notice,
            ground: None,
            is_general: false,
        };
        clues.is_general = clues.has_general_name();
        // One trap for all alarms has whichever category its description happens to mention.
        if clues.is_general && !clues.name.words.iter().any(is_telling) {
            clues.category = OTHER;
        }
        clues
    }

    /// The surest evidence is asked first: a recovery, a stated severity, the name, the word model.
    fn decide(&self) -> (Meaning, Option<(Ground, Text)>) {
        let by = |meaning, ground, word: &str| (meaning, Some((ground, Text::from(word))));
        let in_name = self.name.health();

        if let Some(word) = self.name.recovery().or_else(|| self.name.arrival()) {
            return by(Meaning::Notice, Ground::Name, &word.root);
        }
        if let Some(word) = self
            .description
            .recovery()
            .filter(|_| !self.names_fault() || self.stated == Some(Severity::Info))
        {
            return by(Meaning::Notice, Ground::Description, &word.root);
        }

        if self.is_idle_user() {
            return (Meaning::Notice, None);
        }
        if let Some(word) = self
            .name
            .removal()
            .filter(|_| self.is_of_hardware() && self.stated.is_none())
        {
            return by(Meaning::Fault, Ground::Name, &word.root);
        }

        // `acmeTrap61` has only its description to go by.
        let is_opaque = self.source.name.ends_with(|c: char| c.is_ascii_digit());
        let breakdown = self
            .description
            .fault()
            .filter(|word| word.is_in("fail dead"));

        match (self.stated, in_name) {
            // Some vendors leave a failure at their tool's default, which is "informational".
            (Some(Severity::Debug | Severity::Info), Some((Health::Bad, word)))
                if word.is_in("fail") =>
            {
                by(Meaning::Fault, Ground::Name, &word.root)
            }
            (Some(Severity::Debug | Severity::Info), None) if is_opaque && breakdown.is_some() => (
                Meaning::Fault,
                breakdown.map(|word| (Ground::Description, word.root.clone())),
            ),
            (Some(stated @ (Severity::Debug | Severity::Info)), _) => {
                by(Meaning::Notice, Ground::Stated, &stated.to_string())
            }
            (_, Some((Health::Good, word))) => by(Meaning::Notice, Ground::Name, &word.root),
            (Some(stated), _) => by(Meaning::Fault, Ground::Stated, &stated.to_string()),
            (None, Some((Health::Bad, word))) if !self.is_routine_alarm() => {
                by(Meaning::Fault, Ground::Name, &word.root)
            }
            _ if self.is_routine()
                || self.name.has(Sense::Change)
                || self.description.is_two_way() =>
            {
                (Meaning::Notice, None)
            }
            _ => match self.suspect_word() {
                Some(word) => by(Meaning::Fault, Ground::WordModel, word),
                None => (Meaning::Notice, None),
            },
        }
    }

    /// The less plainly the description tells of a fault, the surer the word model has to be.
    fn suspect_word(&self) -> Option<&str> {
        let plain = self
            .description
            .fault()
            .filter(|_| self.score > ODDS_WITH_A_FAULT_WORD);
        let hinted = self
            .description
            .hint_of_fault()
            .filter(|_| self.score > ODDS_WITH_A_HINT);
        let unaided = self
            .worst_word
            .as_deref()
            .filter(|_| self.score > ODDS_UNAIDED);
        plain.or(hinted).map(|word| &*word.root).or(unaided)
    }

    /// How bad it is, taken as a fault.
    pub fn severity(&self) -> Severity {
        let words = &self.name.words;
        if let Some(stated) = self.stated.filter(|stated| *stated >= Severity::Warning) {
            return stated;
        }
        if any_in(words, "warning minor noncritical degraded predictive") {
            return Severity::Warning;
        }

        if is_breakdown(self.category, words)
            || any_in(
                words,
                "critical major severe fatal emergency unrecoverable smoke fire",
            )
        {
            Severity::Critical
        } else {
            Severity::Warning
        }
    }

    /// Its name says what is wrong, as `fanFailure` does and `fanAlarm` does not.
    pub fn names_fault(&self) -> bool {
        self.name.is(Health::Bad) && !self.name.is_vague()
    }

    pub fn is_likely_fault(&self) -> bool {
        self.meaning == Meaning::Fault
    }

    /// Nothing in it says that all is well.
    pub fn may_be_fault(&self) -> bool {
        !self.name.is(Health::Good)
            && (self.name.is(Health::Bad) || self.description.recovery().is_none())
    }

    pub fn tells_of_recovery(&self) -> bool {
        let is_working = self.name.is(Health::Good) && self.description.fault().is_none();
        self.name.recovery().is_some()
            || is_working
            || (self.description.recovery().is_some() && self.name.is_vague())
    }

    /// Whether this recovery can say which of a fault's parts it is about, if the fault names one.
    pub fn can_name_part_of(&self, fault: &Self) -> bool {
        let objects = || fault.source.objects.iter().zip(&fault.roles);
        let mut identities = objects()
            .filter(|(_, role)| **role == Role::Identity)
            .map(|(object, _)| object)
            .peekable();
        let is_carried = |object: &Object| {
            let is_same_row = |own: &Object| !own.index.is_empty() && own.index == object.index;
            self.source
                .objects
                .iter()
                .any(|own| own == object || is_same_row(own))
        };
        identities.peek().is_none() || identities.any(is_carried)
    }

    pub fn is_about_log_in(&self) -> bool {
        any_in(
            &self.name.words,
            "login logon authentication logged password",
        ) && !any_in(&self.name.words, "server")
    }

    fn has_general_name(&self) -> bool {
        let own = words(&split(self.source.name)[self.prefix..].join(" "));
        let is_called_alarm = any_in(&own, "alarm alert event fault");
        let own = Phrase::from_words(own);
        // `systemStarted` says what has happened.
        let is_event_of_its_own = !is_called_alarm
            && (own.has(Sense::Present) || own.has(Sense::Absent) || own.has(Sense::Working));
        if !own.is_vague() || is_event_of_its_own {
            return false;
        }

        let subjects: Vec<_> = own
            .having(Sense::Subject)
            .filter(|word| !word.is_in(GENERAL))
            .collect();
        let is_of_alarm =
            |object: &Object| any_in(&words(object.name), "alarm alert event fault severity");
        match subjects[..] {
            [] => true,
            // The one word may be a product's name.
            [only] => {
                is_called_alarm
                    && !is_telling(only)
                    && !self.is_about_state
                    && self.source.objects.iter().any(is_of_alarm)
            }
            _ => false,
        }
    }

    /// It tells of a job that has ended, well or badly.
    pub fn is_completion(&self) -> bool {
        any_in(&words(self.source.name), "complete completed done")
            || self.source.name.contains("Finish")
    }

    fn is_of_hardware(&self) -> bool {
        is_in("power fan hardware storage", self.category) && any_in(&self.name.words, REMOVABLE)
    }

    /// `userSessionTimeout` is someone who has walked away.
    fn is_idle_user(&self) -> bool {
        let words = &self.name.words;
        let is_timeout = words
            .last()
            .is_some_and(|last| last.is_in("timeout expired"));
        is_timeout
            && any_in(words, "session idle")
            && any_in(words, "user idle cli web ssh telnet admin login")
    }

    /// Some vendors call every notification an alarm or an alert.
    fn is_routine_alarm(&self) -> bool {
        self.name.is_vague()
            && !any_in(&self.name.words, "fault error critical major minor warning")
            && self.is_routine()
    }

    /// Its name tells of something that people do, or that is meant to happen.
    pub fn is_routine(&self) -> bool {
        let routine = "info informational login logout logon logoff heartbeat keepalive test added deleted complete completed inserted enabled saved modified";
        any_in(&self.name.words, routine)
            || (self.name.has(Sense::Change) && any_in(&self.name.words, "configuration"))
    }
}

/// Whether the words say that a part which a device cannot do without has stopped.
pub fn is_breakdown(category: &str, words: &[Word]) -> bool {
    let is_vital = is_in("power fan temperature", category)
        || any_in(words, "disk drive raid card board supervisor");
    is_vital && any_in(words, BREAKDOWNS) && !any_in(words, "sensor test communication read")
}

/// For each start of a name, how many of the notifications have it.
fn count_starts<'a>(traps: &[Notification<'a>]) -> HashMap<Vec<&'a str>, usize> {
    /// No prefix is longer.
    const LONGEST: usize = 8;
    let mut starts = HashMap::default();
    for trap in traps {
        let pieces = split(trap.name);
        for length in 1..=pieces.len().min(LONGEST) {
            *starts.entry(pieces[..length].to_vec()).or_default() += 1;
        }
    }
    starts
}
