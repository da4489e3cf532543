//! Recognises an inform that its sender has sent again.

use std::time::Duration;

use crate::{
    model::{Recent, Tick},
    records::Fingerprint,
};

/// Longer than any agent's retries: Cisco's default is three, thirty seconds apart.
pub const RETRANSMISSION_WINDOW: Duration = Duration::from_secs(5 * 60);
const REMEMBERED_INFORMS: usize = 100_000;

/// The latest inform under each sender and request id.
pub(super) struct RecentInforms(Recent<u64, SeenInform>);

#[derive(Clone, Copy)]
struct SeenInform {
    content: u64,
    first_seen: Tick,
}

impl Default for RecentInforms {
    fn default() -> Self {
        Self(Recent::new(REMEMBERED_INFORMS))
    }
}

impl RecentInforms {
    /// Whether this inform has been received before. If it has not, it is remembered.
    pub(super) fn is_retransmission(&mut self, now: Tick, inform: Option<Fingerprint>) -> bool {
        let Some(inform) = inform else {
            return false;
        };

        if let Some(seen) = self.0.visit(&inform.request, |seen| *seen)
            && seen.content == inform.content
            && now - seen.first_seen < RETRANSMISSION_WINDOW
        {
            return true;
        }

        self.remember(now, inform);
        false
    }

    pub(super) fn remember(&mut self, first_seen: Tick, inform: Fingerprint) {
        let seen = SeenInform {
            content: inform.content,
            first_seen,
        };
        self.0.insert(inform.request, seen);
    }
}
