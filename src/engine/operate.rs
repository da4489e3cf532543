//! What an operator can do to a running core.

use serde::{Deserialize, Serialize};

use super::Engine;
use crate::{
    alerts::{Audience, Silence},
    model::{Id, Moment, Text},
    records::{Item, Key, Record},
};

/// Every message is checked against every silence.
const MAX_SILENCES: usize = 1_000;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Operation {
    Acknowledge(Id),
    Resolve(Id),
    /// Its id comes from [`Engine::new_id`].
    AddSilence(Box<Silence>),
    EndSilence(Id),
    /// Queues a dead letter again, for its own target or for `to`.
    Resend {
        letter: Id,
        to: Option<Text>,
    },
    Discard(Id),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, thiserror::Error)]
#[serde(rename_all = "snake_case")]
pub enum Refusal {
    #[error("no open alert has that id")]
    NoSuchAlert,
    #[error("no silence has that id")]
    NoSuchSilence,
    #[error("no dead letter has that id")]
    NoSuchLetter,
    #[error(
        "its target is not in the config, or is an events feed: \
         name another with `--to`, or with `target` in the API"
    )]
    NoSuchTarget,
    #[error("there are {MAX_SILENCES} silences already: end some first")]
    TooManySilences,
}

impl Engine {
    pub fn new_id(&mut self, now: Moment) -> Id {
        self.outbox.next_id(now.time)
    }

    pub fn operate(&mut self, now: Moment, operation: Operation) -> Result<(), Refusal> {
        let found = |is_found: bool, refusal| if is_found { Ok(()) } else { Err(refusal) };
        match operation {
            Operation::Acknowledge(alert) => {
                found(self.alerts.acknowledge(now, alert), Refusal::NoSuchAlert)?
            }
            Operation::Resolve(alert) => {
                found(
                    self.alerts.resolve(now, alert, &mut self.outbox),
                    Refusal::NoSuchAlert,
                )?;
            }
            Operation::AddSilence(silence) => {
                found(
                    self.alerts.silences().len() < MAX_SILENCES,
                    Refusal::TooManySilences,
                )?;
                self.alerts.add_silence((*silence).clone());
                self.record(Record::Put(Item::Silence(silence)));
            }
            Operation::EndSilence(silence) => {
                found(
                    self.alerts.end_silence(now, silence),
                    Refusal::NoSuchSilence,
                )?;
                self.record(Record::Delete(Key::Silence(silence)));
            }
            Operation::Resend { letter, to } => {
                if let Some((alert, told)) = self.outbox.resend(now.time, letter, to.as_deref())? {
                    self.alerts.note_told(alert, told);
                }
            }
            Operation::Discard(letter) => {
                found(self.outbox.discard(now.time, letter), Refusal::NoSuchLetter)?
            }
        }
        self.record_alert_changes();
        Ok(())
    }
}
