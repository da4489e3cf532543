//! The alerts that Trapline raises about itself.
#![deny(clippy::disallowed_methods)]

mod arrival;
mod silent_devices;

use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use self::silent_devices::{DEVICE_SILENT, SilentDevices};
use crate::{
    alerts::Arrival,
    model::{Action, Reading, Text, Trap, spell_duration},
};

/// Nothing clears an alert about a loss, so it ends when there has been no loss for this long.
const LOSS_EXPIRES: Duration = Duration::from_secs(10 * 60);
const TARGET_FAILING: &str = "trapline/target-failing/";

/// A raise or a clear of an alert about Trapline itself.
///
/// The nodes of a cluster send these to each other, and a node cannot read a variant that its
/// release lacks. So a new variant goes straight to an engine, and is never published as an input.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum InternalAlert {
    TargetFailing {
        target: Text,
        span: Duration,
        error: Text,
    },
    TargetRecovered {
        target: Text,
    },
    Shed {
        count: u64,
    },
    KernelDropped {
        count: u64,
    },
    TooManyAlerts {
        device: String,
    },
    DiskFailing {
        error: String,
    },
    DiskRecovered,
    StateRebuilt {
        cause: String,
    },
    FeedOverrun {
        target: Text,
    },
    SpoolOverrun,
    LogLost,
    CutOff {
        node: Text,
        error: String,
    },
    Rejoined {
        node: Text,
    },
    /// An alert about one node, in the form in which its cluster is told of it.
    OnNode {
        node: Text,
        #[serde(rename = "trouble")]
        alert: Box<Self>,
    },
    InputUnreadable {
        error: String,
    },
    InputsReadable,
    LogUnreadable {
        node: Text,
        error: String,
    },
    LogReadable {
        node: Text,
    },
    NodeDown {
        node: Text,
        span: Duration,
    },
    NodeLeftStopped {
        node: Text,
        span: Duration,
    },
    NodeBack {
        node: Text,
    },
    /// Ends the alert with this key, which only the node could have ended.
    NodeRetired {
        node: Text,
        key: String,
    },
}

impl InternalAlert {
    /// The target's name, if `key` is that of an alert about a failing target.
    pub fn failing_target(key: &str) -> Option<&str> {
        key.strip_prefix(TARGET_FAILING)
    }

    /// Whether `reading` says that `target` is failing.
    pub fn is_about_target(reading: &Reading, target: &str) -> bool {
        reading.trap.device == Trap::SELF
            && Self::failing_target(&reading.verdict.key) == Some(target)
    }

    /// The clears of the alerts that a retired node would leave open for ever.
    pub fn of_retirement(node: &Text) -> [Self; 2] {
        let back = Self::NodeBack { node: node.clone() };
        let disk_recovered = Self::OnNode {
            node: node.clone(),
            alert: Box::new(Self::DiskRecovered),
        };

        [back, disk_recovered].map(|clear| Self::NodeRetired {
            node: node.clone(),
            key: clear.key(),
        })
    }

    pub fn is_clear(&self) -> bool {
        match self {
            Self::OnNode { alert, .. } => alert.is_clear(),
            Self::TargetRecovered { .. }
            | Self::DiskRecovered
            | Self::Rejoined { .. }
            | Self::InputsReadable
            | Self::NodeBack { .. }
            | Self::NodeRetired { .. }
            | Self::LogReadable { .. } => true,
            _ => false,
        }
    }

    pub fn key(&self) -> String {
        match self {
            Self::TargetFailing { target, .. } | Self::TargetRecovered { target } => {
                format!("{TARGET_FAILING}{target}")
            }
            Self::Shed { .. } => "trapline/shed".into(),
            Self::KernelDropped { .. } => "trapline/kernel-drops".into(),
            Self::TooManyAlerts { .. } => "trapline/too-many-alerts".into(),
            Self::DiskFailing { .. } | Self::DiskRecovered => "trapline/disk".into(),
            Self::StateRebuilt { .. } => "trapline/state-rebuilt".into(),
            Self::FeedOverrun { target } => format!("trapline/feed-overrun/{target}"),
            Self::SpoolOverrun => "trapline/backlog-overrun".into(),
            Self::LogLost => "trapline/log-lost".into(),
            Self::CutOff { node, .. } | Self::Rejoined { node } => {
                format!("trapline/cut-off/{node}")
            }
            Self::OnNode { node, alert } => format!("{}/{node}", alert.key()),
            Self::InputUnreadable { .. } | Self::InputsReadable => {
                "trapline/unreadable-input".into()
            }
            Self::LogUnreadable { node, .. } | Self::LogReadable { node } => {
                format!("trapline/unreadable-log/{node}")
            }
            Self::NodeDown { node, .. }
            | Self::NodeLeftStopped { node, .. }
            | Self::NodeBack { node } => format!("trapline/node-down/{node}"),
            Self::NodeRetired { key, .. } => key.clone(),
        }
    }

    /// The form in which the alert table takes it.
    pub fn arrival(&self) -> Arrival {
        let action = if self.is_clear() {
            Action::Clear
        } else {
            Action::Raise
        };
        arrival::without_trap(
            Trap::of_trapline(),
            action,
            self.key().into(),
            self.summary(),
            self.expires(),
        )
    }

    fn expires(&self) -> Option<Duration> {
        match self {
            Self::OnNode { alert, .. } => alert.expires(),
            Self::TargetFailing { .. }
            | Self::DiskFailing { .. }
            | Self::CutOff { .. }
            | Self::InputUnreadable { .. }
            | Self::NodeDown { .. }
            | Self::NodeLeftStopped { .. }
            | Self::LogUnreadable { .. } => None,
            _ => Some(LOSS_EXPIRES),
        }
    }

    fn summary(&self) -> String {
        match self {
            Self::TargetFailing {
                target,
                span,
                error,
            } => {
                let span = spell_duration(*span);
                format!("Target {target} has been failing for {span}: {error}")
            }
            Self::TargetRecovered { target } => format!("Target {target} is no longer failing"),
            Self::Shed { count } => format!("Traps are coming too fast: {count} were shed unread"),
            Self::KernelDropped { count } => {
                format!("The kernel dropped {count} traps because the socket buffer was full")
            }
            Self::TooManyAlerts { device } => format!(
                "Too many open alerts: new ones from {device} are sent as notices \
                 and will not clear"
            ),
            Self::DiskFailing { error } => {
                format!("Cannot write to the state folder, so informs may go unanswered: {error}")
            }
            Self::DiskRecovered => "The state folder can be written again".into(),
            Self::StateRebuilt { cause } => {
                format!("The state database was set aside and rebuilt: {cause}")
            }
            Self::FeedOverrun { target } => format!(
                "Feed {target} fell so far behind that history dropped events it had not taken"
            ),
            Self::SpoolOverrun => {
                "The backlog outgrew its room, and its oldest traps never reached the cluster"
                    .into()
            }
            Self::LogLost => {
                "NATS has lost the cluster's state; only what a running node still had is back"
                    .into()
            }
            Self::CutOff { node, error } => format!(
                "Node {node} cannot reach its cluster's NATS, and keeps its traps on disk: {error}"
            ),
            Self::Rejoined { node } => format!("Node {node} has rejoined its cluster"),
            Self::OnNode { node, alert } => format!("Node {node}: {}", alert.summary()),
            Self::InputUnreadable { error } => {
                format!("The cluster's traps are waiting in NATS: {error}")
            }
            Self::InputsReadable => "The cluster is deciding its traps again".into(),
            Self::LogUnreadable { node, error } => {
                format!("Node {node} cannot follow its cluster, and will not take over: {error}")
            }
            Self::LogReadable { node } => format!("Node {node} is following its cluster again"),
            Self::NodeDown { node, span } => format!(
                "Node {node} has died or lost NATS: no word from it for {}. {}",
                spell_duration(*span),
                how_to_retire(node)
            ),
            Self::NodeLeftStopped { node, span } => format!(
                "Node {node} was stopped, and is not back after {}. {}",
                spell_duration(*span),
                how_to_retire(node)
            ),
            Self::NodeBack { node } => format!("Node {node} is back in its cluster"),
            Self::NodeRetired { node, .. } => format!("Node {node} was retired from its cluster"),
        }
    }
}

fn how_to_retire(node: &str) -> String {
    format!("If it is gone for good, run `trapline node retire {node}`")
}
