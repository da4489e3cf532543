//! `syslog`: an RFC 5424 line for each message or event.

mod link;

use std::sync::Arc;

use serde::Serialize;
use tokio::sync::Mutex;

use self::link::Link;
use super::{Sending, Sink, card::Card};
use crate::{
    model::{
        Delivery, Event, Keyword, MAX_DATAGRAM, Message, Severity, Status, Time, Trap, keywords,
    },
    outbox::{Failure, Pace},
    source::Table,
};

pub const APP_NAME: &str = "trapline";
/// Lines for one write to a stream, after which it is watched for a round trip.
const STREAM_BATCH: usize = 1_024;

keywords! {
    /// In the order of their codes.
    pub enum Facility {
        Kern = "kern", User = "user", Mail = "mail", Daemon = "daemon",
        Auth = "auth", Syslog = "syslog", Lpr = "lpr", News = "news",
        Uucp = "uucp", Cron = "cron", Authpriv = "authpriv", Ftp = "ftp",
        Ntp = "ntp", Audit = "audit", Alert = "alert", Clock = "clock",
        Local0 = "local0", Local1 = "local1", Local2 = "local2", Local3 = "local3",
        Local4 = "local4", Local5 = "local5", Local6 = "local6", Local7 = "local7",
    }
}

impl Facility {
    pub fn code(self) -> u8 {
        self as u8
    }
}

keywords! {
    enum Format {
        Text = "text",
        Json = "json",
    }
}

struct Syslog {
    link: Mutex<Link>,
    is_stream: bool,
    facility: Facility,
    format: Format,
    hostname: String,
}

/// What a line says, whether of a message or an event.
struct Entry<'a> {
    level: u8,
    time: Time,
    /// The message's status or the event's outcome.
    kind: &'static str,
    trap: Option<&'a Trap>,
    text: String,
}

pub fn read(table: &mut Table) -> Option<Arc<dyn Sink>> {
    let link: Option<Link> = table.required("address");
    let facility = table.optional("facility").unwrap_or(Facility::Daemon);
    let format = table.optional("format").unwrap_or(Format::Text);
    let hostname = nix::unistd::gethostname()
        .ok()
        .and_then(|name| name.into_string().ok());
    let fits = |name: &String| !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_graphic());
    let hostname = hostname.filter(fits).unwrap_or_else(|| "-".into());
    let is_stream = link.as_ref()?.is_tcp();
    Some(Arc::new(Syslog {
        link: Mutex::new(link?),
        is_stream,
        facility,
        format,
        hostname,
    }))
}

/// Syslog's severity. The end of an alert is a notice, so that it pages no one.
pub fn level(severity: Severity, status: Option<Status>) -> u8 {
    match (status, severity) {
        (Some(Status::Resolved), _) => 5,
        (_, Severity::Critical) => 2,
        (_, Severity::Warning) => 4,
        (_, Severity::Info) => 6,
        (_, Severity::Debug) => 7,
    }
}

impl<'a> Entry<'a> {
    fn of_message(message: &'a Message) -> Self {
        let card = Card::of(message);
        let note = card
            .note
            .as_ref()
            .map(|note| format!(" ({note})"))
            .unwrap_or_default();
        Self {
            level: level(message.severity, Some(message.status)),
            time: card.time,
            kind: message.status.as_str(),
            trap: message.event.as_ref().map(Event::trap),
            text: card.headline() + &note,
        }
    }

    fn of_event(event: &'a Event) -> Self {
        let (trap, verdict) = (event.trap(), event.verdict());
        let label = verdict.severity.as_str().to_uppercase();
        Self {
            level: level(verdict.severity, None),
            time: event.time,
            kind: event.outcome.as_str(),
            trap: Some(trap),
            text: format!("{label} {}: {}", trap.device_label(), verdict.summary),
        }
    }
}

impl Syslog {
    fn line(&self, entry: Entry, json: &impl Serialize) -> String {
        let Entry {
            level,
            time,
            kind,
            trap,
            text,
        } = entry;
        let priority = self.facility.code() * 8 + level;
        let device = trap
            .map(|trap| trap.device)
            .filter(|device| *device != Trap::SELF);
        let data = device.map_or_else(|| "-".into(), |device| format!("[origin ip=\"{device}\"]"));
        let (host, pid) = (&self.hostname, std::process::id());
        let header = format!("<{priority}>1 {time} {host} {APP_NAME} {pid} {kind} {data} ");
        let json = (self.format == Format::Json).then(|| serde_json::to_string(json).ok());
        // JSON that no datagram can hold gives way to the text.
        match json
            .flatten()
            .filter(|json| self.is_stream || header.len() + json.len() <= MAX_DATAGRAM)
        {
            Some(json) => header + &json,
            None if text.is_ascii() => header + &text,
            None => format!("{header}\u{feff}{text}"),
        }
    }

    async fn write(&self, lines: Vec<String>) -> Result<(), Failure> {
        let mut link = self.link.lock().await;
        let sent = link.send(&lines).await;
        sent.map_err(|error| Failure::Unreachable {
            cause: format!("cannot log to {link}: {error}"),
        })
    }
}

impl Sink for Syslog {
    /// Datagrams go one at a time, so that a failure repeats none that arrived.
    fn pace(&self) -> Pace {
        Pace {
            batch: if self.is_stream { STREAM_BATCH } else { 1 },
            ..Pace::UNLIMITED
        }
    }

    fn send<'a>(&'a self, deliveries: &'a [Delivery]) -> Sending<'a> {
        let line =
            |Delivery { message, .. }: &Delivery| self.line(Entry::of_message(message), message);
        Box::pin(async move { self.write(deliveries.iter().map(line).collect()).await })
    }

    fn takes_events(&self) -> bool {
        true
    }

    fn feed<'a>(&'a self, events: &'a [Event]) -> Sending<'a> {
        let line = |event: &Event| self.line(Entry::of_event(event), event);
        Box::pin(async move { self.write(events.iter().map(line).collect()).await })
    }
}
