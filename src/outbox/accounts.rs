//! Holds the queues that share a log-in to its limits, and to one back-off when it fails.

use std::collections::BTreeMap;

use super::{Account, Failure, Probing, RateLimit, Route, TargetState, pacing::Allowance};
use crate::{
    model::{Text, Tick},
    records::Pacing,
};

/// By their names.
#[derive(Default)]
pub(super) struct Accounts(BTreeMap<Text, AccountState>);

pub(super) struct AccountState {
    pub(super) limits: Account,
    pub(super) pacing: Pacing,
}

/// What an account's queues are doing.
#[derive(Default)]
pub(super) struct AccountLoad {
    sending: usize,
    waiting: usize,
}

impl Accounts {
    /// Takes a new set of targets. Where they differ on an account's limits, the lowest hold.
    pub(super) fn configure(&mut self, now: Tick, targets: &[TargetState]) {
        let mut accounts = BTreeMap::<Text, AccountState>::new();
        for limits in targets
            .iter()
            .filter_map(|target| target.route.account.as_ref())
        {
            if let Some(account) = accounts.get_mut(&limits.name) {
                account.limits.lower_to(limits);
                continue;
            }

            let old = self.0.remove(&limits.name);
            let mut pacing = old.map(|old| old.pacing).unwrap_or_default();
            pacing.retry_soon(now);
            let limits = limits.clone();
            accounts.insert(limits.name.clone(), AccountState { limits, pacing });
        }
        self.0 = accounts;
    }

    pub(super) fn of(&self, route: &Route) -> Option<&AccountState> {
        self.0.get(&route.account.as_ref()?.name)
    }

    pub(super) fn of_mut(&mut self, route: &Route) -> Option<&mut AccountState> {
        self.0.get_mut(&route.account.as_ref()?.name)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &AccountState> {
        self.0.values()
    }

    pub(super) fn iter_mut(&mut self) -> impl Iterator<Item = &mut AccountState> {
        self.0.values_mut()
    }
}

impl AccountState {
    pub(super) fn load(&self, targets: &[TargetState]) -> AccountLoad {
        let mut load = AccountLoad::default();
        for target in targets {
            let account = target.route.account.as_ref();
            if account.is_none_or(|account| account.name != self.limits.name) {
                continue;
            }

            for queue in &target.queues {
                if queue.in_flight.is_some() {
                    load.sending += 1;
                } else if !queue.entries().is_empty() {
                    load.waiting += 1;
                }
            }
        }
        load
    }

    /// When one more send may start. None until one that is under way has ended.
    pub(super) fn free_at(&self, load: &AccountLoad) -> Option<Tick> {
        // While the log-in fails, one session is enough to find out whether it still does.
        let sessions = match self.pacing.backoff {
            Some(_) => 1,
            None => self.limits.sessions.max(1),
        };
        if load.sending >= sessions {
            return None;
        }

        let limit = self.limit_left(load);
        if limit.is_some_and(|limit| limit.count == 0) {
            return None;
        }
        Some(self.pacing.free_at(limit))
    }

    /// One queue's share of the sends that are left. A longer backlog folds.
    pub(super) fn share(&self, now: Tick, load: &AccountLoad) -> Option<Allowance> {
        let mut allowance = self.pacing.allowance(now, self.limit_left(load)?);
        allowance.sends = (allowance.sends / load.waiting.max(1)).max(1);
        Some(allowance)
    }

    /// The rate limit, less the sends that will count against it when they end.
    fn limit_left(&self, load: &AccountLoad) -> Option<RateLimit> {
        let mut limit = self.limits.rate_limit?;
        limit.count = limit.count.saturating_sub(load.sending as u32);
        Some(limit)
    }

    pub(super) fn note_result(&mut self, now: Tick, result: &Result<(), Failure>) {
        match result {
            Ok(()) | Err(Failure::Refused { .. }) => {
                self.pacing.backoff = None;
                self.pacing.count_send(now, self.limits.rate_limit);
            }
            Err(
                failure @ Failure::Denied {
                    probing: Probing::Sparing,
                    ..
                },
            ) => self.pacing.back_off(now, failure),
            // This may be about one recipient, so only that queue waits.
            Err(_) => {}
        }
    }
}
