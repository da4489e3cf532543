//! Turns the holder's inputs into calls on its engine.

use std::net::IpAddr;

use super::fetching::{InputBatch, UnpackedInput};
use crate::{
    cluster::{
        pairing::Pairing,
        state::input_warning,
        wire::{Heard, LogEntry, Sighting, UnreadableInput},
    },
    engine::{Engine, NodeNumber, Operation, Refusal},
    internal_alerts::InternalAlert,
    model::{Moment, Text},
    records::{Item, SpooledTrap},
};

/// What one log entry's inputs ask of the engine, in order.
#[derive(Default)]
pub(super) struct Work(Vec<EngineCall>);

enum EngineCall {
    Trap(SpooledTrap, NodeNumber),
    Copy(SpooledTrap, NodeNumber),
    /// With the sequence number of its input, by which its node finds the result.
    Operation(u64, Operation),
    InternalAlert(InternalAlert),
    TellAgain(IpAddr, Text),
    Adopt(Vec<Item>),
}

impl Work {
    /// Takes a batch, and notes in `entry` what has been taken.
    pub(super) fn add(&mut self, batch: InputBatch, pairing: &mut Pairing, entry: &mut LogEntry) {
        // The alert is raised by the engine itself, since an input would wait behind the bad one.
        if batch.is_news {
            self.report(batch.unreadable.as_ref());
            entry.unreadable = batch.unreadable;
        }

        for (sequence, input) in batch.inputs {
            entry.consumed = sequence;
            match input {
                UnpackedInput::Traps {
                    spool,
                    partition,
                    traps,
                } => {
                    entry
                        .heard
                        .push(self.add_traps(spool, partition, traps, pairing));
                }
                UnpackedInput::Operation(operation) => {
                    self.0.push(EngineCall::Operation(sequence, operation));
                }
                UnpackedInput::InternalAlert(alert) => {
                    self.0.push(EngineCall::InternalAlert(alert))
                }
                UnpackedInput::ResolvedAlone(alerts) => {
                    for (device, key) in alerts {
                        self.0.push(EngineCall::TellAgain(device, key));
                    }
                }
                UnpackedInput::Adopt(items) => self.0.push(EngineCall::Adopt(items)),
            }
        }
    }

    pub(super) fn add_alerts(&mut self, alerts: Vec<InternalAlert>) {
        self.0
            .extend(alerts.into_iter().map(EngineCall::InternalAlert));
    }

    /// Raises or clears the alert about an unreadable input.
    fn report(&mut self, unreadable: Option<&UnreadableInput>) {
        let alert = match unreadable {
            Some(input) => {
                tracing::error!("{}", input_warning(input));
                InternalAlert::InputUnreadable {
                    error: input.to_string(),
                }
            }
            None => InternalAlert::InputsReadable,
        };
        self.0.push(EngineCall::InternalAlert(alert));
    }

    /// Adds the traps that were not taken before, each as a first copy or as a further one.
    fn add_traps(
        &mut self,
        spool: Text,
        partition: u8,
        mut traps: Vec<(SpooledTrap, Sighting)>,
        pairing: &mut Pairing,
    ) -> Heard {
        // A node publishes a batch again if it missed NATS's answer, or crashed before its cursor
        // was saved.
        let taken = pairing.last_taken(&spool, partition);
        let last = traps.last().map_or(taken, |(trap, _)| trap.id);
        traps.retain(|(trap, _)| trap.id > taken);

        let node = pairing.node_of(&spool);
        let heard = Heard {
            spool,
            partition,
            last,
            copies: traps.iter().map(|(_, sighting)| *sighting).collect(),
        };
        for ((trap, _), is_first) in traps.into_iter().zip(pairing.hear(&heard)) {
            self.0.push(if is_first {
                EngineCall::Trap(trap, node)
            } else {
                EngineCall::Copy(trap, node)
            });
        }
        heard
    }

    /// Returns the operations that were refused, by the sequence numbers of their inputs.
    pub(super) fn apply(self, engine: &mut Engine, now: Moment) -> Vec<(u64, Refusal)> {
        let mut refusals = Vec::new();
        for call in self.0 {
            match call {
                EngineCall::Trap(trap, node) => engine.receive_spooled(now, trap, node),
                EngineCall::Copy(trap, node) => engine.receive_copy(now, &trap, node),
                EngineCall::Operation(input, operation) => {
                    if let Err(refusal) = engine.operate(now, operation) {
                        refusals.push((input, refusal));
                    }
                }
                EngineCall::InternalAlert(alert) => engine.report_internal_alert(now, alert),
                EngineCall::TellAgain(device, key) => engine.tell_again(now, device, &key),
                EngineCall::Adopt(items) => engine.adopt(now, items),
            }
        }
        refusals
    }
}
