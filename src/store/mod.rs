//! Keeps history and state on disk.
//!
//! History is also the write-ahead log. An event, the alert that it changed and the messages that
//! it caused are one frame of history, and are durable after one `fdatasync`.
//!
//! sled holds the state as of a recent position in history. A start reads sled, and replays the
//! history after that position. If sled is lost, history alone has the whole state, because every
//! live item is copied forward before its segment is removed.

mod appender;
mod checkpoint;
mod database;
mod encoding;
mod folder;
mod frame;
#[cfg(fuzzing)]
pub mod fuzz;
mod journal;
mod reader;
mod recovery;
mod replay;
mod retention;
mod search;
mod segment;
mod tail;
#[cfg(test)]
mod tests;

pub use folder::{Folder, LockedFolder};
pub use journal::{Commit, Journal, StoreHealth, Urgency};
pub use recovery::Recovered;
pub use retention::Retention;
pub use search::{History, HistoryPage, HistoryQuery, TrailSearch};
pub use segment::Position;
pub use tail::Tail;
