//! Running counts of what has come in since the start, for the console.

use std::{collections::VecDeque, net::IpAddr, time::Duration};

use foldhash::HashMap;
use serde::Serialize;

use crate::model::{Moment, Oid, Reading, Recent, Time};

const MINUTE: i64 = 60_000;
const KEPT_MINUTES: usize = 24 * 60;
/// Devices are counted for this long, which is as far back as "the noisiest" looks.
const DEVICE_MINUTES: usize = 60;
const DEVICES_PER_MINUTE: usize = 2_000;
const LISTED_UNNAMED: usize = 500;

#[derive(Debug)]
struct Minute {
    start: Time,
    /// In the order of `Severity::ALL`.
    by_severity: [u64; 4],
    devices: HashMap<IpAddr, u64>,
}

/// A notification that no MIB names.
#[derive(Clone, Debug, Serialize)]
pub struct Unnamed {
    pub oid: Oid,
    pub count: u64,
    pub last_seen: Time,
    pub last_device: IpAddr,
}

pub struct Activity {
    minutes: VecDeque<Minute>,
    unnamed: Recent<Oid, Unnamed>,
}

impl Default for Activity {
    fn default() -> Self {
        Self {
            minutes: VecDeque::new(),
            unnamed: Recent::new(LISTED_UNNAMED),
        }
    }
}

impl Activity {
    pub(super) fn count(&mut self, now: Moment, Reading { trap, verdict }: &Reading) {
        let start = minute_of(now.time);
        // A trap from just before the turn of the minute may come late. A clock set back may too.
        let is_current = |minute: &Minute| {
            start <= minute.start && minute.start - start <= Duration::from_secs(60)
        };
        if !self.minutes.back().is_some_and(is_current) {
            self.begin_minute(start);
        }
        if let Some(minute) = self.minutes.back_mut() {
            minute.by_severity[verdict.severity as usize] += 1;
            if let Some(count) = minute.devices.get_mut(&trap.device) {
                *count += 1;
            } else if minute.devices.len() < DEVICES_PER_MINUTE {
                minute.devices.insert(trap.device, 1);
            }
        }
        if let (Some(oid), None, None) = (&trap.oid, &trap.name, &verdict.rule) {
            let count = self.unnamed.remove(oid).map_or(0, |known| known.count) + 1;
            let unnamed = Unnamed {
                oid: oid.clone(),
                count,
                last_seen: now.time,
                last_device: trap.device,
            };
            self.unnamed.insert(oid.clone(), unnamed);
        }
    }

    fn begin_minute(&mut self, start: Time) {
        self.minutes.retain(|minute| minute.start < start);
        if self.minutes.len() == KEPT_MINUTES {
            self.minutes.pop_front();
        }
        self.minutes.push_back(Minute {
            start,
            by_severity: [0; 4],
            devices: HashMap::default(),
        });
        if let Some(old) = self.minutes.iter_mut().rev().nth(DEVICE_MINUTES) {
            old.devices = HashMap::default();
        }
    }

    /// The counts of the last so many minutes, up to a day's: oldest first, and with no gaps.
    pub fn minutes(&self, now: Time, count: usize) -> Vec<(Time, [u64; 4])> {
        let minute = |ago: usize| {
            let start = Time::from_millis(minute_of(now).millis() - ago as i64 * MINUTE);
            let found = self
                .minutes
                .binary_search_by_key(&start, |minute| minute.start);
            (
                start,
                found.map_or([0; 4], |at| self.minutes[at].by_severity),
            )
        };
        (0..count.min(KEPT_MINUTES)).rev().map(minute).collect()
    }

    /// Only a copy is made here, so that the adding up need not hold up the core.
    pub fn devices(&self, now: Time) -> DeviceCounts {
        let is_recent =
            |minute: &&Minute| (now - minute.start).as_secs() < 60 * DEVICE_MINUTES as u64;
        let recent = self.minutes.iter().rev().take_while(is_recent);
        DeviceCounts(recent.map(|minute| minute.devices.clone()).collect())
    }

    /// The most frequent first.
    pub fn unnamed(&self) -> Vec<Unnamed> {
        let mut list: Vec<_> = self
            .unnamed
            .iter()
            .map(|(_, unnamed)| unnamed.clone())
            .collect();
        list.sort_by(|a, b| (b.count, &a.oid).cmp(&(a.count, &b.oid)));
        list
    }
}

/// The events of each device, in each minute of the last hour.
pub struct DeviceCounts(Vec<HashMap<IpAddr, u64>>);

impl DeviceCounts {
    /// Each device with its total, the highest first.
    pub fn noisiest(self) -> Vec<(IpAddr, u64)> {
        let mut totals = HashMap::<IpAddr, u64>::default();
        for (device, count) in self.0.into_iter().flatten() {
            *totals.entry(device).or_default() += count;
        }
        let mut totals: Vec<_> = totals.into_iter().collect();
        totals.sort_unstable_by_key(|(device, count)| (std::cmp::Reverse(*count), *device));
        totals
    }
}

fn minute_of(time: Time) -> Time {
    Time::from_millis(time.millis().div_euclid(MINUTE) * MINUTE)
}
