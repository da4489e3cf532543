//! What the holder does beside its work: it fetches its inputs, and keeps the streams in shape.

use std::{sync::Arc, time::Duration};

use async_nats::jetstream::message::StreamMessage;
use tokio::sync::mpsc;

use crate::cluster::{Cluster, bus::Lane, connection::PAUSE};

const TIDY_INTERVAL: Duration = Duration::from_secs(10);

pub async fn read_inputs(
    cluster: Arc<Cluster>,
    mut position: u64,
    inputs: mpsc::Sender<Vec<StreamMessage>>,
) {
    let mut nudges = None;
    loop {
        // The publisher looks at the same stream, and reports its failures.
        let Ok(fetched) = cluster.bus.read(Lane::Events, position + 1).await else {
            tokio::time::sleep(PAUSE).await;
            continue;
        };
        match fetched.messages.last() {
            Some(last) => position = last.sequence,
            // Someone has made the stream anew.
            None if fetched.last < position => position = 0,
            None => cluster.bus.await_nudge(Lane::Events, &mut nudges).await,
        }
        if !fetched.messages.is_empty() && inputs.send(fetched.messages).await.is_err() {
            return;
        }
    }
}

pub async fn tidy(cluster: Arc<Cluster>) {
    let mut trimmed = 0;
    loop {
        tokio::time::sleep(TIDY_INTERVAL).await;
        let consumed = cluster.standing.borrow().consumed;
        if std::mem::replace(&mut trimmed, consumed) < consumed {
            cluster.bus.trim(Lane::Events, consumed + 1).await;
        }
        for lane in [Lane::Events, Lane::Log] {
            // It fails for as long as there are too few servers.
            cluster.bus.replicate(lane).await.ok();
        }
    }
}
