//! The open alerts, indexed by id, by device and key, and by deadline, with their unsaved changes.
//!
//! To keep the indexes right, an alert is changed by taking it out and putting it back.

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
    /// Its entry in `timers`, which may be earlier than the alert's deadline.
    timer: Option<Tick>,
    /// What it counts for towards the limits.
    bulk: usize,
}

#[derive(Debug, Default)]
struct DeviceAlerts {
    by_key: HashMap<Text, Id>,
    bulk: usize,
    /// The latest message about any of its alerts.
    last_announced: Id,
    /// The event of its last restart.
    restarted: Option<Id>,
}

#[derive(Debug, Default)]
pub struct OpenAlerts {
    slots: BTreeMap<Id, Box<Slot>>,
    bulk: usize,
    by_severity: [usize; 4],
    devices: HashMap<IpAddr, DeviceAlerts>,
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

    /// The id of the alert under this key, and the event of the device's last restart.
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

    /// An alert, to be counted in place. Call `note_tally` after changing it.
    ///
    /// The indexes are not updated, so its severity and bulk must stay the same. Its deadline may
    /// move later but not earlier, since a timer that fires too soon is simply set again.
    pub fn get_for_tally(&mut self, id: Id) -> Option<&mut Alert> {
        self.slots.get_mut(&id).map(|slot| &mut slot.alert)
    }

    /// Has the alert saved by the next `save_tallies`.
    pub fn note_tally(&mut self, id: Id) {
        self.tallied.insert(id);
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

    pub fn take_by_key(&mut self, device: IpAddr, key: &str) -> Option<Alert> {
        let (id, _) = self.find(device, key)?;
        self.take(id)
    }

    /// Adds a new or changed alert, and has it saved.
    pub fn put(&mut self, alert: Alert, settings: &Settings) {
        self.tallied.remove(&alert.id);
        self.changed.push(Changed::Alert(Box::new(alert.clone())));
        self.restore(alert, settings);
    }

    /// Adds an alert that does not need saving.
    pub fn restore(&mut self, alert: Alert, settings: &Settings) {
        let device = self.devices.entry(alert.device()).or_default();
        device.by_key.insert(alert.key().clone(), alert.id);
        device.last_announced = device.last_announced.max(alert.announced.1);

        let bulk = alert.raise.reading.bulk();
        device.bulk += bulk;
        self.bulk += bulk;
        self.by_severity[alert.severity() as usize] += 1;

        let timer = alert.deadline(settings);
        if let Some(timer) = timer {
            self.timers.insert((timer, alert.id));
        }
        if alert.muted {
            self.muted.insert(alert.id);
        }
        self.slots
            .insert(alert.id, Box::new(Slot { alert, timer, bulk }));
    }

    /// Ends an alert that has been taken out. A device is forgotten with its last alert.
    pub fn close(&mut self, alert: &Alert) {
        self.tallied.remove(&alert.id);
        self.changed.push(Changed::Closed(alert.id));

        let address = alert.device();
        let Some(device) = self.devices.get_mut(&address) else {
            return;
        };
        device.by_key.remove(alert.key());
        if device.by_key.is_empty() {
            if device.restarted.is_some() {
                self.changed.push(Changed::RestartForgotten(address));
            }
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
            if let Some(timer) = slot.timer {
                self.timers.insert((timer, *id));
            }
        }
    }

    pub fn has_tallies(&self) -> bool {
        !self.tallied.is_empty()
    }

    pub fn save_tallies(&mut self) {
        for id in self.tallied.drain() {
            if let Some(slot) = self.slots.get(&id) {
                self.changed
                    .push(Changed::Alert(Box::new(slot.alert.clone())));
            }
        }
    }

    pub fn drain_changed(&mut self) -> impl Iterator<Item = Changed> {
        self.changed.drain(..)
    }
}
