//! Raises an alert for a device with `expect_every` that has gone quiet.

use std::{collections::BTreeSet, mem, net::IpAddr, time::Duration};

use foldhash::HashMap;

use super::arrival;
use crate::{
    alerts::Arrival,
    model::{Action, Tick, Trap, spell_duration},
};

/// The key of the alert.
pub const DEVICE_SILENT: &str = "trapline/device-silent";

/// Watches the devices with `expect_every`.
#[derive(Default)]
pub struct SilentDevices {
    devices: HashMap<IpAddr, WatchedDevice>,
    /// One for each device that is not silent. A trap only puts a deadline off, so it leaves the
    /// timer alone, and one that fires too soon is set again.
    timers: BTreeSet<(Tick, IpAddr)>,
}

impl SilentDevices {
    /// Takes a new set of devices. `is_silent` says whether a device's alert is open.
    pub fn configure(
        &mut self,
        now: Tick,
        expected: Vec<(Trap, Duration)>,
        is_silent: impl Fn(IpAddr) -> bool,
    ) {
        let known = mem::take(&mut self.devices);
        self.timers.clear();
        for (trap, every) in expected {
            let heard = if is_silent(trap.device) {
                None
            } else {
                // A new device's wait starts now, since Trapline's downtime is not its fault.
                let heard = known.get(&trap.device).and_then(|known| known.heard);
                Some(heard.unwrap_or(now))
            };
            self.timers
                .extend(heard.map(|heard| (heard + every, trap.device)));
            self.devices
                .insert(trap.device, WatchedDevice { trap, every, heard });
        }
    }

    pub fn watches(&self, device: IpAddr) -> bool {
        self.devices.contains_key(&device)
    }

    /// Whether its time has run out, and it has not been heard from since.
    pub fn is_silent(&self, device: IpAddr) -> bool {
        self.devices
            .get(&device)
            .is_some_and(|watched| watched.heard.is_none())
    }

    /// Notes a trap or an answer from `device`. Returns the clear, if it had been reported silent.
    pub fn hear(&mut self, now: Tick, device: IpAddr) -> Option<Arrival> {
        let watched = self.devices.get_mut(&device)?;
        if let Some(heard) = &mut watched.heard {
            // A trap from a cluster node's backlog is older than those already heard.
            *heard = now.max(*heard);
            return None;
        }
        watched.heard = Some(now);
        self.timers.insert((now + watched.every, device));
        Some(watched.arrival(Action::Clear, "The device is heard from again".into()))
    }

    pub fn next_deadline(&self) -> Option<Tick> {
        self.timers.first().map(|(due, _)| *due)
    }

    /// Returns a raise for each device that has now been silent too long.
    pub fn advance(&mut self, now: Tick) -> Vec<Arrival> {
        let mut raises = Vec::new();
        while let Some(&(due, device)) = self.timers.first()
            && due <= now
        {
            self.timers.pop_first();
            raises.extend(self.check(now, device));
        }
        raises
    }

    /// Returns the raise for a device whose timer has fired, or else sets the timer again.
    fn check(&mut self, now: Tick, device: IpAddr) -> Option<Arrival> {
        let watched = self.devices.get_mut(&device)?;
        let deadline = watched.deadline()?;
        if now < deadline {
            self.timers.insert((deadline, device));
            return None;
        }

        watched.heard = None;
        let span = spell_duration(watched.every);
        let summary = format!("Nothing heard from the device for {span}");
        Some(watched.arrival(Action::Raise, summary))
    }
}

struct WatchedDevice {
    /// An empty trap from it, with its name and labels.
    trap: Trap,
    every: Duration,
    /// None once it has been reported silent.
    heard: Option<Tick>,
}

impl WatchedDevice {
    fn deadline(&self) -> Option<Tick> {
        Some(self.heard? + self.every)
    }

    fn arrival(&self, action: Action, summary: String) -> Arrival {
        arrival::without_trap(
            self.trap.clone(),
            action,
            DEVICE_SILENT.into(),
            summary,
            None,
        )
    }
}
