//! Trapline receives SNMP traps and informs, works out what each means, and sends one right
//! message per real problem to email, chat and webhooks.
//!
//! This library is the `trapline` program. Its interfaces are its command line, its config and its
//! HTTP API; [`main`] is the only item that is public.

// The data types, and the reader of people's files, that all the stations share.
mod model;
mod source;

// The stations. Data flows listen, snmp, mib, rules, alerts, route, store, sinks.
mod alerts;
mod listen;
mod mib;
mod route;
mod rules;
mod sinks;
mod snmp;
mod store;

// What builds them, runs them and shows them.
mod cli;
mod config;
mod daemon;
mod http;
mod import;

pub use cli::main;

#[cfg(fuzzing)]
pub mod fuzz;
