//! `trapline silence`: lists, adds and ends silences.

use clap::{ArgGroup, Subcommand};
use reqwest::Method;

use super::{
    CommonArgs, change_each,
    client::{self, Client},
    options,
    screen::{Cell, Screen, Style, local, or_dash, plain},
};
use crate::{
    alerts::SilenceMatcher,
    cli::CommandResult,
    http::api::{NewSilence, SilenceItem, WindowItem},
    model::{Id, Keyword, Severity, Text, Time},
    source::{Problem, parse_duration},
};

/// List, add or end silences
///
/// A silence mutes what it matches until it ends. What is still open then is announced.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  trapline silence
  trapline silence add --device core-1 --for 2h --comment 'new line card'
  trapline silence add --label site=ams --from 22:00 --for 4h
  trapline silence add --alert 18f2743f376e8206 --until 09:00
  trapline silence end 18f2743fba8fd800")]
pub struct SilenceArgs {
    #[command(subcommand)]
    action: Option<SilenceAction>,
    #[command(flatten)]
    common: CommonArgs,
}

#[derive(Subcommand)]
enum SilenceAction {
    /// List the silences, and the config's weekly windows (the default)
    List,
    /// Add a silence for whatever matches all that is given
    Add(Box<AddSilenceArgs>),
    /// End silences now
    End {
        /// As `trapline silence` lists them
        #[arg(value_name = "ID", required = true, value_parser = options::id)]
        ids: Vec<Id>,
    },
}

#[derive(clap::Args)]
#[command(group = ArgGroup::new("what").multiple(true), group = ArgGroup::new("end").required(true))]
struct AddSilenceArgs {
    /// This address, network or configured name
    #[arg(long, group = "what")]
    device: Option<String>,
    /// This trap, by name or OID
    #[arg(long, group = "what")]
    trap: Option<String>,
    /// This alert key, or this start of one and a *
    #[arg(long, group = "what")]
    key: Option<String>,
    /// This severity: debug, info, warning or critical
    #[arg(long, group = "what", value_parser = options::keyword::<Severity>)]
    severity: Option<Severity>,
    /// Devices with this label (may be repeated)
    #[arg(long, value_name = "NAME=VALUE", group = "what", value_parser = label)]
    label: Vec<(Text, Text)>,
    /// The device and key of this open alert
    #[arg(long, value_name = "ID", group = "what", value_parser = options::id, conflicts_with_all = ["device", "key"])]
    alert: Option<Id>,
    /// Everything
    #[arg(long, conflicts_with = "what", required_unless_present = "what")]
    all: bool,
    /// For this long, such as 30m or 2h
    #[arg(long = "for", alias = "duration", value_name = "SPAN", group = "end", value_parser = span)]
    duration: Option<Text>,
    /// Until then: 09:00, "2026-12-18 09:00" or RFC 3339
    #[arg(long, value_name = "TIME", group = "end", value_parser = options::future_time)]
    until: Option<Time>,
    /// From then on, instead of from now
    #[arg(long, value_name = "TIME", value_parser = options::future_time)]
    from: Option<Time>,
    /// Why, for whoever sees it later
    #[arg(long, value_name = "TEXT")]
    comment: Option<String>,
}

fn label(text: &str) -> Result<(Text, Text), Problem> {
    let (name, value) = text
        .split_once('=')
        .ok_or(Problem::new("write it as site=ams"))?;
    Ok((name.trim().into(), value.trim().into()))
}

fn span(text: &str) -> Result<Text, Problem> {
    parse_duration(text).map(|_| text.into())
}

pub fn run(args: SilenceArgs) -> CommandResult {
    let (client, screen) = args.common.open()?;
    match args.action.unwrap_or(SilenceAction::List) {
        SilenceAction::List => list(&client, &screen),
        SilenceAction::Add(new) => add(&client, &screen, *new),
        SilenceAction::End { ids } => change_each(&screen, &ids, "ended", |id| {
            client.change(Method::DELETE, &["silences", id], &[], None)
        }),
    }
}

fn list(client: &Client, screen: &Screen) -> CommandResult {
    let list = client.list("silences", Vec::new(), usize::MAX)?;
    let headings = ["ID", "STATE", "FROM", "UNTIL", "MATCHES", "COMMENT"];
    screen.list(&list, "No silence has been added.", headings, silence_row)?;

    // The JSON of the list has the windows in it already.
    if screen.wants_json() {
        return Ok(());
    }
    let windows = client::read_all(&list.windows.unwrap_or_default())?;
    let rows = windows.into_iter().map(window_row).collect();
    screen.section(["WEEKLY WINDOW", "STATE", "WHEN", "MATCHES"], rows)
}

fn silence_row(silence: SilenceItem) -> [Cell; 6] {
    [
        Style::Dim.cell(silence.id),
        state(silence.active),
        plain(local(silence.starts)),
        plain(local(silence.ends)),
        plain(describe(&silence.matcher)),
        or_dash(silence.comment),
    ]
}

fn window_row(window: WindowItem) -> [Cell; 4] {
    [
        plain(window.name),
        state(window.active),
        plain(window.schedule),
        plain(describe(&window.matcher)),
    ]
}

fn add(client: &Client, screen: &Screen, add: AddSilenceArgs) -> CommandResult {
    let new = NewSilence {
        alert: add.alert,
        device: add.device.map(Text::from),
        trap: add.trap.map(Text::from),
        key: add.key.map(Text::from),
        severity: add.severity.map(|severity| severity.as_str().into()),
        labels: add.label.into_iter().collect(),
        all: add.all,
        starts: add.from,
        duration: add.duration,
        ends: add.until,
        comment: add.comment.map(Text::from),
    };
    let body = serde_json::to_string(&new)?;
    let reply = client.change(Method::POST, &["silences"], &[], Some(body))?;

    screen.show(&reply, |silence: SilenceItem| {
        screen.warn(&silence.warnings);
        screen.line(&format!(
            "{} silences {} from {} until {}",
            silence.id,
            describe(&silence.matcher),
            local(silence.starts),
            local(silence.ends)
        ))
    })
}

fn state(is_active: bool) -> Cell {
    if is_active {
        Style::Doubtful.cell("active")
    } else {
        Style::Dim.cell("waiting")
    }
}

fn describe(matcher: &SilenceMatcher) -> String {
    let fields = [
        ("device", matcher.device.as_deref()),
        ("trap", matcher.trap.as_deref()),
        ("key", matcher.key.as_deref()),
        ("severity", matcher.severity.map(Keyword::as_str)),
    ];

    let mut parts = Vec::new();
    for (name, value) in fields {
        if let Some(value) = value {
            parts.push(format!("{name}={value}"));
        }
    }
    for (name, value) in matcher.labels.iter() {
        parts.push(format!("labels.{name}={value}"));
    }

    if parts.is_empty() {
        return "everything".into();
    }
    parts.join(" ")
}
