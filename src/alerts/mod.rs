//! Pairs raises with clears, drops repeats, and decides when there is something to tell.
#![deny(clippy::disallowed_methods)]

mod alert;
mod check_timers;
mod notices;
mod open;
mod port_names;
mod restarts;
pub mod scenario;
mod silence;
mod table;
#[cfg(test)]
pub mod tests;
mod trap_names;
mod window;

use std::{sync::Arc, time::Duration};

pub use alert::{Alert, Phase, Told};
pub use open::Changed;
pub use restarts::RestartSign;
pub use silence::{Silence, SilenceMatcher};
pub use table::{AlertTable, Arrival, Check, Handled, Tally};
pub use trap_names::TrapNames;
pub use window::Window;

use crate::{
    mib::Catalog,
    model::{Event, Id, Ids, Message, Reading, Time},
};

#[derive(Clone, Debug)]
pub struct Settings {
    /// A notice that repeats the last one within this time is dropped.
    pub dedup_window: Duration,
    /// A raise this long after the last message is announced again, as a clear may have been lost.
    pub renotify: Duration,
    pub remind_every: Option<Duration>,
    /// An alert ends if it is not raised again within this time of its device's restart.
    pub end_after_restart: Option<Duration>,
    /// An alert is flapping once it has changed this many times within `flap_window`.
    pub flap_changes: usize,
    /// Also how long a flapping alert must go without a change to settle.
    pub flap_window: Duration,
    /// The limits on open alerts. Each alert counts for its [`Reading::bulk`].
    pub max_open: usize,
    pub max_open_per_device: usize,
    pub windows: Vec<Window>,
    pub trap_names: Arc<TrapNames>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            // The gap that the HP MIBs prescribe between two traps of one type.
            dedup_window: Duration::from_secs(5),
            renotify: Duration::from_secs(4 * 3600),
            remind_every: None,
            end_after_restart: None,
            flap_changes: 6,
            flap_window: Duration::from_secs(5 * 60),
            max_open: 1_000_000,
            max_open_per_device: 10_000,
            windows: Vec::new(),
            trap_names: TrapNames::new(&Catalog::builtin()),
        }
    }
}

/// Why an event that was news made no message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Withheld {
    Held,
    Flapping,
    Silenced,
    Overtaken,
}

/// Whoever the table's messages go to.
pub trait Audience {
    fn next_id(&mut self, time: Time) -> Id;

    /// Sends `message` to the targets that want `about`, and adds them to `told`.
    /// A `resolved` message goes only to the targets that are already in `told`.
    fn tell(&mut self, message: Message, about: &Reading, told: &mut Vec<Told>);

    /// Records why the targets that want `about` get no message for `event`.
    fn withhold(&mut self, event: &Event, about: &Reading, why: Withheld);
}

/// An audience that keeps every message, for rule tests.
#[derive(Debug, Default)]
pub struct Transcript {
    ids: Ids,
    pub messages: Vec<Message>,
}

impl Audience for Transcript {
    fn next_id(&mut self, time: Time) -> Id {
        self.ids.next(time)
    }

    fn tell(&mut self, message: Message, _: &Reading, _: &mut Vec<Told>) {
        self.messages.push(message);
    }

    fn withhold(&mut self, _: &Event, _: &Reading, _: Withheld) {}
}
