//! Reads the events stream for the holder, and stops at an input that cannot be read.

use std::{net::IpAddr, sync::Arc};

use tokio::{sync::mpsc, time::sleep};

use crate::{
    cluster::{
        Cluster,
        bus::{ReadWindow, StoredMessage, StreamKind},
        connection::PAUSE,
        error::WireError,
        wire::{ClusterMessage, Sighting, Unpacked, Unpacker, UnreadableInput, WireInput},
    },
    driver::LiveConfig,
    engine::Operation,
    internal_alerts::InternalAlert,
    model::{Secret, Text},
    records::{Item, SpooledTrap},
};

/// Consecutive inputs, each with its sequence number.
pub(super) struct InputBatch {
    pub(super) inputs: Vec<(u64, UnpackedInput)>,
    /// The input after these, if it cannot be read.
    pub(super) unreadable: Option<UnreadableInput>,
    /// Whether `unreadable` differs from that of the last batch, or there was no last batch.
    pub(super) is_news: bool,
}

/// A [`WireInput`] that has been read in full, so that acting on it cannot fail half-way.
pub(super) enum UnpackedInput {
    Traps {
        spool: Text,
        partition: u8,
        traps: Vec<(SpooledTrap, Sighting)>,
    },
    Operation(Operation),
    InternalAlert(InternalAlert),
    ResolvedAlone(Vec<(IpAddr, Text)>),
    Adopt(Vec<Item>),
}

/// Sends the inputs after `position` to `batches`, until that is closed.
pub(super) async fn read_inputs(
    cluster: Arc<Cluster>,
    config: LiveConfig,
    mut position: u64,
    batches: mpsc::Sender<InputBatch>,
) {
    let mut unpacker = Unpacker::default();
    let mut nudges = None;
    let mut window = ReadWindow::new();
    let mut last_sent = None;
    loop {
        // The publisher looks at the same stream, and reports its failures.
        let read = cluster
            .bus
            .read(StreamKind::Events, position + 1, &mut window);
        let Ok(fetched) = read.await else {
            sleep(PAUSE).await;
            continue;
        };
        if fetched.bounds.last < position {
            // Someone has made the stream anew.
            position = 0;
            continue;
        }

        let config = config.get();
        let mut batch = unpack_batch(
            &fetched.messages,
            &mut unpacker,
            config.access.community_names(),
        );
        batch.is_news = last_sent.as_ref() != Some(&batch.unreadable);
        let is_stopped = batch.unreadable.is_some();
        if let Some((sequence, _)) = batch.inputs.last() {
            position = *sequence;
        }

        if !batch.inputs.is_empty() || batch.is_news {
            last_sent = Some(batch.unreadable.clone());
            if batches.send(batch).await.is_err() {
                return;
            }
        }

        if is_stopped {
            // The same input is read again, until an operator removes it.
            sleep(PAUSE).await;
        } else if fetched.messages.is_empty() {
            cluster
                .bus
                .await_nudge(StreamKind::Events, &mut nudges)
                .await;
        }
    }
}

fn unpack_batch(
    messages: &[StoredMessage],
    unpacker: &mut Unpacker,
    communities: &[Secret],
) -> InputBatch {
    let mut batch = InputBatch {
        inputs: Vec::new(),
        unreadable: None,
        is_news: false,
    };
    for message in messages {
        match unpack(&message.payload, unpacker, communities) {
            Ok(input) => batch.inputs.push((message.sequence, input)),
            Err(error) => {
                batch.unreadable = Some(UnreadableInput {
                    sequence: message.sequence,
                    error: error.to_string(),
                });
                break;
            }
        }
    }
    batch
}

fn unpack(
    payload: &[u8],
    unpacker: &mut Unpacker,
    communities: &[Secret],
) -> Result<UnpackedInput, WireError> {
    Ok(match WireInput::decode(payload)? {
        WireInput::Traps {
            spool,
            partition,
            events,
        } => {
            let mut traps = Vec::with_capacity(events.len());
            for event in &events {
                let Unpacked { logged, sighting } = unpacker.event(event, communities)?;
                let Some(trap) = SpooledTrap::from_stored(&logged.event) else {
                    return Err(WireError::malformed(
                        "it holds an event that is no spooled trap",
                    ));
                };
                traps.push((trap, sighting));
            }
            UnpackedInput::Traps {
                spool,
                partition,
                traps,
            }
        }
        WireInput::Operation(operation) => UnpackedInput::Operation(operation),
        WireInput::InternalAlert(alert) => UnpackedInput::InternalAlert(alert),
        WireInput::ResolvedAlone(alerts) => UnpackedInput::ResolvedAlone(alerts),
        WireInput::Adopt(items) => UnpackedInput::Adopt(
            items
                .into_iter()
                .map(|item| item.unpack(communities))
                .collect(),
        ),
    })
}
