//! Decodes and verifies SNMP notifications, and encodes the answers to them.
#![deny(clippy::disallowed_methods)]

mod value;

pub use value::{Binding, Value};
