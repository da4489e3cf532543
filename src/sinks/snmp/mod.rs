//! `snmp`: forwards to another manager.
//!
//! Each Trapline that forwards a trap appends its engine ID, and none forwards a trap that has its
//! own. So a loop ends after one round, with no table of recent traps to fill, lose or mistake.

mod exchange;
pub(super) mod notification;

use std::{
    net::SocketAddr,
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, Ordering},
    },
};

use tokio::sync::Mutex;

use self::{
    exchange::{Exchange, is_own},
    notification::OutboundTrap,
};
use super::{
    Host, Sending, Sink,
    address::{Address, after_scheme},
    one_by_one,
    senders::Senders,
    udp::Udp,
};
use crate::{
    mib,
    model::{Delivery, Event, Oid, Secret, TRAP_PORT, Tick, Trap, Version},
    outbox::{Failure, Pace},
    snmp::{
        Binding, Credentials, LocalEngine, Originator, Outgoing, Value,
        oids::{ENGINE_ID, TRAP_ADDRESS},
    },
    source::{Node, Problem, Table},
};

struct Forwarder {
    address: Address,
    login: Login,
    inform: bool,
    senders: Senders,
    host: OnceLock<Arc<Host>>,
    link: Mutex<Link>,
    has_seen_a_loop: AtomicBool,
}

enum Login {
    Own(Box<Credentials>),
    /// The community that each trap came with, in v1 or v2c.
    Incoming(fn(Secret) -> Credentials),
}

struct Link {
    udp: Udp,
    /// Kept for what it has learned of an SNMPv3 receiver.
    originator: Option<Originator>,
}

pub fn read(table: &mut Table) -> Option<Arc<dyn Sink>> {
    let address = table
        .required_node("address")
        .and_then(|node| node.check(address(&node)));
    let login = Login::read(table);
    let inform = table.optional("inform").unwrap_or(false);
    let senders = Senders::read(table);
    let (address, (login, version)) = (address?, login?);
    if inform && version == Version::V1 {
        table.report(Problem::new("SNMPv1 has no informs").hint("use version 2c or 3"));
    }
    let link = Mutex::new(Link {
        udp: Udp::new(address.clone()),
        originator: None,
    });
    let (host, has_seen_a_loop) = Default::default();
    Some(Arc::new(Forwarder {
        address,
        login,
        inform,
        senders,
        host,
        link,
        has_seen_a_loop,
    }))
}

fn address(node: &Node) -> Result<Address, Problem> {
    let text = node.text("a host and port in quotes")?.trim();
    if after_scheme(text, "tcp").is_some() {
        return Err(Problem::new("traps are forwarded over UDP only")
            .hint("remove `tcp:`, and set `inform = true` to have each one acknowledged"));
    }
    Address::parse(after_scheme(text, "udp").unwrap_or(text), TRAP_PORT)
}

impl Login {
    fn read(table: &mut Table) -> Option<(Self, Version)> {
        if table.has("community") || table.has("user") {
            let credentials = Credentials::read(table)?;
            let version = match credentials {
                Credentials::V1(_) => Version::V1,
                Credentials::V2c(_) => Version::V2c,
                Credentials::V3(_) => Version::V3,
            };
            return Some((Self::Own(credentials.into()), version));
        }
        // Asking makes the keys known, for the hint at a mistyped one.
        _ = (table.node("community"), table.node("user"));
        match table.optional("version").unwrap_or(Version::V2c) {
            Version::V1 => Some((Self::Incoming(Credentials::V1), Version::V1)),
            Version::V2c => Some((Self::Incoming(Credentials::V2c), Version::V2c)),
            Version::V3 => table.required_node("user").and(None),
        }
    }

    fn credentials(&self, event: Option<&Event>) -> Result<Credentials, Failure> {
        match (self, event.and_then(|event| event.trap().community.clone())) {
            (Self::Own(credentials), _) => Ok(Credentials::clone(credentials)),
            (Self::Incoming(with), Some(community)) => Ok(with(community)),
            (Self::Incoming(_), None) => Err(refused(
                "this came with no community to pass on; set `community` or `user` on the target",
            )),
        }
    }
}

impl Forwarder {
    async fn forward(&self, notification: OutboundTrap<'_>) -> Result<(), Failure> {
        let host = self
            .host
            .get()
            .ok_or_else(|| refused("only a running daemon forwards"))?;
        let (id, event) = (notification.id, notification.event);
        if !self.senders.admit(event) || event.is_some_and(|event| self.is_back(event, host)) {
            return Ok(());
        }
        let outgoing = Outgoing {
            inform: self.inform,
            ..relayed(notification, host)
        };
        let credentials = self.login.credentials(event)?;

        let Link { udp, originator } = &mut *self.link.lock().await;
        originator.take_if(|_| matches!(self.login, Login::Incoming(_)));
        let originator = originator.get_or_insert_with(|| {
            let (id, boots) = (host.engine_id.clone(), host.boots);
            Originator::new(
                credentials,
                LocalEngine {
                    id,
                    boots,
                    started: Tick(0),
                },
            )
        });
        // The same through retries and restarts, so that a receiver can tell a repeated inform.
        let request_id = (xxhash_rust::xxh3::xxh3_64(&id.0.to_le_bytes()) >> 33) as i32;
        let result = Exchange {
            udp,
            originator,
            host,
            request_id,
            outgoing,
        }
        .run()
        .await;
        result.unwrap_or_else(|error| {
            udp.close();
            Err(Failure::Unreachable {
                cause: format!("cannot reach {}: {error}", self.address),
            })
        })
    }

    /// Whether this daemon has forwarded the trap before.
    fn is_back(&self, event: &Event, host: &Host) -> bool {
        let ours = Value::OctetString(host.engine_id.clone());
        let mut markers = event
            .trap()
            .varbinds
            .iter()
            .filter(|varbind| *varbind.oid == *ENGINE_ID);
        let is_back = markers.any(|marker| mib::binding(marker).value == ours);
        if is_back && !self.has_seen_a_loop.swap(true, Ordering::Relaxed) {
            let from = event
                .source
                .map(|source| source.ip())
                .unwrap_or(event.trap().device);
            tracing::warn!(
                "a trap that was forwarded from here came back from {from}; \
                 such traps are not forwarded to {} again",
                self.address
            );
        }
        is_back
    }
}

/// With its origin, and the engine ID of each Trapline that it has passed.
fn relayed(mut notification: OutboundTrap, host: &Host) -> Outgoing {
    let device = notification.event.map(|event| event.trap().device);
    if let Some(device) = device.filter(|device| *device != Trap::SELF) {
        // The next manager takes our word for it, so a claim that we did not believe must go.
        let names_origin = |oid: &Oid| **oid == *TRAP_ADDRESS || *oid.child(&[0]) == *TRAP_ADDRESS;
        let bindings = notification.outgoing.bindings.iter_mut();
        for claim in bindings.filter(|binding| names_origin(&binding.oid)) {
            claim.value = Value::IpAddress(device);
        }
        notification.append(TRAP_ADDRESS, Value::IpAddress(device));
    }
    notification.append_enterprise();
    let ours = Value::OctetString(host.engine_id.clone());
    notification.outgoing.bindings.push(Binding {
        oid: Oid::new(ENGINE_ID),
        value: ours,
    });
    notification.outgoing
}

fn refused(cause: &str) -> Failure {
    Failure::Refused {
        cause: cause.into(),
    }
}

impl Sink for Forwarder {
    /// A manager wants the traps themselves, so a `rate_limit` paces them and makes no digest.
    fn pace(&self) -> Pace {
        Pace {
            folds: false,
            ..Pace::UNLIMITED
        }
    }

    fn send<'a>(&'a self, deliveries: &'a [Delivery]) -> Sending<'a> {
        one_by_one(deliveries, |delivery| {
            self.forward(OutboundTrap::of_message(&delivery.message))
        })
    }

    fn takes_events(&self) -> bool {
        true
    }

    fn feed<'a>(&'a self, events: &'a [Event]) -> Sending<'a> {
        one_by_one(events, |event| self.forward(OutboundTrap::of_event(event)))
    }

    fn needs_community(&self) -> bool {
        matches!(self.login, Login::Incoming(_)) || self.senders.needs_community()
    }

    fn check_listeners(&self, listen: &[SocketAddr]) -> Result<(), Problem> {
        match self.address.literal().filter(|peer| is_own(*peer, listen)) {
            None => Ok(()),
            Some(own) => Err(
                Problem::new(format!("{own} is where Trapline itself listens"))
                    .hint("forwarding there would loop, so give another manager's `address`"),
            ),
        }
    }

    fn attach(&self, host: &Arc<Host>) {
        self.host.get_or_init(|| host.clone());
    }
}
