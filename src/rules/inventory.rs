//! The names and labels of the `[[device]]` tables, to tell a mistyped one in a filter.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::IpAddr,
};

use super::Devices;
use crate::{
    model::{Text, Trap, clip},
    source::{Problem, nearest, parse_network},
};

pub struct Inventory<'d> {
    devices: &'d Devices,
    /// Each name, by its lower case.
    names: BTreeMap<Text, Text>,
    /// The values of each label.
    labels: BTreeMap<&'d str, BTreeSet<&'d str>>,
}

impl<'d> Inventory<'d> {
    pub fn of(devices: &'d Devices) -> Self {
        let mut names = BTreeMap::new();
        let mut labels = BTreeMap::<_, BTreeSet<_>>::new();
        for device in devices.all() {
            if let Some(name) = &device.name {
                names.insert(name.to_ascii_lowercase(), name.clone());
            }
            for (name, value) in device.labels.iter() {
                labels.entry(&**name).or_default().insert(&**value);
            }
        }

        // Internal alerts carry Trapline's own device name, which needs no [[device]].
        if let Some(own) = Trap::of_trapline().device_name {
            names.insert(own.clone(), own);
        }
        Self {
            devices,
            names,
            labels,
        }
    }

    /// Why no trap can come from this name or address, if none can.
    pub fn doubt_device(&self, device: &str) -> Option<Problem> {
        if let Ok(network) = parse_network(device) {
            let is_one_address = network.prefix_len() == network.max_prefix_len();
            return self.doubt_address(Some(network.addr()).filter(|_| is_one_address)?);
        }
        if self.names.contains_key(&*device.to_ascii_lowercase()) {
            return None;
        }

        let problem = Problem::new(format!("no [[device]] is named `{}`", clip(device, 80)));
        let names = self.names.values().map(Text::as_str);
        Some(with_nearest(problem, device, names))
    }

    fn doubt_address(&self, address: IpAddr) -> Option<Problem> {
        let owner = self.devices.at(address).address;
        if owner == address {
            return None;
        }
        let problem = Problem::new(format!(
            "{address} is an alias, whose traps count as {owner}'s"
        ));
        Some(problem.hint(format!("write {owner}")))
    }

    pub fn has_label(&self, name: &str) -> bool {
        self.labels.contains_key(name)
    }

    pub fn doubt_label(&self, name: &str) -> Option<Problem> {
        if self.has_label(name) {
            return None;
        }
        let problem = Problem::new(format!("no [[device]] has the label `{}`", clip(name, 80)));
        Some(with_nearest(problem, name, self.labels.keys().copied()))
    }

    /// `is_alike` compares two values as the filter does.
    pub fn doubt_label_value(
        &self,
        name: &str,
        value: &str,
        is_alike: fn(&str, &str) -> bool,
    ) -> Option<Problem> {
        let Some(values) = self.labels.get(name) else {
            return self.doubt_label(name);
        };
        if values.contains(value) || values.iter().any(|known| is_alike(known, value)) {
            return None;
        }

        let cause = format!("no [[device]] has the label `{name}={}`", clip(value, 80));
        Some(with_nearest(
            Problem::new(cause),
            value,
            values.iter().copied(),
        ))
    }
}

fn with_nearest<'k>(problem: Problem, word: &str, known: impl Iterator<Item = &'k str>) -> Problem {
    match nearest(word, known) {
        Some(near) => problem.hint(format!("did you mean `{near}`?")),
        None => problem,
    }
}
