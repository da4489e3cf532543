//! What a MIB says of a notification and its objects.

use crate::model::{Oid, Severity, ValueType};

/// An object with more labels is a list of events or of types, and no state. Some have thousands.
pub const MOST_LABELS: usize = 64;
/// The objects after these are not looked at, which bounds the work on any MIB.
pub const MOST_OBJECTS: usize = 64;

/// What a MIB says of a notification.
pub struct Notification<'a> {
    pub name: &'a str,
    pub oid: Oid,
    pub description: &'a str,
    /// From a `--#SEVERITY` comment.
    pub severity: Option<Severity>,
    /// All that it lists. One that no MIB defines has only its name.
    pub objects: Vec<Object<'a>>,
}

#[derive(Default, PartialEq)]
pub struct Object<'a> {
    pub name: &'a str,
    pub wire: Option<ValueType>,
    pub convention: Option<&'a str>,
    /// Up to one more than [`MOST_LABELS`].
    pub labels: Vec<&'a str>,
    pub has_units: bool,
    /// For a column, the objects that index its row.
    pub index: Vec<&'a str>,
}

impl Notification<'_> {
    /// Whether their OIDs are next to each other.
    pub(super) fn is_beside(&self, other: &Self) -> bool {
        match (self.oid.split_last(), other.oid.split_last()) {
            (Some((own, parent)), Some((others, its_parent))) => {
                parent == its_parent && own.abs_diff(*others) == 1
            }
            _ => false,
        }
    }
}
