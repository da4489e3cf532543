//! A notification to be sent, and its PDU in each version.

use std::net::{IpAddr, Ipv4Addr};

use super::{Binding, Value, ber::tag, encode, oids};
use crate::model::{MAX_DATAGRAM, Oid};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Outgoing {
    pub oid: Oid,
    pub uptime: u32,
    /// Without sysUpTime.0 and snmpTrapOID.0, which are added.
    pub bindings: Vec<Binding>,
    pub inform: bool,
    /// The device that this is about: v1's agent-addr, or else snmpTrapAddress.0.
    pub agent_address: Option<IpAddr>,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unsendable {
    #[error("SNMPv1 has no informs: use version 2c or 3")]
    InformInV1,
    #[error("SNMPv1 has no Counter64, which {0} is: use version 2c or 3")]
    Counter64InV1(Oid),
    #[error(
        "`{0}` cannot be sent: an OID starts with 0, 1 or 2, and under 0 and 1 goes on below 40"
    )]
    BadOid(Oid),
    #[error("the message takes {0} bytes, and a datagram holds {MAX_DATAGRAM}")]
    TooLarge(usize),
}

/// Encodes a v2c trap or inform without the checks that an [`Originator`](super::Originator) makes.
pub fn encode_v2c(community: &str, request_id: i32, outgoing: &Outgoing) -> Vec<u8> {
    encode::community_message(1, community.as_bytes(), outgoing.v2_pdu(request_id))
}

impl Outgoing {
    /// Refuses an OID that would arrive as a different one, since BER packs its first two arcs into
    /// one number.
    pub(super) fn check_oids(&self) -> Result<(), Unsendable> {
        for binding in &self.bindings {
            check_oid(&binding.oid)?;
        }
        for binding in &self.bindings {
            if let Value::ObjectIdentifier(oid) = &binding.value {
                check_oid(oid)?;
            }
        }
        check_oid(&self.oid)
    }

    pub(super) fn v2_pdu(&self, request_id: i32) -> Vec<u8> {
        let bind = |name, value| Binding {
            oid: Oid::new(name),
            value,
        };
        let header = [
            bind(oids::SYS_UP_TIME, Value::TimeTicks(self.uptime)),
            bind(oids::TRAP_OID, Value::ObjectIdentifier(self.oid.clone())),
        ];
        let origin = self.origin(self.agent_address);
        let list = encode::list(header.iter().chain(&self.bindings).chain(&origin));

        let tag = if self.inform { tag::INFORM } else { tag::TRAP };
        encode::pdu(tag, &encode::stock(&request_id), &list)
    }

    /// Maps to v1 as RFC 3584, section 3.2, does.
    pub(super) fn v1_pdu(&self) -> Result<Vec<u8>, Unsendable> {
        if self.inform {
            return Err(Unsendable::InformInV1);
        }
        for binding in &self.bindings {
            if let Value::Counter64(_) = binding.value {
                return Err(Unsendable::Counter64InV1(binding.oid.clone()));
            }
        }

        let V1TrapId {
            enterprise,
            generic,
            specific,
        } = self.v1_trap_id()?;

        // The agent-addr field holds only IPv4, so an IPv6 address goes in a varbind.
        let agent = match (self.agent_address, self.value_of(oids::TRAP_ADDRESS)) {
            (Some(IpAddr::V4(address)), _) | (_, Some(&Value::IpAddress(IpAddr::V4(address)))) => {
                address
            }
            _ => Ipv4Addr::UNSPECIFIED,
        };
        let origin = self.origin(self.agent_address.filter(IpAddr::is_ipv6));

        let fields = [
            encode::oid(enterprise),
            encode::value(&Value::IpAddress(agent.into())),
            encode::stock(&generic),
            encode::stock(&specific),
            encode::value(&Value::TimeTicks(self.uptime)),
            encode::field(
                tag::SEQUENCE,
                &encode::list(self.bindings.iter().chain(&origin)),
            ),
        ];
        Ok(encode::field(tag::TRAP_V1, &fields.concat()))
    }

    fn v1_trap_id(&self) -> Result<V1TrapId<'_>, Unsendable> {
        match &self.oid[..] {
            [parent @ .., number @ 1..=oids::ENTERPRISE_SPECIFIC]
                if parent == oids::GENERIC_TRAPS =>
            {
                let enterprise = match self.value_of(oids::TRAP_ENTERPRISE) {
                    Some(Value::ObjectIdentifier(enterprise)) => &enterprise[..],
                    _ => parent,
                };
                Ok(V1TrapId {
                    enterprise,
                    generic: number - 1,
                    specific: 0,
                })
            }
            [parent @ .., 0, number] | [parent @ .., number] => Ok(V1TrapId {
                enterprise: parent,
                generic: oids::ENTERPRISE_SPECIFIC,
                specific: *number,
            }),
            [] => Err(Unsendable::BadOid(Oid::default())),
        }
    }

    /// snmpTrapAddress.0, unless the varbinds have it already.
    fn origin(&self, address: Option<IpAddr>) -> Option<Binding> {
        if self.value_of(oids::TRAP_ADDRESS).is_some() {
            return None;
        }
        Some(Binding {
            oid: Oid::new(oids::TRAP_ADDRESS),
            value: Value::IpAddress(address?),
        })
    }

    fn value_of(&self, name: &[u32]) -> Option<&Value> {
        self.bindings
            .iter()
            .find(|binding| *binding.oid == *name)
            .map(|binding| &binding.value)
    }
}

/// The three fields that name a v1 trap.
struct V1TrapId<'a> {
    enterprise: &'a [u32],
    generic: u32,
    specific: u32,
}

fn check_oid(oid: &Oid) -> Result<(), Unsendable> {
    match oid[..] {
        [3..=u32::MAX, ..] | [0 | 1, 40..=u32::MAX, ..] => Err(Unsendable::BadOid(oid.clone())),
        _ => Ok(()),
    }
}
