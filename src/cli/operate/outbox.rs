//! `trapline outbox`.

use clap::Subcommand;
use reqwest::Method;

use super::{
    Common, Fallible,
    client::{self, Client, Query},
    for_each,
    options::{self, Limit, pairs},
    screen::{self, Cell, Style, local, or_dash, plain},
};
use crate::{
    cli::CommandResult,
    http::api::{OutboxItem, OutboxItemState},
    model::Id,
};

/// List the messages that wait for their targets, or resend or discard dead letters
///
/// A dead letter is a message that its target refused for good. It is kept, and not tried again
/// until it is resent.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  trapline outbox
  trapline outbox --state dead --target noc-chat
  trapline outbox resend --all --target noc-chat
  trapline outbox resend 18f2743f376e8206 --to on-call
  trapline outbox discard 18f2743f376e8206")]
pub struct OutboxArgs {
    #[command(subcommand)]
    action: Option<Action>,
    /// Only this target's
    #[arg(long, value_name = "NAME", global = true)]
    target: Option<String>,
    #[command(flatten)]
    listing: Listing,
    #[command(flatten)]
    common: Common,
}

#[derive(clap::Args)]
struct Listing {
    /// Only those that are pending, or only the dead
    #[arg(long, value_parser = options::keyword::<OutboxItemState>)]
    state: Option<OutboxItemState>,
    #[command(flatten)]
    limit: Limit,
}

#[derive(Subcommand)]
enum Action {
    /// List pending messages and dead letters (the default)
    List(Listing),
    /// Queue dead letters again
    Resend {
        #[command(flatten)]
        letters: Letters,
        /// For this target instead of their own
        #[arg(long, value_name = "NAME")]
        to: Option<String>,
    },
    /// Throw dead letters away
    Discard(Letters),
}

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
struct Letters {
    /// Dead letters, as `trapline outbox` lists them
    #[arg(value_name = "ID", value_parser = options::id)]
    ids: Vec<Id>,
    /// Every dead letter, or with --target every one of that target's
    #[arg(long)]
    all: bool,
}

impl Letters {
    /// With `all`, the oldest first: a resolution must not pass its alert.
    fn ids(self, client: &Client, target: Query) -> Fallible<Vec<Id>> {
        if !self.all {
            return Ok(self.ids);
        }
        let list = client.list(
            "outbox",
            [target, pairs("state", [OutboxItemState::Dead])].concat(),
            usize::MAX,
        )?;
        let id = |json: &str| client::read(json).map(|letter: OutboxItem| letter.id);
        list.items.iter().rev().map(|item| id(item.get())).collect()
    }
}

pub fn run(args: OutboxArgs) -> CommandResult {
    let (client, screen) = args.common.open()?;
    let target = pairs("target", args.target);
    match args.action.unwrap_or(Action::List(args.listing)) {
        Action::List(Listing { state, limit }) => {
            let query = [target, pairs("state", state)].concat();
            let if_empty = if query.is_empty() {
                "The outbox is empty."
            } else {
                "No message matches."
            };
            let headings = [
                "ID", "TIME", "STATE", "TARGET", "TRIES", "SEVERITY", "MESSAGE", "ERROR",
            ];
            screen.list(
                &client.list("outbox", query, limit.get())?,
                if_empty,
                headings,
                row,
            )
        }
        Action::Resend { letters, to } => {
            let to = pairs("target", to);
            let resend =
                |id: &str| client.change(Method::POST, &["outbox", id, "resend"], &to, None);
            for_each(&screen, &letters.ids(&client, target)?, "queued", resend)
        }
        Action::Discard(letters) => {
            let discard = |id: &str| client.change(Method::DELETE, &["outbox", id], &[], None);
            for_each(
                &screen,
                &letters.ids(&client, target)?,
                "discarded",
                discard,
            )
        }
    }
}

fn row(
    OutboxItem {
        id,
        state,
        target,
        recipient,
        attempts,
        error,
        message,
    }: OutboxItem,
) -> [Cell; 8] {
    let recipient = recipient
        .map(|recipient| format!(" ({recipient})"))
        .unwrap_or_default();
    let device = message
        .event
        .as_ref()
        .map(|event| format!(" on {}", event.trap().device_label()));
    [
        Style::Dim.cell(id),
        plain(local(message.time)),
        if state == OutboxItemState::Dead {
            Style::Bad
        } else {
            Style::Doubtful
        }
        .cell(state),
        plain(format!("{target}{recipient}")),
        plain(attempts),
        screen::severity(message.severity),
        plain(format!(
            "{}{}: {}",
            message.status,
            device.unwrap_or_default(),
            message.summary
        )),
        or_dash(error),
    ]
}
