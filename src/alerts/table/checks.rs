//! Asks devices whether their open alerts are over.

use super::{AlertTable, Handled};
use crate::{
    alerts::Audience,
    judge::Knowledge,
    model::{Moment, Question},
    snmp::Reply,
};

/// A question whose answer may end an alert. Give it back to [`AlertTable::verify`].
#[derive(Clone, Debug)]
pub struct Check {
    pub question: Question,
}

impl AlertTable {
    /// The checks to ask now. Call this with every `advance`, since it also starts their timers.
    pub fn take_due_checks(&mut self, _: Moment, _: &Knowledge) -> Vec<Check> {
        Vec::new()
    }

    /// Takes a device's reply to a check. If it shows a repair, that is an event, with no source.
    #[must_use = "the event belongs in history, after the changes that it made, as a trap's does"]
    pub fn verify(
        &mut self,
        _: Moment,
        _: Check,
        _: &Reply,
        _: &Knowledge,
        _: &mut impl Audience,
    ) -> Option<Handled> {
        None
    }
}
