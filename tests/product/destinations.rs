//! Each target type, from a trap at the real binary to what arrives.

pub mod alertmanager;
mod alertmanager_refresh;
mod delivery;
mod files;
pub mod fixtures;
mod replies;
mod services;
mod strict;
mod tls;
mod urls;
mod webhook;
