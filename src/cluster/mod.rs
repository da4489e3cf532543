//! Several nodes as one receiver, with NATS JetStream doing the replication and the agreeing.
//!
//! ```text
//! local core -> spool -> publisher -> EVENTS stream -> holder's shared core -> LOG stream -> sends
//!                                                      every other shared core <--'
//! ```
//!
//! A node runs the same core twice. The local one spools traps to disk, and speaks for the node when
//! it is cut off. The shared one has the log for its store: on the node that holds the partitions it
//! decides and sends, and on the others it mirrors the log, ready to take over.
//!
//! | Modules | Job |
//! |---|---|
//! | [`spool`], [`publisher`] | Take this node's traps to NATS, as [`inputs`] and [`troubles`] do the rest. |
//! | [`alone`] | Delivers while that fails. |
//! | [`worker`] | Follows the [`log`] or holds it, with [`pairing`] and the shared [`history`]. |
//! | [`connection`], [`bus`], [`wire`] | NATS itself, and what is said over it. |
//!
//! One node holds all the partitions at a time, since digests, rate limits and the order of history
//! each need one view of everything. The log is also the lease. Each append names the entry that it
//! follows, so once another node has claimed the log, the old holder can neither write nor send.

mod alone;
mod bus;
mod connection;
mod history;
mod inputs;
mod internal_alerts;
mod log;
mod pairing;
mod publisher;
mod spool;
mod state;
mod wire;
mod worker;

use std::{sync::Arc, time::Duration};

use tokio::sync::{mpsc, watch};

use self::{bus::Bus, spool::Backlog, state::ClusterState};
pub use self::{history::SharedHistory, state::ClusterStatus};
use crate::{
    config::{self, Config},
    daemon::{Handle, Task},
    engine::Plan,
    internal_alerts::InternalAlert,
    model::{Classes, Id},
    outbox::{Pace, Route},
    records::Record,
    store::History,
};

/// An inform's answer waits this long for NATS to have the inform too. Then the local disk has to do.
const PUBLISH_PATIENCE: Duration = Duration::from_secs(2);
/// The publisher's cursor is kept as a feed's is. No target can have this name.
const PUBLISHER: &str = "";
const QUEUED_TROUBLES: usize = 64;

/// This node's part in the cluster.
pub struct Cluster {
    pub settings: config::ClusterSettings,
    bus: Bus,
    standing: watch::Sender<ClusterState>,
    /// The last local event that NATS has, or None while this node is cut off.
    published: watch::Sender<Option<Id>>,
    backlog: Backlog,
    troubles: mpsc::Sender<InternalAlert>,
}

impl Cluster {
    /// What is reported to it comes out of the receiver, which is for [`Tasks::start`].
    pub fn new(settings: config::ClusterSettings) -> (Arc<Self>, mpsc::Receiver<InternalAlert>) {
        let (troubles, reported) = mpsc::channel(QUEUED_TROUBLES);
        let cluster = Self {
            bus: Bus::new(settings.clone()),
            settings,
            standing: watch::Sender::default(),
            published: watch::Sender::new(Some(Id(0))),
            backlog: Backlog::default(),
            troubles,
        };
        (Arc::new(cluster), reported)
    }

    pub fn status(&self) -> ClusterStatus {
        self.standing
            .borrow()
            .status(&self.settings.node, self.backlog.len())
    }

    /// What sets this node apart from the holder, and should not.
    pub fn warnings(&self, config: &Config) -> Vec<String> {
        self.standing
            .borrow()
            .warnings(&self.settings.node, &config.plan)
    }

    /// The local core is about to store these.
    pub fn note_spooled(&self, records: &[Record]) {
        self.backlog.add(records);
    }

    /// Waits while NATS is slow to take the earlier ones.
    pub async fn report(&self, trouble: InternalAlert) {
        self.troubles.send(trouble).await.ok();
    }

    /// Returns once this node's death could no longer hold the event back, or that cannot be had.
    pub async fn await_published(&self, event: Id) {
        let mut published = self.published.subscribe();
        let is_settled = published.wait_for(|last| last.is_none_or(|last| event <= last));
        tokio::time::timeout(PUBLISH_PATIENCE, is_settled)
            .await
            .ok();
    }
}

/// What the local core works by. Feeds and silent devices are the holder's business.
pub fn local_plan(plan: &Plan) -> Plan {
    let publisher = Route {
        name: PUBLISHER.into(),
        kind: "cluster".into(),
        log_filter: Classes::ALL,
        when: Default::default(),
        feed: true,
        pace: Pace::UNLIMITED,
        recipients: Vec::new(),
    };
    let routes = plan
        .routes
        .iter()
        .filter(|route| !route.feed)
        .cloned()
        .chain([publisher]);
    Plan {
        routes: routes.collect(),
        expected: Vec::new(),
        ..plan.clone()
    }
}

pub struct Tasks {
    stopping: watch::Sender<bool>,
    worker: Task,
    publishers: [Task; 2],
}

impl Tasks {
    /// Before any trap is spooled, so that `spool` still ends with the last run's backlog.
    pub fn start(
        daemon: &Handle,
        (cluster, troubles): (Arc<Cluster>, mpsc::Receiver<InternalAlert>),
        spool: History,
        history: SharedHistory,
    ) -> Self {
        let (stopping, stop) = watch::channel(false);
        let publishers = [
            publisher::start(daemon.clone(), cluster.clone(), spool),
            Task::spawn(internal_alerts::forward(
                daemon.clone(),
                cluster.clone(),
                troubles,
            )),
        ];
        let worker = Task::spawn(worker::run(daemon.clone(), cluster, history, stop));
        Self {
            stopping,
            worker,
            publishers,
        }
    }

    /// Gives up the partitions, so that another node need not wait for the lease to run out.
    pub async fn finish(self) {
        drop(self.publishers);
        self.stopping.send_replace(true);
        self.worker.join().await;
    }
}
