//! Puts things on the events stream, for the holder to act on.

use std::time::Duration;

use super::{
    Cluster,
    wire::{self, Input, Packer},
};
use crate::{
    config::Config,
    daemon::CoreError,
    engine::{Operation, Refusal},
    records::Item,
};

/// Long enough for another node to take over first.
const OPERATION_PATIENCE: Duration = Duration::from_secs(12);
/// For all that belongs to no partition.
pub const GENERAL_TOPIC: &str = "operations";
const MOST_IN_A_MESSAGE: usize = 1_000;

impl Cluster {
    /// Has the holder do it, and returns once this node shows the result.
    pub async fn operate(&self, operation: Operation) -> Result<Result<(), Refusal>, CoreError> {
        let input = Input::Operation(operation);
        let sequence = self.publish(&input).await.map_err(CoreError::CutOff)?;
        let mut standing = self.standing.subscribe();
        let done = standing.wait_for(|standing| sequence <= standing.consumed);
        match tokio::time::timeout(OPERATION_PATIENCE, done).await {
            Ok(Ok(standing)) => Ok(standing.result_of(sequence)),
            _ => Err(CoreError::Queued),
        }
    }

    /// Returns its sequence number.
    pub(super) async fn publish(&self, input: &Input) -> Result<u64, String> {
        self.bus
            .publish_input(GENERAL_TOPIC, None, wire::encode(input))
            .await
    }

    /// Has the holder adopt them.
    pub(super) async fn publish_items(
        &self,
        items: &[Item],
        config: &Config,
    ) -> Result<(), String> {
        let input = |items: &[Item]| {
            let packer = Packer::new(config);
            (
                None,
                Input::Adopt(items.iter().map(|item| packer.item(item.clone())).collect()),
            )
        };
        self.publish_in_parts(GENERAL_TOPIC, items, input)
            .await
            .map(drop)
    }

    /// In order, and in as many messages as it takes. `input` makes each, with its message id.
    /// Returns the sequence number of the last, or 0.
    pub(super) async fn publish_in_parts<T>(
        &self,
        topic: &str,
        mut rest: &[T],
        input: impl Fn(&[T]) -> (Option<String>, Input),
    ) -> Result<u64, String> {
        let mut sequence = 0;
        let (largest, mut count) = (self.bus.largest_message().await?, MOST_IN_A_MESSAGE);
        while !rest.is_empty() {
            count = count.min(rest.len());
            let (id, input) = input(&rest[..count]);
            let payload = wire::encode(&input);
            if payload.len() > largest && count > 1 {
                count /= 2;
                continue;
            }
            if payload.len() > largest {
                // Trying for ever would hold back every trap behind it.
                tracing::error!(
                    "a trap of {} bytes is left out of the cluster; raise NATS's max_payload",
                    payload.len()
                );
            } else {
                sequence = self.bus.publish_input(topic, id, payload).await?;
            }
            (rest, count) = (&rest[count..], MOST_IN_A_MESSAGE);
        }
        Ok(sequence)
    }
}
