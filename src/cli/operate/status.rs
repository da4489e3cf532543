//! `trapline status`.

use std::time::Duration;

use super::{
    Common,
    screen::{Cell, Style, local, or_dash, plain},
};
use crate::{
    cli::CommandResult,
    cluster::ClusterStatus,
    http::api::{DaemonStatus, TargetHealth, TargetStatus},
    model::{counted, spell_duration},
};

pub fn run(common: &Common) -> CommandResult {
    let (client, screen) = common.open()?;
    screen.show(&client.get(&["status"])?, |status: DaemonStatus| {
        screen.facts(
            facts(&status)
                .into_iter()
                .chain(status.cluster.iter().flat_map(cluster)),
        )?;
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
        status
            .warnings
            .iter()
            .for_each(|warning| screen.note(&format!("warning: {warning}")));
        Ok(())
    })
}

fn facts(status: &DaemonStatus) -> [(&'static str, Cell); 10] {
    let DaemonStatus {
        counts,
        alerts,
        outbox,
        store,
        ..
    } = status;
    let bad_if =
        |is_bad: bool, text: String| if is_bad { Style::Bad } else { Style::Plain }.cell(text);
    let uptime = spell_duration(Duration::from_secs(status.uptime));
    let console = status
        .public_url
        .as_ref()
        .map_or_else(|| format!("http://{}", status.http), ToString::to_string);
    let mut received = format!(
        "{}: {}, {} rejected",
        counted(counts.datagrams, "datagram"),
        counted(counts.events, "event"),
        counts.rejected
    );
    if counts.probes > 0 {
        received += &format!(", {}", counted(counts.probes, "discovery probe"));
    }
    let lost = format!(
        "{} shed, {} dropped by the kernel",
        counts.shed, counts.kernel_drops
    );
    let mut open = format!("{} open", alerts.open);
    for (severity, count) in alerts
        .by_severity
        .iter()
        .rev()
        .filter(|(_, count)| **count > 0)
    {
        open += &format!(", {count} {severity}");
    }
    let condition = match &store.error {
        Some(error) => format!("cannot be written: {error}"),
        None => {
            format!(
                "has {:.1} MiB of history",
                store.history_bytes as f64 / f64::from(1 << 20)
            )
        }
    };
    [
        (
            "Trapline",
            plain(format!("{}, up for {uptime}", status.version)),
        ),
        ("Listening", plain(status.listen.join(", "))),
        ("Console", plain(format!("{console}/"))),
        ("Engine ID", plain(&status.engine_id)),
        ("Received", plain(received)),
        ("Lost", bad_if(counts.shed + counts.kernel_drops > 0, lost)),
        ("Alerts", plain(open)),
        ("Silences", plain(status.silences)),
        (
            "Outbox",
            bad_if(
                outbox.dead > 0,
                format!("{} pending, {} dead", outbox.pending, outbox.dead),
            ),
        ),
        (
            "State",
            bad_if(store.error.is_some(), format!("{} {condition}", store.path)),
        ),
    ]
}

fn cluster(status: &ClusterStatus) -> [(&'static str, Cell); 2] {
    let ClusterStatus {
        node,
        error,
        backlog,
        partitions,
        ..
    } = status;
    let standing = match error {
        Some(error) => Style::Bad.cell(format!(
            "{node}, cut off with a backlog of {backlog}: {error}"
        )),
        None => plain(format!("{node}, connected, with a backlog of {backlog}")),
    };
    let runs = partitions
        .chunk_by(|one, next| one.holder == next.holder)
        .map(|run| {
            let holder = run[0].holder.as_deref().unwrap_or("no known node");
            format!(
                "{holder} holds partitions {}-{}",
                run[0].partition,
                run[run.len() - 1].partition
            )
        });
    [
        ("Node", standing),
        ("Cluster", plain(runs.collect::<Vec<_>>().join(", "))),
    ]
}

fn row(target: &TargetStatus) -> [Cell; 8] {
    let style = match target.state {
        TargetHealth::Ok => Style::Good,
        TargetHealth::Failing => Style::Bad,
        TargetHealth::Unused => Style::Dim,
    };
    let failure = target.failing_since.zip(target.last_error.as_ref());
    [
        plain(&target.name),
        plain(format!(
            "{}{}",
            target.kind,
            if target.feed { " (feed)" } else { "" }
        )),
        style.cell(target.state),
        plain(target.pending),
        plain(target.delivered),
        or_dash(target.last_delivery.map(local)),
        plain(target.log_filter.names().collect::<Vec<_>>().join(",")),
        or_dash(failure.map(|(since, error)| format!("since {}: {error}", local(since)))),
    ]
}
