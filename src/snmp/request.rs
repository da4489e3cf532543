//! The requests that are sent to a device. There is none that writes.

use rasn::types::ObjectIdentifier;
use rasn_snmp::v2::{
    BulkPdu, GetBulkRequest, GetNextRequest, GetRequest, Pdu, VarBind, VarBindValue,
};

use super::encode;
use crate::model::Oid;

/// From RFC 2578, section 3.5.
const MAX_ARCS: usize = 128;

#[derive(Clone, Debug, PartialEq)]
pub enum Request {
    Get(Vec<Oid>),
    GetNext(Vec<Oid>),
    GetBulk { after: Vec<Oid>, repetitions: u32 },
}

impl Request {
    /// Every OID must be one that [`can_be_asked`].
    pub(super) fn pdu(&self, request_id: i32) -> Vec<u8> {
        let plain = |oids| Pdu {
            request_id,
            error_status: 0,
            error_index: 0,
            variable_bindings: varbinds(oids),
        };

        match self {
            Self::Get(oids) => encode::stock(&GetRequest(plain(oids))),
            Self::GetNext(oids) => encode::stock(&GetNextRequest(plain(oids))),
            Self::GetBulk { after, repetitions } => encode::stock(&GetBulkRequest(BulkPdu {
                request_id,
                non_repeaters: 0,
                max_repetitions: *repetitions,
                variable_bindings: varbinds(after),
            })),
        }
    }
}

/// Whether an object could have this name. One made from a trap's varbind may be anything.
pub fn can_be_asked(oid: &Oid) -> bool {
    matches!(oid[..], [0..=2, 0..40, ..]) && oid.len() <= MAX_ARCS
}

fn varbinds(oids: &[Oid]) -> Vec<VarBind> {
    let names = oids
        .iter()
        .filter_map(|oid| ObjectIdentifier::new(oid.to_vec()));
    names
        .map(|name| VarBind {
            name,
            value: VarBindValue::Unspecified,
        })
        .collect()
}
