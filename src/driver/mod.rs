//! Runs an engine in real time: gives it a thread and a clock, stores its records, and makes its
//! sends.
//!
//! An engine with its thread is called a core. A single daemon has one, and a node of a cluster has
//! two.

mod activity;
mod clock;
mod core;
mod feeds;
mod live_config;
mod storage;
mod tasks;
mod traps;

pub use self::{
    activity::Activity,
    clock::{SteadyClock, ids_after},
    core::{Core, CoreError},
    feeds::{FeedContext, Feeds},
    live_config::LiveConfig,
    storage::{RecordStore, Spool},
    tasks::{Task, spawn_vital},
    traps::{Accepted, AcceptedInform, InformAnswer},
};
