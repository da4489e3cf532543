//! What a device has answered.

use super::Binding;
use crate::model::{Oid, Text};

/// The answer to a [`Question`](crate::model::Question), as far as it came.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Reply {
    /// An instance that the device lacks is left out.
    pub bindings: Vec<Binding>,
    /// The columns that were walked to their end. Only of these does an absent row say anything.
    pub walked: Vec<Oid>,
    /// Whether the device answered at all, if only with an error.
    pub has_answered: bool,
    /// Why it is not complete, and the likely fix. It holds no secret.
    pub error: Option<Text>,
}
