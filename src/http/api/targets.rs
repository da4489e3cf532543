//! Tries a target with a message of its own, past the filters and the outbox.

use std::sync::Arc;

use axum::{
    Json,
    extract::{Path, State, rejection::PathRejection},
};
use futures_util::future::join_all;
use serde::{Deserialize, Serialize};

use super::{Error, Reply};
use crate::{
    config::Target,
    daemon::Handle,
    model::{
        Action, AlertView, Classes, Event, Handling, Id, Message, Outcome, Parcel, Reading,
        Severity, Status, Text, Time, Trap, Verdict,
    },
    source::Problem,
};

const KEY: &str = "trapline/test";

#[derive(Serialize, Deserialize)]
pub struct TestResult {
    pub ok: bool,
    pub results: Vec<Attempt>,
}

#[derive(Serialize, Deserialize)]
pub struct Attempt {
    pub recipient: Option<Text>,
    pub error: Option<String>,
}

pub async fn test(
    State(daemon): State<Handle>,
    name: Result<Path<String>, PathRejection>,
) -> Reply<TestResult> {
    let (Path(name), config) = (name.map_err(Error::bad_request)?, daemon.config());
    let names = config.targets.iter().map(|target| target.route.name.as_str());
    let target = config.target(&name);
    let target =
        target.ok_or_else(|| Error::not_found(Problem::unknown("target", &name, names)))?;
    let message = Arc::new(test_message(daemon.new_id().await?, daemon.clock.now().time, &name));
    let recipients = &target.route.recipients;
    let recipients =
        recipients.iter().cloned().map(Some).chain(recipients.is_empty().then_some(None));
    let parcels =
        recipients.map(|recipient| Parcel { message: message.clone(), recipient, follows: None });
    let results = join_all(parcels.map(|parcel| attempt(target, parcel))).await;
    Ok(Json(TestResult { ok: results.iter().all(|result| result.error.is_none()), results }))
}

async fn attempt(target: &Target, parcel: Parcel) -> Attempt {
    let sending = match target.route.feed {
        true => target.sink.feed(parcel.message.event.as_slice()),
        false => target.sink.send(std::slice::from_ref(&parcel)),
    };
    let error = target.finish(sending).await.err().map(|failure| failure.cause().into());
    Attempt { recipient: parcel.recipient, error }
}

/// A notice from Trapline itself, so that it opens nothing that would need to be resolved.
fn test_message(id: Id, time: Time, target: &str) -> Message {
    let (severity, key) = (Severity::Info, Text::from(KEY));
    let summary: Text = format!("Test message for the target {target}").into();
    let trap = Trap { device_name: Some("trapline".into()), ..Trap::from_device(Trap::SELF) };
    let verdict = Verdict {
        rule: None,
        action: Action::Notify,
        key: key.clone(),
        severity,
        classes: Classes::of(severity, false),
        summary: summary.clone(),
        handling: Handling::default(),
    };
    let alert = AlertView {
        id,
        device: trap.device,
        key,
        summary: summary.clone(),
        count: 1,
        first_seen: time,
        last_seen: time,
    };
    let reading = Arc::new(Reading { trap, verdict });
    let event = Event { id, time, source: None, uptime: None, outcome: Outcome::Notified, reading };
    Message {
        event: Some(event),
        alert: Some(alert),
        ..Message::new(id, time, Status::Notice, severity, summary)
    }
}
