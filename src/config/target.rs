//! The keys that every `[[target]]` has. Each type's own are read by its sink.

use std::{net::SocketAddr, sync::Arc, time::Duration};

use futures_util::FutureExt;

use crate::{
    mib::Catalog,
    model::{Classes, Text, keywords, spell_duration},
    outbox::{Failure, RateLimit, Route},
    rules::Condition,
    sinks::{self, Sending, Sink},
    source::{FromNode, Node, Problem, Table},
};

/// For a whole exchange. Mail servers that scan what they take are the slowest.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(20);
const LONGEST_NAME: usize = 64;

keywords! {
    enum Feed {
        Messages = "messages",
        Events = "events",
    }
}

#[derive(Clone)]
pub struct Target {
    pub route: Route,
    pub sink: Arc<dyn Sink>,
    timeout: Duration,
}

impl Target {
    pub(super) fn read_all(
        root: &mut Table,
        catalog: &Catalog,
        listen: &[SocketAddr],
    ) -> Vec<Self> {
        let mut names = Vec::new();
        root.sections("target")
            .into_iter()
            .filter_map(|table| Self::read(table, catalog, listen, &mut names))
            .collect()
    }

    fn read(
        mut table: Table,
        catalog: &Catalog,
        listen: &[SocketAddr],
        names: &mut Vec<Text>,
    ) -> Option<Self> {
        let name = table
            .required_node("name")
            .and_then(|node| node.check(new_name(&node, names)));
        let kind = table.required_node("type");
        let log_filter = table.optional("log_filter");
        let when = table
            .node("when")
            .map(|node| Condition::read(node, catalog))
            .unwrap_or_default();
        let (feed_node, limit_node) = (table.node("feed"), table.node("rate_limit"));
        let feed = feed_node.as_ref().and_then(Node::parse) == Some(Feed::Events);
        let timeout = table.optional_if("timeout", "more than zero", |span: &Duration| {
            !span.is_zero()
        });
        let Some(kind) = kind else {
            table.rest();
            return None;
        };
        let sink = sinks::read(&kind, &mut table)?;
        kind.check(sink.check_listeners(listen));
        let kind: Text = kind.value().as_str()?.trim().to_lowercase().into();

        if let Some(node) = feed_node.filter(|_| feed && !sink.takes_events()) {
            node.report(
                Problem::new(format!(
                    "a target of type {kind} cannot take an events feed"
                ))
                .hint("remove `feed`"),
            );
        }
        let mut pace = sink.pace();
        if let Some(node) = limit_node {
            if feed {
                node.report(
                    Problem::new("an events feed gets every event, so it has no `rate_limit`")
                        .hint("remove it"),
                );
            }
            pace = node
                .parse()
                .map_or(pace, |limit: RateLimit| pace.limited_to(limit));
        }
        let log_filter = log_filter.unwrap_or(if feed { Classes::ALL } else { Classes::TRAP });
        let route = Route {
            name: name?,
            kind,
            log_filter,
            when,
            feed,
            pace,
            recipients: sink.recipients(),
        };
        Some(Self {
            route,
            sink,
            timeout: timeout.unwrap_or(DEFAULT_TIMEOUT),
        })
    }

    /// Sees a send of this target's sink through to a result, whatever the other end does.
    pub async fn finish(&self, sending: Sending<'_>) -> Result<(), Failure> {
        let guarded = std::panic::AssertUnwindSafe(sending).catch_unwind();
        match tokio::time::timeout(self.timeout, guarded).await {
            Ok(Ok(result)) => result,
            Ok(Err(_)) => Err(Failure::Refused {
                cause: "Trapline failed while formatting the message".into(),
            }),
            Err(_) => Err(Failure::Unreachable {
                cause: format!("timed out after {}", spell_duration(self.timeout)),
            }),
        }
    }
}

fn new_name(node: &Node, taken: &mut Vec<Text>) -> Result<Text, Problem> {
    let name = Text::from_node(node)?;
    if name.trim().is_empty() || name.len() > LONGEST_NAME || name.contains(char::is_control) {
        return Err(Problem::new(format!(
            "a target's `name` must be 1 to {LONGEST_NAME} printable characters"
        )));
    }
    if taken.contains(&name) {
        return Err(Problem::new(format!("two targets are named `{name}`")).hint("rename one"));
    }
    taken.push(name.clone());
    Ok(name)
}

/// A mask from 0 to 31, or the names of its classes.
impl FromNode for Classes {
    fn from_node(node: &Node) -> Result<Self, Problem> {
        if node.value().is_integer() {
            let mask = u8::try_from(i64::from_node(node)?)
                .ok()
                .and_then(Self::from_mask);
            return mask.ok_or_else(|| {
                Problem::new("`log_filter` must be from 0 to 31")
                    .hint("add up trap 1, info 2, warning 4, critical 8 and debug 16, or list their names")
            });
        }
        let class = |item: &Node| {
            let name = item.text("a number from 0 to 31, or a list of class names")?;
            Self::from_name(name).ok_or_else(|| Problem::unknown("class", name, Self::NAMES))
        };
        Ok(node
            .clone()
            .items()
            .iter()
            .filter_map(|item| item.check(class(item)))
            .collect())
    }
}
