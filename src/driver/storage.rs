//! Where a core's records go.

use futures_util::future::BoxFuture;

use crate::{
    model::Id,
    records::Record,
    store::{Commit, Journal, Retention},
};

/// Makes a core's records durable. It is the local journal, or a cluster's log.
pub trait RecordStore: Send {
    fn commit(&self, commit: Commit);

    fn retain(&self, _retention: Retention) {}

    fn stop(self: Box<Self>) {}
}

impl RecordStore for Journal {
    fn commit(&self, commit: Commit) {
        // The core's thread is vital, so this ends the daemon before it can lose traps unnoticed.
        assert!(Self::commit(self, commit), "the journal has stopped");
    }

    fn retain(&self, retention: Retention) {
        Self::retain(self, retention);
    }

    fn stop(self: Box<Self>) {
        Self::stop(*self);
    }
}

/// Takes the traps that a core sets aside, and has them decided elsewhere.
pub trait Spool: Send + Sync {
    /// Sees the core's records just before they are stored.
    fn note_records(&self, records: &[Record]);

    /// Completes when the informs up to the event `last` may be answered. They are on disk already.
    fn await_answerable(&self, last: Id) -> BoxFuture<'static, ()>;
}
