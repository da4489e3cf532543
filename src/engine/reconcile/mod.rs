//! The pure half of the cluster: how traps and state pass between engines.
//!
//! Each node has a local engine, which spools its traps, and a shared engine. One node's shared
//! engine decides every node's traps, and the others mirror it.

mod hand_over;
mod mirror;
mod spooling;
