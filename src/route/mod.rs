//! Decides which targets get a message, and when.
//!
//! [`Router`] is the whole pure core: judged notifications, reports of sends and the time go in;
//! records to store and parcels to send come out.
#![deny(clippy::disallowed_methods)]

mod digest;
mod lane;
mod order;
mod outbox;
mod pace;
mod record;
mod router;
mod target;
#[cfg(test)]
pub mod tests;
mod trouble;
mod watch;

pub use lane::Entry;
pub use order::{NodeNumber, PAIRING_WINDOW};
pub use outbox::{Dispatch, Failing, Outbox, TargetState, Ticket};
pub use pace::{Failure, Pace, RateLimit};
pub use record::{Clock, Cursor, Disposition, Fingerprint, Item, Key, Logged, Mark, Record};
pub use router::{Operation, Plan, RETRANSMISSION_WINDOW, Refusal, Router};
pub use target::Route;
pub use trouble::Trouble;
