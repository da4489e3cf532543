//! Raises an alert for a device with `expect_every` that has gone quiet.

use std::{net::IpAddr, time::Duration};

use foldhash::HashMap;

use super::own_arrival;
use crate::{
    alerts::Arrival,
    model::{Action, Tick, Trap, spell_duration},
};

pub const DEVICE_SILENT: &str = "trapline/device-silent";

struct Watched {
    /// An empty trap from it, with its name and labels.
    trap: Trap,
    every: Duration,
    /// None once it has been reported silent.
    heard: Option<Tick>,
}

/// The devices with `expect_every`.
#[derive(Default)]
pub struct Watch {
    devices: HashMap<IpAddr, Watched>,
    /// No device is due before this. Hearing one only puts it off, so this needs no upkeep.
    due: Option<Tick>,
}

impl Watch {
    /// A device's wait starts when Trapline does, since Trapline's own downtime is not its fault.
    pub fn configure(
        &mut self,
        now: Tick,
        expected: Vec<(Trap, Duration)>,
        is_silent: impl Fn(IpAddr) -> bool,
    ) {
        let watched = |(trap, every): (Trap, Duration)| {
            let known = self.devices.get(&trap.device).and_then(|known| known.heard);
            let heard = (!is_silent(trap.device)).then(|| known.unwrap_or(now));
            (trap.device, Watched { trap, every, heard })
        };
        self.devices = expected.into_iter().map(watched).collect();
        self.due = self.earliest();
    }

    pub fn watches(&self, device: IpAddr) -> bool {
        self.devices.contains_key(&device)
    }

    /// The clear, if the device had been reported silent.
    pub fn hear(&mut self, now: Tick, device: IpAddr) -> Option<Arrival> {
        let watched = self.devices.get_mut(&device)?;
        if watched.heard.replace(now).is_some() {
            return None;
        }
        let next = now + watched.every;
        self.due = Some(self.due.map_or(next, |due| due.min(next)));
        let summary = "The device is heard from again".into();
        Some(own_arrival(
            watched.trap.clone(),
            Action::Clear,
            DEVICE_SILENT.into(),
            summary,
            None,
        ))
    }

    pub fn next_deadline(&self) -> Option<Tick> {
        self.due
    }

    /// A raise for each device that has now been silent too long.
    pub fn advance(&mut self, now: Tick) -> Vec<Arrival> {
        if self.due.is_none_or(|due| now < due) {
            return Vec::new();
        }
        let raise = |watched: &mut Watched| {
            watched
                .heard
                .take_if(|heard| *heard + watched.every <= now)?;
            let summary = format!(
                "Nothing heard from the device for {}",
                spell_duration(watched.every)
            );
            Some(own_arrival(
                watched.trap.clone(),
                Action::Raise,
                DEVICE_SILENT.into(),
                summary,
                None,
            ))
        };
        let raises = self.devices.values_mut().filter_map(raise).collect();
        self.due = self.earliest();
        raises
    }

    fn earliest(&self) -> Option<Tick> {
        self.devices
            .values()
            .filter_map(|watched| Some(watched.heard? + watched.every))
            .min()
    }
}
