//! The holder's care of the streams: it trims the inputs that are done, and adds replicas.

use std::{sync::Arc, time::Duration};

use crate::cluster::{Cluster, bus::StreamKind};

const TIDY_INTERVAL: Duration = Duration::from_secs(10);

pub(super) async fn tidy(cluster: Arc<Cluster>) {
    let mut trimmed = 0;
    loop {
        tokio::time::sleep(TIDY_INTERVAL).await;

        // This comes from the log, so no input is removed before its effects are durable.
        let consumed = cluster.state.borrow().consumed;
        if trimmed < consumed {
            cluster.bus.trim(StreamKind::Events, consumed + 1).await;
        }
        trimmed = consumed;

        for kind in [StreamKind::Events, StreamKind::Log] {
            // This fails for as long as there are too few servers.
            cluster.bus.replicate(kind).await.ok();
        }
    }
}
