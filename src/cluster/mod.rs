//! Several nodes as one receiver, with NATS JetStream doing the replication and the agreeing.
//!
//! ```text
//! local core -> spool -> publisher -> EVENTS stream -> holder's shared core -> LOG stream -> sends
//!                                                      every other shared core <--'
//! ```
//!
//! A node runs two cores. The local one spools traps to disk, and speaks for the node when it is
//! cut off. The shared one has the log for its store. On the node that holds the partitions it
//! decides and sends. On the followers it mirrors the log, ready to take over.
//!
//! | Modules | Job |
//! |---|---|
//! | [`spool`], [`publisher`] | Take this node's traps to NATS. |
//! | [`inputs`], [`internal_alerts`] | Take its operations, state and own alerts there. |
//! | [`alone`] | Delivers what is critical while the cluster cannot. |
//! | [`stand_in`] | Refreshes open alerts at Alertmanager while no holder does. |
//! | [`worker`] | Follows the [`log`] or holds it, with [`pairing`] and the shared [`history`]. |
//! | [`heartbeat`], [`roster`] | Notice a node that has died. |
//! | [`state`] | What this node knows of the cluster, for the tasks and for the status. |
//! | [`connection`], [`bus`], [`wire`] | NATS itself, and what is said over it. |
//!
//! One node holds all the partitions at a time, since digests, rate limits and the order of history
//! each need one view of everything. The log is also the lease. Each append names the entry that it
//! follows, so once another node has claimed the log, the old holder can neither write nor send.

mod alone;
mod bus;
mod connection;
mod error;
mod heartbeat;
mod history;
mod inputs;
mod internal_alerts;
mod log;
mod node;
mod pairing;
mod publisher;
mod roster;
mod spool;
mod stand_in;
mod state;
mod wire;
mod worker;

use std::{sync::Arc, time::Duration};

use futures_util::future::BoxFuture;
use tokio::{
    sync::{mpsc, watch},
    time::timeout,
};

use self::{bus::Bus, spool::Backlog, state::ClusterState};
pub use self::{
    error::{ClusterError, RetireError},
    history::SharedHistory,
    node::NodeContext,
    state::ClusterStatus,
    wire::NodeState,
};
use crate::{
    config::{ClusterSettings, Config},
    driver::{Spool, Task},
    internal_alerts::InternalAlert,
    model::Id,
    records::Record,
};

/// An inform's answer waits this long for NATS to have it. After that, the local disk has to do.
const PUBLISH_PATIENCE: Duration = Duration::from_secs(2);
const QUEUED_ALERTS: usize = 64;

/// This node's part in the cluster.
pub struct Cluster {
    settings: ClusterSettings,
    bus: Bus,
    state: watch::Sender<ClusterState>,
    /// The last local event that NATS has, or None while publishing fails.
    published: watch::Sender<Option<Id>>,
    backlog: Backlog,
    alerts: mpsc::Sender<InternalAlert>,
    /// The other end of `alerts`, which the task that forwards them keeps locked.
    queued_alerts: tokio::sync::Mutex<mpsc::Receiver<InternalAlert>>,
}

impl Cluster {
    /// Nothing is connected or sent until [`ClusterTasks::start`].
    pub fn new(settings: ClusterSettings) -> Arc<Self> {
        let (alerts, queued_alerts) = mpsc::channel(QUEUED_ALERTS);
        Arc::new(Self {
            bus: Bus::new(settings.clone()),
            settings,
            state: watch::Sender::default(),
            published: watch::Sender::new(Some(Id(0))),
            backlog: Backlog::default(),
            alerts,
            queued_alerts: queued_alerts.into(),
        })
    }

    pub fn settings(&self) -> &ClusterSettings {
        &self.settings
    }

    pub fn status(&self) -> ClusterStatus {
        self.state
            .borrow()
            .status(&self.settings, self.backlog.len())
    }

    /// What cannot be read, and how this node's config differs from the holder's.
    pub fn warnings(&self, config: &Config) -> Vec<String> {
        self.state
            .borrow()
            .warnings(&self.settings.node, &config.plan)
    }

    /// Tells the cluster of an alert about this node. Waits if too many are queued.
    pub async fn report(&self, alert: InternalAlert) {
        self.alerts.send(alert).await.ok();
    }
}

impl Spool for Cluster {
    fn note_records(&self, records: &[Record]) {
        self.backlog.add(records);
    }

    /// Once NATS has an inform, this node's death cannot hold it back.
    fn await_answerable(&self, last: Id) -> BoxFuture<'static, ()> {
        let mut published = self.published.subscribe();
        Box::pin(async move {
            // There is no point in waiting while publishing fails.
            let settled = published.wait_for(|published| published.is_none_or(|id| last <= id));
            timeout(PUBLISH_PATIENCE, settled).await.ok();
        })
    }
}

/// The tasks of a node. They end when this is dropped.
pub struct ClusterTasks {
    cluster: Arc<Cluster>,
    stopping: watch::Sender<bool>,
    worker: Task,
    publishers: [Task; 2],
    _stand_in: Task,
    _heartbeat: Task,
}

impl ClusterTasks {
    /// Must be called before any trap is spooled, so that the last run's backlog can be counted.
    pub fn start(cluster: &Arc<Cluster>, node: NodeContext, history: SharedHistory) -> Self {
        let publishers = [
            publisher::start(node.clone(), cluster.clone()),
            Task::spawn(internal_alerts::forward(
                node.local.clone(),
                cluster.clone(),
            )),
        ];

        let stand_in = Task::spawn(stand_in::run(node.clone(), cluster.clone()));

        let (stopping, stop) = watch::channel(false);
        let worker = Task::spawn(worker::run(node, cluster.clone(), history, stop));
        Self {
            cluster: cluster.clone(),
            stopping,
            worker,
            publishers,
            _stand_in: stand_in,
            _heartbeat: Task::spawn(heartbeat::run(cluster.clone())),
        }
    }

    /// Gives up the partitions, so that another node need not wait for the lease to run out.
    pub async fn finish(self) {
        drop(self.publishers);
        self.cluster.announce_stop().await;
        self.stopping.send_replace(true);
        self.worker.join().await;
    }
}
