//! A simulated switch that answers SNMP v1 and v2c. A test can change it while it runs.
//!
//! ```text
//! let switch = Switch::at([127, 0, 0, 2]);
//! switch.name("floor-2").port(10149, "Gi1/0/49").lldp(10149, "core-1", Neighbour::Switch);
//! let daemon = Daemon::start(&format!("{}{TARGET}", switch.poll_table()));
//! switch.link_down(10149);
//! switch.sender(&daemon).inform(&Trap::link_down(10149));
//! ```

mod agent;
pub mod objects;

use std::{
    net::{IpAddr, SocketAddr, UdpSocket},
    sync::{Arc, Mutex, MutexGuard},
};

pub use self::agent::{Asked, Behaviour, COMMUNITY, Operation};
use self::{agent::Agent, objects::arcs};
use super::{Daemon, Sender};

const IF_ENTRY: &str = "1.3.6.1.2.1.2.2.1";
const IF_X_ENTRY: &str = "1.3.6.1.2.1.31.1.1.1";
const LLDP_LOCAL_PORT: &str = "1.0.8802.1.1.2.1.3.7.1";
const LLDP_REMOTE: &str = "1.0.8802.1.1.2.1.4.1.1";
const CDP_CACHE: &str = "1.3.6.1.4.1.9.9.23.1.2.1.1";
const UP: i64 = 1;
const DOWN: i64 = 2;

/// What is at the other end of a cable.
#[derive(Clone, Copy)]
pub enum Neighbour {
    Switch,
    Router,
    Phone,
    AccessPoint,
}

impl Neighbour {
    /// Phones and access points call themselves bridges too.
    fn lldp_capabilities(self) -> [u8; 2] {
        match self {
            Self::Switch => [0x20, 0],
            Self::Router => [0x08, 0],
            Self::Phone => [0x24, 0],
            Self::AccessPoint => [0x30, 0],
        }
    }

    fn cdp_capabilities(self) -> [u8; 4] {
        let bits: u32 = match self {
            Self::Switch => 0x28,
            Self::Router => 0x01,
            Self::Phone => 0x490,
            Self::AccessPoint => 0x22,
        };
        bits.to_be_bytes()
    }
}

/// Stops answering when dropped.
pub struct Switch {
    pub address: SocketAddr,
    agent: Arc<Mutex<Agent>>,
    /// Each ifIndex, in the order of LLDP's and the bridge's port numbers, which count from 1.
    ports: Mutex<Vec<u32>>,
}

impl Switch {
    /// Listens on a free port of any address in 127.0.0.0/8. It has no objects yet.
    pub fn at(address: impl Into<IpAddr>) -> Self {
        let socket = UdpSocket::bind((address.into(), 0)).unwrap();
        Self {
            address: socket.local_addr().unwrap(),
            agent: Agent::start(socket),
            ports: Mutex::default(),
        }
    }

    /// A `[[poll]]` table for this switch alone. More keys can follow it.
    pub fn poll_table(&self) -> String {
        format!(
            "[[poll]]\nnetworks = [\"{}\"]\nport = {}\ncommunity = \"{COMMUNITY}\"\n",
            self.address.ip(),
            self.address.port()
        )
    }

    /// Sends traps from this switch's address.
    pub fn sender(&self, daemon: &Daemon) -> Sender {
        Sender::new(self.address.ip(), daemon.address)
    }

    pub fn behave(&self, behaviour: Behaviour) -> &Self {
        self.agent().behaviour = behaviour;
        self
    }

    /// Every request so far, oldest first.
    pub fn requests(&self) -> Vec<Asked> {
        self.agent().requests.clone()
    }

    pub fn integer(&self, oid: &str, value: i64) -> &Self {
        self.agent().objects.set_integer(oid, value);
        self
    }

    pub fn text(&self, oid: &str, value: impl AsRef<[u8]>) -> &Self {
        self.agent().objects.set_text(oid, value);
        self
    }

    /// Removes an object, or all that lie under an OID.
    pub fn remove(&self, oid: &str) -> &Self {
        let prefix = arcs(oid);
        let objects = &mut self.agent().objects;
        objects.0.retain(|name, _| !name.starts_with(&prefix));
        self
    }

    pub fn name(&self, name: &str) -> &Self {
        self.text("1.3.6.1.2.1.1.5.0", name)
    }

    pub fn location(&self, location: &str) -> &Self {
        self.text("1.3.6.1.2.1.1.6.0", location)
    }

    /// An Ethernet port that is up and has no alias. Its ifDescr spells out a leading `Gi`.
    pub fn port(&self, index: u32, name: &str) -> &Self {
        const ETHERNET: i64 = 6;
        const BY_INTERFACE_NAME: i64 = 5;

        let description = name.replacen("Gi", "GigabitEthernet", 1);
        self.interface(index, name, &description, ETHERNET);

        let number = self.port_number(index);
        self.integer(&format!("1.3.6.1.2.1.17.1.4.1.2.{number}"), index.into())
            .integer(&format!("{LLDP_LOCAL_PORT}.2.{number}"), BY_INTERFACE_NAME)
            .text(&format!("{LLDP_LOCAL_PORT}.3.{number}"), name)
            .text(&format!("{LLDP_LOCAL_PORT}.4.{number}"), description)
    }

    pub fn alias(&self, index: u32, alias: &str) -> &Self {
        self.text(&format!("{IF_X_ENTRY}.18.{index}"), alias)
    }

    /// A link aggregation of ports that exist, as IEEE8023-LAG-MIB and ifStackTable show it.
    pub fn aggregation(&self, index: u32, name: &str, members: &[u32]) -> &Self {
        const LAG: i64 = 161;
        const ACTIVE: i64 = 1;

        self.interface(index, name, name, LAG);
        for member in members {
            let attached_to = format!("1.2.840.10006.300.43.1.2.1.1.13.{member}");
            self.integer(&attached_to, index.into())
                .integer(&format!("1.3.6.1.2.1.31.1.2.1.3.{index}.{member}"), ACTIVE);
        }
        self
    }

    /// An LLDP neighbour on the port with this ifIndex.
    pub fn lldp(&self, index: u32, name: &str, kind: Neighbour) -> &Self {
        const BY_MAC_ADDRESS: i64 = 4;

        let number = self.port_number(index);
        let cell = |column: u32| format!("{LLDP_REMOTE}.{column}.0.{number}.1");
        self.integer(&cell(4), BY_MAC_ADDRESS)
            .text(&cell(5), [2, 0, 0, 0, 0, number as u8])
            .text(&cell(9), name)
            .text(&cell(11), kind.lldp_capabilities())
            .text(&cell(12), kind.lldp_capabilities())
    }

    /// A CDP neighbour on the port with this ifIndex.
    pub fn cdp(&self, index: u32, name: &str, kind: Neighbour) -> &Self {
        self.text(&format!("{CDP_CACHE}.6.{index}.1"), name)
            .text(&format!("{CDP_CACHE}.9.{index}.1"), kind.cdp_capabilities())
    }

    /// Takes the link down, and its neighbours vanish. It sends no trap.
    pub fn link_down(&self, index: u32) -> &Self {
        let number = self.port_number(index);
        for column in [4, 5, 9, 11, 12] {
            self.remove(&format!("{LLDP_REMOTE}.{column}.0.{number}"));
        }
        for column in [6, 9] {
            self.remove(&format!("{CDP_CACHE}.{column}.{index}"));
        }
        self.integer(&format!("{IF_ENTRY}.8.{index}"), DOWN)
    }

    /// Brings the link up, without its neighbours. It sends no trap.
    pub fn link_up(&self, index: u32) -> &Self {
        self.integer(&format!("{IF_ENTRY}.8.{index}"), UP)
    }

    fn interface(&self, index: u32, name: &str, description: &str, kind: i64) {
        self.integer(&format!("{IF_ENTRY}.1.{index}"), index.into())
            .text(&format!("{IF_ENTRY}.2.{index}"), description)
            .integer(&format!("{IF_ENTRY}.3.{index}"), kind)
            .integer(&format!("{IF_ENTRY}.7.{index}"), UP)
            .link_up(index)
            .text(&format!("{IF_X_ENTRY}.1.{index}"), name)
            .alias(index, "");
    }

    fn port_number(&self, index: u32) -> usize {
        let mut ports = self.ports.lock().unwrap();
        if !ports.contains(&index) {
            ports.push(index);
        }
        ports.iter().position(|port| *port == index).unwrap() + 1
    }

    fn agent(&self) -> MutexGuard<'_, Agent> {
        self.agent.lock().unwrap()
    }
}
