//! Each target type, from a trap at the real binary to what arrives.

mod alertmanager;
mod files;
pub mod fixtures;
mod services;
mod strict;
mod webhook;
