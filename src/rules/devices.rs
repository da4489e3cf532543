//! The `[[device]]` tables, and which device a trap is about.

use std::{collections::BTreeSet, net::IpAddr, sync::Arc, time::Duration};

use encoding_rs::Encoding;
use foldhash::HashMap;
use ipnet::IpNet;

use crate::{
    model::{Labels, Text, clip, one_line},
    snmp::parse_engine_id,
    source::{FromNode, Node, Problem, Table, parse_network},
};

/// A generated file can make the same mistake ten thousand times.
const MAX_WARNINGS: usize = 10;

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

impl FromNode for PortRef {
    fn from_node(node: &Node) -> Result<Self, Problem> {
        if node.value().is_integer() {
            return u32::from_node(node).map(Self::Index);
        }

        match node.text("an ifIndex, or a port's name in quotes")?.trim() {
            "" => Err(Problem::new(format!("`{}` has an empty name", node.key()))),
            name => Ok(Self::Name(name.into())),
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Devices {
    entries: Vec<DeviceEntry>,
    /// The position of the entry for each address, alias and network.
    positions: HashMap<IpNet, usize>,
    prefix_lengths: BTreeSet<u8>,
    /// The position of the entry for each SNMPv3 engine ID, in hex.
    engines: HashMap<Text, usize>,
    relays: Vec<IpNet>,
    no_labels: Arc<Labels>,
    warnings: Vec<String>,
}

#[derive(Clone, Debug)]
struct DeviceEntry {
    device: Device,
    /// It stands for each device in a network, and so has no address of its own.
    is_network: bool,
    expect_every: Option<Duration>,
}

impl Devices {
    pub fn read(root: &mut Table) -> Self {
        let mut devices = Self::default();
        for mut table in root.sections("device") {
            devices.read_one(&mut table);
        }
        devices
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
            Some(entry) if entry.is_network => Device {
                address,
                ..entry.device.clone()
            },
            // The entry's own address, since `address` may be an alias.
            Some(entry) => entry.device.clone(),
            None => Device {
                address,
                name: None,
                labels: self.no_labels.clone(),
                charset: None,
                uplinks: None,
            },
        }
    }

    /// About tables that are valid, but probably not what was meant.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    fn is_relay(&self, sender: IpAddr) -> bool {
        self.relays.iter().any(|relay| relay.contains(&sender))
    }

    /// The entry with the longest prefix that contains `address`.
    fn entry(&self, address: IpAddr) -> Option<&DeviceEntry> {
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

    /// One for each `[[device]]`, of which some stand for networks.
    pub fn all(&self) -> impl Iterator<Item = &Device> {
        self.entries.iter().map(|entry| &entry.device)
    }

    /// The devices that are listed by their own address, rather than by a network.
    pub fn listed(&self) -> impl Iterator<Item = &Device> {
        let hosts = self.entries.iter().filter(|entry| !entry.is_network);
        hosts.map(|entry| &entry.device)
    }

    /// Whether a device is listed by this address. An alias does not count.
    pub fn is_listed(&self, address: IpAddr) -> bool {
        let address = address.to_canonical();
        self.entry(address)
            .is_some_and(|entry| !entry.is_network && entry.device.address == address)
    }

    /// The devices that should be heard from, and how often.
    pub fn expected(&self) -> impl Iterator<Item = (Device, Duration)> {
        self.entries
            .iter()
            .filter_map(|entry| Some((entry.device.clone(), entry.expect_every?)))
    }

    /// Whether `device` can refer to a device: it is an address, a network or a configured name.
    pub fn could_be(&self, device: &str) -> bool {
        let mut names = self
            .entries
            .iter()
            .filter_map(|entry| entry.device.name.as_ref());
        parse_network(device).is_ok() || names.any(|name| name.eq_ignore_ascii_case(device))
    }

    fn read_one(&mut self, table: &mut Table) {
        // Every key is read before any early return, so that all mistakes are reported.
        let address = table.required_node("address");
        let name = table
            .optional::<Text>("name")
            .map(|name| one_line(name.trim()).into());
        let labels = table
            .section("labels")
            .rest()
            .iter()
            .filter_map(label)
            .collect();
        let charset = table
            .node("charset")
            .and_then(|node| node.check(charset(&node)));
        let uplinks = table.optional::<Vec<PortRef>>("uplinks").map(Arc::from);
        let aliases = table.node("aliases").map(Node::items).unwrap_or_default();
        let engine_id = table.node("engine_id");
        let period = table.node("expect_every");
        let expect_every = period.as_ref().and_then(Node::parse::<Duration>);
        if let Some(node) = &period
            && expect_every == Some(Duration::ZERO)
        {
            node.report(Problem::new("`expect_every` must be longer than zero"));
        }

        let Some(address) = address else { return };
        let Some(network) = address.parse::<IpNet>() else {
            return;
        };
        let is_network = network.prefix_len() < network.max_prefix_len();
        if is_network {
            for node in aliases.first().into_iter().chain(&period).chain(&engine_id) {
                let key = node.key();
                let cause = format!("`{key}` is for one device, and {network} is a network");
                node.report(Problem::new(cause).hint("give the device a [[device]] of its own"));
            }
            self.warn_of_host_bits(&address, network);
        }

        self.claim(network, &address);
        if let Some(node) = &engine_id {
            self.claim_engine(node);
        }
        for node in &aliases {
            if let Some(alias) = node.parse::<IpAddr>() {
                self.claim(alias.into(), node);
            }
        }

        let device = Device {
            address: network.addr(),
            name,
            labels: Arc::new(labels),
            charset,
            uplinks,
        };
        self.entries.push(DeviceEntry {
            device,
            is_network,
            expect_every,
        });
    }

    /// An inventory writes a host's address with its subnet's length, which here means the subnet.
    fn warn_of_host_bits(&mut self, address: &Node, network: IpNet) {
        let written = address
            .value()
            .as_str()
            .and_then(|text| text.split_once('/'));
        if let Some(host) = written.and_then(|(host, _)| host.trim().parse::<IpAddr>().ok())
            && host != network.network()
            && self.warnings.len() < MAX_WARNINGS
        {
            self.warnings.push(format!(
                "the [[device]] at line {} gives its name and labels to all of {}; \
                 for the one host, write `address = \"{host}\"`",
                address.line(),
                network.trunc(),
            ));
        }
    }

    /// Gives an engine ID to the entry that is being read.
    fn claim_engine(&mut self, node: &Node) {
        let text = node.text("an engine ID in quotes, in hex");
        let Some(id) = node.check(text.and_then(parse_engine_id)) else {
            return;
        };

        let id = hex::encode(id);
        if self
            .engines
            .insert(id.as_str().into(), self.entries.len())
            .is_some()
        {
            let cause = format!("the engine {id} belongs to an earlier [[device]]");
            node.report(Problem::new(cause).hint("give each device an engine ID of its own"));
        }
    }

    /// Gives `network` to the entry that is being read.
    fn claim(&mut self, network: IpNet, node: &Node) {
        let position = self.entries.len();
        self.prefix_lengths.insert(network.prefix_len());
        if *self.positions.entry(network).or_insert(position) != position {
            let cause = format!("{network} belongs to an earlier [[device]]");
            node.report(Problem::new(cause).hint("merge the two tables"));
        }
    }
}

fn label(node: &Node) -> Option<(Text, Text)> {
    let value = match node.value().as_integer() {
        Some(_) => node.parse::<i64>()?.to_string().into(),
        None => node.parse()?,
    };
    Some((node.key().into(), value))
}

fn charset(node: &Node) -> Result<&'static Encoding, Problem> {
    let name = node.text("the name of a character set in quotes")?.trim();
    // The standard's labels have `latin1` and `shift_jis`; people write Latin-1 and Shift JIS.
    let spellings = [
        name.into(),
        name.replace(['-', '_', ' '], ""),
        name.replace(['_', ' '], "-"),
    ];

    let found = spellings
        .iter()
        .find_map(|name| Encoding::for_label_no_replacement(name.as_ref()));
    found.ok_or_else(|| {
        Problem::new(format!("unknown charset `{}`", clip(name, 80)))
            .hint("use a name such as utf-8, latin-1, windows-1251, gbk, big5, shift-jis or euc-kr")
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::source::Document;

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
