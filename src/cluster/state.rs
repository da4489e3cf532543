//! How this node stands with the cluster.

use std::{collections::VecDeque, time::Instant};

use serde::{Deserialize, Serialize};

use super::wire::{Entry, PARTITIONS};
use crate::{
    engine::{Plan, Refusal},
    model::Text,
};

/// An operator is told of a refusal within moments of it, so few need keeping.
const KEPT_REFUSALS: usize = 256;

/// The two ways in which a node depends on NATS.
#[derive(Clone, Copy)]
pub enum Duty {
    Publishing,
    Working,
}

#[derive(Default)]
pub struct ClusterState {
    pub holder: Option<Text>,
    holders_targets: Vec<Text>,
    /// The log has grown in this node's name, and not by this node.
    pub has_namesake: bool,
    /// The last input whose effects this node shows.
    pub consumed: u64,
    refusals: VecDeque<(u64, Refusal)>,
    /// For each duty that is failing: since when, and its latest error.
    failing: [Option<(Instant, String)>; 2],
}

#[derive(Debug, Serialize, Deserialize)]
pub struct ClusterStatus {
    pub node: Text,
    pub connected: bool,
    /// Why it is not connected.
    pub error: Option<String>,
    /// Traps on this node's disk that NATS does not have yet.
    pub backlog: u64,
    pub partitions: Vec<Partition>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Partition {
    pub partition: u8,
    /// None if no one holds it, or if this node is cut off and cannot tell.
    pub holder: Option<Text>,
}

impl ClusterState {
    pub fn note<T>(&mut self, duty: Duty, result: &Result<T, String>) {
        let failing = &mut self.failing[duty as usize];
        let since = failing.take().map_or_else(Instant::now, |(since, _)| since);
        *failing = result.as_ref().err().map(|error| (since, error.clone()));
    }

    /// Since when NATS has been out of reach, and why.
    pub fn cut_off(&self) -> Option<&(Instant, String)> {
        self.failing.iter().flatten().min()
    }

    pub fn advance(&mut self, entry: &Entry) {
        (self.holder, self.consumed) = (entry.holder.clone(), entry.consumed);
        self.holders_targets.clone_from(&entry.targets);
        self.refusals.extend(&entry.refusals);
        self.refusals
            .drain(..self.refusals.len().saturating_sub(KEPT_REFUSALS));
    }

    pub fn result_of(&self, input: u64) -> Result<(), Refusal> {
        self.refusals
            .iter()
            .find(|(refused, _)| *refused == input)
            .map_or(Ok(()), |(_, refusal)| Err(*refusal))
    }

    pub fn warnings(&self, node: &Text, plan: &Plan) -> Vec<String> {
        let Some(holder) = &self.holder else {
            return Vec::new();
        };
        let own: Vec<_> = plan.routes.iter().map(|route| route.name.clone()).collect();
        let only_in = |one: &[Text], other: &[Text], whose: &str| -> Vec<String> {
            let names = one.iter().filter(|name| !other.contains(name));
            let warning = |name| {
                format!(
                    "target {name} is in {whose} config alone; give every node the same targets"
                )
            };
            names.map(warning).collect()
        };
        let namesake = self.has_namesake.then(|| namesake_warning(node));
        [
            only_in(&own, &self.holders_targets, "this node's"),
            only_in(&self.holders_targets, &own, &format!("{holder}'s")),
            namesake.into_iter().collect(),
        ]
        .concat()
    }

    pub fn status(&self, node: &Text, backlog: u64) -> ClusterStatus {
        let error = self.cut_off().map(|(_, error)| error.clone());
        let holder = self.holder.clone().filter(|_| error.is_none());
        let partitions = (0..PARTITIONS)
            .map(|partition| Partition {
                partition,
                holder: holder.clone(),
            })
            .collect();
        ClusterStatus {
            node: node.clone(),
            connected: error.is_none(),
            error,
            backlog,
            partitions,
        }
    }
}

pub fn namesake_warning(node: &str) -> String {
    format!("another node is also named {node}; give each its own `node`")
}
