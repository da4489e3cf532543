//! Which nodes the cluster has, and which of them are missing.
//!
//! Every node listens to the others' heartbeats, so any can take over the watch. Only the holder
//! judges. It writes the roster in the same log entry as the alerts that come of a change to it.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use serde::{Deserialize, Serialize};

use super::{
    error::RetireError,
    wire::{Announcement, LogEntry, NodeState, NodeWord, Roster},
};
use crate::{config::ClusterSettings, internal_alerts::InternalAlert, model::Text};

pub(super) const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(1);
/// A heartbeat shows for this long that its node is running.
const FRESH: Duration = Duration::from_secs(3);
/// Every log entry has the roster, so it must stay small whatever the nodes call themselves.
const MOST_NODES: usize = 256;

#[derive(Debug, Serialize, Deserialize)]
pub struct NodeStatus {
    pub name: Text,
    pub state: NodeState,
}

#[derive(Default)]
pub(super) struct Membership {
    /// As the last log entry that had a roster gave it.
    logged: Roster,
    /// Whether the last entry had one. A holder of release 0.1.0 writes none.
    is_watched: bool,
    /// Has every node of `logged`.
    heard: BTreeMap<Text, LastHeard>,
    /// How long this node has been able to hear, counted in its own heartbeats that came back.
    /// Silence is measured by this, so that no node is blamed for an outage of NATS or of this one.
    listened: Duration,
    is_stopping: bool,
}

struct LastHeard {
    /// None if the node is known only from the log.
    word: Option<NodeWord>,
    at: Instant,
    listened: Duration,
}

impl LastHeard {
    fn new(word: Option<NodeWord>, listened: Duration) -> Self {
        Self {
            word,
            at: Instant::now(),
            listened,
        }
    }

    fn is_running(&self) -> bool {
        self.word == Some(NodeWord::Running) && self.at.elapsed() < FRESH
    }
}

impl Membership {
    pub(super) fn logged(&self) -> &Roster {
        &self.logged
    }

    /// What this node's heartbeats say.
    pub(super) fn own_word(&self) -> NodeWord {
        if self.is_stopping {
            NodeWord::Stopping
        } else {
            NodeWord::Running
        }
    }

    pub(super) fn note_stopping(&mut self) {
        self.is_stopping = true;
    }

    /// Notes that a heartbeat of this node's own has come back.
    pub(super) fn note_echo(&mut self) {
        self.listened += HEARTBEAT_INTERVAL;
    }

    pub(super) fn hear(&mut self, Announcement { node, word }: Announcement) {
        if self.heard.len() < MOST_NODES || self.heard.contains_key(&node) {
            let heard = LastHeard::new(Some(word), self.listened);
            self.heard.insert(node, heard);
        }
    }

    /// Takes an entry that this node has mirrored or written.
    pub(super) fn advance(&mut self, entry: &LogEntry) {
        self.is_watched = entry.nodes.is_some();
        let Some(roster) = &entry.nodes else {
            // That holder's release has no heartbeats, so its silence will mean nothing.
            if let Some(holder) = &entry.holder
                && self.logged.get(holder) != Some(&NodeState::Down)
            {
                self.logged.remove(holder);
                self.heard.remove(holder);
            }
            return;
        };

        // What was heard of a retired node would put it back when this node takes over.
        self.heard.retain(|name, heard| {
            let is_retired =
                self.logged.contains_key(name) || heard.word == Some(NodeWord::Retired);
            roster.contains_key(name) || heard.is_running() || !is_retired
        });
        for name in roster.keys() {
            let unheard = || LastHeard::new(None, self.listened);
            self.heard.entry(name.clone()).or_insert_with(unheard);
        }
        self.logged.clone_from(roster);
    }

    /// The roster by what this node has heard.
    pub(super) fn review(&self, settings: &ClusterSettings) -> Roster {
        let mut roster = Roster::new();
        for (name, heard) in &self.heard {
            if let Some(state) = self.state_of(name, heard, settings) {
                roster.insert(name.clone(), state);
            }
        }

        let own_state = match self.own_word() {
            NodeWord::Stopping => NodeState::Stopped,
            _ => NodeState::Up,
        };
        roster.insert(settings.node.clone(), own_state);
        roster
    }

    /// None for a node that has been retired.
    fn state_of(
        &self,
        name: &Text,
        heard: &LastHeard,
        settings: &ClusterSettings,
    ) -> Option<NodeState> {
        let (state, patience) = match (heard.word, self.logged.get(name)) {
            (Some(NodeWord::Retired), _) => return None,
            _ if heard.is_running() => return Some(NodeState::Up),
            (_, Some(NodeState::Down)) => return Some(NodeState::Down),
            (Some(NodeWord::Stopping), _) | (_, Some(NodeState::Stopped)) => {
                (NodeState::Stopped, settings.node_stopped_after)
            }
            _ => (NodeState::Up, settings.node_down_after),
        };

        let silence = self.listened - heard.listened;
        Some(if silence < patience {
            state
        } else {
            NodeState::Down
        })
    }

    /// The raises and clears that go with a change from the logged roster to this one.
    pub(super) fn alerts(&self, roster: &Roster, settings: &ClusterSettings) -> Vec<InternalAlert> {
        let mut alerts = Vec::new();
        for (name, state) in roster {
            let node = name.clone();
            match (self.logged.get(name), state) {
                (Some(NodeState::Down), NodeState::Down) => {}
                (Some(NodeState::Stopped), NodeState::Down) => {
                    let span = settings.node_stopped_after;
                    alerts.push(InternalAlert::NodeLeftStopped { node, span });
                }
                (_, NodeState::Down) => {
                    let span = settings.node_down_after;
                    alerts.push(InternalAlert::NodeDown { node, span });
                }
                // This is sent even with no change, since an alert can outlast the roster that it
                // came of, as when NATS loses the log.
                _ if self.is_running(name, settings) => {
                    alerts.push(InternalAlert::NodeBack { node });
                }
                _ => {}
            }
        }

        for name in self.logged.keys() {
            if !roster.contains_key(name) {
                alerts.extend(InternalAlert::of_retirement(name));
            }
        }
        alerts
    }

    fn is_running(&self, name: &str, settings: &ClusterSettings) -> bool {
        name == settings.node || self.heard.get(name).is_some_and(LastHeard::is_running)
    }

    pub(super) fn check_retirable(
        &self,
        name: &str,
        settings: &ClusterSettings,
    ) -> Result<(), RetireError> {
        if self.is_running(name, settings) {
            Err(RetireError::Running)
        } else if !self.heard.contains_key(name) {
            let names: Vec<_> = self.review(settings).into_keys().collect();
            Err(RetireError::NoSuchNode(names.join(", ")))
        } else if !self.is_watched {
            Err(RetireError::OlderHolder)
        } else {
            Ok(())
        }
    }

    /// The holder's roster, or this node's own view while the holder keeps none.
    pub(super) fn status(&self, settings: &ClusterSettings) -> Vec<NodeStatus> {
        let roster = if self.is_watched {
            self.logged.clone()
        } else {
            self.review(settings)
        };
        roster
            .into_iter()
            .map(|(name, state)| NodeStatus { name, state })
            .collect()
    }
}
