//! What rules see of a trap besides what was sent: `looked_up` and `port`.

use std::borrow::Cow;

use crate::model::{Keyword, Oid, Port, keywords};

/// The objects that can be in a trap's `looked_up`.
const OBJECTS: [&[u32]; 7] = [
    &[1, 3, 6, 1, 2, 1, 1, 5],              // sysName
    &[1, 3, 6, 1, 2, 1, 1, 6],              // sysLocation
    &[1, 3, 6, 1, 2, 1, 2, 2, 1, 2],        // ifDescr
    &[1, 3, 6, 1, 2, 1, 2, 2, 1, 7],        // ifAdminStatus
    &[1, 3, 6, 1, 2, 1, 31, 1, 1, 1, 1],    // ifName
    &[1, 3, 6, 1, 2, 1, 31, 1, 1, 1, 18],   // ifAlias
    &[1, 3, 6, 1, 2, 1, 47, 1, 1, 1, 1, 7], // entPhysicalName
];

/// Whether this OID is an object that is looked up, or an instance of one.
///
/// A subtree above them is not: it asks what the device has sent.
pub fn is_looked_up(oid: &Oid) -> bool {
    OBJECTS.iter().any(|object| oid.starts_with(object))
}

/// How much of a trap a key is made from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Sight {
    Everything,
    /// Only what it would have if its look-up had failed.
    AsSent,
    /// Nothing that can be looked up, even if it was sent.
    Nameless,
}

keywords! {
    pub enum PortField {
        Index = "index",
        Name = "name",
        Alias = "alias",
        Role = "role",
        Neighbour = "neighbour",
        Guessed = "guessed",
    }
}

impl PortField {
    pub fn of(self, port: &Port) -> Option<Cow<'_, str>> {
        match self {
            Self::Index => Some(port.index?.to_string().into()),
            Self::Name => port.name.as_deref().map(Cow::from),
            Self::Alias => port.alias.as_deref().map(Cow::from),
            Self::Role => Some(port.role?.as_str().into()),
            Self::Neighbour => port.neighbour.as_deref().map(Cow::from),
            // Absent rather than "false", which a template would take for true.
            Self::Guessed => port.guessed.then_some("true".into()),
        }
    }
}
