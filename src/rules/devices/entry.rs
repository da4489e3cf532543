//! A device, and all that one `[[device]]` or one row of a file says of it.

use std::{
    net::IpAddr,
    sync::{Arc, LazyLock},
    time::Duration,
};

use encoding_rs::Encoding;
use ipnet::IpNet;

use crate::model::{Labels, Text};

#[derive(Clone, Debug, PartialEq)]
pub struct Device {
    pub address: IpAddr,
    pub name: Option<Text>,
    pub labels: Arc<Labels>,
    /// The encoding of its strings, if that is not UTF-8.
    pub charset: Option<&'static Encoding>,
    /// Its uplinks, if the config lists them. Its other ports are then edge ports.
    pub uplinks: Option<Arc<[PortRef]>>,
}

/// A port, as the config names it.
#[derive(Clone, Debug, PartialEq)]
pub enum PortRef {
    /// Its ifIndex.
    Index(u32),
    Name(Text),
}

impl Device {
    /// One of which nothing is known but its address.
    pub(super) fn bare(address: IpAddr) -> Self {
        static NO_LABELS: LazyLock<Arc<Labels>> = LazyLock::new(Arc::default);
        Self {
            address,
            name: None,
            labels: NO_LABELS.clone(),
            charset: None,
            uplinks: None,
        }
    }
}

#[derive(Clone, Debug)]
pub struct DeviceEntry {
    pub device: Device,
    /// The device's address, or the network for each of whose devices it stands.
    pub network: IpNet,
    pub aliases: Vec<IpAddr>,
    /// In hex.
    pub engine_id: Option<Text>,
    pub expect_every: Option<Duration>,
    /// Where it starts in its file.
    pub line: usize,
}

impl DeviceEntry {
    pub fn new(network: IpNet, line: usize) -> Self {
        Self {
            device: Device::bare(network.addr()),
            network,
            aliases: Vec::new(),
            engine_id: None,
            expect_every: None,
            line,
        }
    }

    pub fn is_network(&self) -> bool {
        self.network.prefix_len() < self.network.max_prefix_len()
    }

    /// Takes from `other` each setting and label that it lacks.
    pub fn complete_from(&mut self, other: Self) {
        let device = &mut self.device;
        device.name = device.name.take().or(other.device.name);
        device.charset = device.charset.or(other.device.charset);
        device.uplinks = device.uplinks.take().or(other.device.uplinks);

        let mut labels = Arc::unwrap_or_clone(other.device.labels);
        labels.extend(Labels::clone(&device.labels));
        device.labels = Arc::new(labels);

        self.aliases.extend(other.aliases);
        self.engine_id = self.engine_id.take().or(other.engine_id);
        self.expect_every = self.expect_every.or(other.expect_every);
    }
}
