//! How this node stands with the cluster.

use std::{collections::VecDeque, time::Instant};

use serde::{Deserialize, Serialize};

use super::wire::PARTITIONS;
use crate::{model::Text, route::Refusal};

/// An operator is told of a refusal within moments of it, so few need keeping.
const KEPT_REFUSALS: usize = 256;

/// The two ways in which a node depends on NATS.
#[derive(Clone, Copy)]
pub enum Duty {
    Publishing,
    Working,
}

#[derive(Default)]
pub struct Standing {
    pub holder: Option<Text>,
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

impl Standing {
    pub fn note<T>(&mut self, duty: Duty, result: &Result<T, String>) {
        let failing = &mut self.failing[duty as usize];
        let since = failing.take().map_or_else(Instant::now, |(since, _)| since);
        *failing = result.as_ref().err().map(|error| (since, error.clone()));
    }

    /// Since when NATS has been out of reach, and why.
    pub fn cut_off(&self) -> Option<&(Instant, String)> {
        self.failing.iter().flatten().min()
    }

    pub fn advance(&mut self, holder: Option<Text>, consumed: u64, refusals: &[(u64, Refusal)]) {
        (self.holder, self.consumed) = (holder, consumed);
        self.refusals.extend(refusals);
        self.refusals.drain(..self.refusals.len().saturating_sub(KEPT_REFUSALS));
    }

    pub fn result_of(&self, input: u64) -> Result<(), Refusal> {
        self.refusals
            .iter()
            .find(|(refused, _)| *refused == input)
            .map_or(Ok(()), |(_, refusal)| Err(*refusal))
    }

    pub fn status(&self, node: &Text, backlog: u64) -> ClusterStatus {
        let error = self.cut_off().map(|(_, error)| error.clone());
        let holder = self.holder.clone().filter(|_| error.is_none());
        let partitions = (0..PARTITIONS)
            .map(|partition| Partition { partition, holder: holder.clone() })
            .collect();
        ClusterStatus { node: node.clone(), connected: error.is_none(), error, backlog, partitions }
    }
}
