//! An event or a message as the SNMP notification that stands for it.

use crate::{
    mib,
    model::{Event, Id, Message, Oid, Reason},
    sinks::{card::Card, syslog},
    snmp::{Binding, Outgoing, Value, oids::TRAP_ENTERPRISE},
};

/// SYSLOG-MSG-MIB (RFC 5676), the standard way to put a line of text in a trap.
const SYSLOG_MSG: &[u32] = &[1, 3, 6, 1, 2, 1, 192];

pub struct OutboundTrap<'a> {
    pub id: Id,
    /// What it is about, which a digest lacks.
    pub event: Option<&'a Event>,
    pub outgoing: Outgoing,
}

impl<'a> OutboundTrap<'a> {
    /// The trap as it came.
    pub fn of_event(event: &'a Event) -> Self {
        let trap = event.trap();
        let outgoing = Outgoing {
            oid: trap.oid.clone().unwrap_or_else(|| Oid::new(&[0, 0])),
            uptime: event.uptime.unwrap_or(0),
            bindings: trap.varbinds.iter().map(mib::binding).collect(),
            ..Outgoing::default()
        };
        Self {
            id: event.id,
            event: Some(event),
            outgoing,
        }
    }

    /// The trap that caused the message, or its text if none did. An alert that expired has a trap,
    /// but to send that would raise it again.
    pub fn of_message(message: &'a Message) -> Self {
        let is_timed = matches!(message.reason, Some(Reason::Expired | Reason::Manual));
        let (id, event) = (message.id, message.event.as_ref());
        match event.filter(|event| event.source.is_some() && !is_timed) {
            Some(event) => Self {
                id,
                ..Self::of_event(event)
            },
            None => Self {
                id,
                event,
                outgoing: as_text(message),
            },
        }
    }

    /// Adds a varbind at the end, unless the trap has one of that name.
    pub fn append(&mut self, name: &[u32], value: Value) {
        if !self
            .outgoing
            .bindings
            .iter()
            .any(|binding| *binding.oid == *name)
        {
            self.outgoing.bindings.push(Binding {
                oid: Oid::new(name),
                value,
            });
        }
    }

    /// Keeps a v1 trap's enterprise field, as RFC 3584 does.
    pub fn append_enterprise(&mut self) {
        if let Some(enterprise) = self.event.and_then(|event| event.trap().enterprise.clone()) {
            self.append(TRAP_ENTERPRISE, Value::ObjectIdentifier(enterprise));
        }
    }
}

/// A syslogMsgNotification, with the ten columns that it must have.
fn as_text(message: &Message) -> Outgoing {
    let text = |text: &str| Value::OctetString(text.into());
    let columns = [
        Value::Integer(syslog::Facility::Daemon.code().into()),
        Value::Integer(syslog::level(message.severity, Some(message.status)).into()),
        Value::Gauge32(1),
        // The time, the host and the process may be left empty.
        text(""),
        text(""),
        text(syslog::APP_NAME),
        text(""),
        text(&message.status.to_string()),
        Value::Gauge32(0),
        text(&Card::of(message).headline()),
    ];
    let mib = Oid::new(SYSLOG_MSG);
    let bind = |(column, value)| Binding {
        oid: mib.child(&[1, 2, 1, column, 1]),
        value,
    };
    let bindings = (2..).zip(columns).map(bind).collect();
    Outgoing {
        oid: mib.child(&[0, 1]),
        bindings,
        ..Outgoing::default()
    }
}
