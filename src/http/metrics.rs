//! `/metrics`, in Prometheus's text format. No label holds a value that a sender chose.

use std::{fmt::Write, sync::atomic::Ordering::Relaxed};

use axum::{
    extract::State,
    http::{StatusCode, header},
    response::IntoResponse,
};

use crate::{
    daemon::Handle, engine::Engine, model::Keyword, outbox::TargetState, snmp::RejectReason,
};

const MEDIA_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

pub async fn serve(State(daemon): State<Handle>) -> Result<impl IntoResponse, StatusCode> {
    let Ok(core) = daemon.core.ask(|engine, _| core_metrics(engine)).await else {
        return Err(StatusCode::SERVICE_UNAVAILABLE);
    };

    let mut out = Exposition::default();
    intake_metrics(&daemon, &mut out);
    store_metrics(&daemon, &mut out);
    process_metrics(&daemon, &mut out);
    Ok(([(header::CONTENT_TYPE, MEDIA_TYPE)], out.0 + &core.0))
}

fn intake_metrics(daemon: &Handle, out: &mut Exposition) {
    let intake = daemon.inbox.intake();
    let counts = &daemon.counts;
    let engines = daemon.receiver.engine_counts();

    out.single(
        "datagrams_total",
        "Datagrams and TCP messages read.",
        intake.datagrams,
    );
    out.single(
        "events_total",
        "Notifications accepted.",
        counts.events.load(Relaxed),
    );
    let rejected = RejectReason::ALL
        .iter()
        .map(|reason| (reason.as_str(), daemon.rejects.total(*reason)));
    out.family("rejected_total", "Datagrams rejected.", "reason", rejected);
    out.single(
        "probes_total",
        "SNMPv3 discovery probes answered.",
        counts.probes.load(Relaxed),
    );
    out.single("shed_total", "Datagrams shed under overload.", intake.shed);
    out.single(
        "kernel_drops_total",
        "Datagrams that the kernel dropped before they were read.",
        (daemon.kernel_drops)(),
    );
    out.single(
        "engines",
        "SNMPv3 engines remembered.",
        engines.known as u64,
    );
    out.single(
        "engines_forgotten_total",
        "SNMPv3 engines forgotten to make room.",
        engines.forgotten,
    );
}

fn store_metrics(daemon: &Handle, out: &mut Exposition) {
    let store = daemon.store.borrow().clone();
    out.single(
        "store_failing",
        "1 while the state folder cannot be written.",
        store.error.is_some().into(),
    );
    out.single(
        "history_bytes",
        "Size of history on disk.",
        store.history_bytes,
    );
    out.single(
        "history_unrecorded_total",
        "Events left out of history while the disk failed.",
        store.unrecorded,
    );
}

fn process_metrics(daemon: &Handle, out: &mut Exposition) {
    let counts = &daemon.counts;
    let reloads = [("ok", &counts.reloads), ("failed", &counts.failed_reloads)];
    out.family(
        "reloads_total",
        "Reloads of the config.",
        "result",
        reloads.map(|(result, count)| (result, count.load(Relaxed))),
    );
    out.single(
        "start_time_seconds",
        "When the daemon started.",
        daemon.started.time.millis().unsigned_abs() / 1000,
    );

    if let Some(cluster) = daemon.cluster.as_ref().map(|cluster| cluster.status()) {
        let held = cluster
            .partitions
            .iter()
            .filter(|one| one.holder.as_ref() == Some(&cluster.node));
        out.single(
            "cluster_connected",
            "1 while this node can reach NATS.",
            cluster.connected.into(),
        );
        out.single(
            "cluster_backlog",
            "Traps that this node has not yet published.",
            cluster.backlog,
        );
        out.single(
            "cluster_partitions",
            "Partitions that this node holds.",
            held.count() as u64,
        );
    }

    out.family(
        "build_info",
        "Always 1.",
        "version",
        [(env!("CARGO_PKG_VERSION"), 1)],
    );
}

fn core_metrics(engine: &Engine) -> Exposition {
    let mut out = Exposition::default();
    out.single(
        "alerts_open",
        "Open alerts.",
        engine.alerts().open().len() as u64,
    );
    out.single(
        "silences",
        "Silences that have not ended.",
        engine.alerts().silences().len() as u64,
    );
    out.single(
        "dead_letters",
        "Messages that will not be tried again unasked.",
        engine.outbox().dead_letters().len() as u64,
    );

    let mut by_target = |name, help, value: fn(&TargetState) -> u64| {
        let targets = engine.outbox().targets().iter();
        out.family(
            name,
            help,
            "target",
            targets.map(|target| (target.route.name.as_str(), value(target))),
        );
    };
    by_target(
        "outbox_pending",
        "Messages waiting to be taken.",
        |target| target.pending() as u64,
    );
    by_target(
        "delivered_total",
        "Messages, or a feed's events, taken.",
        |target| target.delivered,
    );
    by_target("delivery_failures_total", "Tries that failed.", |target| {
        target.failures
    });
    by_target("folded_total", "Messages folded into digests.", |target| {
        target.folded
    });
    by_target("target_failing", "1 if the latest try failed.", |target| {
        target.failing().is_some().into()
    });
    out
}

/// The text of a scrape. A metric whose name ends in `_total` is a counter, and any other a gauge.
#[derive(Default)]
struct Exposition(String);

impl Exposition {
    fn single(&mut self, name: &str, help: &str, value: u64) {
        self.head(name, help);
        let _ = writeln!(self.0, "trapline_{name} {value}");
    }

    /// A metric with one label, and a sample for each of its values.
    fn family<'a>(
        &mut self,
        name: &str,
        help: &str,
        label: &str,
        samples: impl IntoIterator<Item = (&'a str, u64)>,
    ) {
        self.head(name, help);
        for (labelled, value) in samples {
            let labelled = labelled.replace('\\', r"\\").replace('"', "\\\"");
            let _ = writeln!(self.0, "trapline_{name}{{{label}=\"{labelled}\"}} {value}");
        }
    }

    fn head(&mut self, name: &str, help: &str) {
        let kind = if name.ends_with("_total") {
            "counter"
        } else {
            "gauge"
        };
        let _ = writeln!(
            self.0,
            "# HELP trapline_{name} {help}\n# TYPE trapline_{name} {kind}"
        );
    }
}
