//! `trapline rejects` and `trapline unnamed`: what came in, and was turned away or not understood.

use serde::Deserialize;

use super::{
    Common,
    options::Limit,
    screen::{Style, local, plain},
};
use crate::{cli::CommandResult, model::Time};

#[derive(clap::Args)]
pub struct SendersArgs {
    #[command(flatten)]
    limit: Limit,
    #[command(flatten)]
    common: Common,
}

#[derive(Deserialize)]
struct Reject {
    source: String,
    reason: String,
    count: u64,
    last_seen: Time,
    detail: String,
}

#[derive(Deserialize)]
struct Unnamed {
    oid: String,
    count: u64,
    last_seen: Time,
    last_device: String,
}

pub fn rejects(args: &SendersArgs) -> CommandResult {
    let (client, screen) = args.common.open()?;
    let row = |Reject {
                   source,
                   reason,
                   count,
                   last_seen,
                   detail,
               }| {
        [
            plain(source),
            Style::Doubtful.cell(reason),
            plain(count),
            plain(local(last_seen)),
            plain(detail),
        ]
    };
    screen.list(
        &client.list("rejects", Vec::new(), args.limit.get())?,
        "Nothing has been rejected since the daemon started.",
        ["SOURCE", "REASON", "COUNT", "LAST", "DETAIL"],
        row,
    )
}

pub fn unnamed(args: &SendersArgs) -> CommandResult {
    let (client, screen) = args.common.open()?;
    let row = |Unnamed {
                   oid,
                   count,
                   last_seen,
                   last_device,
               }| {
        [
            plain(count),
            plain(local(last_seen)),
            plain(last_device),
            plain(oid),
        ]
    };
    screen.list(
        &client.list("unnamed", Vec::new(), args.limit.get())?,
        "No unnamed trap has come since the daemon started.",
        ["COUNT", "LAST", "LAST FROM", "OID"],
        row,
    )
}
