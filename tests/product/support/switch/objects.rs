//! An agent's objects, and its answers about them. It uses rasn-snmp's own types, independently of
//! the product's codec.

use std::{collections::BTreeMap, ops::Bound};

use rasn::types::ObjectIdentifier;
use rasn_smi::v2::{ObjectSyntax, SimpleSyntax};
use rasn_snmp::{
    v2::{Pdu, Pdus, Response, VarBind, VarBindValue},
    v2c::Message,
};

pub fn arcs(oid: &str) -> Vec<u32> {
    oid.split('.').map(|arc| arc.parse().unwrap()).collect()
}

#[derive(Clone, Default)]
pub struct Objects(pub BTreeMap<Vec<u32>, ObjectSyntax>);

impl Objects {
    pub fn set_integer(&mut self, oid: &str, value: i64) {
        let value = SimpleSyntax::Integer(value.into());
        self.0.insert(arcs(oid), ObjectSyntax::Simple(value));
    }

    pub fn set_text(&mut self, oid: &str, value: impl AsRef<[u8]>) {
        let value = SimpleSyntax::String(value.as_ref().to_vec().into());
        self.0.insert(arcs(oid), ObjectSyntax::Simple(value));
    }

    pub fn get(&self, name: &ObjectIdentifier) -> VarBind {
        let found = self.0.get(&name[..]).cloned();
        VarBind {
            name: name.clone(),
            value: found.map_or(VarBindValue::NoSuchInstance, VarBindValue::Value),
        }
    }

    pub fn next(&self, name: &ObjectIdentifier) -> VarBind {
        let after = (Bound::Excluded(name.to_vec()), Bound::Unbounded);
        match self.0.range(after).next() {
            Some((next, value)) => VarBind {
                name: ObjectIdentifier::new(next.clone()).unwrap(),
                value: VarBindValue::Value(value.clone()),
            },
            None => VarBind {
                name: name.clone(),
                value: VarBindValue::EndOfMibView,
            },
        }
    }

    /// The answer to a v1 or v2c request, if it is due one. `next` says what follows a name.
    pub fn answer(
        &self,
        request: &Message<Pdus>,
        next: impl Fn(&ObjectIdentifier) -> VarBind,
    ) -> Option<Vec<u8>> {
        let is_v1 = request.version == 0.into();
        let (request_id, asked) = parts(&request.data)?;
        let names = asked.iter().map(|varbind| &varbind.name);

        let found: Vec<_> = match &request.data {
            Pdus::GetRequest(_) => names.map(|name| self.get(name)).collect(),
            Pdus::GetNextRequest(_) => names.map(&next).collect(),
            Pdus::GetBulkRequest(bulk) if !is_v1 => {
                let (once, repeated) = asked.split_at(bulk.0.non_repeaters as usize);
                let mut found: Vec<_> = once.iter().map(|last| next(&last.name)).collect();
                let mut row = repeated.to_vec();
                for _ in 0..bulk.0.max_repetitions {
                    row = row.iter().map(|last| next(&last.name)).collect();
                    found.extend_from_slice(&row);
                }
                found
            }
            _ => return None,
        };

        let mut pdu = Pdu {
            request_id,
            error_status: Pdu::ERROR_STATUS_NO_ERROR,
            error_index: 0,
            variable_bindings: found,
        };
        // In v1, one absent object fails the whole request.
        let is_absent = |varbind: &VarBind| !matches!(varbind.value, VarBindValue::Value(_));
        if is_v1 && let Some(at) = pdu.variable_bindings.iter().position(is_absent) {
            pdu.error_status = Pdu::ERROR_STATUS_NO_SUCH_NAME;
            pdu.error_index = at as u32 + 1;
            pdu.variable_bindings = asked.to_vec();
        }

        let response = Message {
            version: request.version.clone(),
            community: request.community.clone(),
            data: Response(pdu),
        };
        Some(rasn::ber::encode(&response).unwrap())
    }
}

/// The id and the varbinds of a request.
pub fn parts(request: &Pdus) -> Option<(i32, &[VarBind])> {
    let pdu = match request {
        Pdus::GetRequest(get) => &get.0,
        Pdus::GetNextRequest(next) => &next.0,
        Pdus::SetRequest(set) => &set.0,
        Pdus::GetBulkRequest(bulk) => {
            return Some((bulk.0.request_id, &bulk.0.variable_bindings));
        }
        _ => return None,
    };
    Some((pdu.request_id, &pdu.variable_bindings))
}
