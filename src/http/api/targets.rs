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
        Action, Delivery, Event, Id, Message, Outcome, Reading, Severity, Text, Time, Trap, Verdict,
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
    let names = config
        .targets
        .iter()
        .map(|target| target.route.name.as_str());
    let target = config.target(&name);
    let target =
        target.ok_or_else(|| Error::not_found(Problem::unknown("target", &name, names)))?;
    let message = Arc::new(test_message(
        daemon.new_id().await?,
        daemon.clock.now().time,
        &name,
    ));
    let recipients = &target.route.recipients;
    let recipients = recipients
        .iter()
        .cloned()
        .map(Some)
        .chain(recipients.is_empty().then_some(None));
    let deliveries = recipients.map(|recipient| Delivery {
        message: message.clone(),
        recipient,
        follows: None,
    });
    let results = join_all(deliveries.map(|delivery| attempt(target, delivery))).await;
    Ok(Json(TestResult {
        ok: results.iter().all(|result| result.error.is_none()),
        results,
    }))
}

async fn attempt(target: &Target, delivery: Delivery) -> Attempt {
    let sending = match target.route.feed {
        true => target.sink.feed(delivery.message.event.as_slice()),
        false => target.sink.send(std::slice::from_ref(&delivery)),
    };
    let error = target
        .finish(sending)
        .await
        .err()
        .map(|failure| failure.cause().into());
    Attempt {
        recipient: delivery.recipient,
        error,
    }
}

/// A notice from Trapline itself, so that it opens nothing that would need to be resolved.
fn test_message(id: Id, time: Time, target: &str) -> Message {
    let summary = format!("Test message for the target {target}").into();
    let verdict = Verdict::without_rule(Action::Notify, KEY.into(), Severity::Info, summary);
    let reading = Arc::new(Reading {
        trap: Trap::of_trapline(),
        verdict,
    });
    let event = Event {
        id,
        time,
        source: None,
        uptime: None,
        outcome: Outcome::Notified,
        reading,
    };
    Message::notice(id, &event, 0)
}
