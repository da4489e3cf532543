//! A reply, sorted so that it can be read by column and row.

use std::{collections::BTreeMap, ops::Bound};

use super::octets::Octets;
use crate::{
    model::Oid,
    snmp::{Reply, Value},
};

pub struct Answers<'r> {
    values: BTreeMap<&'r [u32], &'r Value>,
    walked: &'r [Oid],
}

impl<'r> Answers<'r> {
    pub fn new(reply: &'r Reply) -> Self {
        let bindings = reply.bindings.iter();
        Self {
            values: bindings.map(|one| (&*one.oid, &one.value)).collect(),
            walked: &reply.walked,
        }
    }

    /// Whether these columns were read to their ends, so that a row which is absent does not exist.
    pub fn has_whole(&self, columns: &[&[u32]]) -> bool {
        let is_whole = |column: &&[u32]| self.walked.iter().any(|oid| **oid == **column);
        columns.iter().all(is_whole)
    }

    /// The index of each row that has a value in this column.
    pub fn indexes(&self, column: &'static [u32]) -> impl Iterator<Item = &'r [u32]> {
        let onwards = (Bound::Included(column), Bound::Unbounded);
        let rows = self.values.range::<[u32], _>(onwards);
        rows.map_while(move |(oid, _)| oid.strip_prefix(column))
    }

    /// Like `indexes`, for a table whose index is one number.
    pub fn rows(&self, column: &'static [u32]) -> impl Iterator<Item = u32> {
        self.indexes(column).filter_map(|index| match index {
            [row] => Some(*row),
            _ => None,
        })
    }

    pub fn bytes(&self, column: &[u32], index: &[u32]) -> Option<&'r [u8]> {
        match self.value(column, index)? {
            Value::OctetString(bytes) => Some(bytes),
            _ => None,
        }
    }

    pub fn text(&self, column: &[u32], index: &[u32]) -> Option<Octets> {
        self.bytes(column, index).map(Octets::new)
    }

    pub fn number(&self, column: &[u32], index: &[u32]) -> Option<u32> {
        match self.value(column, index)? {
            Value::Integer(number) => (*number).try_into().ok(),
            Value::Gauge32(number) | Value::Counter32(number) | Value::TimeTicks(number) => {
                Some(*number)
            }
            _ => None,
        }
    }

    fn value(&self, column: &[u32], index: &[u32]) -> Option<&'r Value> {
        self.values.get(&*Oid::new(column).child(index)).copied()
    }
}
