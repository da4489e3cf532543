//! Chooses the entries that a queue sends next, and those that it gives up when it is full.

use foldhash::{HashMap, HashSet};

use super::Queue;
use crate::{
    model::{Id, Keyword, Severity, Tick},
    outbox::{Pace, RateLimit, failure::FIRST_RETRY},
    records::OutboxEntry,
};

/// Up to this many critical messages in a storm are sent singly, ahead of the digest.
const CRITICAL_AHEAD: usize = 3;
/// For one rate limit period after a digest, a backlog of more than this is folded even if the
/// limit has room for it. It is most likely the end of the same storm.
const FEW_AFTER_DIGEST: usize = 5;

#[derive(Debug, PartialEq)]
pub enum Choice {
    Send(Vec<Id>),
    /// Fold these into a digest, and send that.
    Fold(Vec<Id>),
}

impl Queue {
    /// What to do next, once the queue is free.
    pub fn choose(&mut self, now: Tick, pace: &Pace) -> Option<Choice> {
        self.postponed.retain(|_, until| now < *until);
        if self.waiting().next().is_none() {
            if !self.entries.is_empty() {
                // Every entry is postponed. Without a wait, the queue would be due again at once.
                self.not_before = now + FIRST_RETRY;
            }
            return None;
        }

        Some(match pace.rate_limit {
            None => Choice::Send(self.oldest(pace.batch)),
            Some(limit) if pace.folds => self.send_or_fold(now, limit),
            Some(_) => Choice::Send(self.most_severe(pace.batch)),
        })
    }

    /// Sends one message if the rate limit has room for the whole backlog, and folds it if not.
    fn send_or_fold(&self, now: Tick, limit: RateLimit) -> Choice {
        // A message that has been tried may have arrived, so it must not go into a digest.
        if let Some(tried) = self.waiting().find(|entry| entry.attempts > 0) {
            return Choice::Send(vec![tried.id]);
        }

        let free = self.sends_left(now, limit);
        let room = match self.last_digest {
            Some(sent) if now - sent < limit.period => free.min(FEW_AFTER_DIGEST),
            _ => free,
        };
        let backlog_fits = self.waiting().nth(room).is_none();

        // Critical messages go ahead only if that leaves a send for the digest.
        let critical = self.urgent(Severity::Critical);
        let few_critical = (1..=CRITICAL_AHEAD).contains(&critical.len()) && critical.len() < free;
        if !backlog_fits && !few_critical {
            return Choice::Fold(self.oldest(usize::MAX));
        }

        match critical.first() {
            Some(id) => Choice::Send(vec![*id]),
            None => Choice::Send(self.oldest(1)),
        }
    }

    /// The entries that are not postponed, in order.
    fn waiting(&self) -> impl Iterator<Item = &OutboxEntry> {
        self.entries
            .values()
            .filter(|entry| !self.is_postponed(entry))
    }

    fn is_postponed(&self, entry: &OutboxEntry) -> bool {
        // The first test spares the hashing of the subject in the usual case.
        !self.postponed.is_empty()
            && entry
                .subject()
                .is_some_and(|subject| self.postponed.contains_key(&subject))
    }

    fn oldest(&self, count: usize) -> Vec<Id> {
        self.waiting().take(count).map(|entry| entry.id).collect()
    }

    fn most_severe(&self, count: usize) -> Vec<Id> {
        for severity in Severity::ALL.iter().rev() {
            let mut ids = self.urgent(*severity);
            if !ids.is_empty() {
                ids.truncate(count);
                return ids;
            }
        }

        // A digest is at the front.
        self.oldest(1)
    }

    /// The entries that share a subject with one of at least this severity, in order.
    fn urgent(&self, severity: Severity) -> Vec<Id> {
        let subjects: HashSet<u64> = self
            .before_any_digest()
            .filter(|(entry, _)| entry.severity() >= severity)
            .map(|(_, subject)| subject)
            .collect();

        self.before_any_digest()
            .filter(|(_, subject)| subjects.contains(subject))
            .map(|(entry, _)| entry.id)
            .collect()
    }

    /// The entries that may be sent out of turn, each with its subject.
    ///
    /// Nothing passes a digest, as it may hold an earlier message on any subject.
    fn before_any_digest(&self) -> impl Iterator<Item = (&OutboxEntry, u64)> {
        self.waiting()
            .map_while(|entry| Some((entry, entry.subject()?)))
    }

    /// The entries to give up when the queue is over `limit`, in order.
    ///
    /// An entry ranks as the most severe on its subject, and the lowest ranks go first.
    pub fn least_severe(&self, limit: usize) -> Vec<Id> {
        let mut worst: HashMap<Option<u64>, Severity> = HashMap::default();
        for entry in self.entries.values() {
            let known = worst.entry(entry.subject()).or_insert(Severity::Debug);
            *known = entry.severity().max(*known);
        }
        // Earlier digests go first, or they would pile up.
        worst.insert(None, Severity::Debug);

        let untried = self.entries.values().filter(|entry| entry.attempts == 0);
        let mut ranked: Vec<_> = untried
            .map(|entry| (worst[&entry.subject()], entry.id, entry.bulk()))
            .collect();
        ranked.sort_unstable();

        // A tenth of the queue is freed as well, so that this is seldom needed.
        let mut excess = self.bulk.saturating_sub(limit - limit / 10);
        let mut ids = Vec::new();
        for (_, id, bulk) in ranked {
            if excess == 0 {
                break;
            }
            excess = excess.saturating_sub(bulk);
            ids.push(id);
        }

        ids.sort_unstable();
        ids
    }
}
