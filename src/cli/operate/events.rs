//! `trapline events`.

use super::{
    Common,
    client::{self, Client, Query},
    options::{self, Filter, Limit, pairs},
    screen::{self, Cell, Screen, Style, Table, local, or_dash, plain},
};
use crate::{
    cli::CommandResult,
    http::api::{EventItem, TrailStep},
    model::{self, Id, Keyword, Time, Varbind},
    records::Disposition,
};

const HEADINGS: [&str; 7] = [
    "ID", "TIME", "SEVERITY", "DEVICE", "OUTCOME", "TRAIL", "SUMMARY",
];
/// What rows yet to come will likely need.
const FOLLOWING_WIDTHS: [usize; 7] = [16, 8, 8, 15, 9, 9, 0];
/// Short of the minute after which proxies give up on a reply.
const WAIT: &str = "25s";
/// A follower that a storm has left further behind than this skips ahead.
const LONGEST_CATCH_UP: usize = 10_000;

/// Search or follow the events, or show what became of one at each target
#[derive(clap::Args)]
#[command(after_help = "Examples:
  trapline events --device core-1 --since 2h
  trapline events --trap linkDown --outcome raised,cleared --json
  trapline events --follow --severity warning,critical
  trapline events 18f2743f376e8206")]
pub struct EventsArgs {
    /// Show this event with its varbinds and its trail
    #[arg(value_parser = options::id, conflicts_with = "follow")]
    id: Option<Id>,
    /// Go on printing events as they come; with --json, one object to a line
    #[arg(short, long, conflicts_with = "until")]
    follow: bool,
    #[command(flatten)]
    filter: Filter,
    /// Only with these outcomes: raised, updated, duplicate, cleared, ignored, notified, dropped
    #[arg(long, value_delimiter = ',', value_parser = options::keyword::<model::Outcome>)]
    outcome: Vec<model::Outcome>,
    /// Only those that raised, repeated or cleared this alert
    #[arg(long, value_name = "ID", value_parser = options::id)]
    alert: Option<Id>,
    /// Only from then on: 2h, 09:30, "2026-12-18 09:30" or RFC 3339
    #[arg(long, value_name = "TIME", value_parser = options::past_time)]
    since: Option<Time>,
    /// Only before then
    #[arg(long, value_name = "TIME", value_parser = options::past_time)]
    until: Option<Time>,
    #[command(flatten)]
    limit: Limit,
    #[command(flatten)]
    common: Common,
}

pub fn run(args: &EventsArgs) -> CommandResult {
    let (client, screen) = args.common.open()?;
    if let Some(id) = args.id {
        return screen.show(&client.get(&["events", &id.to_string()])?, |item| {
            show(&screen, &item)
        });
    }
    let query = [
        args.filter.query(),
        pairs("outcome", &args.outcome),
        pairs("alert", args.alert),
        pairs("since", args.since),
        pairs("until", args.until),
    ]
    .concat();
    if args.follow {
        return follow(&client, &screen, &query, args.limit.get());
    }
    let if_empty = match query.is_empty() {
        true => "No event yet. If a device has sent one, see `trapline rejects`.",
        false => "No event matches.",
    };
    let mut list = client.list("events", query, args.limit.get())?;
    // As in a log, the newest is the one beside the prompt.
    if !screen.wants_json {
        list.items.reverse();
    }
    screen.list(&list, if_empty, HEADINGS, row)
}

fn follow(client: &Client, screen: &Screen, query: &Query, limit: usize) -> CommandResult {
    let mut table = Table::new(HEADINGS).at_least(FOLLOWING_WIDTHS);
    let mut list = client.list("events", query.clone(), limit)?;
    loop {
        list.items.reverse();
        if screen.wants_json {
            list.items.iter().try_for_each(|item| screen.json(item))?;
        } else {
            table = table
                .with(client::read_all(&list.items)?.into_iter().map(row))
                .print(screen)?;
        }
        let query = [
            query.clone(),
            pairs("after", list.latest),
            pairs("wait", [WAIT]),
        ]
        .concat();
        list = client.list("events", query, LONGEST_CATCH_UP)?;
        if list.next.is_some() {
            screen.note("Events came faster than they could be shown, and some were skipped here.");
        }
    }
}

fn row(EventItem { event, trail, .. }: EventItem) -> [Cell; 7] {
    let steps = || trail.iter().filter(|step| step.target.is_some());
    let mut words: Vec<_> = steps().map(|step| step.disposition.as_str()).collect();
    words.sort_unstable();
    words.dedup();
    let is_troubled = steps().any(|step| style(step) == Style::Bad);
    [
        Style::Dim.cell(event.id),
        plain(local(event.time)),
        screen::severity(event.verdict().severity),
        plain(event.trap().device_label()),
        plain(event.outcome),
        match is_troubled {
            true => Style::Bad.cell(words.join(",")),
            false => or_dash((!words.is_empty()).then(|| words.join(","))),
        },
        plain(&event.verdict().summary),
    ]
}

fn style(step: &TrailStep) -> Style {
    match Disposition::parse(&step.disposition) {
        _ if step.error.is_some() => Style::Bad,
        Some(Disposition::Delivered) => Style::Good,
        Some(Disposition::Pending) => Style::Doubtful,
        _ => Style::Plain,
    }
}

fn show(
    screen: &Screen,
    EventItem {
        event,
        alert,
        trail,
    }: &EventItem,
) -> CommandResult {
    let (trap, verdict) = (event.trap(), event.verdict());
    let device = match &trap.device_name {
        Some(name) => format!("{name} ({})", trap.device),
        None => trap.device.to_string(),
    };
    let sent = event.source.zip(trap.version).map(|(source, version)| {
        let kind = if trap.inform { "inform" } else { "trap" };
        let user = trap
            .user
            .as_ref()
            .map(|user| format!(", user {user}"))
            .unwrap_or_default();
        format!("v{version} {kind} from {source}{user}")
    });
    let name = trap
        .oid
        .as_ref()
        .map(|oid| match trap.module.as_ref().zip(trap.name.as_ref()) {
            Some((module, name)) => format!("{module}::{name} ({oid})"),
            None => format!("{oid} (no MIB names it)"),
        });
    let listed = |items: String| (!items.is_empty()).then(|| plain(items));
    let facts = [
        ("Summary", Some(plain(&verdict.summary))),
        ("Severity", Some(screen::severity(verdict.severity))),
        (
            "Time",
            Some(plain(format!("{} ({})", local(event.time), event.time))),
        ),
        ("Device", Some(plain(device))),
        ("Labels", listed(trap.label_list())),
        ("Came as", sent.map(plain)),
        ("Trap", name.map(plain)),
        ("Quirks", listed(trap.quirks.join(", "))),
        (
            "Rule",
            Some(plain(verdict.rule.as_deref().unwrap_or("none matched"))),
        ),
        ("Key", Some(plain(&verdict.key))),
        (
            "Classes",
            listed(verdict.classes.names().collect::<Vec<_>>().join(", ")),
        ),
        ("Outcome", Some(plain(event.outcome))),
        ("Alert", alert.map(plain)),
    ];
    screen.facts(
        facts
            .into_iter()
            .filter_map(|(name, value)| Some((name, value?))),
    )?;
    screen.section(
        ["OBJECT", "TYPE", "VALUE"],
        trap.varbinds.iter().map(varbind_row).collect(),
    )?;
    screen.section(
        ["TARGET", "TIME", "WHAT BECAME OF IT"],
        trail.iter().map(step_row).collect(),
    )
}

fn varbind_row(varbind: &Varbind) -> [Cell; 3] {
    [
        plain(varbind.instance()),
        Style::Dim.cell(varbind.kind),
        plain(&varbind.text),
    ]
}

fn step_row(step: &TrailStep) -> [Cell; 3] {
    let target = match (&step.target, &step.recipient) {
        (Some(target), Some(recipient)) => format!("{target} ({recipient})"),
        (Some(target), None) => target.to_string(),
        (None, _) => "(all)".into(),
    };
    [
        plain(target),
        plain(local(step.time)),
        style(step).cell(&step.text),
    ]
}
