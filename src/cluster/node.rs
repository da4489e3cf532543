//! What the cluster's tasks are given of the daemon that they run in.

use std::sync::Arc;

use tokio::sync::watch;

use crate::{
    driver::{Core, LiveConfig, SteadyClock},
    store::{History, StoreHealth},
};

#[derive(Clone)]
pub struct NodeContext {
    /// The core that spools this node's traps.
    pub local: Core,
    /// The core that has the cluster's state.
    pub shared: Core,
    /// The local core's history, which is the spool.
    pub local_history: History,
    /// The health of the local core's store.
    pub store: watch::Receiver<StoreHealth>,
    pub config: LiveConfig,
    /// The clock that the cores start with.
    pub clock: SteadyClock,
    /// The SNMP engine ID, which is different for each state folder.
    pub engine_id: Arc<[u8]>,
}
