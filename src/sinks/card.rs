//! What a person is shown of a message. Each service lays this out in its own way.
//!
//! Every text here is one line of bounded length, but still needs its service's escaping.

mod list;

use jiff::tz::TimeZone;

pub use self::list::List;
use crate::model::{
    AlertView, Event, Message, Reason, Severity, Status, Time, Trap, Varbind, clip, one_line,
    spell_duration,
};

/// Twice the longest DisplayString, and small enough for every service once it is escaped.
const MAX_SUMMARY: usize = 512;
const MAX_NAME: usize = 80;
const MAX_VALUE: usize = 255;
/// Far more than a link to the console needs. It too counts towards a message's size.
const MAX_URL: usize = 500;

pub const LINK_TEXT: &str = "Open in Trapline";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Tone {
    Critical,
    Warning,
    Info,
    Good,
    Muted,
}

impl Tone {
    fn of(severity: Severity) -> Self {
        match severity {
            Severity::Critical => Self::Critical,
            Severity::Warning => Self::Warning,
            Severity::Info => Self::Info,
            Severity::Debug => Self::Muted,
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
    /// What the label leaves unsaid.
    pub note: Option<String>,
    pub time: Time,
    pub facts: Vec<(&'static str, String)>,
    /// A digest's messages, or the varbinds of a trap that no rule has put into words.
    list: List,
    pub url: Option<String>,
}

impl Card {
    pub fn of(message: &Message) -> Self {
        let (tone, label) = state(message.status, message.severity, message.reason);
        let mut card = Self {
            tone,
            label,
            device: None,
            summary: tidy(&message.summary, MAX_SUMMARY),
            note: message
                .alert
                .as_ref()
                .and_then(|alert| note(message, alert)),
            time: message.time,
            facts: Vec::new(),
            list: List::default(),
            url: message.url.as_deref().and_then(link),
        };
        if let Some(event) = &message.event {
            card.add_event(message, event);
        }
        if let Some(digest) = &message.digest {
            card.list = List::of_digest(&digest.items, message.folded.unwrap_or_default());
            if digest.by_status.keys().eq([&Status::Resolved]) {
                // Not green: among those that it does not name, some may only have expired.
                card.tone = Tone::Muted;
            }
        }
        card.facts
            .push(("Time", local(card.time, "%Y-%m-%d %H:%M:%S %Z")));
        card
    }

    fn add_event(&mut self, message: &Message, event: &Event) {
        let trap = event.trap();
        // These tell of something later than their event.
        let timed =
            message.reminder || matches!(message.reason, Some(Reason::Expired | Reason::Manual));
        if !timed {
            self.time = event.time;
        }
        let name = device_name(trap.device, trap.device_name.as_deref());
        let is_named = trap.device_name.is_some() && trap.device != Trap::SELF;
        let in_full = if is_named {
            format!("{name} ({})", trap.device)
        } else {
            name.clone()
        };
        self.device = Some(name);
        self.facts.push(("Device", in_full));
        self.facts.push(("Severity", message.severity.to_string()));
        let oid = || trap.oid.as_ref().map(|oid| oid.to_string().into());
        self.facts.extend(
            trap.name
                .clone()
                .or_else(oid)
                .map(|name| ("Trap", tidy(&name, MAX_NAME))),
        );
        if !trap.labels.is_empty() {
            self.facts
                .push(("Labels", tidy(&trap.label_list(), MAX_VALUE)));
        }
        if event.verdict().rule.is_none() {
            let is_news = |varbind: &&Varbind| !self.shows(varbind, trap);
            self.list = List::of_varbinds(trap.varbinds.iter().filter(is_news));
        }
    }

    /// Whether the summary has this varbind already, or it only names the device.
    fn shows(&self, varbind: &Varbind, trap: &Trap) -> bool {
        let says = |name: &str| self.summary.contains(&format!("{name}={}", varbind.text));
        match varbind.name.as_deref() {
            Some("snmpTrapAddress") if varbind.text == trap.device.to_string() => true,
            name => {
                says(&varbind.instance())
                    || (varbind.index.as_deref() == Some("0") && name.is_some_and(says))
            }
        }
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
            .chain(self.list.fit(List::CHAT_LINES, list_bytes, escape))
            .collect()
    }
}

fn state(status: Status, severity: Severity, reason: Option<Reason>) -> (Tone, String) {
    match (status, reason) {
        (Status::Resolved, Some(Reason::Cleared)) => (Tone::Good, "RESOLVED".into()),
        (Status::Resolved, Some(Reason::Expired)) => (Tone::Muted, "EXPIRED".into()),
        (Status::Resolved, Some(Reason::Manual)) => (Tone::Muted, "CLOSED".into()),
        (Status::Resolved, None) => (Tone::Muted, "ENDED".into()),
        (Status::Flapping, _) => (Tone::of(severity), "FLAPPING".into()),
        (Status::Digest, _) => (Tone::of(severity), "DIGEST".into()),
        (Status::Firing | Status::Notice, _) => {
            (Tone::of(severity), severity.to_string().to_uppercase())
        }
    }
}

fn note(message: &Message, alert: &AlertView) -> Option<String> {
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

fn device_name(address: std::net::IpAddr, name: Option<&str>) -> String {
    match name {
        Some(name) => tidy(name, MAX_NAME),
        None if address == Trap::SELF => "trapline".into(),
        None => address.to_string(),
    }
}

/// In the form that no service's link syntax can misread.
fn link(url: &str) -> Option<String> {
    let url = url::Url::parse(url)
        .ok()
        .filter(|url| matches!(url.scheme(), "http" | "https"))?;
    let url = url
        .as_str()
        .replace('|', "%7C")
        .replace('(', "%28")
        .replace(')', "%29");
    (url.len() <= MAX_URL).then_some(url)
}

/// One line of at most `limit` characters, and never blank, which several services refuse.
pub fn tidy(text: &str, limit: usize) -> String {
    match one_line(&clip(text.trim(), limit)) {
        line if line.is_empty() => "(empty)".into(),
        line => line.into_owned(),
    }
}

/// A time in this machine's time zone.
pub fn local(time: Time, format: &str) -> String {
    let zone = TimeZone::try_system().unwrap_or(TimeZone::UTC);
    time.timestamp()
        .to_zoned_datetime(zone)
        .strftime(format)
        .to_string()
}
