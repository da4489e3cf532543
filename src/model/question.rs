//! What Trapline asks a device.

use std::net::IpAddr;

use super::{Oid, Text};

/// All that is wanted of one device at one time. It may take several requests.
#[derive(Clone, Debug, PartialEq)]
pub struct Question {
    pub device: IpAddr,
    /// The SNMPv3 context, unless it is the default one.
    pub context: Option<Text>,
    /// Instances, which are asked for first.
    pub get: Vec<Oid>,
    /// Columns, which are walked in this order.
    pub walk: Vec<Oid>,
}
