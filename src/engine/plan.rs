//! All that the engine takes from the config.

use std::{sync::Arc, time::Duration};

use super::EngineRole;
use crate::{
    alerts,
    judge::Knowledge,
    model::{Text, Trap},
    outbox::Route,
};

#[derive(Clone)]
pub struct Plan {
    pub alerts: alerts::Settings,
    pub routes: Vec<Route>,
    pub max_outbox: usize,
    pub public_url: Option<Text>,
    pub target_failing_after: Duration,
    /// An empty trap from each device with `expect_every`, and that span.
    pub expected: Vec<(Trap, Duration)>,
    /// What the open alerts are judged by. With none they stay as they are.
    pub knowledge: Option<Arc<Knowledge>>,
    /// Whether anyone will put its questions to the devices.
    pub asks: bool,
    /// Whether its records go to the other nodes of a cluster.
    pub is_shared: bool,
}

impl Default for Plan {
    fn default() -> Self {
        Self {
            alerts: alerts::Settings::default(),
            routes: Vec::new(),
            max_outbox: 250_000,
            public_url: None,
            target_failing_after: Duration::from_secs(5 * 60),
            expected: Vec::new(),
            knowledge: None,
            asks: false,
            is_shared: false,
        }
    }
}

impl Plan {
    /// Leaves out what an engine in this role does not do.
    pub(super) fn for_role(mut self, role: EngineRole) -> Self {
        if role == EngineRole::Spool {
            self.routes.retain(|route| !route.feed);
            self.expected.clear();
            self.asks = false;
        }
        self
    }
}
