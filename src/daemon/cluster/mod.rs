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
//! One node holds all the partitions at a time, since digests, rate limits and the order of history
//! each need one view of everything. The log is also the lease. Each append names the entry that it
//! follows, so once another node has claimed the log, the old holder can neither write nor send.

mod bus;
mod log;
mod pairing;
mod publisher;
mod standing;
mod wire;
mod worker;

use std::{
    error::Error,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use tokio::{sync::watch, task::JoinHandle};

pub use self::standing::ClusterStatus;
use self::{bus::Bus, standing::Standing, wire::Input};
use super::{CoreError, Handle};
use crate::{
    config,
    model::{Classes, Id},
    route::{Operation, Pace, Plan, Refusal, Route},
    store::{Folder, History, Journal, Recovered, Retention},
};

/// An inform's answer waits this long for NATS to have the inform too. Then the local disk has to do.
const PUBLISH_PATIENCE: Duration = Duration::from_secs(2);
/// Long enough for another node to take over first.
const OPERATION_PATIENCE: Duration = Duration::from_secs(12);
/// The publisher's cursor is kept as a feed's is. No target can have this name.
const PUBLISHER: &str = "";

/// This node's part in the cluster.
pub struct Cluster {
    pub(super) settings: config::Cluster,
    bus: Bus,
    standing: watch::Sender<Standing>,
    /// The last local event that NATS has, or None while this node is cut off.
    published: watch::Sender<Option<Id>>,
    backlog: AtomicU64,
}

impl Cluster {
    pub(super) fn new(settings: config::Cluster) -> Self {
        let (standing, backlog) = Default::default();
        Self {
            bus: Bus::new(settings.clone()),
            settings,
            standing,
            published: watch::Sender::new(Some(Id(0))),
            backlog,
        }
    }

    pub fn status(&self) -> ClusterStatus {
        self.standing.borrow().status(&self.settings.node, self.backlog.load(Relaxed))
    }

    pub(super) fn note_spooled(&self) {
        self.backlog.fetch_add(1, Relaxed);
    }

    /// Returns once this node's death could no longer hold the event back, or that cannot be had.
    pub(super) async fn await_published(&self, event: Id) {
        let mut published = self.published.subscribe();
        let is_settled = published.wait_for(|last| last.is_none_or(|last| event <= last));
        tokio::time::timeout(PUBLISH_PATIENCE, is_settled).await.ok();
    }

    /// Has the holder do it, and returns once this node shows the result.
    pub(super) async fn operate(
        &self,
        operation: Operation,
    ) -> Result<Result<(), Refusal>, CoreError> {
        let input = wire::pack(&Input::Operation(operation));
        let sequence =
            self.bus.publish_input("operations", None, input).await.map_err(CoreError::CutOff)?;
        let mut standing = self.standing.subscribe();
        let done = standing.wait_for(|standing| sequence <= standing.consumed);
        match tokio::time::timeout(OPERATION_PATIENCE, done).await {
            Ok(Ok(standing)) => Ok(standing.result_of(sequence)),
            _ => Err(CoreError::Queued),
        }
    }
}

/// What the local core works by. Feeds and silent devices are the holder's business.
pub(super) fn local_plan(plan: &Plan) -> Plan {
    let publisher = Route {
        name: PUBLISHER.into(),
        kind: "cluster".into(),
        log_filter: Classes::ALL,
        when: Default::default(),
        feed: true,
        pace: Pace::UNLIMITED,
        recipients: Vec::new(),
    };
    let routes = plan.routes.iter().filter(|route| !route.feed).cloned().chain([publisher]);
    Plan { routes: routes.collect(), expected: Vec::new(), ..plan.clone() }
}

/// This node's copy of the cluster's events and trails.
pub(super) struct SharedHistory {
    journal: Journal,
    last_event: Id,
    _folder: Folder,
}

impl SharedHistory {
    pub fn open(state: &Folder, retention: Retention) -> Result<Self, Box<dyn Error>> {
        let folder = Folder::open(&state.path().join("cluster"))?;
        let recovered = Recovered::read(&folder)?;
        Ok(Self {
            last_event: recovered.last_id,
            journal: Journal::start(recovered, retention)?,
            _folder: folder,
        })
    }

    pub fn history(&self) -> History {
        self.journal.history()
    }
}

pub(super) struct Tasks {
    stopping: watch::Sender<bool>,
    publisher: JoinHandle<()>,
    worker: JoinHandle<()>,
}

impl Tasks {
    /// Before any trap is spooled, so that `spool` still ends with the last run's backlog.
    pub fn start(
        handle: &Handle,
        cluster: &Arc<Cluster>,
        spool: History,
        history: SharedHistory,
    ) -> Self {
        let (stopping, stop) = watch::channel(false);
        let publisher = publisher::start(handle.clone(), cluster.clone(), spool);
        let worker = tokio::spawn(worker::run(handle.clone(), cluster.clone(), history, stop));
        Self { stopping, publisher, worker }
    }

    /// Gives up the partitions, so that another node need not wait for the lease to run out.
    pub async fn finish(self) {
        self.publisher.abort();
        self.stopping.send_replace(true);
        self.worker.await.ok();
    }
}
