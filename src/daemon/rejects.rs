//! Who was rejected and why: counted, listed, and logged at a limited rate.

use std::{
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
/// In each interval, one line for a sender and reason, and this many lines in all.
const LOG_INTERVAL: Duration = Duration::from_secs(60);
const LINES_PER_INTERVAL: u32 = 20;

#[derive(Clone, Debug, Serialize)]
pub struct Reject {
    pub source: IpAddr,
    pub reason: RejectReason,
    pub count: u64,
    pub first_seen: Time,
    pub last_seen: Time,
    /// The cause of the latest, and its likely mend.
    pub detail: String,
    #[serde(skip)]
    quiet_until: Option<Tick>,
}

struct Table {
    listed: Recent<(IpAddr, RejectReason), Reject>,
    totals: BTreeMap<RejectReason, u64>,
    /// When the current interval ends, and the lines logged in it.
    logged: Option<(Tick, u32)>,
}

pub struct Rejects(Mutex<Table>);

impl Default for Rejects {
    fn default() -> Self {
        Self(Mutex::new(Table {
            listed: Recent::new(LISTED),
            totals: BTreeMap::new(),
            logged: None,
        }))
    }
}

impl Rejects {
    pub(super) fn note(
        &self,
        now: Moment,
        source: IpAddr,
        Rejection { reason, detail }: Rejection,
    ) {
        let mut table = self.lock();
        *table.totals.entry(reason).or_default() += 1;
        let known = table.listed.remove(&(source, reason));
        let (count, first_seen, quiet_until) = known.map_or((0, now.time, None), |known| {
            (known.count, known.first_seen, known.quiet_until)
        });
        let mut reject = Reject {
            source,
            reason,
            count: count + 1,
            first_seen,
            last_seen: now.time,
            detail,
            quiet_until,
        };
        if quiet_until.is_none_or(|until| until <= now.tick) && table.may_log(now.tick) {
            reject.quiet_until = Some(now.tick + LOG_INTERVAL);
            let so_far = if count > 0 {
                format!(" ({} so far)", reject.count)
            } else {
                String::new()
            };
            tracing::warn!(
                "rejected a datagram from {source}{so_far}: {reason}: {}",
                reject.detail
            );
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
        list.sort_by_key(|reject| {
            std::cmp::Reverse((reject.last_seen, reject.source, reject.reason))
        });
        list
    }

    pub fn total(&self, reason: RejectReason) -> u64 {
        self.lock().totals.get(&reason).copied().unwrap_or(0)
    }

    fn lock(&self) -> MutexGuard<'_, Table> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Table {
    fn may_log(&mut self, now: Tick) -> bool {
        self.logged.take_if(|(ends, _)| *ends <= now);
        let (_, lines) = self.logged.get_or_insert((now + LOG_INTERVAL, 0));
        *lines = lines.saturating_add(1);
        if *lines == LINES_PER_INTERVAL + 1 {
            tracing::warn!(
                "more datagrams are being rejected than are logged; `trapline rejects` lists them"
            );
        }
        *lines <= LINES_PER_INTERVAL
    }
}
