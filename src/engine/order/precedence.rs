//! Which of two traps under one key the device sent first.

use std::{net::SocketAddr, time::Duration};

use crate::model::{Action, Moment, RETRANSMISSION_WINDOW, Uptime};

/// Copies of one trap reach their nodes within this many milliseconds of each other.
pub const PAIRING_WINDOW: u64 = 5_000;
/// Two uptimes that disagree by more than this are from two clocks, as in a stack.
const ONE_CLOCK: Duration = Duration::from_secs(3600);

/// How and when a trap was heard.
#[derive(Clone, Copy, Debug)]
pub struct Heard {
    /// By the clock of the node that received it.
    pub at: Moment,
    pub uptime: Option<u32>,
    pub sender: SocketAddr,
    pub action: Action,
    /// For an inform, a hash of all that a retry repeats.
    pub content: Option<u64>,
}

/// Where a trap stands against one that was decided before it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Precedence {
    Newer,
    /// It could equally be late, or follow a restart, or be from another member of a stack.
    Unclear,
    /// It is older, and its sender was slow to get it through.
    HeldUpBySender,
    /// It is older, and has waited in a node of the cluster.
    HeldUpByNode,
}

impl Precedence {
    pub fn is_late(self) -> bool {
        matches!(self, Self::HeldUpBySender | Self::HeldUpByNode)
    }
}

impl Heard {
    pub fn uptime(&self) -> Option<Uptime> {
        Uptime::new(self.uptime, self.at.tick)
    }

    pub fn is_copy_of(&self, other: &Self) -> bool {
        self.action == other.action
            && self.uptime == other.uptime
            && self.at.time.millis().abs_diff(other.at.time.millis()) <= PAIRING_WINDOW
    }

    /// For a trap that arrived after `latest`. Only an inform is ever sent again.
    pub fn by_uptime(&self, latest: &Self) -> Precedence {
        let Some((uptime, last)) = self.uptime().zip(latest.uptime()) else {
            return Precedence::Newer;
        };
        if self.content.is_none() || !uptime.is_behind(last) {
            return Precedence::Newer;
        }

        let lag = uptime.lag(last);
        if lag > RETRANSMISSION_WINDOW {
            // Few senders retry for so long.
            let is_another_clock = lag > ONE_CLOCK || uptime.shows_restart(last);
            return if is_another_clock {
                Precedence::Newer
            } else {
                Precedence::Unclear
            };
        }

        if uptime.could_follow_restart(last) || self.sender.ip() != latest.sender.ip() {
            Precedence::Unclear
        } else {
            Precedence::HeldUpBySender
        }
    }

    /// For a trap that came through another node than `latest`. None if the nodes saw it later.
    ///
    /// The nodes' clocks may differ, so the device's own counts first where it has run on.
    pub fn across_nodes(&self, latest: &Self) -> Option<Precedence> {
        let uptimes = self.uptime().zip(latest.uptime());
        if self.at.time >= latest.at.time {
            let (uptime, last) = uptimes?;
            let is_skew = uptime.is_behind(last)
                && uptime.lag(last) <= Duration::from_millis(PAIRING_WINDOW)
                && !uptime.could_follow_restart(last);
            return (is_skew && self.content.is_none()).then_some(Precedence::HeldUpByNode);
        }

        Some(match uptimes {
            Some((uptime, last)) if last.is_behind(uptime) && last.lag(uptime) <= ONE_CLOCK => {
                if last.shows_restart(uptime) {
                    Precedence::Unclear
                } else {
                    Precedence::Newer
                }
            }
            _ => Precedence::HeldUpByNode,
        })
    }
}
