//! The devices that are listed, and which device a trap is about.

use std::{collections::BTreeSet, net::IpAddr, sync::OnceLock, time::Duration};

use foldhash::HashMap;
use ipnet::IpNet;

use super::{
    entry::{Device, DeviceEntry},
    tables::DeviceTable,
};
use crate::{
    model::Text,
    source::{Problem, Table, parse_network},
};

/// A generated file can make the same mistake ten thousand times.
const MAX_WARNINGS: usize = 10;

#[derive(Clone, Debug, Default)]
pub struct Devices {
    pub(super) entries: Vec<DeviceEntry>,
    /// The position of the entry for each address, alias and network.
    pub(super) positions: HashMap<IpNet, usize>,
    prefix_lengths: BTreeSet<u8>,
    /// The position of the entry for each SNMPv3 engine ID, in hex.
    pub(super) engines: HashMap<Text, usize>,
    /// The addresses of `listed`, in order. They are sorted when a page of them is first wanted.
    sorted: OnceLock<Vec<IpAddr>>,
    relays: Vec<IpNet>,
    pub(super) warnings: Vec<String>,
}

impl Devices {
    /// Reads the config's own `[[device]]` tables.
    pub fn read(root: &mut Table) -> Self {
        let mut devices = Self::default();
        for table in root.sections("device") {
            if let Some(table) = DeviceTable::read(table) {
                devices.add_table(table);
            }
        }
        devices
    }

    fn add_table(&mut self, table: DeviceTable) {
        if let Some(doubt) = table.doubt_host_bits()
            && self.warnings.len() < MAX_WARNINGS
        {
            self.warnings.push(doubt.to_string());
        }

        let position = self.entries.len();
        let aliases = table.entry.aliases.iter().map(|alias| IpNet::from(*alias));
        let own = [(table.entry.network, &table.address)];
        for (network, node) in own.into_iter().chain(aliases.zip(&table.aliases)) {
            if self.claim(network, position) != position {
                let cause = format!("{network} belongs to an earlier [[device]]");
                node.report(Problem::new(cause).hint("merge the two tables"));
            }
        }

        if let (Some(id), Some(node)) = (&table.entry.engine_id, &table.engine_id)
            && self.engines.insert(id.clone(), position).is_some()
        {
            let cause = format!("the engine {id} belongs to an earlier [[device]]");
            node.report(Problem::new(cause).hint("give each device an engine ID of its own"));
        }
        self.entries.push(table.entry);
    }

    /// Gives `network` to the entry at `position`, unless another has it. Returns the one that does.
    pub(super) fn claim(&mut self, network: IpNet, position: usize) -> usize {
        self.prefix_lengths.insert(network.prefix_len());
        *self.positions.entry(network).or_insert(position)
    }

    pub fn set_relays(&mut self, relays: Vec<IpNet>) {
        self.relays = relays;
    }

    /// The device that a trap is about, and its engine if only that tells it from others.
    ///
    /// It is the origin that a relay names, or else the device with that engine, or else the sender.
    pub fn identify<'e>(
        &self,
        sender: IpAddr,
        agent_address: Option<IpAddr>,
        engine_id: Option<&'e Text>,
    ) -> (Device, Option<&'e Text>) {
        let is_relay = self.is_relay(sender.to_canonical());
        let origin = agent_address.filter(|agent| !agent.to_canonical().is_unspecified());
        if is_relay && let Some(origin) = origin {
            return (self.at(origin), None);
        }

        match engine_id.and_then(|id| self.engines.get(id)) {
            Some(&position) => (self.entries[position].device.clone(), None),
            None => (self.at(sender), engine_id.filter(|_| is_relay)),
        }
    }

    /// The device that has this address.
    pub fn at(&self, address: IpAddr) -> Device {
        let address = address.to_canonical();
        match self.entry(address) {
            Some(entry) if entry.is_network() => Device {
                address,
                ..entry.device.clone()
            },
            // The entry's own address, since `address` may be an alias.
            Some(entry) => entry.device.clone(),
            None => Device::bare(address),
        }
    }

    /// About tables and rows that are valid, but probably not what was meant.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    fn is_relay(&self, sender: IpAddr) -> bool {
        self.relays.iter().any(|relay| relay.contains(&sender))
    }

    /// The entry with the longest prefix that contains `address`.
    pub(super) fn entry(&self, address: IpAddr) -> Option<&DeviceEntry> {
        for &length in self.prefix_lengths.iter().rev() {
            // An IPv6 prefix may be too long for an IPv4 address.
            if let Ok(network) = IpNet::new(address, length)
                && let Some(&position) = self.positions.get(&network.trunc())
            {
                return Some(&self.entries[position]);
            }
        }
        None
    }

    /// One for each `[[device]]` and each row of a file, of which some stand for networks.
    pub fn all(&self) -> impl Iterator<Item = &Device> {
        self.entries.iter().map(|entry| &entry.device)
    }

    /// The devices that are listed by their own address, rather than by a network.
    pub fn listed(&self) -> impl Iterator<Item = &Device> {
        let hosts = self.entries.iter().filter(|entry| !entry.is_network());
        hosts.map(|entry| &entry.device)
    }

    /// The addresses of `listed` that come after `after`, in order.
    pub fn listed_after(&self, after: Option<IpAddr>) -> &[IpAddr] {
        let sorted = self.sorted.get_or_init(|| {
            let mut addresses: Vec<_> = self.listed().map(|device| device.address).collect();
            addresses.sort_unstable();
            addresses
        });
        &sorted[sorted.partition_point(|address| Some(*address) <= after)..]
    }

    /// Whether a device is listed by this address. An alias does not count.
    pub fn is_listed(&self, address: IpAddr) -> bool {
        let address = address.to_canonical();
        self.entry(address)
            .is_some_and(|entry| !entry.is_network() && entry.device.address == address)
    }

    /// The devices that should be heard from, and how often.
    pub fn expected(&self) -> impl Iterator<Item = (Device, Duration)> {
        self.entries.iter().filter_map(|entry| {
            let every = entry.expect_every?;
            Some((entry.device.clone(), every))
        })
    }

    /// Whether `device` can refer to a device: it is an address, a network or a configured name.
    pub fn could_be(&self, device: &str) -> bool {
        let mut names = self
            .entries
            .iter()
            .filter_map(|entry| entry.device.name.as_ref());
        parse_network(device).is_ok() || names.any(|name| name.eq_ignore_ascii_case(device))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{rules::PortRef, source::Document};

    const SITE: &str = r#"
        [[device]]
        address = "192.0.2.0/24"
        labels = { site = "ams", rack = 12 }
        charset = "Latin-1"
        [[device]]
        address = "192.0.2.7"
        name = "core-1"
        aliases = ["198.51.100.7", "2001:db8::7"]
        charset = "Shift JIS"
        expect_every = "1h"
        uplinks = [49, "Te1/1/1"]
    "#;

    fn read(text: &str) -> (Devices, Vec<String>) {
        let document = Document::new("c.toml", text);
        let devices = Devices::read(&mut document.root().unwrap());
        (
            devices,
            document
                .take_diagnostics()
                .iter()
                .map(ToString::to_string)
                .collect(),
        )
    }

    fn ip(text: &str) -> IpAddr {
        text.parse().unwrap()
    }

    #[test]
    fn the_longest_prefix_wins_and_aliases_count_as_the_address() {
        let (devices, mistakes) = read(SITE);
        assert_eq!(mistakes, [""; 0]);
        let core = devices.at(ip("192.0.2.7"));
        assert_eq!(core.name.as_deref(), Some("core-1"));
        assert_eq!(core.charset, Some(encoding_rs::SHIFT_JIS));
        for alias in ["198.51.100.7", "2001:db8::7", "::ffff:192.0.2.7"] {
            assert_eq!(devices.at(ip(alias)), core);
        }
        let other = devices.at(ip("192.0.2.8"));
        assert_eq!(
            (other.address, other.labels["rack"].as_str()),
            (ip("192.0.2.8"), "12")
        );
        assert!(devices.at(ip("203.0.113.1")).labels.is_empty());
        assert_eq!(
            devices.expected().collect::<Vec<_>>(),
            [(core, Duration::from_secs(3600))]
        );
    }

    #[test]
    fn a_device_is_listed_only_by_its_own_address() {
        let (devices, _) = read(SITE);
        let core = devices.at(ip("192.0.2.7"));
        assert_eq!(devices.listed().collect::<Vec<_>>(), [&core]);

        assert!(devices.is_listed(ip("::ffff:192.0.2.7")));
        for other in ["192.0.2.0", "192.0.2.8", "198.51.100.7", "203.0.113.1"] {
            assert!(!devices.is_listed(ip(other)), "{other}");
        }
    }

    #[test]
    fn an_uplink_is_an_index_or_a_name() {
        let (devices, _) = read(SITE);
        let uplinks = [PortRef::Index(49), PortRef::Name("Te1/1/1".into())];
        assert_eq!(devices.at(ip("192.0.2.7")).uplinks, Some(uplinks.into()));
        assert_eq!(devices.at(ip("192.0.2.8")).uplinks, None);

        let (_, mistakes) = read("[[device]]\naddress = '192.0.2.7'\nuplinks = [-1, '', 1.5]");
        assert_eq!(mistakes.len(), 3, "{mistakes:?}");
    }

    #[test]
    fn only_a_relay_may_name_another_device() {
        let (mut devices, _) = read(SITE);
        devices.set_relays(vec!["192.0.2.9/32".parse().unwrap()]);
        let about = |sender, agent| {
            devices
                .identify(ip(sender), Some(ip(agent)), None)
                .0
                .address
        };
        assert_eq!(about("::ffff:192.0.2.9", "198.51.100.7"), ip("192.0.2.7"));
        assert_eq!(about("192.0.2.9", "0.0.0.0"), ip("192.0.2.9"));
        assert_eq!(about("192.0.2.8", "192.0.2.7"), ip("192.0.2.8"));
    }

    #[test]
    fn mistakes_are_reported_by_line() {
        let (_, mistakes) = read(
            "[[device]]\naddress = '10.0.0.0/8'\nexpect_every = '1h'\ncharset = 'klingon'\n\
             [[device]]\naddress = '10.1.0.0/8'\n",
        );
        let starts = [
            "c.toml:3: `expect_every` is for",
            "c.toml:4: unknown charset",
            "c.toml:6: 10",
        ];
        assert_eq!(mistakes.len(), starts.len(), "{mistakes:?}");
        assert!(
            mistakes
                .iter()
                .zip(starts)
                .all(|(m, start)| m.starts_with(start)),
            "{mistakes:?}"
        );
    }
}
