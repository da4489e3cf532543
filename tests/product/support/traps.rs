//! Builds v2c notifications with rasn-snmp's own types, independently of the product's encoder.

use std::{
    cell::Cell,
    net::{IpAddr, SocketAddr, UdpSocket},
    time::Duration,
};

use rasn::types::ObjectIdentifier;
use rasn_smi::{
    v1::{IpAddress, TimeTicks},
    v2::{ApplicationSyntax, ObjectSyntax, SimpleSyntax},
};
use rasn_snmp::{
    v2::{InformRequest, Pdu, Pdus, VarBind, VarBindValue},
    v2c::Message,
};

fn oid(text: &str) -> ObjectIdentifier {
    let arcs: Vec<u32> = text.split('.').map(|arc| arc.parse().unwrap()).collect();
    ObjectIdentifier::new(arcs).unwrap()
}

fn varbind(name: &str, value: ObjectSyntax) -> VarBind {
    VarBind {
        name: oid(name),
        value: VarBindValue::Value(value),
    }
}

#[derive(Clone)]
pub struct Trap {
    community: String,
    varbinds: Vec<VarBind>,
}

impl Trap {
    /// The enterprise set aside for examples, which no MIB names.
    pub const EXAMPLE: &str = "1.3.6.1.4.1.32473";

    pub fn new(trap: &str) -> Self {
        let uptime = ObjectSyntax::ApplicationWide(ApplicationSyntax::Ticks(TimeTicks(4200)));
        let trap = ObjectSyntax::Simple(SimpleSyntax::ObjectId(oid(trap)));
        let varbinds = vec![
            varbind("1.3.6.1.2.1.1.3.0", uptime),
            varbind("1.3.6.1.6.3.1.1.4.1.0", trap),
        ];
        Self {
            community: "public".into(),
            varbinds,
        }
    }

    /// A trap that no rule knows, which becomes an `info` notice that shows `text`.
    pub fn notice(text: &str) -> Self {
        Self::new(&format!("{}.0.1", Self::EXAMPLE)).text(&format!("{}.1.1.0", Self::EXAMPLE), text)
    }

    pub fn link_down(port: u32) -> Self {
        Self::new("1.3.6.1.6.3.1.1.5.3")
            .integer(&format!("1.3.6.1.2.1.2.2.1.1.{port}"), port.into())
    }

    pub fn link_up(port: u32) -> Self {
        Self::new("1.3.6.1.6.3.1.1.5.4")
            .integer(&format!("1.3.6.1.2.1.2.2.1.1.{port}"), port.into())
    }

    /// An HP event-log line with this letter.
    pub fn log_line(letter: char, text: &str) -> Self {
        let line = format!("{letter} 05/31/17 10:51:24 00076 system: {text}");
        Self::new("1.3.6.1.4.1.11.2.3.7.11.50.0.2").text("1.3.6.1.2.1.16.9.1.1.2.76", line)
    }

    pub fn integer(mut self, name: &str, value: i64) -> Self {
        self.varbinds.push(varbind(
            name,
            ObjectSyntax::Simple(SimpleSyntax::Integer(value.into())),
        ));
        self
    }

    pub fn text(mut self, name: &str, value: impl AsRef<[u8]>) -> Self {
        let value = SimpleSyntax::String(value.as_ref().to_vec().into());
        self.varbinds
            .push(varbind(name, ObjectSyntax::Simple(value)));
        self
    }

    pub fn address(mut self, name: &str, octets: [u8; 4]) -> Self {
        let value = ApplicationSyntax::Address(IpAddress(octets.into()));
        self.varbinds
            .push(varbind(name, ObjectSyntax::ApplicationWide(value)));
        self
    }

    /// In hundredths of a second. It is otherwise constant.
    pub fn uptime(mut self, ticks: u32) -> Self {
        let uptime = ObjectSyntax::ApplicationWide(ApplicationSyntax::Ticks(TimeTicks(ticks)));
        self.varbinds[0] = varbind("1.3.6.1.2.1.1.3.0", uptime);
        self
    }

    pub fn community(self, community: &str) -> Self {
        Self {
            community: community.into(),
            ..self
        }
    }

    pub fn encode_trap(&self, request_id: i32) -> Vec<u8> {
        self.encode(Pdus::Trap(rasn_snmp::v2::Trap(self.pdu(request_id))))
    }

    pub fn encode_inform(&self, request_id: i32) -> Vec<u8> {
        self.encode(Pdus::InformRequest(InformRequest(self.pdu(request_id))))
    }

    fn pdu(&self, request_id: i32) -> Pdu {
        Pdu {
            request_id,
            error_status: 0,
            error_index: 0,
            variable_bindings: self.varbinds.clone(),
        }
    }

    fn encode(&self, data: Pdus) -> Vec<u8> {
        let community = self.community.clone().into_bytes().into();
        rasn::ber::encode(&Message {
            version: 1.into(),
            community,
            data,
        })
        .unwrap()
    }
}

/// One device's socket.
pub struct Sender {
    pub socket: UdpSocket,
    to: SocketAddr,
    last_request: Cell<i32>,
}

impl Sender {
    /// Any address in 127.0.0.0/8 can be the device's.
    pub fn new(from: impl Into<IpAddr>, to: SocketAddr) -> Self {
        let socket = UdpSocket::bind((from.into(), 0)).unwrap();
        // Request ids start from the port number, so that two senders at one address do not seem
        // to retransmit each other's informs.
        let last_request = Cell::new(i32::from(socket.local_addr().unwrap().port()) << 14);
        Self {
            socket,
            to,
            last_request,
        }
    }

    pub fn raw(&self, datagram: &[u8]) {
        self.socket.send_to(datagram, self.to).unwrap();
    }

    pub fn trap(&self, trap: &Trap) {
        self.raw(&trap.encode_trap(self.next_request()));
    }

    /// Returns once it is answered. By then it is on disk, as are this sender's earlier traps.
    #[track_caller]
    pub fn inform(&self, trap: &Trap) {
        let request = self.next_request();
        super::eventually("an inform's answer", || {
            self.try_inform(trap, request, Duration::from_secs(10))
                .then_some(())
        });
    }

    /// Sends it once, and says whether it was answered in time.
    pub fn try_inform(&self, trap: &Trap, request_id: i32, wait: Duration) -> bool {
        self.raw(&trap.encode_inform(request_id));
        std::iter::from_fn(|| self.answer(wait)).any(|answered| answered == request_id)
    }

    /// The request id of the next answer.
    pub fn answer(&self, wait: Duration) -> Option<i32> {
        let mut buffer = vec![0; 1 << 16];
        self.socket.set_read_timeout(Some(wait)).unwrap();
        let length = self.socket.recv(&mut buffer).ok()?;
        let message: Message<Pdus> =
            rasn::ber::decode(&buffer[..length]).expect("a well-formed answer");
        match message.data {
            Pdus::Response(response) => Some(response.0.request_id),
            other => panic!("not a response: {other:?}"),
        }
    }

    fn next_request(&self) -> i32 {
        self.last_request.set(self.last_request.get() + 1);
        self.last_request.get()
    }
}
