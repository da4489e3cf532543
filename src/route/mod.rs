//! Decides which targets get a message, and when.
#![deny(clippy::disallowed_methods)]

mod pace;

pub use pace::{Failure, Pace, RateLimit};
