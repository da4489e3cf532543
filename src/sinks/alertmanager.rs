//! `alertmanager`: Prometheus Alertmanager's `POST /api/v2/alerts`.
//!
//! An alert is its labels there. So they come only from what a raise and its clear have in common,
//! and when they change, as `severity` can, the alert with the old ones is ended.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
    time::Duration,
};

use serde_json::{Value, json};
use tokio::sync::Mutex;

use super::{
    Sending, Sink,
    alert_name::{alert_name, short_key},
    card::{Card, List, tidy},
    http::Endpoint,
};
use crate::{
    model::{Delivery, Message, Status, Time, clip},
    outbox::{Failure, Pace},
    source::Table,
};

/// As Prometheus sends them.
const BATCH: usize = 64;
const REFRESH: Duration = Duration::from_secs(60);
/// An alert lasts this many refreshes, whatever Alertmanager's `resolve_timeout` is.
const REFRESHES_TO_LIVE: u32 = 4;
/// Nothing refreshes a notice, so it must outlast any usual `group_wait` and `group_interval`.
const NOTICE_LIFE: Duration = Duration::from_secs(600);
/// Past this many, an alert's old labels are not ended but left to lapse.
const MAX_REMEMBERED: usize = 100_000;
const MAX_LABEL: usize = 255;
const MAX_DETAILS: usize = 4_000;

struct Alertmanager {
    endpoint: Endpoint,
    refresh: Duration,
    /// By the alert's name.
    open: Mutex<HashMap<String, Sent>>,
}

/// What Alertmanager last took for an open alert.
#[derive(Clone)]
struct Sent {
    /// As JSON, which takes a fraction of a map's memory.
    labels: String,
    lapses: Time,
}

pub fn read(table: &mut Table) -> Option<Arc<dyn Sink>> {
    let endpoint = Endpoint::read(table);
    let refresh = table.optional_period("refresh");
    let (mut endpoint, refresh) = (endpoint?, refresh.unwrap_or(REFRESH));
    endpoint.end_path_with("/api/v2/alerts");
    Some(Arc::new(Alertmanager {
        endpoint,
        refresh,
        open: Mutex::default(),
    }))
}

impl Alertmanager {
    async fn post(&self, deliveries: &[Delivery], now: Time) -> Result<(), Failure> {
        let mut open = self.open.lock().await;
        // These count only once Alertmanager has taken them.
        let mut changes: HashMap<String, Option<Sent>> = HashMap::new();
        let mut alerts = Vec::new();
        for Delivery { message, .. } in deliveries {
            let labels = json!(labels(message));
            let Some(name) = lasting_name(message) else {
                alerts.push(alert(message, labels, now + NOTICE_LIFE));
                continue;
            };
            let lapses = now + self.refresh * REFRESHES_TO_LIVE;
            let sent = Sent {
                labels: labels.to_string(),
                lapses,
            };
            let before = changes.get(&name).map_or(open.get(&name), Option::as_ref);
            let old_labels = before
                .filter(|before| before.labels != sent.labels)
                .and_then(|before| serde_json::from_str(&before.labels).ok());
            let ended = message.time.min(now);
            if message.status == Status::Resolved {
                alerts.push(alert(message, old_labels.unwrap_or(labels), ended));
                changes.insert(name, None);
            } else {
                alerts.extend(old_labels.map(|labels| alert(message, labels, ended)));
                alerts.push(alert(message, labels, lapses));
                changes.insert(name, Some(sent));
            }
        }
        self.endpoint.deliver(&alerts.into()).await?;

        if open.len() >= MAX_REMEMBERED {
            open.retain(|_, sent| sent.lapses > now);
        }
        for (name, sent) in changes {
            open.remove(&name);
            let has_room = open.len() < MAX_REMEMBERED;
            open.extend(sent.filter(|_| has_room).map(|sent| (name, sent)));
        }
        Ok(())
    }
}

impl Sink for Alertmanager {
    fn pace(&self) -> Pace {
        Pace {
            folds: false,
            batch: BATCH,
            refresh: Some(self.refresh),
            ..Pace::UNLIMITED
        }
    }

    fn send<'a>(&'a self, deliveries: &'a [Delivery]) -> Sending<'a> {
        Box::pin(self.post(deliveries, jiff::Timestamp::now().into()))
    }
}

/// None for a message that tells of no lasting state.
fn lasting_name(message: &Message) -> Option<String> {
    message
        .alert
        .as_ref()
        .filter(|_| message.status != Status::Notice)
        .map(alert_name)
}

fn labels(message: &Message) -> BTreeMap<String, String> {
    let mut own = vec![("severity", message.severity.to_string())];
    let mut labels = BTreeMap::new();
    if let (Some(alert), Some(event)) = (&message.alert, &message.event) {
        let trap = event.trap();
        for (name, value) in trap.labels.iter().filter(|(_, value)| !value.is_empty()) {
            labels.insert(label_name(name), tidy(value, MAX_LABEL));
        }
        // A clear has another rule and trap than its raise, but the same key.
        let kind = alert.key.split('/').next().unwrap_or_default();
        let name = event.verdict().rule.as_ref().or(trap.name.as_ref());
        let name = name
            .filter(|_| message.status == Status::Notice)
            .map_or(kind, |name| name);
        own.extend([
            ("alertname", tidy(name, MAX_LABEL)),
            ("device", alert.device.to_string()),
            ("instance", tidy(&trap.device_label(), MAX_LABEL)),
            ("key", short_key(&alert.key)),
        ]);
    } else {
        own.push(("alertname", "digest".into()));
    }
    if lasting_name(message).is_none() {
        // In, out and in again are three notices, not one alert said three times.
        own.push(("notice", message.id.to_string()));
    }
    labels.extend(own.into_iter().map(|(name, value)| (name.into(), value)));
    labels
}

/// In the form `[a-zA-Z_][a-zA-Z0-9_]*`.
fn label_name(name: &str) -> String {
    let name = name.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
    if name.starts_with(|c: char| !c.is_ascii_digit()) {
        name
    } else {
        format!("_{name}")
    }
}

fn alert(message: &Message, labels: Value, ends: Time) -> Value {
    let card = Card::of(message);
    let open_since = message
        .alert
        .as_ref()
        .filter(|_| message.status != Status::Notice);
    // Alertmanager refuses one that ends before it starts, as it might after the clock has stepped.
    let starts = open_since
        .map_or(message.time, |alert| alert.first_seen)
        .min(ends);
    let description = card
        .note
        .into_iter()
        .chain(List::in_full(message))
        .collect::<Vec<_>>();
    let mut alert = json!({
        "labels": labels,
        "annotations": {
            "summary": card.summary,
            "description": clip(&description.join("\n"), MAX_DETAILS),
            "status": message.status,
        },
        "startsAt": starts,
        "endsAt": ends,
    });
    if let Some(reason) = message.reason {
        alert["annotations"]["reason"] = json!(reason);
    }
    if let Some(url) = card.url {
        alert["generatorURL"] = url.into();
    }
    alert
}
