//! The alerts that Trapline raises about itself.
#![deny(clippy::disallowed_methods)]

mod silent_devices;

use std::{sync::Arc, time::Duration};

use serde::{Deserialize, Serialize};

pub use self::silent_devices::{DEVICE_SILENT, Watch};
use crate::{
    alerts::Arrival,
    model::{Action, Handling, Reading, Severity, Text, Trap, Verdict, spell_duration},
};

/// Losses have no moment of repair. Their alert ends when there has been none for this long.
const LOSS_EXPIRES: Duration = Duration::from_secs(10 * 60);
const TARGET_FAILING: &str = "trapline/target-failing/";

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
    /// One node's own, as its cluster is told of it.
    OnNode {
        node: Text,
        trouble: Box<Self>,
    },
}

impl InternalAlert {
    /// The target of which an alert with this key says that it is failing.
    pub fn failing_target(key: &str) -> Option<&str> {
        key.strip_prefix(TARGET_FAILING)
    }

    /// A target is not told of its own failing.
    pub fn is_about_target(reading: &Reading, target: &str) -> bool {
        reading.trap.device == Trap::SELF
            && Self::failing_target(&reading.verdict.key) == Some(target)
    }

    /// Whether it clears an alert.
    pub fn is_repair(&self) -> bool {
        match self {
            Self::OnNode { trouble, .. } => trouble.is_repair(),
            Self::TargetRecovered { .. } | Self::DiskRecovered | Self::Rejoined { .. } => true,
            _ => false,
        }
    }

    fn expires(&self) -> Option<Duration> {
        match self {
            Self::OnNode { trouble, .. } => trouble.expires(),
            Self::TargetFailing { .. } | Self::DiskFailing { .. } | Self::CutOff { .. } => None,
            _ => Some(LOSS_EXPIRES),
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
            Self::OnNode { node, trouble } => format!("{}/{node}", trouble.key()),
        }
    }

    fn summary(&self) -> String {
        match self {
            Self::TargetFailing {
                target,
                span,
                error,
            } => {
                format!(
                    "Target {target} has been failing for {}: {error}",
                    spell_duration(*span)
                )
            }
            Self::TargetRecovered { target } => format!("Target {target} is no longer failing"),
            Self::Shed { count } => format!("Traps are coming too fast: {count} were shed unread"),
            Self::KernelDropped { count } => {
                format!("The kernel dropped {count} traps because the socket buffer was full")
            }
            Self::TooManyAlerts { device } => format!(
                "Too many open alerts: new ones from {device} are sent as notices and will not clear"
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
            Self::OnNode { node, trouble } => format!("Node {node}: {}", trouble.summary()),
        }
    }

    pub fn arrival(&self) -> Arrival {
        let action = if self.is_repair() {
            Action::Clear
        } else {
            Action::Raise
        };
        own_arrival(
            Trap::of_trapline(),
            action,
            self.key().into(),
            self.summary(),
            self.expires(),
        )
    }
}

/// An event that no trap caused.
fn own_arrival(
    trap: Trap,
    action: Action,
    key: Text,
    summary: String,
    expires: Option<Duration>,
) -> Arrival {
    let severity = if action == Action::Raise {
        Severity::Critical
    } else {
        Severity::Info
    };
    let verdict = Verdict {
        handling: Handling {
            expires,
            ..Handling::default()
        },
        ..Verdict::without_rule(action, key, severity, summary.into())
    };
    Arrival {
        source: None,
        uptime: None,
        reading: Arc::new(Reading { trap, verdict }),
    }
}
