//! The daemon, its store and its targets at a glance.

use std::{collections::BTreeMap, net::SocketAddr, path, sync::atomic::Ordering::Relaxed};

use axum::Json;
use serde::{Deserialize, Serialize};

use super::JsonReply;
use crate::{
    cluster::ClusterStatus,
    daemon::Handle,
    engine::Engine,
    model::{Classes, Keyword, Moment, Severity, Text, Time, keywords},
    outbox::TargetState,
    snmp::RejectReason,
};

#[derive(Serialize, Deserialize)]
pub struct DaemonStatus {
    pub version: Text,
    pub now: Time,
    pub started: Time,
    /// In seconds.
    pub uptime: u64,
    pub listen: Vec<String>,
    pub http: SocketAddr,
    pub public_url: Option<Text>,
    pub engine_id: String,
    pub counts: TrafficCounts,
    pub alerts: AlertCounts,
    pub silences: usize,
    pub outbox: OutboxCounts,
    pub store: StoreStatus,
    pub targets: Vec<TargetStatus>,
    pub warnings: Vec<String>,
    pub cluster: Option<ClusterStatus>,
}

#[derive(Serialize, Deserialize)]
pub struct TrafficCounts {
    pub datagrams: u64,
    pub events: u64,
    pub rejected: u64,
    pub probes: u64,
    pub shed: u64,
    pub kernel_drops: u64,
}

#[derive(Serialize, Deserialize)]
pub struct AlertCounts {
    pub open: usize,
    pub by_severity: BTreeMap<Severity, usize>,
}

#[derive(Serialize, Deserialize)]
pub struct OutboxCounts {
    pub pending: usize,
    pub dead: usize,
}

#[derive(Serialize, Deserialize)]
pub struct StoreStatus {
    pub path: String,
    pub error: Option<String>,
    pub history_bytes: u64,
    pub unrecorded: u64,
}

keywords! {
    pub enum TargetHealth {
        Ok = "ok",
        Failing = "failing",
        Unused = "unused",
    }
}

#[derive(Serialize, Deserialize)]
pub struct TargetStatus {
    pub name: Text,
    #[serde(rename = "type")]
    pub kind: Text,
    pub feed: bool,
    pub log_filter: Classes,
    pub state: TargetHealth,
    pub pending: usize,
    pub delivered: u64,
    pub failures: u64,
    pub folded: u64,
    pub last_delivery: Option<Time>,
    pub failing_since: Option<Time>,
    pub last_error: Option<Text>,
}

impl TargetStatus {
    fn of(target: &TargetState) -> Self {
        let (since, error) = target.failing().unzip();
        Self {
            name: target.route.name.clone(),
            kind: target.route.kind.clone(),
            feed: target.route.feed,
            log_filter: target.route.log_filter,
            state: match (since, target.last_delivery) {
                (Some(_), _) => TargetHealth::Failing,
                (None, Some(_)) => TargetHealth::Ok,
                (None, None) => TargetHealth::Unused,
            },
            pending: target.pending(),
            delivered: target.delivered,
            failures: target.failures,
            folded: target.folded,
            last_delivery: target.last_delivery,
            failing_since: since.map(|since| since.time),
            last_error: error.cloned(),
        }
    }
}

/// The part of the status that only the core knows.
struct EngineStatus {
    now: Moment,
    alerts: AlertCounts,
    silences: usize,
    outbox: OutboxCounts,
    targets: Vec<TargetStatus>,
}

impl EngineStatus {
    fn of(engine: &Engine, now: Moment) -> Self {
        let outbox = engine.outbox();
        let targets: Vec<_> = outbox.targets().iter().map(TargetStatus::of).collect();
        Self {
            now,
            alerts: count_alerts(engine),
            silences: engine.alerts().silences().len(),
            outbox: OutboxCounts {
                pending: targets.iter().map(|target| target.pending).sum(),
                dead: outbox.dead_letters().len(),
            },
            targets,
        }
    }
}

pub async fn show(daemon: Handle, http: SocketAddr) -> JsonReply<DaemonStatus> {
    let engine = daemon.core.ask(EngineStatus::of).await?;
    let now = engine.now;
    let config = daemon.config();

    Ok(Json(DaemonStatus {
        version: env!("CARGO_PKG_VERSION").into(),
        now: now.time,
        started: daemon.started.time,
        uptime: (daemon.clock.now().tick - daemon.started.tick).as_secs(),
        listen: daemon.endpoints.iter().map(ToString::to_string).collect(),
        http,
        public_url: config.plan.public_url.clone(),
        engine_id: hex::encode(&daemon.receiver.local().id),
        counts: count_traffic(&daemon),
        alerts: engine.alerts,
        silences: engine.silences,
        outbox: engine.outbox,
        store: store_status(&daemon),
        targets: engine.targets,
        warnings: daemon.warnings(),
        cluster: daemon.cluster.as_ref().map(|cluster| cluster.status()),
    }))
}

fn count_traffic(daemon: &Handle) -> TrafficCounts {
    let intake = daemon.inbox.intake();
    TrafficCounts {
        datagrams: intake.datagrams,
        events: daemon.counts.events.load(Relaxed),
        rejected: RejectReason::ALL
            .iter()
            .map(|reason| daemon.rejects.total(*reason))
            .sum(),
        probes: daemon.counts.probes.load(Relaxed),
        shed: intake.shed,
        kernel_drops: (daemon.kernel_drops)(),
    }
}

fn store_status(daemon: &Handle) -> StoreStatus {
    let folder = daemon.folder.path();
    let path = path::absolute(folder).unwrap_or_else(|_| folder.into());
    let health = daemon.store.borrow().clone();
    StoreStatus {
        path: path.display().to_string(),
        error: health.error,
        history_bytes: health.history_bytes,
        unrecorded: health.unrecorded,
    }
}

fn count_alerts(engine: &Engine) -> AlertCounts {
    let open = engine.alerts().open();
    let by_severity = Severity::ALL
        .iter()
        .map(|severity| (*severity, open.count(*severity)));
    AlertCounts {
        open: open.len(),
        by_severity: by_severity.collect(),
    }
}
