//! This node's copy of the cluster's events and their trails.

use std::error::Error;

use tokio::task::block_in_place;

use crate::{
    daemon::Handle,
    model::Id,
    records::Record,
    store::{Commit, Folder, History, Journal, Recovered, Retention},
};

pub struct SharedHistory {
    journal: Journal,
    pub(super) last_event: Id,
    /// The position in the cluster's log up to which it has the entries.
    pub(super) recorded: u64,
    _folder: Folder,
}

impl SharedHistory {
    pub fn open(state: &Folder, retention: Retention) -> Result<Self, Box<dyn Error>> {
        let folder = Folder::open(&state.path().join("cluster"))?;
        let recovered = Recovered::read(&folder)?;
        Ok(Self {
            last_event: recovered.last_id,
            recorded: 0,
            journal: Journal::start(recovered, retention)?,
            _folder: folder,
        })
    }

    pub fn history(&self) -> History {
        self.journal.history()
    }

    /// Adds events and marks, each event once, and counts the events for the console.
    pub(super) fn add(&mut self, daemon: &Handle, mut records: Vec<Record>) {
        let mut traps = Vec::new();
        records.retain(|record| match record {
            Record::Event(logged) if logged.event.id <= self.last_event => false,
            Record::Event(logged) => {
                self.last_event = logged.event.id;
                traps.extend(logged.event.source.map(|_| logged.event.clone()));
                true
            }
            _ => true,
        });
        if records.is_empty() {
            return;
        }
        daemon.core.count(traps);
        if !block_in_place(|| {
            self.journal.commit(Commit {
                records,
                then: None,
            })
        }) {
            tracing::error!("the cluster's events can no longer be added to this node's history");
        }
    }

    pub(super) fn retain(&self, retention: Retention) {
        self.journal.retain(retention);
    }

    pub(super) fn close(self) {
        block_in_place(|| self.journal.stop());
    }
}
