//! `trapline rejects` and `trapline unnamed`: list what was rejected, and what was not understood.

use serde::Deserialize;

use super::{
    CommonArgs,
    options::LimitArgs,
    screen::{Cell, Style, local, plain},
};
use crate::{cli::CommandResult, model::Time};

#[derive(clap::Args)]
pub struct SendersArgs {
    #[command(flatten)]
    limit: LimitArgs,
    #[command(flatten)]
    common: CommonArgs,
}

#[derive(Deserialize)]
struct RejectedSender {
    source: String,
    reason: String,
    count: u64,
    last_seen: Time,
    detail: String,
}

#[derive(Deserialize)]
struct UnnamedTrapItem {
    oid: String,
    count: u64,
    last_seen: Time,
    last_device: String,
}

pub fn rejects(args: &SendersArgs) -> CommandResult {
    let (client, screen) = args.common.open()?;
    screen.list(
        &client.list("rejects", Vec::new(), args.limit.get())?,
        "Nothing has been rejected since the daemon started.",
        ["SOURCE", "REASON", "COUNT", "LAST", "DETAIL"],
        rejected_row,
    )
}

fn rejected_row(sender: RejectedSender) -> [Cell; 5] {
    [
        plain(sender.source),
        Style::Doubtful.cell(sender.reason),
        plain(sender.count),
        plain(local(sender.last_seen)),
        plain(sender.detail),
    ]
}

pub fn unnamed(args: &SendersArgs) -> CommandResult {
    let (client, screen) = args.common.open()?;
    screen.list(
        &client.list("unnamed", Vec::new(), args.limit.get())?,
        "No unnamed trap has come since the daemon started.",
        ["COUNT", "LAST", "LAST FROM", "OID"],
        unnamed_row,
    )
}

fn unnamed_row(trap: UnnamedTrapItem) -> [Cell; 4] {
    [
        plain(trap.count),
        plain(local(trap.last_seen)),
        plain(trap.last_device),
        plain(trap.oid),
    ]
}
