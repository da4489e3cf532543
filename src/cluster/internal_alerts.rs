//! Brings a node's alerts about itself to the cluster, so that every console has them.
//!
//! Those that cannot get there go straight to the node's own targets.

use std::{collections::BTreeMap, sync::Arc};

use tokio::time::sleep;

use super::{Cluster, connection::PAUSE, wire::WireInput};
use crate::{driver::Core, internal_alerts::InternalAlert};

/// Enough for a new stream to choose its leader.
const RETRIES: usize = 5;

/// Forwards what is given to [`Cluster::report`].
pub(super) async fn forward(local: Core, cluster: Arc<Cluster>) {
    let mut alerts = cluster.queued_alerts.lock().await;
    let mut forwarder = AlertForwarder {
        local,
        cluster: &cluster,
        unsent_clears: BTreeMap::new(),
    };

    loop {
        tokio::select! {
            biased;
            Some(alert) = alerts.recv() => forwarder.forward(alert).await,
            () = sleep(PAUSE), if !forwarder.unsent_clears.is_empty() => {
                forwarder.retry_a_clear().await;
            }
            else => return,
        }
    }
}

struct AlertForwarder<'a> {
    local: Core,
    cluster: &'a Cluster,
    /// By key. Only the cluster can end an alert that it has, so these are tried until it is told.
    unsent_clears: BTreeMap<String, InternalAlert>,
}

impl AlertForwarder<'_> {
    async fn forward(&mut self, alert: InternalAlert) {
        let alert = InternalAlert::OnNode {
            node: self.cluster.settings.node.clone(),
            alert: Box::new(alert),
        };
        // An older clear must not follow this.
        self.unsent_clears.remove(&alert.key());

        if alert.is_clear() {
            if !publish(self.cluster, &alert).await {
                self.unsent_clears.insert(alert.key(), alert.clone());
            }
            // The raise may have gone either way, so the clear goes both ways.
            self.local.report(alert);
        } else if !self.publish_raise(&alert).await {
            self.local.report(alert);
        }
    }

    async fn publish_raise(&self, alert: &InternalAlert) -> bool {
        for _ in 0..RETRIES {
            if publish(self.cluster, alert).await {
                return true;
            }
            sleep(PAUSE).await;
        }
        publish(self.cluster, alert).await
    }

    async fn retry_a_clear(&mut self) {
        if let Some(clear) = self.unsent_clears.first_entry()
            && publish(self.cluster, clear.get()).await
        {
            clear.remove();
        }
    }
}

/// Whether NATS took it.
async fn publish(cluster: &Cluster, alert: &InternalAlert) -> bool {
    cluster
        .publish(&WireInput::InternalAlert(alert.clone()))
        .await
        .is_ok()
}
