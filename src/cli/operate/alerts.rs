//! `trapline alerts`.

use clap::Subcommand;
use reqwest::Method;

use super::{
    Common, for_each,
    options::{self, Filter, Limit, pairs},
    screen::{self, Cell, Style, local, plain},
};
use crate::{
    cli::CommandResult,
    http::api::{AlertItem, AlertState},
    model::Id,
};

/// List the open alerts, or acknowledge or resolve some
#[derive(clap::Args)]
#[command(after_help = "Examples:
  trapline alerts
  trapline alerts --severity critical --unacknowledged
  trapline alerts --device 192.0.2.0/24 --json
  trapline alerts ack 18f2743f376e8206")]
pub struct AlertsArgs {
    #[command(subcommand)]
    change: Option<Change>,
    #[command(flatten)]
    filter: Filter,
    /// Only those that no one has acknowledged
    #[arg(long)]
    unacknowledged: bool,
    #[command(flatten)]
    limit: Limit,
    #[command(flatten)]
    common: Common,
}

#[derive(Subcommand)]
enum Change {
    /// Mark alerts as seen, which stops their reminders
    #[command(visible_alias = "acknowledge")]
    Ack {
        /// As `trapline alerts` lists them
        #[arg(value_name = "ID", required = true, value_parser = options::id)]
        ids: Vec<Id>,
    },
    /// End alerts by hand, and tell the targets that were told of them
    Resolve {
        /// As `trapline alerts` lists them
        #[arg(value_name = "ID", required = true, value_parser = options::id)]
        ids: Vec<Id>,
    },
}

pub fn run(args: AlertsArgs) -> CommandResult {
    let (client, screen) = args.common.open()?;
    let (ids, route, done) = match args.change {
        Some(Change::Ack { ids }) => (ids, "acknowledge", "acknowledged"),
        Some(Change::Resolve { ids }) => (ids, "resolve", "resolved"),
        None => {
            let query = [
                args.filter.query(),
                pairs("acknowledged", args.unacknowledged.then_some(false)),
            ]
            .concat();
            let if_empty = if query.is_empty() {
                "No alert is open."
            } else {
                "No open alert matches."
            };
            let headings = [
                "ID", "SEVERITY", "DEVICE", "SINCE", "COUNT", "STATE", "SUMMARY",
            ];
            return screen.list(
                &client.list("alerts", query, args.limit.get())?,
                if_empty,
                headings,
                row,
            );
        }
    };
    for_each(&screen, &ids, done, |id| {
        client.change(Method::POST, &["alerts", id, route], &[], None)
    })
}

fn row(alert: AlertItem) -> [Cell; 7] {
    let marks = [
        (alert.state != AlertState::Firing).then(|| alert.state.to_string()),
        alert.acknowledged.map(|_| "acknowledged".into()),
        alert.silenced.then(|| "silenced".into()),
    ];
    let state = marks.into_iter().flatten().collect::<Vec<_>>().join(",");
    [
        Style::Dim.cell(alert.view.id),
        screen::severity(alert.severity),
        plain(alert.event.trap().device_label()),
        plain(local(alert.view.first_seen)),
        plain(alert.view.count),
        if state.is_empty() {
            plain(alert.state)
        } else {
            Style::Dim.cell(state)
        },
        plain(alert.view.summary),
    ]
}
