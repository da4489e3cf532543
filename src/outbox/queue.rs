//! One queue of messages for one target or mail recipient: what goes next, and when.
//!
//! Whatever is chosen, a message never passes an earlier one about the same device and key.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use foldhash::{HashMap, HashSet};
use xxhash_rust::xxh3::xxh3_64;

use super::{Failure, Pace};
use crate::{
    model::{Id, Keyword, Moment, Severity, Text, Tick},
    records::OutboxEntry,
};

const FIRST_RETRY: Duration = Duration::from_secs(1);
/// Short, because a backlog waits this long after its target has come back.
const LONGEST_RETRY: Duration = Duration::from_secs(30);
/// A service's own wait is obeyed up to this; more is taken for a mistake.
const LONGEST_OBEYED_WAIT: Duration = Duration::from_secs(3600);
/// A message deferred this often may itself be the trouble. It then steps aside between its tries.
const STUBBORN_AFTER: u32 = 6;
const STUBBORN_REST: Duration = Duration::from_secs(60);
/// So few critical messages in a storm go on their own, ahead of the digest.
const CRITICAL_AHEAD: usize = 3;
/// The pause after a digest, so that a storm that lasts gives a few digests and not one a second.
const CALM_AFTER_DIGEST: Duration = Duration::from_secs(10);
/// For a period after a digest, more waiting than this are the storm's tail, and fold too.
const FEW_AFTER_DIGEST: usize = 5;

#[derive(Debug, PartialEq)]
pub enum Choice {
    Send(Vec<Id>),
    Fold(Vec<Id>),
}

#[derive(Debug, Default)]
pub struct Lane {
    pub recipient: Option<Text>,
    queue: BTreeMap<Id, OutboxEntry>,
    bulk: usize,
    /// The send that is under way, and its entries.
    pub in_flight: Option<(Id, Vec<Id>)>,
    /// When each send within the rate limit's period ended.
    sent: VecDeque<Tick>,
    not_before: Tick,
    last_digest: Option<Tick>,
    resting: HashMap<u64, Tick>,
    failures: u32,
    pub failing_since: Option<Moment>,
    pub last_error: Option<Text>,
}

impl Lane {
    pub fn new(recipient: Option<Text>) -> Self {
        Self {
            recipient,
            ..Self::default()
        }
    }

    pub fn queue(&self) -> &BTreeMap<Id, OutboxEntry> {
        &self.queue
    }

    pub fn bulk(&self) -> usize {
        self.bulk
    }

    pub fn push(&mut self, entry: OutboxEntry) {
        self.bulk += entry.bulk();
        self.queue.insert(entry.id, entry);
    }

    pub fn remove(&mut self, id: Id) -> Option<OutboxEntry> {
        self.queue
            .remove(&id)
            .inspect(|entry| self.bulk -= entry.bulk())
    }

    pub fn into_entries(self) -> impl Iterator<Item = OutboxEntry> {
        self.queue.into_values()
    }

    pub fn attempt(&mut self, id: Id) -> Option<&OutboxEntry> {
        let entry = self.queue.get_mut(&id)?;
        entry.attempts = entry.attempts.saturating_add(1);
        Some(entry)
    }

    /// When it may next send. None while a send is under way.
    pub fn free_at(&self, pace: &Pace) -> Option<Tick> {
        let limit = pace.rate_limit.and_then(|limit| {
            let oldest_counted = self.sent.len().checked_sub(limit.count as usize)?;
            Some(*self.sent.get(oldest_counted)? + limit.period)
        });
        self.in_flight
            .is_none()
            .then(|| limit.map_or(self.not_before, |free| free.max(self.not_before)))
    }

    /// What to do next, once the lane is free.
    pub fn choose(&mut self, now: Tick, pace: &Pace) -> Option<Choice> {
        self.resting.retain(|_, until| now < *until);
        if self.waiting().next().is_none() {
            if !self.queue.is_empty() {
                self.not_before = now + FIRST_RETRY;
            }
            return None;
        }
        let Some(limit) = pace.rate_limit else {
            return Some(Choice::Send(
                self.waiting()
                    .take(pace.batch)
                    .map(|entry| entry.id)
                    .collect(),
            ));
        };
        if !pace.folds {
            return Some(Choice::Send(self.most_severe(pace.batch)));
        }
        if let Some(tried) = self.waiting().find(|entry| entry.attempts > 0) {
            return Some(Choice::Send(vec![tried.id]));
        }
        let used = self
            .sent
            .iter()
            .rev()
            .take_while(|sent| now - **sent < limit.period)
            .count();
        let free = (limit.count as usize).saturating_sub(used);
        let critical = self.urgent(Severity::Critical);
        let is_stormy = self
            .last_digest
            .is_some_and(|sent| now - sent < limit.period);
        let room = if is_stormy {
            free.min(FEW_AFTER_DIGEST)
        } else {
            free
        };
        let fits = self.waiting().nth(room).is_none();
        let few_critical = (1..=CRITICAL_AHEAD).contains(&critical.len()) && critical.len() < free;
        Some(if fits || few_critical {
            let next = critical
                .first()
                .copied()
                .or_else(|| self.waiting().next().map(|entry| entry.id));
            Choice::Send(next.into_iter().collect())
        } else {
            Choice::Fold(self.waiting().map(|entry| entry.id).collect())
        })
    }

    fn waiting(&self) -> impl Iterator<Item = &OutboxEntry> {
        let rests = |entry: &OutboxEntry| {
            entry
                .subject()
                .is_some_and(|subject| self.resting.contains_key(&subject))
        };
        self.queue
            .values()
            .filter(move |entry| self.resting.is_empty() || !rests(entry))
    }

    /// The entries that share a subject with one of at least this severity, in order.
    /// Nothing passes a digest, as it may hold an earlier message on any subject.
    fn urgent(&self, severity: Severity) -> Vec<Id> {
        let passable = || {
            self.waiting()
                .map_while(|entry| Some((entry, entry.subject()?)))
        };
        let severe = passable().filter(|(entry, _)| entry.severity() >= severity);
        let subjects: HashSet<u64> = severe.map(|(_, subject)| subject).collect();
        passable()
            .filter(|(_, subject)| subjects.contains(subject))
            .map(|(entry, _)| entry.id)
            .collect()
    }

    fn most_severe(&self, count: usize) -> Vec<Id> {
        let mut levels = Severity::ALL
            .iter()
            .rev()
            .map(|severity| self.urgent(*severity));
        let mut ids = levels
            .find(|ids| !ids.is_empty())
            .unwrap_or_else(|| self.waiting().take(1).map(|entry| entry.id).collect());
        ids.truncate(count);
        ids
    }

    /// The entries to give up when the lane is over `limit`: whole subjects, the least severe first,
    /// and enough of them that this is seldom needed.
    pub fn least_severe(&self, limit: usize) -> Vec<Id> {
        let mut worst: HashMap<Option<u64>, Severity> = HashMap::default();
        for entry in self.queue.values() {
            let known = worst.entry(entry.subject()).or_insert(Severity::Debug);
            *known = entry.severity().max(*known);
        }
        // Earlier digests go first, or they would pile up.
        worst.insert(None, Severity::Debug);
        let untried = self.queue.values().filter(|entry| entry.attempts == 0);
        let mut ranked: Vec<_> = untried
            .map(|entry| (worst[&entry.subject()], entry.id, entry.bulk()))
            .collect();
        ranked.sort_unstable();
        let mut excess = self.bulk.saturating_sub(limit - limit / 10);
        let chosen = ranked.into_iter().take_while(|(_, _, bulk)| {
            let needed = excess > 0;
            excess = excess.saturating_sub(*bulk);
            needed
        });
        let mut ids: Vec<_> = chosen.map(|(_, id, _)| id).collect();
        ids.sort_unstable();
        ids
    }

    /// Sets the pace after a send has ended. `first` is its first entry, if it had any.
    pub fn note_result(
        &mut self,
        now: Moment,
        pace: &Pace,
        first: Option<Id>,
        result: &Result<(), Failure>,
    ) {
        let entry = first.and_then(|id| self.queue.get(&id));
        let mut wait = pace.gap;
        match result {
            Ok(()) | Err(Failure::Refused { .. }) => {
                if std::mem::take(&mut self.failures) >= STUBBORN_AFTER {
                    // So long a run of failures may have been the service's, and no message's.
                    self.resting.clear();
                }
                if let Some(limit) = pace.rate_limit {
                    while self
                        .sent
                        .front()
                        .is_some_and(|sent| now.tick - *sent >= limit.period)
                    {
                        self.sent.pop_front();
                    }
                    self.sent.push_back(now.tick);
                    if entry.is_some_and(|entry| entry.subject().is_none()) {
                        self.last_digest = Some(now.tick);
                        wait = wait.max(CALM_AFTER_DIGEST.min(limit.period / 4));
                    }
                }
            }
            Err(failure) => {
                self.failures = self.failures.saturating_add(1);
                wait = wait.max(failure.retry_after(self.failures, now.tick));
                let stubborn = entry
                    .filter(|entry| entry.attempts >= STUBBORN_AFTER)
                    .and_then(OutboxEntry::subject);
                if let (Failure::Deferred { wait: None, .. }, Some(subject)) = (failure, stubborn) {
                    self.resting.insert(subject, now.tick + STUBBORN_REST);
                }
            }
        }
        // Ticks are rounded down, and a strict service would count the missing fraction.
        self.not_before = now.tick + wait + Duration::from_millis(u64::from(!wait.is_zero()));
        self.note_health(now, result);
    }

    pub fn note_health(&mut self, now: Moment, result: &Result<(), Failure>) {
        self.last_error = result.as_ref().err().map(|failure| failure.cause().into());
        self.failing_since = result.is_err().then(|| self.failing_since.unwrap_or(now));
    }

    /// The config has changed, so what failed may work now.
    pub fn retry_soon(&mut self, now: Tick, pace: &Pace) {
        self.resting.clear();
        if self.failures > 0 {
            self.not_before = self.not_before.min(now + pace.gap.max(FIRST_RETRY));
        }
    }
}

impl Failure {
    /// How long to wait after so many failures in a row: doubling, with up to a quarter taken off
    /// so that daemons do not retry in step, and never less than the service asked for.
    pub fn retry_after(&self, failures: u32, now: Tick) -> Duration {
        let doubled = FIRST_RETRY.saturating_mul(1 << failures.saturating_sub(1).min(16));
        let jitter = (xxh3_64(&now.0.to_le_bytes()) % 250) as u32;
        let back_off = doubled.min(LONGEST_RETRY) * (1000 - jitter) / 1000;
        match self {
            Self::Deferred {
                wait: Some(wait), ..
            } => (*wait).clamp(FIRST_RETRY / 4, LONGEST_OBEYED_WAIT),
            _ => back_off,
        }
    }
}
