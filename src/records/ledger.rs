//! Where an engine's ids come from, and where its records wait for the store.

use std::mem;

use super::{Item, Key, Logged, Mark, Record};
use crate::model::{Id, Ids, Time};

/// The most room that is reserved for the next batch, so that one large batch pins no memory.
const MAX_RESERVED: usize = 1024;

/// The engine owns the ledger, and lends it to whatever changes the state.
pub struct Ledger {
    ids: Ids,
    records: Vec<Record>,
}

impl Ledger {
    pub fn new(ids: Ids) -> Self {
        Self {
            ids,
            records: Vec::new(),
        }
    }

    pub fn next_id(&mut self, time: Time) -> Id {
        self.ids.next(time)
    }

    pub fn last_id(&self) -> Id {
        self.ids.last()
    }

    /// See [`Ids::continue_after`].
    pub fn continue_after(&mut self, id: Id) {
        self.ids.continue_after(id);
    }

    /// See [`Ids::stay_clear_of`].
    pub fn stay_clear_of(&mut self, id: Id) {
        self.ids.stay_clear_of(id);
    }

    pub fn log(&mut self, logged: Logged) {
        self.records.push(Record::Event(logged));
    }

    pub fn mark(&mut self, mark: Mark) {
        self.records.push(Record::Mark(Box::new(mark)));
    }

    pub fn put(&mut self, item: Item) {
        self.records.push(Record::Put(item));
    }

    pub fn delete(&mut self, key: Key) {
        self.records.push(Record::Delete(key));
    }

    pub fn extend(&mut self, records: impl Iterator<Item = Record>) {
        self.records.extend(records);
    }

    /// The records that have not been taken, oldest first.
    pub fn pending(&self) -> &[Record] {
        &self.records
    }

    pub fn take(&mut self) -> Vec<Record> {
        let room = self.records.len().min(MAX_RESERVED);
        mem::replace(&mut self.records, Vec::with_capacity(room))
    }
}
