//! `trapline alerts`: lists, acknowledges and resolves alerts.

use clap::Subcommand;
use reqwest::Method;

use super::{
    CommonArgs, change_each,
    client::Client,
    options::{self, FilterArgs, LimitArgs},
    screen::{self, Cell, Screen, Style, local, plain},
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
    action: Option<AlertAction>,
    #[command(flatten)]
    filter: FilterArgs,
    /// Only those that no one has acknowledged
    #[arg(long)]
    unacknowledged: bool,
    #[command(flatten)]
    limit: LimitArgs,
    #[command(flatten)]
    common: CommonArgs,
}

#[derive(Subcommand)]
enum AlertAction {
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
    match &args.action {
        None => list(&client, &screen, &args),
        Some(AlertAction::Ack { ids }) => change_each(&screen, ids, "acknowledged", |id| {
            client.change(Method::POST, &["alerts", id, "acknowledge"], &[], None)
        }),
        Some(AlertAction::Resolve { ids }) => change_each(&screen, ids, "resolved", |id| {
            client.change(Method::POST, &["alerts", id, "resolve"], &[], None)
        }),
    }
}

fn list(client: &Client, screen: &Screen, args: &AlertsArgs) -> CommandResult {
    let mut query = args.filter.query();
    if args.unacknowledged {
        query.push(("acknowledged", "false".into()));
    }
    let if_empty = if query.is_empty() {
        "No alert is open."
    } else {
        "No open alert matches."
    };

    let list = client.list("alerts", query, args.limit.get())?;
    let headings = [
        "ID", "SEVERITY", "DEVICE", "SINCE", "COUNT", "STATE", "SUMMARY",
    ];
    screen.list(&list, if_empty, headings, row)
}

fn row(alert: AlertItem) -> [Cell; 7] {
    let mut device = match &alert.device_name {
        Some(name) => name.to_string(),
        None => alert.view.device.to_string(),
    };
    if let Some(scope) = &alert.view.scope {
        device = format!("{device} ({scope})");
    }

    [
        Style::Dim.cell(alert.view.id),
        screen::severity(alert.severity),
        plain(device),
        plain(local(alert.view.first_seen)),
        plain(alert.view.count),
        state_cell(&alert),
        screen::summary(&alert.view.summary, alert.event.verdict()),
    ]
}

/// Dim unless the alert is firing, confirmed, unacknowledged and not silenced.
fn state_cell(alert: &AlertItem) -> Cell {
    let mut marks = Vec::new();
    if alert.state != AlertState::Firing {
        marks.push(alert.state.to_string());
    }
    if alert.acknowledged.is_some() {
        marks.push("acknowledged".into());
    }
    if alert.unconfirmed {
        marks.push("unconfirmed".into());
    }
    if alert.silenced {
        marks.push("silenced".into());
    }

    if marks.is_empty() {
        return plain(alert.state);
    }
    Style::Dim.cell(marks.join(","))
}
