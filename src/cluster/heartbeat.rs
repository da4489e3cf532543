//! Tells the other nodes that this one is running or stopping, or that a node is retired.
//!
//! These announcements are plain NATS messages, in no stream. So they cost no disk, and a node of
//! an older release never meets them.

use std::sync::Arc;

use futures_util::StreamExt;
use tokio::time::{MissedTickBehavior, interval, sleep, timeout};

use super::{
    Cluster,
    connection::PAUSE,
    error::{NatsError, RetireError},
    inputs::OPERATION_PATIENCE,
    roster::HEARTBEAT_INTERVAL,
    wire::{Announcement, ClusterMessage, NodeWord},
};
use crate::model::Text;

/// Sends this node's heartbeats, and notes what every node announces.
pub(super) async fn run(cluster: Arc<Cluster>) {
    loop {
        let Ok(mut announcements) = cluster.bus.announcements().await else {
            sleep(PAUSE).await;
            continue;
        };

        let mut beats = interval(HEARTBEAT_INTERVAL);
        beats.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                _ = beats.tick() => cluster.beat().await,
                message = announcements.next() => match message {
                    Some(message) => cluster.hear(&message.payload),
                    None => break,
                },
            }
        }
        sleep(PAUSE).await;
    }
}

impl Cluster {
    /// Has the others allow this node the time that a restart takes.
    pub(super) async fn announce_stop(&self) {
        self.state.send_modify(|state| state.nodes.note_stopping());
        self.beat().await;
    }

    /// Takes a node off the roster, and returns once the holder has.
    pub async fn retire(&self, node: &str) -> Result<(), RetireError> {
        let mut states = self.state.subscribe();
        states
            .borrow()
            .nodes
            .check_retirable(node, &self.settings)?;

        let retired = async {
            loop {
                // It is repeated, since a holder that is just taking over may miss it.
                self.announce(node.into(), NodeWord::Retired).await?;
                let gone = states.wait_for(|state| !state.nodes.logged().contains_key(node));
                if timeout(HEARTBEAT_INTERVAL, gone).await.is_ok() {
                    return Ok(());
                }
            }
        };
        timeout(OPERATION_PATIENCE, retired)
            .await
            .unwrap_or(Err(RetireError::Unconfirmed))
    }

    async fn beat(&self) {
        let word = self.state.borrow().nodes.own_word();
        // The publisher and the worker report NATS's failures.
        self.announce(self.settings.node.clone(), word).await.ok();
    }

    async fn announce(&self, node: Text, word: NodeWord) -> Result<(), NatsError> {
        self.bus
            .announce(Announcement { node, word }.encode())
            .await
    }

    fn hear(&self, payload: &[u8]) {
        // A later release may announce more. Nothing is lost with it, since no trap is in it.
        let Ok(announcement) = Announcement::decode(payload) else {
            return;
        };

        self.state.send_modify(|state| {
            // A server that has lost its peers still echoes, and passes on nothing of the others.
            if announcement.node == self.settings.node && state.cut_off().is_none() {
                state.nodes.note_echo();
            }
            state.nodes.hear(announcement);
        });
    }
}
