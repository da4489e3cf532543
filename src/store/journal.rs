//! Makes records durable, many to one `fdatasync`, on a thread of its own.

mod writer;

use std::{
    io,
    path::PathBuf,
    sync::mpsc::{SyncSender, sync_channel},
    thread::{self, JoinHandle},
};

use tokio::sync::watch;

use self::writer::Writer;
use super::{History, Recovered, Retention};
use crate::records::Record;

/// Commits that may wait for the disk before the core does. Few, as one can hold thousands of traps.
const QUEUED_COMMITS: usize = 16;

/// What must be on disk before `then` is called.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Urgency {
    /// All that has been put so far, as before a message is sent.
    State,
    /// Every record so far, as before an inform is answered.
    Everything,
}

/// Called with whether the disk took the records. If not, they are kept and tried again.
type Then = Box<dyn FnOnce(bool) + Send>;

pub struct Commit {
    pub records: Vec<Record>,
    pub then: Option<(Urgency, Then)>,
}

/// How the store is doing.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct StoreHealth {
    pub error: Option<String>,
    /// The latest cause for which the database was set aside while running, and how often it was.
    pub rebuilt: Option<(String, u32)>,
    pub history_bytes: u64,
    /// Events that were handled while the disk took nothing, and found no room in memory either.
    pub unrecorded: u64,
}

enum Input {
    Commit(Commit),
    Retain(Retention),
}

pub struct Journal {
    inputs: SyncSender<Input>,
    thread: JoinHandle<()>,
    folder: PathBuf,
    history: History,
    condition: watch::Receiver<StoreHealth>,
}

impl Journal {
    pub fn start(recovered: Recovered, retention: Retention) -> io::Result<Self> {
        let folder = recovered.resume.history.clone();
        let writer = Writer::new(recovered.resume, retention.within_disk(&folder))?;
        let history = History::new(folder.clone(), writer.committed.subscribe());
        let condition = writer.condition.subscribe();
        let (inputs, receiver) = sync_channel(QUEUED_COMMITS);
        let thread = thread::Builder::new()
            .name("journal".into())
            .spawn(move || writer.run(&receiver))?;
        Ok(Self {
            inputs,
            thread,
            folder,
            history,
            condition,
        })
    }

    pub fn history(&self) -> History {
        self.history.clone()
    }

    pub fn health(&self) -> watch::Receiver<StoreHealth> {
        self.condition.clone()
    }

    /// Waits while the disk is far behind. False if the journal's thread has died.
    #[must_use]
    pub fn commit(&self, commit: Commit) -> bool {
        self.inputs.send(Input::Commit(commit)).is_ok()
    }

    pub fn retain(&self, retention: Retention) {
        // A dead thread shows at the next commit.
        let _ = self
            .inputs
            .send(Input::Retain(retention.within_disk(&self.folder)));
    }

    /// Syncs all that was committed, and brings sled up to date.
    pub fn stop(self) {
        drop(self.inputs);
        if self.thread.join().is_err() {
            tracing::error!("the journal thread panicked");
        }
    }
}
