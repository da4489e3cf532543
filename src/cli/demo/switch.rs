//! The switch that the demo asks: a small SNMPv2c agent on loopback.

use std::{
    collections::BTreeMap,
    io,
    net::{Ipv4Addr, UdpSocket},
    ops::Bound,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    thread,
};

use rasn::types::ObjectIdentifier;
use rasn_smi::v2::{ObjectSyntax, SimpleSyntax};
use rasn_snmp::{
    v2::{Pdu, Pdus, Response, VarBind, VarBindValue},
    v2c::Message,
};

use crate::model::MAX_DATAGRAM;

/// Not every machine has another loopback address.
pub const ADDRESS: Ipv4Addr = Ipv4Addr::LOCALHOST;
pub const DESK_PORT: u32 = 10107;
pub const UPLINK: u32 = 10149;

const SYS_NAME: &[u32] = &[1, 3, 6, 1, 2, 1, 1, 5];
const IF_ENTRY: &[u32] = &[1, 3, 6, 1, 2, 1, 2, 2, 1];
const IF_X_ENTRY: &[u32] = &[1, 3, 6, 1, 2, 1, 31, 1, 1, 1];
const LLDP_LOC_PORT_ENTRY: &[u32] = &[1, 0, 8802, 1, 1, 2, 1, 3, 7, 1];
const LLDP_REM_ENTRY: &[u32] = &[1, 0, 8802, 1, 1, 2, 1, 4, 1, 1];
/// An agent may give fewer rows than a GETBULK asks for.
const MAX_REPETITIONS: u32 = 4;

/// The values of ifOperStatus.
#[derive(Clone, Copy, PartialEq)]
pub enum Link {
    Up = 1,
    Down = 2,
}

#[derive(Clone)]
pub struct Switch {
    pub port: u16,
    objects: Arc<Mutex<BTreeMap<Vec<u32>, SimpleSyntax>>>,
}

impl Switch {
    /// Answers on a free port, for as long as the program runs.
    pub fn start() -> io::Result<Self> {
        let socket = UdpSocket::bind((ADDRESS, 0))?;
        let switch = Self {
            port: socket.local_addr()?.port(),
            objects: Arc::default(),
        };

        switch.set(SYS_NAME, &[0], text("floor-3"));
        switch.add_port(DESK_PORT, 7);
        switch.add_port(UPLINK, 49);

        // The system name and the enabled capabilities of the neighbour on port 49: a bridge.
        switch.set(LLDP_REM_ENTRY, &[9, 0, 49, 1], text("core-1"));
        switch.set(LLDP_REM_ENTRY, &[12, 0, 49, 1], text([0x20, 0]));

        let agent = switch.clone();
        thread::Builder::new().spawn(move || agent.serve(&socket))?;
        Ok(switch)
    }

    pub fn set_link(&self, index: u32, link: Link) {
        self.set(IF_ENTRY, &[8, index], integer(link as u32));
    }

    /// `number` is the one on the front panel, which LLDP goes by.
    fn add_port(&self, index: u32, number: u32) {
        const ETHERNET: u32 = 6;
        const BY_INTERFACE_NAME: u32 = 5;
        let name = format!("Gi1/0/{number}");

        // ifType, ifAdminStatus, ifName and ifAlias.
        self.set(IF_ENTRY, &[3, index], integer(ETHERNET));
        self.set(IF_ENTRY, &[7, index], integer(Link::Up as u32));
        self.set(IF_X_ENTRY, &[1, index], text(&name));
        self.set(IF_X_ENTRY, &[18, index], text(""));
        self.set_link(index, Link::Up);

        self.set(
            LLDP_LOC_PORT_ENTRY,
            &[2, number],
            integer(BY_INTERFACE_NAME),
        );
        self.set(LLDP_LOC_PORT_ENTRY, &[3, number], text(&name));
    }

    fn set(&self, prefix: &[u32], suffix: &[u32], value: SimpleSyntax) {
        self.objects().insert([prefix, suffix].concat(), value);
    }

    fn objects(&self) -> MutexGuard<'_, BTreeMap<Vec<u32>, SimpleSyntax>> {
        self.objects.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn serve(&self, socket: &UdpSocket) {
        let mut buffer = vec![0; MAX_DATAGRAM];
        while let Ok((length, from)) = socket.recv_from(&mut buffer) {
            if let Some(answer) = self.answer(&buffer[..length]) {
                _ = socket.send_to(&answer, from);
            }
        }
    }

    fn answer(&self, datagram: &[u8]) -> Option<Vec<u8>> {
        let request: Message<Pdus> = rasn::ber::decode(datagram).ok()?;
        let (request_id, variable_bindings) = match request.data {
            Pdus::GetRequest(get) => (get.0.request_id, self.get(get.0.variable_bindings)),
            Pdus::GetNextRequest(next) => (next.0.request_id, self.next(next.0.variable_bindings)),
            Pdus::GetBulkRequest(bulk) => {
                let mut rows = Vec::new();
                let mut row = bulk.0.variable_bindings;
                for _ in 0..bulk.0.max_repetitions.min(MAX_REPETITIONS) {
                    row = self.next(row);
                    rows.extend_from_slice(&row);
                }
                (bulk.0.request_id, rows)
            }
            _ => return None,
        };

        let response = Message {
            version: request.version,
            community: request.community,
            data: Response(Pdu {
                request_id,
                error_status: Pdu::ERROR_STATUS_NO_ERROR,
                error_index: 0,
                variable_bindings,
            }),
        };
        rasn::ber::encode(&response).ok()
    }

    fn get(&self, mut varbinds: Vec<VarBind>) -> Vec<VarBind> {
        let objects = self.objects();
        for varbind in &mut varbinds {
            let found = objects.get(&varbind.name[..]);
            varbind.value = found.map_or(VarBindValue::NoSuchInstance, wrap);
        }
        varbinds
    }

    fn next(&self, mut varbinds: Vec<VarBind>) -> Vec<VarBind> {
        let objects = self.objects();
        for varbind in &mut varbinds {
            let after = (Bound::Excluded(varbind.name.to_vec()), Bound::Unbounded);
            match objects.range(after).next() {
                Some((name, value)) => {
                    varbind.name = ObjectIdentifier::new_unchecked(name.clone().into());
                    varbind.value = wrap(value);
                }
                None => varbind.value = VarBindValue::EndOfMibView,
            }
        }
        varbinds
    }
}

fn integer(number: u32) -> SimpleSyntax {
    SimpleSyntax::Integer(number.into())
}

fn text(bytes: impl AsRef<[u8]>) -> SimpleSyntax {
    SimpleSyntax::String(bytes.as_ref().to_vec().into())
}

fn wrap(value: &SimpleSyntax) -> VarBindValue {
    VarBindValue::Value(ObjectSyntax::Simple(value.clone()))
}
