//! The config that is in force.

use std::sync::Arc;

use tokio::sync::watch;

use crate::config::Config;

/// Every clone sees each reload.
#[derive(Clone)]
pub struct LiveConfig(watch::Sender<Arc<Config>>);

impl LiveConfig {
    pub fn new(config: Arc<Config>) -> Self {
        Self(watch::Sender::new(config))
    }

    pub fn get(&self) -> Arc<Config> {
        self.0.borrow().clone()
    }

    /// A receiver that is told of the reloads from now on.
    pub fn subscribe(&self) -> watch::Receiver<Arc<Config>> {
        self.0.subscribe()
    }

    pub fn replace(&self, config: Arc<Config>) {
        self.0.send_replace(config);
    }
}
