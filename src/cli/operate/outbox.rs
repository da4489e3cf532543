//! `trapline outbox`: lists waiting messages, and resends or discards dead letters.

use clap::Subcommand;
use reqwest::Method;

use super::{
    CommonArgs, Fallible, change_each,
    client::{self, Client, QueryPairs},
    options::{self, LimitArgs, pairs},
    screen::{self, Cell, Screen, Style, local, or_dash, plain},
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
    action: Option<OutboxAction>,
    /// Only this target's
    #[arg(long, value_name = "NAME", global = true)]
    target: Option<String>,
    #[command(flatten)]
    listing: OutboxListArgs,
    #[command(flatten)]
    common: CommonArgs,
}

#[derive(clap::Args)]
struct OutboxListArgs {
    /// Only those that are pending, or only the dead
    #[arg(long, value_parser = options::keyword::<OutboxItemState>)]
    state: Option<OutboxItemState>,
    #[command(flatten)]
    limit: LimitArgs,
}

#[derive(Subcommand)]
enum OutboxAction {
    /// List pending messages and dead letters (the default)
    List(OutboxListArgs),
    /// Queue dead letters again
    Resend {
        #[command(flatten)]
        letters: DeadLetterArgs,
        /// For this target instead of their own
        #[arg(long, value_name = "NAME")]
        to: Option<String>,
    },
    /// Throw dead letters away
    Discard(DeadLetterArgs),
}

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
struct DeadLetterArgs {
    /// Dead letters, as `trapline outbox` lists them
    #[arg(value_name = "ID", value_parser = options::id)]
    ids: Vec<Id>,
    /// Every dead letter, or with --target every one of that target's
    #[arg(long)]
    all: bool,
}

impl DeadLetterArgs {
    /// With `--all` the oldest come first, so that a resolution is not resent ahead of its alert.
    fn ids(self, client: &Client, target: QueryPairs) -> Fallible<Vec<Id>> {
        if !self.all {
            return Ok(self.ids);
        }

        let query = [target, pairs("state", [OutboxItemState::Dead])].concat();
        let list = client.list("outbox", query, usize::MAX)?;

        let mut ids = Vec::new();
        for item in list.items.iter().rev() {
            ids.push(client::read::<OutboxItem>(item.get())?.id);
        }
        Ok(ids)
    }
}

pub fn run(args: OutboxArgs) -> CommandResult {
    let (client, screen) = args.common.open()?;
    let target = pairs("target", args.target);

    match args.action.unwrap_or(OutboxAction::List(args.listing)) {
        OutboxAction::List(listing) => list(&client, &screen, target, &listing),
        OutboxAction::Resend { letters, to } => {
            let ids = letters.ids(&client, target)?;
            let to = pairs("target", to);
            change_each(&screen, &ids, "queued", |id| {
                client.change(Method::POST, &["outbox", id, "resend"], &to, None)
            })
        }
        OutboxAction::Discard(letters) => {
            let ids = letters.ids(&client, target)?;
            change_each(&screen, &ids, "discarded", |id| {
                client.change(Method::DELETE, &["outbox", id], &[], None)
            })
        }
    }
}

fn list(
    client: &Client,
    screen: &Screen,
    target: QueryPairs,
    args: &OutboxListArgs,
) -> CommandResult {
    let query = [target, pairs("state", args.state)].concat();
    let if_empty = if query.is_empty() {
        "The outbox is empty."
    } else {
        "No message matches."
    };

    let list = client.list("outbox", query, args.limit.get())?;
    let headings = [
        "ID", "TIME", "STATE", "TARGET", "TRIES", "SEVERITY", "MESSAGE", "ERROR",
    ];
    screen.list(&list, if_empty, headings, row)
}

fn row(letter: OutboxItem) -> [Cell; 8] {
    let message = &letter.message;
    let state_style = if letter.state == OutboxItemState::Dead {
        Style::Bad
    } else {
        Style::Doubtful
    };
    let target = match &letter.recipient {
        Some(recipient) => format!("{} ({recipient})", letter.target),
        None => letter.target.to_string(),
    };
    let on_device = match &message.event {
        Some(event) => format!(" on {}", event.trap().device_label()),
        None => String::new(),
    };

    [
        Style::Dim.cell(letter.id),
        plain(local(message.time)),
        state_style.cell(letter.state),
        plain(target),
        plain(letter.attempts),
        screen::severity(message.severity),
        plain(format!(
            "{}{on_device}: {}",
            message.status, message.summary
        )),
        or_dash(letter.error),
    ]
}
