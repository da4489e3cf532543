mod access;
mod leniency;
mod properties;
mod sending;
mod usm;

use std::net::{IpAddr, Ipv4Addr};

use super::*;
use crate::{
    model::{Oid, Secret, Tick},
    source::Document,
};

const DEVICE: IpAddr = IpAddr::V4(Ipv4Addr::new(192, 0, 2, 7));
const PUBLIC: &str = "[[community]]\nname = 'public'\n";

fn oid(text: &str) -> Oid {
    text.parse().unwrap()
}

fn seconds(count: i64) -> Tick {
    Tick(count * 1000)
}

fn engine(seed: u8, boots: u32) -> LocalEngine {
    LocalEngine {
        id: LocalEngine::id_from([seed; 16]),
        boots,
        started: Tick(0),
    }
}

fn link_down() -> Outgoing {
    let bindings = vec![Binding {
        oid: oid("1.3.6.1.2.1.2.2.1.1.7"),
        value: Value::Integer(7),
    }];
    Outgoing {
        oid: oid("1.3.6.1.6.3.1.1.5.3"),
        uptime: 4200,
        bindings,
        ..Outgoing::default()
    }
}

fn inform() -> Outgoing {
    Outgoing {
        inform: true,
        ..link_down()
    }
}

/// What `reader` makes of a table, and the mistakes in it.
fn read<T>(toml: &str, reader: impl Fn(&mut crate::source::Table) -> T) -> (T, Vec<String>) {
    let document = Document::new("a.toml", toml);
    let read = reader(&mut document.root().unwrap());
    (
        read,
        document
            .take_diagnostics()
            .iter()
            .map(ToString::to_string)
            .collect(),
    )
}

fn originator(toml: &str, local: LocalEngine) -> Originator {
    let (credentials, mistakes) = read(toml, Credentials::read);
    assert_eq!(mistakes, [""; 0]);
    Originator::new(credentials.unwrap(), local)
}

/// A receiver with its config.
struct Station {
    access: Access,
    receiver: Receiver,
}

/// A [`Received`] that borrows nothing.
#[derive(Debug, Default)]
struct OwnedReceived {
    contents: Option<Contents>,
    uptime: Option<u32>,
    identity: Vec<u8>,
    rejection: Option<Rejection>,
    reply: Option<Vec<u8>>,
}

impl Station {
    fn new(toml: &str) -> Self {
        let (access, mistakes) = read(toml, Access::read);
        assert_eq!(mistakes, [""; 0]);
        Self {
            access,
            receiver: Receiver::new(engine(0xee, 3), 16),
        }
    }

    fn hear(&self, datagram: &[u8]) -> OwnedReceived {
        self.hear_at(Tick(0), datagram)
    }

    fn hear_at(&self, now: Tick, datagram: &[u8]) -> OwnedReceived {
        self.receiver
            .receive(&self.access, now, DEVICE, datagram, &mut Vec::new())
            .into()
    }
}

impl From<Received<'_>> for OwnedReceived {
    fn from(received: Received) -> Self {
        match received {
            Received::Notification(notification) => {
                let mut identity = Vec::new();
                notification.write_identity(&mut identity);
                Self {
                    contents: Some(notification.contents()),
                    uptime: notification.uptime,
                    identity,
                    rejection: None,
                    reply: notification.inform.map(|inform| inform.reply),
                }
            }
            Received::Probe { reply } => Self {
                reply: Some(reply),
                ..Self::default()
            },
            Received::Rejected { rejection, reply } => Self {
                rejection: Some(rejection),
                reply,
                ..Self::default()
            },
        }
    }
}

impl OwnedReceived {
    /// `event`, `probe`, or the reason for the rejection.
    fn verdict(&self) -> String {
        match (&self.contents, &self.rejection) {
            (Some(_), _) => "event".into(),
            (_, Some(rejection)) => rejection.reason.to_string(),
            _ => "probe".into(),
        }
    }

    fn detail(self) -> String {
        self.rejection.expect("a rejection").detail
    }

    #[track_caller]
    fn contents(self) -> Contents {
        self.contents
            .unwrap_or_else(|| panic!("no event: {:?}", self.rejection))
    }
}

#[test]
fn the_manual_explains_every_quirk_and_reason() {
    use crate::model::Keyword;
    let manual = include_str!("../../../docs/receiving.md");
    let quirks = quirk::Quirk::ALL.iter().map(|quirk| quirk.as_str());
    for word in quirks.chain(RejectReason::ALL.iter().map(|reason| reason.as_str())) {
        assert!(manual.contains(&format!("`{word}`")), "{word}");
    }
}
