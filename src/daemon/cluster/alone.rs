//! What a node does once it has been cut off for long: it has its local core deliver the critical
//! alerts. The cluster will get those traps too, later. Twice is better than never.

use crate::{
    daemon::{CoreError, Handle},
    model::{Action, Event, Moment, Severity},
    route::Router,
};

pub async fn deliver(daemon: &Handle, mut events: Vec<Event>) -> Result<(), CoreError> {
    // The mirror still has the cluster's silences, as they last were.
    let choose = |mirror: &Router, now| {
        events.retain(|event| match event.verdict().action {
            Action::Raise | Action::Notify => {
                event.verdict().severity == Severity::Critical
                    && !mirror.alerts().is_silenced(now, &event.reading)
            }
            Action::Clear => true,
            Action::Drop => false,
        });
        events
    };
    let events = daemon.core.ask(choose).await?;
    let deliver = |local: &mut Router, now: Moment| {
        for event in events {
            let verdict = event.verdict();
            let is_open = local.alerts().open().find(event.trap().device, &verdict.key).is_some();
            if is_open || verdict.action != Action::Clear {
                local.receive(now.at(event.time), event.into(), None);
            }
        }
    };
    daemon.local.with_router(deliver).await
}
