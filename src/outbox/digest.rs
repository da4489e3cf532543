//! Folds many messages into one that accounts for them all.

use std::{cmp::Reverse, collections::BTreeMap, fmt::Display};

use foldhash::HashMap;

use crate::model::{Digest, DigestItem, Id, Message, Severity, Status, Time, clip, subject};

/// Critical messages named in one digest. This many keep its JSON under a megabyte.
const NAMED_CRITICAL: usize = 1_000;
/// Others are named while the list is shorter than this, to give the flavour of a storm.
const NAMED_OTHERS: usize = 20;
const SUMMARY_CHARS: usize = 200;

pub fn fold<'a>(id: Id, time: Time, messages: impl Iterator<Item = &'a Message>) -> Message {
    let (mut digest, mut items) = (Digest::default(), Vec::new());
    for message in messages {
        if let Some(earlier) = &message.digest {
            add(&mut digest.by_severity, &earlier.by_severity);
            add(&mut digest.by_status, &earlier.by_status);
            items.extend_from_slice(&earlier.items);
        } else {
            *digest.by_severity.entry(message.severity).or_default() += 1;
            *digest.by_status.entry(message.status).or_default() += 1;
            items.extend(item(message));
        }
    }
    mark_superseded(&mut items);
    digest.items = named(items);

    let folded = digest.by_severity.values().sum();
    let severity = digest
        .by_severity
        .keys()
        .next_back()
        .copied()
        .unwrap_or(Severity::Info);
    let (by_severity, by_status) = (
        list(digest.by_severity.iter().rev()),
        list(digest.by_status.iter()),
    );
    let summary = format!("{folded} messages: {by_severity} ({by_status})");
    Message {
        folded: Some(folded),
        digest: Some(digest),
        ..Message::new(id, time, Status::Digest, severity, summary.into())
    }
}

fn mark_superseded(items: &mut [DigestItem]) {
    let mut last_word = HashMap::<u64, Id>::default();
    // Each notice is news of its own, whatever its key.
    let is_of_alert = |item: &DigestItem| item.status != Status::Notice;
    for item in items.iter().filter(|item| is_of_alert(item)) {
        let last = last_word
            .entry(subject(item.device, &item.key))
            .or_insert(item.id);
        *last = item.id.max(*last);
    }
    for item in items.iter_mut().filter(|item| is_of_alert(item)) {
        item.superseded |= item.id < last_word[&subject(item.device, &item.key)];
    }
}

/// The most severe first. Within a severity: what still stands, what has ended, and what is old news.
fn named(mut items: Vec<DigestItem>) -> Vec<DigestItem> {
    items.sort_by_key(|item| {
        (
            item.superseded,
            Reverse(item.severity),
            item.status == Status::Resolved,
        )
    });
    let mut named = Vec::new();
    for item in items {
        if named.len() < room_for(item.severity) {
            named.push(item);
        }
    }
    named.sort_by_key(|item| Reverse(item.severity));
    named
}

fn room_for(severity: Severity) -> usize {
    if severity == Severity::Critical {
        NAMED_CRITICAL
    } else {
        NAMED_OTHERS
    }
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
        superseded: false,
    })
}

fn add<K: Ord + Copy>(totals: &mut BTreeMap<K, u64>, more: &BTreeMap<K, u64>) {
    for (key, count) in more {
        *totals.entry(*key).or_default() += count;
    }
}

fn list<'a, K: Display + 'a>(counts: impl Iterator<Item = (&'a K, &'a u64)>) -> String {
    counts
        .map(|(what, count)| format!("{count} {what}"))
        .collect::<Vec<_>>()
        .join(", ")
}
