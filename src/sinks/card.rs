//! What a person is shown of a message. Each service lays this out in its own way.
//!
//! Every text here is one line of bounded length, but still needs its service's escaping.

mod list;
mod words;

use jiff::tz::TimeZone;

use self::words::{MAX_NAME, MAX_VALUE, device_name, in_scope, label};
pub use self::{list::CardList, words::tidy};
use crate::model::{Event, Message, Reason, Severity, Status, Time, Trap, Varbind, spell_duration};

/// Twice the longest DisplayString, and small enough for every service once it is escaped.
const MAX_SUMMARY: usize = 512;
/// Far more than a link to the console needs. It too counts towards a message's size.
const MAX_URL: usize = 500;
const SHORTEST_QUOTE: usize = 4;

pub const LINK_TEXT: &str = "Open in Trapline";

/// The colour of a card.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Tone {
    Critical,
    Warning,
    Info,
    Good,
    Muted,
}

impl Tone {
    fn of(message: &Message) -> Self {
        // Only the device's own word shows that the fault is over.
        let is_repair = matches!(message.reason, Some(Reason::Cleared | Reason::Verified));
        match (message.status, message.severity) {
            (Status::Resolved, _) if is_repair => Self::Good,
            (Status::Resolved, _) | (_, Severity::Debug) => Self::Muted,
            (_, Severity::Critical) => Self::Critical,
            (_, Severity::Warning) => Self::Warning,
            (_, Severity::Info) => Self::Info,
        }
    }

    pub fn rgb(self) -> u32 {
        match self {
            Self::Critical => 0xd1242f,
            Self::Warning => 0xbf8700,
            Self::Info => 0x0969da,
            Self::Good => 0x1a7f37,
            Self::Muted => 0x6e7781,
        }
    }

    pub fn hex(self) -> String {
        format!("#{:06x}", self.rgb())
    }

    /// Colour for places that have none, such as a phone's notification.
    pub fn emoji(self) -> char {
        match self {
            Self::Critical => '🔴',
            Self::Warning => '🟠',
            Self::Info => '🔵',
            Self::Good => '🟢',
            Self::Muted => '⚪',
        }
    }
}

#[derive(Debug)]
pub struct Card {
    pub tone: Tone,
    /// The state in one word, such as `CRITICAL` or `RESOLVED`.
    pub label: String,
    pub device: Option<String>,
    pub summary: String,
    /// More about the state, such as how long the alert has been open.
    pub note: Option<String>,
    pub time: Time,
    pub facts: Vec<(&'static str, String)>,
    /// Whether the verdict is a guess. One of `facts` says so too.
    pub is_inferred: bool,
    /// A digest's messages, or the varbinds of a trap that no rule has put into words.
    list: CardList,
    pub url: Option<String>,
}

impl Card {
    pub fn of(message: &Message) -> Self {
        let mut card = Self {
            tone: Tone::of(message),
            label: label(message.status, message.severity, message.reason),
            device: None,
            summary: tidy(&message.summary, MAX_SUMMARY),
            note: note(message),
            time: message.time,
            facts: Vec::new(),
            is_inferred: false,
            list: CardList::default(),
            url: message.url.as_deref().and_then(link),
        };

        if let Some(event) = &message.event {
            card.add_event(message, event);
        }
        if let Some(digest) = &message.digest {
            card.list = CardList::of_digest(&digest.items, message.folded.unwrap_or_default());
            if digest.by_status.keys().eq([&Status::Resolved]) {
                // It is not green, because the alerts that it does not list may only have expired.
                card.tone = Tone::Muted;
            }
        }

        card.facts
            .push(("Time", local(card.time, "%Y-%m-%d %H:%M:%S %Z")));
        card
    }

    fn add_event(&mut self, message: &Message, event: &Event) {
        let trap = event.trap();

        // A reminder, an expiry or a resolution by hand comes later than its event, and keeps its
        // own time.
        let is_later =
            message.reminder || matches!(message.reason, Some(Reason::Expired | Reason::Manual));
        if !is_later {
            self.time = event.time;
        }

        self.add_device(trap);
        self.facts.push(("Severity", message.severity.to_string()));
        if let Some(name) = &trap.name {
            self.facts.push(("Trap", tidy(name, MAX_NAME)));
        } else if let Some(oid) = &trap.oid {
            self.facts.push(("Trap", tidy(&oid.to_string(), MAX_NAME)));
        }
        if !trap.labels.is_empty() {
            self.facts
                .push(("Labels", tidy(&trap.label_list(), MAX_VALUE)));
        }

        self.is_inferred = event.verdict().is_inferred();
        if self.is_inferred {
            self.facts
                .push(("Verdict", "a guess, inferred from the MIB".into()));
        }

        // With no rule to put the trap into words, the reader needs its varbinds.
        if event.verdict().rule.is_none() || self.is_inferred {
            let varbinds = trap.varbinds.iter();
            self.list =
                CardList::of_varbinds(varbinds.filter(|varbind| !self.shows(varbind, trap)));
        }
    }

    fn add_device(&mut self, trap: &Trap) {
        let name = device_name(trap.device, trap.device_name.as_deref());
        let in_full = if trap.device_name.is_some() && trap.device != Trap::SELF {
            format!("{name} ({})", trap.device)
        } else {
            name.clone()
        };

        self.facts.push(("Device", in_full));
        self.device = Some(in_scope(name, trap.scope.as_deref()));
    }

    /// Whether the summary has this varbind already, or it only names the device.
    fn shows(&self, varbind: &Varbind, trap: &Trap) -> bool {
        let name = varbind.name.as_deref();
        if name == Some("snmpTrapAddress") && varbind.text == trap.device.to_string() {
            return true;
        }

        // An inferred summary quotes text without its object's name. A short value could be in it
        // by chance.
        if self.is_inferred
            && varbind.text.len() >= SHORTEST_QUOTE
            && self.summary.contains(varbind.text.as_str())
        {
            return true;
        }

        // A summary may name a scalar without its `.0`.
        if let Some(name) = name
            && varbind.index.as_deref() == Some("0")
            && self.summary_has(name, &varbind.text)
        {
            return true;
        }
        self.summary_has(&varbind.instance(), &varbind.text)
    }

    fn summary_has(&self, name: &str, value: &str) -> bool {
        self.summary.contains(&format!("{name}={value}"))
    }

    /// `CRITICAL core-1`
    pub fn heading(&self) -> String {
        match &self.device {
            Some(device) => format!("{} {device}", self.label),
            None => self.label.clone(),
        }
    }

    /// The whole story in a line: `CRITICAL core-1: Fan 2 failed`.
    pub fn headline(&self) -> String {
        format!("{}: {}", self.heading(), self.summary)
    }

    /// The summary, the note and `list_bytes` of the list, as escaped lines.
    pub fn body(&self, list_bytes: usize, escape: impl Fn(&str) -> String) -> Vec<String> {
        let mut lines = vec![escape(&self.summary)];
        lines.extend(self.details(list_bytes, escape));
        lines
    }

    /// As `body`, for a layout that shows the summary elsewhere.
    pub fn details(&self, list_bytes: usize, escape: impl Fn(&str) -> String) -> Vec<String> {
        let note = self.note.as_deref().map(&escape);
        note.into_iter()
            .chain(self.list.fit(CardList::CHAT_LINES, list_bytes, escape))
            .collect()
    }
}

fn note(message: &Message) -> Option<String> {
    let alert = message.alert.as_ref()?;
    let age = spell_duration(message.time - alert.first_seen);
    let seen = match alert.count {
        0 | 1 => String::new(),
        count => format!(", reported {count} times"),
    };

    Some(match (message.status, message.reason) {
        (Status::Firing, _) if message.reminder => format!("Still open after {age}{seen}"),
        (Status::Firing, _) if alert.count > 1 => format!("Open for {age}{seen}"),
        (Status::Flapping, _) => "It keeps changing: nothing more is sent until it settles".into(),
        (Status::Resolved, Some(Reason::Expired)) => {
            let quiet = spell_duration(message.time - alert.last_seen);
            format!("Not reported for {quiet}. The fault may still be there")
        }
        (Status::Resolved, Some(Reason::Manual)) => {
            format!("Closed by hand after {age}. The device has not reported a repair")
        }
        (Status::Resolved, Some(Reason::Verified)) => {
            format!("Lasted at most {age}{seen}. No trap told of the repair")
        }
        (Status::Resolved, _) if alert.summary == message.summary => format!("Lasted {age}{seen}"),
        (Status::Resolved, _) => {
            format!(
                "Was: {} (lasted {age}{seen})",
                tidy(&alert.summary, MAX_VALUE)
            )
        }
        (Status::Notice, _) if message.repeats > 0 => match message.repeats {
            1 => "1 repeat was left out since the last notice".into(),
            repeats => format!("{repeats} repeats were left out since the last notice"),
        },
        _ => return None,
    })
}

/// Escapes the characters that end a link in some service's syntax. Returns `None` for a URL that
/// is not HTTP or is too long.
fn link(url: &str) -> Option<String> {
    let url = url::Url::parse(url).ok()?;
    if !matches!(url.scheme(), "http" | "https") {
        return None;
    }

    let url = url
        .as_str()
        .replace('|', "%7C")
        .replace('(', "%28")
        .replace(')', "%29");
    (url.len() <= MAX_URL).then_some(url)
}

/// A time in this machine's time zone.
pub fn local(time: Time, format: &str) -> String {
    let zone = TimeZone::try_system().unwrap_or(TimeZone::UTC);
    time.timestamp()
        .to_zoned_datetime(zone)
        .strftime(format)
        .to_string()
}
