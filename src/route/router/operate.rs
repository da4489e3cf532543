//! What an operator can do to a running core.

use std::time::Duration;

use super::Router;
use crate::{
    alerts::{Audience, Matcher, Silence},
    model::{Id, Moment, Text},
    route::{Item, Key, Record, ResendError},
};

/// Every message is checked against every silence.
const MAX_SILENCES: usize = 1_000;

#[derive(Debug, thiserror::Error)]
#[error("there are {MAX_SILENCES} silences already: end some first")]
pub struct TooManySilences;

impl Router {
    /// False if the alert is not open.
    pub fn acknowledge(&mut self, now: Moment, alert: Id) -> bool {
        let found = self.alerts.acknowledge(now, alert);
        self.record_alert_changes();
        found
    }

    /// False if the alert is not open.
    pub fn resolve(&mut self, now: Moment, alert: Id) -> bool {
        let found = self.alerts.resolve(now, alert, &mut self.outbox);
        self.record_alert_changes();
        found
    }

    pub fn add_silence(
        &mut self,
        now: Moment,
        matcher: Matcher,
        starts_in: Duration,
        lasts: Duration,
        comment: Option<Text>,
    ) -> Result<Silence, TooManySilences> {
        if self.alerts.silences().len() >= MAX_SILENCES {
            return Err(TooManySilences);
        }
        let (id, starts) = (self.outbox.next_id(now.time), now + starts_in);
        let silence = Silence { id, matcher, starts, ends: starts + lasts, comment };
        self.record(Record::Put(Item::Silence(Box::new(silence.clone()))));
        self.alerts.add_silence(silence.clone());
        Ok(silence)
    }

    /// False if there is no such silence.
    pub fn end_silence(&mut self, now: Moment, silence: Id) -> bool {
        let found = self.alerts.end_silence(now, silence);
        if found {
            self.record(Record::Delete(Key::Silence(silence)));
        }
        found
    }

    /// Queues a dead letter again, for its own target or for `to`.
    pub fn resend(&mut self, now: Moment, letter: Id, to: Option<&str>) -> Result<(), ResendError> {
        self.outbox.resend(now.time, letter, to)
    }

    /// False if there is no such dead letter.
    pub fn discard(&mut self, now: Moment, letter: Id) -> bool {
        self.outbox.discard(now.time, letter)
    }
}
