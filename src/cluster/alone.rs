//! What a node does once it has been cut off for long: it has its local core deliver the critical
//! alerts. The cluster will get those traps too, later. Twice is better than never.

use std::{collections::BTreeSet, net::IpAddr};

use super::spool::{Backlog, Reader};
use crate::{
    daemon::{CoreError, Handle},
    engine::Engine,
    model::{Action, Event, Moment, Severity, Text, Trap},
    records::Item,
};

/// Beyond so many, the cluster is not told to correct a resolution.
const MOST_RESOLVED: usize = 100_000;

/// Alerts by device and key. The cluster may know that they are open again.
pub type Resolved = BTreeSet<(IpAddr, Text)>;

pub struct Alone {
    reader: Reader,
}

impl Alone {
    /// Starts with what the cluster had decided and not delivered. `reader` has the traps since.
    pub async fn start(daemon: &Handle, reader: Reader) -> Result<Self, CoreError> {
        let mut items = daemon
            .core
            .ask(|mirror, _| mirror.undelivered_critical())
            .await?;
        items.retain(is_the_clusters);
        daemon
            .local
            .with_engine(|local, now| local.adopt(now, items))
            .await?;
        Ok(Self { reader })
    }

    pub async fn deliver(
        &mut self,
        daemon: &Handle,
        backlog: &Backlog,
        resolved: &mut Resolved,
    ) -> Result<(), CoreError> {
        while let Some(events) = self.reader.read(daemon, backlog) {
            let events = daemon
                .core
                .ask(|mirror, now| choose(events, mirror, now))
                .await?;
            for (alert, is_over) in daemon
                .local
                .with_engine(|local, now| decide(events, local, now))
                .await?
            {
                if !is_over {
                    resolved.remove(&alert);
                } else if resolved.len() < MOST_RESOLVED {
                    resolved.insert(alert);
                }
            }
        }
        Ok(())
    }
}

/// The mirror still has the cluster's silences, as they last were.
fn choose(mut events: Vec<Event>, mirror: &Engine, now: Moment) -> Vec<Event> {
    events.retain(|event| match event.verdict().action {
        Action::Raise | Action::Notify => {
            event.verdict().severity == Severity::Critical
                && !mirror.alerts().is_silenced(now, &event.reading)
        }
        Action::Clear => true,
        Action::Drop => false,
    });
    events
}

/// Returns each alert that was raised or cleared, and whether it was the second.
fn decide(events: Vec<Event>, local: &mut Engine, now: Moment) -> Vec<((IpAddr, Text), bool)> {
    let mut changes = Vec::new();
    for event in events {
        let (device, key, action) = (
            event.trap().device,
            event.verdict().key.clone(),
            event.verdict().action,
        );
        if action == Action::Clear && local.alerts().open().find(device, &key).is_none() {
            continue;
        }
        local.receive(now.at(event.time), event.into(), None);
        if action != Action::Notify {
            changes.push(((device, key), action == Action::Clear));
        }
    }
    changes
}

/// What a node has said of itself while it was on its own stays its own.
pub fn is_the_clusters(item: &Item) -> bool {
    match item {
        Item::Cursor(_) | Item::Clock(_) => false,
        _ => item
            .event()
            .is_none_or(|event| event.trap().device != Trap::SELF),
    }
}
