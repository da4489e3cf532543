//! Who was rejected and why: counted, listed, and logged at a limited rate.

use std::{
    cmp::Reverse,
    collections::BTreeMap,
    net::IpAddr,
    sync::{Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use serde::Serialize;

use crate::{
    model::{Moment, Recent, Tick, Time},
    snmp::{RejectReason, Rejection},
};

const LISTED: usize = 1_000;
/// In each interval, a sender and reason get one line of the log.
const LOG_INTERVAL: Duration = Duration::from_secs(60);
/// The most lines in an interval, for all senders together.
const LINES_PER_INTERVAL: u32 = 20;

/// The datagrams from one sender that were rejected for one reason.
#[derive(Clone, Debug, Serialize)]
pub struct Reject {
    pub source: IpAddr,
    pub reason: RejectReason,
    pub count: u64,
    pub first_seen: Time,
    pub last_seen: Time,
    /// The cause of the latest, and a hint at the fix.
    pub detail: String,
    #[serde(skip)]
    quiet_until: Option<Tick>,
}

impl Reject {
    fn log(&self) {
        let so_far = match self.count {
            1 => String::new(),
            count => format!(" ({count} so far)"),
        };
        tracing::warn!(
            "rejected a datagram from {}{so_far}: {}: {}",
            self.source,
            self.reason,
            self.detail
        );
    }
}

pub struct Rejects(Mutex<RejectTable>);

struct RejectTable {
    listed: Recent<(IpAddr, RejectReason), Reject>,
    totals: BTreeMap<RejectReason, u64>,
    /// When the current interval of logging ends.
    interval_ends: Option<Tick>,
    /// The lines that were due in it, logged or not.
    lines: u32,
}

impl Default for Rejects {
    fn default() -> Self {
        Self(Mutex::new(RejectTable {
            listed: Recent::new(LISTED),
            totals: BTreeMap::new(),
            interval_ends: None,
            lines: 0,
        }))
    }
}

impl Rejects {
    pub(super) fn note(&self, now: Moment, source: IpAddr, rejection: Rejection) {
        let reason = rejection.reason;
        let mut table = self.lock();
        *table.totals.entry(reason).or_default() += 1;

        let mut reject = Reject {
            source,
            reason,
            count: 1,
            first_seen: now.time,
            last_seen: now.time,
            detail: rejection.detail,
            quiet_until: None,
        };
        if let Some(known) = table.listed.remove(&(source, reason)) {
            reject.count += known.count;
            reject.first_seen = known.first_seen;
            reject.quiet_until = known.quiet_until;
        }

        if reject.quiet_until.is_none_or(|until| until <= now.tick) && table.may_log(now.tick) {
            reject.quiet_until = Some(now.tick + LOG_INTERVAL);
            reject.log();
        }
        table.listed.insert((source, reason), reject);
    }

    /// The latest first.
    pub fn list(&self) -> Vec<Reject> {
        let mut list: Vec<_> = self
            .lock()
            .listed
            .iter()
            .map(|(_, reject)| reject.clone())
            .collect();
        list.sort_by_key(|reject| Reverse((reject.last_seen, reject.source, reject.reason)));
        list
    }

    pub fn total(&self, reason: RejectReason) -> u64 {
        self.lock().totals.get(&reason).copied().unwrap_or(0)
    }

    fn lock(&self) -> MutexGuard<'_, RejectTable> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl RejectTable {
    /// Counts a line against the interval's limit, and says whether it is within that.
    fn may_log(&mut self, now: Tick) -> bool {
        if self.interval_ends.is_none_or(|ends| ends <= now) {
            self.interval_ends = Some(now + LOG_INTERVAL);
            self.lines = 0;
        }

        self.lines = self.lines.saturating_add(1);
        if self.lines == LINES_PER_INTERVAL + 1 {
            tracing::warn!(
                "more datagrams are being rejected than are logged; `trapline rejects` lists them"
            );
        }
        self.lines <= LINES_PER_INTERVAL
    }
}
