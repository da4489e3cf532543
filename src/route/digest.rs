//! Folds many messages into one that accounts for them all.

use std::{cmp::Reverse, collections::BTreeMap, fmt::Display};

use crate::model::{Digest, DigestItem, Id, Message, Severity, Status, Time, clip};

/// Critical messages named in one digest. This many keep its JSON under a megabyte.
const NAMED_CRITICAL: usize = 1_000;
/// Others are named while the list is shorter than this, to give the flavour of a storm.
const NAMED_OTHERS: usize = 20;
const SUMMARY_CHARS: usize = 200;

pub fn fold<'a>(id: Id, time: Time, messages: impl Iterator<Item = &'a Message>) -> Message {
    let mut digest = Digest::default();
    let mut named: BTreeMap<Reverse<Severity>, Vec<DigestItem>> = BTreeMap::new();
    let mut name = |severity: Severity, item: &dyn Fn() -> Option<DigestItem>| {
        let items = named.entry(Reverse(severity)).or_default();
        if items.len() < room_for(severity) {
            items.extend(item());
        }
    };
    for message in messages {
        if let Some(earlier) = &message.digest {
            add(&mut digest.by_severity, &earlier.by_severity);
            add(&mut digest.by_status, &earlier.by_status);
            earlier.items.iter().for_each(|item| name(item.severity, &|| Some(item.clone())));
        } else {
            *digest.by_severity.entry(message.severity).or_default() += 1;
            *digest.by_status.entry(message.status).or_default() += 1;
            name(message.severity, &|| item(message));
        }
    }
    for item in named.into_values().flatten() {
        if digest.items.len() < room_for(item.severity) {
            digest.items.push(item);
        }
    }

    let folded = digest.by_severity.values().sum();
    let severity = digest.by_severity.keys().next_back().copied().unwrap_or(Severity::Info);
    let (by_severity, by_status) =
        (list(digest.by_severity.iter().rev()), list(digest.by_status.iter()));
    let summary = format!("{folded} messages: {by_severity} ({by_status})");
    Message {
        folded: Some(folded),
        digest: Some(digest),
        ..Message::new(id, time, Status::Digest, severity, summary.into())
    }
}

fn room_for(severity: Severity) -> usize {
    if severity == Severity::Critical { NAMED_CRITICAL } else { NAMED_OTHERS }
}

fn item(message: &Message) -> Option<DigestItem> {
    let event = message.event.as_ref()?;
    Some(DigestItem {
        id: message.id,
        time: message.time,
        status: message.status,
        reason: message.reason,
        severity: message.severity,
        device: event.trap().device,
        device_name: event.trap().device_name.clone(),
        key: event.verdict().key.clone(),
        summary: clip(&message.summary, SUMMARY_CHARS).into(),
    })
}

fn add<K: Ord + Copy>(totals: &mut BTreeMap<K, u64>, more: &BTreeMap<K, u64>) {
    for (key, count) in more {
        *totals.entry(*key).or_default() += count;
    }
}

fn list<'a, K: Display + 'a>(counts: impl Iterator<Item = (&'a K, &'a u64)>) -> String {
    counts.map(|(what, count)| format!("{count} {what}")).collect::<Vec<_>>().join(", ")
}
