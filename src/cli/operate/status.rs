//! `trapline status`: shows the daemon's counts, its store, its cluster and its targets.

use std::time::Duration;

use super::{
    CommonArgs,
    screen::{Cell, Style, local, or_dash, plain},
};
use crate::{
    cli::CommandResult,
    cluster::{ClusterStatus, NodeState},
    http::api::{DaemonStatus, TargetHealth, TargetStatus},
    model::{counted, spell_duration},
};

pub fn run(common: &CommonArgs) -> CommandResult {
    let (client, screen) = common.open()?;
    screen.show(&client.get(&["status"])?, |status: DaemonStatus| {
        let mut facts = Vec::from(facts(&status));
        if let Some(cluster) = &status.cluster {
            facts.push(("Node", node(cluster)));
            facts.push(("Cluster", partition_holders(cluster)));
            facts.push(("Nodes", nodes(cluster)));
        }
        screen.facts(facts)?;

        let headings = [
            "TARGET",
            "TYPE",
            "STATE",
            "PENDING",
            "DELIVERED",
            "LAST",
            "LOG FILTER",
            "ERROR",
        ];
        screen.section(headings, status.targets.iter().map(row).collect())?;

        for warning in &status.warnings {
            screen.note(&format!("warning: {warning}"));
        }
        Ok(())
    })
}

fn facts(status: &DaemonStatus) -> [(&'static str, Cell); 10] {
    let uptime = spell_duration(Duration::from_secs(status.uptime));
    let version = format!("{}, up for {uptime}", status.version);
    let console = match &status.public_url {
        Some(url) => format!("{url}/"),
        None => format!("http://{}/", status.http),
    };

    [
        ("Trapline", plain(version)),
        ("Listening", plain(status.listen.join(", "))),
        ("Console", plain(console)),
        ("Engine ID", plain(&status.engine_id)),
        ("Received", received(status)),
        ("Lost", lost(status)),
        ("Alerts", open_alerts(status)),
        ("Silences", plain(status.silences)),
        ("Outbox", outbox(status)),
        ("State", store(status)),
    ]
}

fn received(DaemonStatus { counts, .. }: &DaemonStatus) -> Cell {
    let mut text = format!(
        "{}: {}, {} rejected",
        counted(counts.datagrams, "datagram"),
        counted(counts.events, "event"),
        counts.rejected
    );
    if counts.probes > 0 {
        text += &format!(", {}", counted(counts.probes, "discovery probe"));
    }
    plain(text)
}

fn lost(DaemonStatus { counts, .. }: &DaemonStatus) -> Cell {
    let text = format!(
        "{} shed, {} dropped by the kernel",
        counts.shed, counts.kernel_drops
    );
    bad_unless_zero(counts.shed + counts.kernel_drops).cell(text)
}

fn open_alerts(DaemonStatus { alerts, .. }: &DaemonStatus) -> Cell {
    let mut text = format!("{} open", alerts.open);
    for (severity, count) in alerts.by_severity.iter().rev() {
        if *count > 0 {
            text += &format!(", {count} {severity}");
        }
    }
    plain(text)
}

fn outbox(DaemonStatus { outbox, .. }: &DaemonStatus) -> Cell {
    let text = format!("{} pending, {} dead", outbox.pending, outbox.dead);
    bad_unless_zero(outbox.dead as u64).cell(text)
}

fn store(DaemonStatus { store, .. }: &DaemonStatus) -> Cell {
    if let Some(error) = &store.error {
        return Style::Bad.cell(format!("{} cannot be written: {error}", store.path));
    }

    let mebibytes = store.history_bytes as f64 / f64::from(1 << 20);
    plain(format!("{} has {mebibytes:.1} MiB of history", store.path))
}

fn bad_unless_zero(count: u64) -> Style {
    if count > 0 { Style::Bad } else { Style::Plain }
}

fn node(cluster: &ClusterStatus) -> Cell {
    let ClusterStatus { node, backlog, .. } = cluster;
    match &cluster.error {
        Some(error) => Style::Bad.cell(format!(
            "{node}, cut off with a backlog of {backlog}: {error}"
        )),
        None => plain(format!("{node}, connected, with a backlog of {backlog}")),
    }
}

fn nodes(ClusterStatus { nodes, .. }: &ClusterStatus) -> Cell {
    let states: Vec<_> = nodes
        .iter()
        .map(|node| format!("{} {}", node.name, node.state))
        .collect();
    let down = nodes.iter().filter(|node| node.state == NodeState::Down);
    bad_unless_zero(down.count() as u64).cell(states.join(", "))
}

/// Names the holder of each run of neighbouring partitions.
fn partition_holders(cluster: &ClusterStatus) -> Cell {
    let mut runs = Vec::new();
    for run in cluster
        .partitions
        .chunk_by(|one, next| one.holder == next.holder)
    {
        let holder = run[0].holder.as_deref().unwrap_or("no known node");
        let first = run[0].partition;
        let last = run[run.len() - 1].partition;
        runs.push(format!("{holder} holds partitions {first}-{last}"));
    }
    plain(runs.join(", "))
}

fn row(target: &TargetStatus) -> [Cell; 8] {
    let style = match target.state {
        TargetHealth::Ok => Style::Good,
        TargetHealth::Failing => Style::Bad,
        TargetHealth::Unused => Style::Dim,
    };
    let feed = if target.feed { " (feed)" } else { "" };
    let failure = match (target.failing_since, &target.last_error) {
        (Some(since), Some(error)) => Some(format!("since {}: {error}", local(since))),
        _ => None,
    };

    [
        plain(&target.name),
        plain(format!("{}{feed}", target.kind)),
        style.cell(target.state),
        plain(target.pending),
        plain(target.delivered),
        or_dash(target.last_delivery.map(local)),
        plain(target.log_filter.names().collect::<Vec<_>>().join(",")),
        or_dash(failure),
    ]
}
