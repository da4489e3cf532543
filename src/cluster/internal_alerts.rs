//! Brings a node's alerts about itself to the cluster, so that every console has them. Those that
//! cannot get there go straight to the node's own targets.

use std::{collections::BTreeMap, sync::Arc};

use tokio::{sync::mpsc::Receiver, time::sleep};

use super::{Cluster, connection::PAUSE, wire::Input};
use crate::{daemon::Handle, internal_alerts::InternalAlert};

/// Enough for a new stream to choose its leader.
const RETRIES: usize = 5;

pub async fn forward(daemon: Handle, cluster: Arc<Cluster>, mut troubles: Receiver<InternalAlert>) {
    // By key. Only the cluster can end an alert that it has, so these are tried until it is told.
    let mut repairs = BTreeMap::new();
    let publish = async |trouble: &InternalAlert| {
        cluster
            .publish(&Input::InternalAlert(trouble.clone()))
            .await
    };
    loop {
        tokio::select! {
            biased;
            Some(trouble) = troubles.recv() => {
                let (node, trouble) = (cluster.settings.node.clone(), Box::new(trouble));
                let trouble = InternalAlert::OnNode { node, trouble };
                repairs.remove(&trouble.key());
                let mut is_published = publish(&trouble).await.is_ok();
                for _ in 0..RETRIES {
                    if is_published || trouble.is_repair() {
                        break;
                    }
                    sleep(PAUSE).await;
                    is_published = publish(&trouble).await.is_ok();
                }
                if trouble.is_repair() && !is_published {
                    repairs.insert(trouble.key(), trouble.clone());
                }
                if trouble.is_repair() || !is_published {
                    daemon.local.tell(|engine, now| engine.report_internal_alert(now, trouble));
                }
            }
            () = sleep(PAUSE), if !repairs.is_empty() => {
                if let Some(repair) = repairs.first_entry()
                    && publish(repair.get()).await.is_ok()
                {
                    repair.remove();
                }
            }
            else => return,
        }
    }
}
