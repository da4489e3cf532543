//! `exec`: runs a program for each message or event, with that on its standard input.

mod process;
mod traphandle;

use std::sync::{Arc, OnceLock};

use serde::Serialize;

use self::{
    process::{Ended, Program},
    traphandle::Traphandle,
};
use super::{Host, Sending, Sink, one_by_one, senders::Senders, snmp::notification::Notification};
use crate::{
    model::{Delivery, Event, keywords},
    outbox::{Failure, Pace},
    source::{Problem, Table},
};

/// From sysexits.h: the input is at fault.
const DATA_ERROR: i32 = 65;
/// sysexits.h's "try again", and a shell's "cannot run" and "not found".
const NOT_HANDLED: [i32; 3] = [75, 126, 127];

keywords! {
    enum Input {
        Json = "json",
        Traphandle = "traphandle",
    }
}

struct Exec {
    program: Program,
    /// None for JSON.
    traphandle: Option<Traphandle>,
    senders: Senders,
    host: OnceLock<Arc<Host>>,
}

pub fn read(table: &mut Table) -> Option<Arc<dyn Sink>> {
    let program = Program::read(table);
    let traphandle = match table.optional("format").unwrap_or(Input::Json) {
        Input::Traphandle => Some(Traphandle::read(table)),
        Input::Json => {
            for node in Traphandle::KEYS.iter().filter_map(|key| table.node(key)) {
                let problem = Problem::new(format!("`{}` has no use with JSON", node.key()));
                node.report(problem.hint("remove it, or set `format = \"traphandle\"`"));
            }
            None
        }
    };
    let senders = Senders::read(table);
    Some(Arc::new(Exec {
        program: program?,
        traphandle,
        senders,
        host: OnceLock::new(),
    }))
}

impl Exec {
    async fn run(
        &self,
        json: &(impl Serialize + Sync),
        notification: Notification<'_>,
    ) -> Result<(), Failure> {
        let event = notification.event;
        if !self.senders.admit(event) {
            return Ok(());
        }
        let input = match &self.traphandle {
            Some(format) => format.input(notification, self.host.get().map(Arc::as_ref)),
            None => serde_json::to_string(json)
                .map(|text| (text + "\n").into_bytes())
                .map_err(|error| Failure::Refused {
                    cause: error.to_string(),
                })?,
        };
        let community = event.and_then(|event| event.trap().community.as_ref());
        let ended = self.program.run(&input, community).await;
        let Ended { status, cause } = ended.map_err(|cause| Failure::Unreachable { cause })?;
        // snmptrapd ignores the status, so its handlers end with any, and expect no second run.
        let is_final = |code| match self.traphandle {
            Some(_) => !NOT_HANDLED.contains(&code),
            None => code == DATA_ERROR,
        };
        match status.code() {
            Some(0) => Ok(()),
            Some(code) if is_final(code) => Err(Failure::Refused { cause }),
            _ => Err(Failure::Deferred { cause, wait: None }),
        }
    }
}

impl Sink for Exec {
    /// A trap handler has no use for a digest, so a `rate_limit` only paces it.
    fn pace(&self) -> Pace {
        Pace {
            folds: self.traphandle.is_none(),
            ..Pace::UNLIMITED
        }
    }

    fn send<'a>(&'a self, deliveries: &'a [Delivery]) -> Sending<'a> {
        one_by_one(deliveries, |Delivery { message, .. }| {
            self.run(message, Notification::of_message(message))
        })
    }

    fn concern(&self) -> Option<String> {
        self.program.obstacle()
    }

    fn takes_events(&self) -> bool {
        true
    }

    fn feed<'a>(&'a self, events: &'a [Event]) -> Sending<'a> {
        one_by_one(events, |event| {
            self.run(event, Notification::of_event(event))
        })
    }

    fn needs_community(&self) -> bool {
        self.senders.needs_community()
            || self
                .traphandle
                .as_ref()
                .is_some_and(|format| format.pass_community)
    }

    fn attach(&self, host: &Arc<Host>) {
        self.host.get_or_init(|| host.clone());
    }
}
