//! The open alerts, indexed by id, by device and key, and by deadline; and which of them have
//! changed since they were last saved.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::IpAddr,
};

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::{Alert, Settings};
use crate::model::{Id, Severity, Text, Tick};

/// A device's last coldStart or warmStart, kept for as long as it has open alerts.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Restart {
    pub device: IpAddr,
    pub event: Id,
}

/// What has to be saved.
#[derive(Debug)]
pub enum Changed {
    Alert(Box<Alert>),
    Closed(Id),
    Restart(Restart),
    RestartForgotten(IpAddr),
}

#[derive(Debug)]
struct Slot {
    alert: Alert,
    timer: Option<Tick>,
    bulk: usize,
}

#[derive(Debug, Default)]
struct Device {
    by_key: HashMap<Text, Id>,
    bulk: usize,
    last_announced: Id,
    restarted: Option<Id>,
}

#[derive(Debug, Default)]
pub struct OpenAlerts {
    slots: BTreeMap<Id, Box<Slot>>,
    bulk: usize,
    by_severity: [usize; 4],
    devices: HashMap<IpAddr, Device>,
    timers: BTreeSet<(Tick, Id)>,
    muted: BTreeSet<Id>,
    changed: Vec<Changed>,
    /// Alerts of which only the count has risen. They are saved together, now and then.
    tallied: foldhash::HashSet<Id>,
}

impl OpenAlerts {
    pub fn len(&self) -> usize {
        self.slots.len()
    }

    pub fn count(&self, severity: Severity) -> usize {
        self.by_severity[severity as usize]
    }

    pub fn has_room_for(&self, device: IpAddr, settings: &Settings) -> bool {
        let own = self.devices.get(&device).map_or(0, |device| device.bulk);
        self.bulk < settings.max_open && own < settings.max_open_per_device
    }

    /// The alert under this key, and the device's last restart.
    pub fn find(&self, device: IpAddr, key: &str) -> Option<(Id, Option<Id>)> {
        let device = self.devices.get(&device)?;
        Some((*device.by_key.get(key)?, device.restarted))
    }

    pub fn get(&self, id: Id) -> Option<&Alert> {
        self.slots.get(&id).map(|slot| &slot.alert)
    }

    /// Newest first, starting below `before`.
    pub fn before(&self, before: Id) -> impl Iterator<Item = &Alert> {
        self.slots
            .range(..before)
            .rev()
            .map(|(_, slot)| &slot.alert)
    }

    pub fn muted(&self) -> Vec<Id> {
        self.muted.iter().copied().collect()
    }

    /// For a change that is not worth a write of its own. It may put the deadline later, not earlier:
    /// a timer that fires too soon is simply set again.
    pub fn tally(&mut self, id: Id, change: impl FnOnce(&mut Alert) -> bool) -> bool {
        let tallied = self
            .slots
            .get_mut(&id)
            .is_some_and(|slot| change(&mut slot.alert));
        if tallied {
            self.tallied.insert(id);
        }
        tallied
    }

    /// Takes an alert out to be changed. It must then be given to `put` or `close`.
    pub fn take(&mut self, id: Id) -> Option<Alert> {
        let slot = self.slots.remove(&id)?;
        if let Some(timer) = slot.timer {
            self.timers.remove(&(timer, id));
        }
        self.muted.remove(&id);
        self.bulk -= slot.bulk;
        self.by_severity[slot.alert.severity() as usize] -= 1;
        if let Some(device) = self.devices.get_mut(&slot.alert.device()) {
            device.bulk -= slot.bulk;
        }
        Some(slot.alert)
    }

    pub fn put(&mut self, alert: Alert, settings: &Settings) {
        self.tallied.remove(&alert.id);
        self.changed.push(Changed::Alert(Box::new(alert.clone())));
        self.restore(alert, settings);
    }

    /// As `put`, for an alert that is just as it was saved.
    pub fn restore(&mut self, alert: Alert, settings: &Settings) {
        let device = self.devices.entry(alert.device()).or_default();
        device.by_key.insert(alert.key().clone(), alert.id);
        device.last_announced = device.last_announced.max(alert.announced.1);
        let bulk = alert.raise.reading.bulk();
        device.bulk += bulk;
        self.bulk += bulk;
        self.by_severity[alert.severity() as usize] += 1;
        let timer = alert.deadline(settings);
        self.timers.extend(timer.map(|timer| (timer, alert.id)));
        self.muted.extend(alert.muted.then_some(alert.id));
        self.slots
            .insert(alert.id, Box::new(Slot { alert, timer, bulk }));
    }

    pub fn close(&mut self, alert: &Alert) {
        self.tallied.remove(&alert.id);
        self.changed.push(Changed::Closed(alert.id));
        let address = alert.device();
        let Some(device) = self.devices.get_mut(&address) else {
            return;
        };
        device.by_key.remove(alert.key());
        if device.by_key.is_empty() {
            self.changed
                .extend(device.restarted.map(|_| Changed::RestartForgotten(address)));
            self.devices.remove(&address);
        }
    }

    pub fn note_restart(&mut self, restart: Restart) {
        let Some(device) = self.devices.get_mut(&restart.device) else {
            return;
        };
        // With nothing announced since the last restart, another one changes nothing.
        if device
            .restarted
            .is_none_or(|last| last < device.last_announced)
        {
            device.restarted = Some(restart.event);
            self.changed.push(Changed::Restart(restart));
        }
    }

    pub fn restarts(&self) -> impl Iterator<Item = Restart> {
        let devices = self.devices.iter();
        devices.filter_map(|(device, own)| {
            Some(Restart {
                device: *device,
                event: own.restarted?,
            })
        })
    }

    pub fn next_timer(&self) -> Option<(Tick, Id)> {
        self.timers.first().copied()
    }

    /// Sets every timer anew, for changed settings.
    pub fn reschedule(&mut self, settings: &Settings) {
        self.timers.clear();
        for (id, slot) in &mut self.slots {
            slot.timer = slot.alert.deadline(settings);
            self.timers.extend(slot.timer.map(|timer| (timer, *id)));
        }
    }

    pub fn has_tallies(&self) -> bool {
        !self.tallied.is_empty()
    }

    pub fn save_tallies(&mut self) {
        let slots = self.tallied.drain().filter_map(|id| self.slots.get(&id));
        self.changed
            .extend(slots.map(|slot| Changed::Alert(Box::new(slot.alert.clone()))));
    }

    pub fn drain_changed(&mut self) -> impl Iterator<Item = Changed> {
        self.changed.drain(..)
    }
}
