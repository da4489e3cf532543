//! Tells a message that its target cannot take from a target that takes nothing.
//!
//! A message that has failed is a suspect. It steps aside, with the later messages of its alert, so
//! that another can be tried. Once another has been taken, the suspect is tried again: the outage
//! may have ended between the two. If it fails then, the fault is its own. A denial makes a dead
//! letter, so it must be confirmed by one more try, which a quota would let through.

use std::time::Duration;

use foldhash::HashMap;

use super::Failure;
use crate::model::{Id, Tick};

/// If more messages than this have failed in a row, the target was at fault and none of them.
const MOST_IN_A_ROW: usize = 10;
/// The wait between two tries of a message that is at fault.
const RETRY_AT_FAULT: Duration = Duration::from_secs(60);

/// What the messages that must keep their order have in common. See `OutboxEntry::series`.
pub(super) type Series = u64;

/// Each is the first message of its series.
#[derive(Debug, Default)]
pub(super) struct Suspects(HashMap<Series, Suspect>);

#[derive(Debug)]
struct Suspect {
    id: Id,
    failed: Tick,
    state: SuspectState,
    /// How often in a row it has been denied while on trial. None if its last failure was no denial.
    denied_trials: Option<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum SuspectState {
    /// It keeps its place, since most failures are brief.
    InPlace,
    /// It waits until another message has been taken, or none is left to try.
    Aside,
    /// Another has been taken, so its next try decides.
    OnTrial,
    /// It fails while others are taken.
    AtFault,
}

impl Suspects {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn state(&self, series: Series) -> Option<SuspectState> {
        Some(self.0.get(&series)?.state)
    }

    pub(super) fn denied_trials(&self, series: Series) -> Option<u8> {
        self.0.get(&series)?.denied_trials
    }

    pub(super) fn any(&self, state: SuspectState) -> bool {
        self.0.values().any(|suspect| suspect.state == state)
    }

    /// Whether the messages of a series are passed over.
    pub(super) fn holds_back(&self, series: Series) -> bool {
        matches!(
            self.state(series),
            Some(SuspectState::Aside | SuspectState::AtFault)
        )
    }

    /// The oldest suspect whose next try decides.
    pub(super) fn on_trial(&self) -> Option<Id> {
        let suspects = self.0.values();
        let on_trial = suspects.filter(|suspect| suspect.state == SuspectState::OnTrial);
        on_trial.map(|suspect| suspect.id).min()
    }

    pub(super) fn at_fault(&self) -> impl Iterator<Item = Id> {
        let suspects = self.0.values();
        let at_fault = suspects.filter(|suspect| suspect.state == SuspectState::AtFault);
        at_fault.map(|suspect| suspect.id)
    }

    /// The suspect to try when no other message waits, and from when.
    pub(super) fn next_retry(&self) -> Option<(Tick, Id)> {
        let retries = self.0.values().map(|suspect| match suspect.state {
            SuspectState::AtFault => (suspect.failed + RETRY_AT_FAULT, suspect.id),
            _ => (suspect.failed, suspect.id),
        });
        retries.min()
    }

    pub(super) fn note_failed(
        &mut self,
        now: Tick,
        series: Series,
        id: Id,
        failure: &Failure,
        state: SuspectState,
    ) {
        let is_denial = matches!(failure, Failure::Denied { .. });
        let suspect = Suspect {
            id,
            failed: now,
            state,
            denied_trials: is_denial.then_some(u8::from(state == SuspectState::OnTrial)),
        };
        self.0.insert(series, suspect);
    }

    /// The target may be failing again, so the last success proves nothing any more.
    pub(super) fn put_off_trials(&mut self) {
        for suspect in self.0.values_mut() {
            if suspect.state == SuspectState::OnTrial {
                suspect.state = SuspectState::Aside;
            }
        }
    }

    /// The target has taken these messages.
    pub(super) fn note_taken(&mut self, taken: &[Id]) {
        let in_doubt = self.0.values();
        let in_doubt = in_doubt.filter(|suspect| suspect.state != SuspectState::AtFault);
        let in_doubt: Vec<_> = in_doubt.map(|suspect| suspect.id).collect();

        // A message that failed and is now taken shows that it was the target that failed.
        if in_doubt.len() > MOST_IN_A_ROW || in_doubt.iter().any(|id| taken.contains(id)) {
            self.0
                .retain(|_, suspect| suspect.state == SuspectState::AtFault);
        }

        for suspect in self.0.values_mut() {
            if suspect.state != SuspectState::AtFault {
                suspect.state = SuspectState::OnTrial;
            }
        }
    }

    /// A message has left its queue.
    pub(super) fn forget(&mut self, series: Series, id: Id) {
        if self.0.get(&series).is_some_and(|suspect| suspect.id == id) {
            self.0.remove(&series);
        }
    }
}
