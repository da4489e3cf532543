//! Varbinds as they were on the wire, before any MIB has named them.

use std::net::IpAddr;

use crate::model::Oid;

#[derive(Clone, Debug, PartialEq)]
pub struct Binding {
    pub oid: Oid,
    pub value: Value,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    Integer(i64),
    OctetString(Vec<u8>),
    Null,
    ObjectIdentifier(Oid),
    IpAddress(IpAddr),
    Counter32(u32),
    Gauge32(u32),
    TimeTicks(u32),
    /// Still wrapped: net-snmp's floats and 64-bit numbers are inside.
    Opaque(Vec<u8>),
    Counter64(u64),
    NoSuchObject,
    NoSuchInstance,
    EndOfMibView,
    /// A tag that SNMP does not have, or bytes that make no sense under their tag.
    Unreadable {
        tag: u8,
        bytes: Vec<u8>,
    },
}
