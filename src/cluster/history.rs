//! This node's copy of the cluster's events and their trails.

use std::io;

use tokio::task::block_in_place;

use crate::{
    driver::Core,
    model::Id,
    records::Record,
    store::{Commit, Folder, History, Journal, Recovered, Retention},
};

pub struct SharedHistory {
    journal: Journal,
    pub(super) last_event: Id,
    /// The position in the cluster's log up to which it has the entries.
    pub(super) recorded: u64,
    /// Held for its lock.
    _folder: Folder,
}

impl SharedHistory {
    /// The name of its folder, within the state folder.
    pub const FOLDER: &str = "cluster";

    pub fn open(folder: Folder, retention: Retention) -> io::Result<Self> {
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

    /// Adds events and marks, and has `core` count the traps for the console.
    pub(super) fn add(&mut self, core: &Core, records: Vec<Record>) {
        let mut new = Vec::with_capacity(records.len());
        let mut traps = Vec::new();
        for record in records {
            if let Record::Event(logged) = &record {
                // A node that starts reads the log again, and meets events that it already has.
                if logged.event.id <= self.last_event {
                    continue;
                }
                self.last_event = logged.event.id;
                if logged.event.source.is_some() {
                    traps.push(logged.event.clone());
                }
            }
            new.push(record);
        }
        if new.is_empty() {
            return;
        }

        core.count(traps);
        let commit = Commit {
            records: new,
            then: None,
        };
        if !block_in_place(|| self.journal.commit(commit)) {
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
