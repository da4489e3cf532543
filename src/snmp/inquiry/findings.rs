//! The reply that an inquiry gathers.

use crate::{
    model::{Oid, clip},
    snmp::{Binding, Reply, Value},
};

#[derive(Default)]
pub struct Findings {
    pub reply: Reply,
    /// About how much memory the bindings take.
    pub bytes: usize,
}

impl Findings {
    /// Keeps a binding, unless it has no value to go by.
    pub fn add(&mut self, binding: Binding) {
        let value_bytes = match &binding.value {
            Value::NoSuchObject
            | Value::NoSuchInstance
            | Value::EndOfMibView
            | Value::Null
            | Value::Unreadable { .. } => return,
            Value::OctetString(bytes) | Value::Opaque(bytes) => bytes.len(),
            Value::ObjectIdentifier(oid) => size_of_val(&oid[..]),
            _ => 0,
        };

        self.bytes += size_of::<Binding>() + size_of_val(&binding.oid[..]) + value_bytes;
        self.reply.bindings.push(binding);
    }

    /// Notes that one object or column could not be read. Only the first is told.
    pub fn miss(&mut self, oid: &Oid, cause: &str) {
        if self.reply.error.is_none() {
            let name = oid.to_string();
            self.reply.error = Some(format!("cannot read {}: {cause}", clip(&name, 80)).into());
        }
    }
}
