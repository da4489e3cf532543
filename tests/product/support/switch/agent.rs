//! The simulated switch's socket: what it was asked, and how it behaves.

use std::{
    net::{SocketAddr, UdpSocket},
    sync::{Arc, Mutex, Weak},
    thread,
    time::Duration,
};

use rasn::types::ObjectIdentifier;
use rasn_smi::v2::{ObjectSyntax, SimpleSyntax};
use rasn_snmp::{
    v2::{Pdus, VarBind, VarBindValue},
    v2c::Message,
};

use super::objects::{Objects, parts};

/// The only community that is answered.
pub const COMMUNITY: &str = "read-s3cret";

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Behaviour {
    #[default]
    Answers,
    Mute,
    /// Each answer is sent this long after its request, and says what was so at the request.
    Slow(Duration),
    /// A walk gets the same row for ever.
    Loops,
    /// A walk gets new rows for ever.
    NeverEnds,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operation {
    Get,
    GetNext,
    GetBulk,
    Other,
}

/// One request, whether or not it was answered.
#[derive(Clone, Debug, PartialEq)]
pub struct Asked {
    pub operation: Operation,
    pub community: String,
    pub oids: Vec<String>,
}

#[derive(Default)]
pub struct Agent {
    pub objects: Objects,
    pub behaviour: Behaviour,
    pub requests: Vec<Asked>,
}

impl Agent {
    /// Answers on a thread of its own, until the agent is dropped.
    pub fn start(socket: UdpSocket) -> Arc<Mutex<Self>> {
        let agent = Arc::new(Mutex::new(Self::default()));
        let weak = Arc::downgrade(&agent);
        thread::spawn(move || serve(&socket, &weak));
        agent
    }

    fn answer(&mut self, datagram: &[u8]) -> Option<Vec<u8>> {
        let request: Message<Pdus> = rasn::ber::decode(datagram).ok()?;
        let asked = describe(&request);
        let is_admitted = asked.community == COMMUNITY;
        self.requests.push(asked);
        if !is_admitted {
            return None;
        }

        let objects = &self.objects;
        match self.behaviour {
            Behaviour::Mute => None,
            Behaviour::Loops => objects.answer(&request, |name| invented_row(name, 0)),
            Behaviour::NeverEnds => objects.answer(&request, |name| invented_row(name, 1)),
            _ => objects.answer(&request, |name| objects.next(name)),
        }
    }
}

fn serve(socket: &UdpSocket, agent: &Weak<Mutex<Agent>>) {
    let wake_every = Duration::from_millis(100);
    socket.set_read_timeout(Some(wake_every)).unwrap();

    let mut buffer = vec![0; 1 << 16];
    loop {
        let received = socket.recv_from(&mut buffer);
        let Some(agent) = agent.upgrade() else { return };
        let Ok((length, from)) = received else {
            continue;
        };

        let mut agent = agent.lock().unwrap();
        match (agent.answer(&buffer[..length]), agent.behaviour) {
            (Some(answer), Behaviour::Slow(delay)) => send_later(socket, answer, from, delay),
            (Some(answer), _) => _ = socket.send_to(&answer, from),
            (None, _) => {}
        }
    }
}

fn send_later(socket: &UdpSocket, answer: Vec<u8>, to: SocketAddr, delay: Duration) {
    let socket = socket.try_clone().unwrap();
    thread::spawn(move || {
        thread::sleep(delay);
        _ = socket.send_to(&answer, to);
    });
}

fn describe(request: &Message<Pdus>) -> Asked {
    let operation = match request.data {
        Pdus::GetRequest(_) => Operation::Get,
        Pdus::GetNextRequest(_) => Operation::GetNext,
        Pdus::GetBulkRequest(_) => Operation::GetBulk,
        _ => Operation::Other,
    };
    let (_, varbinds) = parts(&request.data).unwrap_or_default();
    let names = varbinds.iter().map(|varbind| varbind.name.to_string());

    Asked {
        operation,
        community: String::from_utf8_lossy(&request.community).into(),
        oids: names.collect(),
    }
}

/// The first row under a column, or the row that is `step` after an invented one.
fn invented_row(name: &ObjectIdentifier, step: u32) -> VarBind {
    // No column's last arc is this large.
    const FIRST_ROW: u32 = 1_000;

    let mut arcs = name.to_vec();
    match arcs.last_mut() {
        Some(row @ FIRST_ROW..) => *row += step,
        _ => arcs.push(FIRST_ROW),
    }
    VarBind {
        name: ObjectIdentifier::new(arcs).unwrap(),
        value: VarBindValue::Value(ObjectSyntax::Simple(SimpleSyntax::Integer(1.into()))),
    }
}
