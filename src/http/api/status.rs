//! The daemon, its store and its targets at a glance.

use std::{collections::BTreeMap, net::SocketAddr, path, sync::atomic::Ordering::Relaxed};

use axum::Json;
use serde::{Deserialize, Serialize};

use super::Reply;
use crate::{
    cluster::ClusterStatus,
    daemon::Handle,
    engine::Engine,
    model::{Classes, Keyword, Severity, Text, Time, keywords},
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
    pub counts: Counts,
    pub alerts: AlertCounts,
    pub silences: usize,
    pub outbox: OutboxCounts,
    pub store: Store,
    pub targets: Vec<TargetStatus>,
    pub warnings: Vec<String>,
    pub cluster: Option<ClusterStatus>,
}

#[derive(Serialize, Deserialize)]
pub struct Counts {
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
pub struct Store {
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

pub async fn show(daemon: Handle, http: SocketAddr) -> Reply<DaemonStatus> {
    let look = |engine: &Engine, now| {
        let targets: Vec<_> = engine
            .outbox()
            .targets()
            .iter()
            .map(TargetStatus::of)
            .collect();
        (
            now,
            targets,
            engine.outbox().dead_letters().len(),
            engine.alerts().silences().len(),
        )
    };
    let (now, targets, dead, silences) = daemon.core.ask(look).await?;
    let alerts = daemon.core.ask(|engine, _| count_alerts(engine)).await?;
    let (config, intake, store) = (
        daemon.config(),
        daemon.inbox.intake(),
        daemon.store.borrow().clone(),
    );
    let folder = daemon.folder.path();
    Ok(Json(DaemonStatus {
        version: env!("CARGO_PKG_VERSION").into(),
        now: now.time,
        started: daemon.started.time,
        uptime: (now.tick - daemon.started.tick).as_secs(),
        listen: daemon.endpoints.iter().map(ToString::to_string).collect(),
        http,
        public_url: config.plan.public_url.clone(),
        engine_id: hex::encode(&daemon.receiver.local().id),
        counts: Counts {
            datagrams: intake.datagrams,
            events: daemon.counts.events.load(Relaxed),
            rejected: RejectReason::ALL
                .iter()
                .map(|reason| daemon.rejects.total(*reason))
                .sum(),
            probes: daemon.counts.probes.load(Relaxed),
            shed: intake.shed,
            kernel_drops: (daemon.kernel_drops)(),
        },
        alerts,
        silences,
        outbox: OutboxCounts {
            pending: targets.iter().map(|target| target.pending).sum(),
            dead,
        },
        store: Store {
            path: path::absolute(folder)
                .as_deref()
                .unwrap_or(folder)
                .display()
                .to_string(),
            error: store.error,
            history_bytes: store.history_bytes,
            unrecorded: store.unrecorded,
        },
        targets,
        warnings: daemon.warnings(),
        cluster: daemon.cluster.as_ref().map(|cluster| cluster.status()),
    }))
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
