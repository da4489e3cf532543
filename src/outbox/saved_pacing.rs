//! Keeps rate limits and long waits through a restart, and through a change of a cluster's holder.

use std::collections::BTreeMap;

use super::Outbox;
use crate::{
    model::{Text, Tick},
    records::{Cursor, CursorOwner, Item, Key, Ledger, Pacing},
};

impl Outbox {
    /// What is saved of the pacing of each queue and account.
    pub fn pacing_items(&self) -> impl Iterator<Item = Item> {
        let pacings = self.lasting_pacings().into_iter();
        pacings.map(|(owner, pacing)| Item::Cursor(Cursor::of_pacing(owner, pacing)))
    }

    /// Takes a saved pacing. One whose queue or account is gone is deleted.
    pub fn restore_pacing(&mut self, now: Tick, cursor: Cursor, ledger: &mut Ledger) {
        match self.pacing_mut(&cursor.owner) {
            Some(pacing) => *pacing = cursor.pacing.unwrap_or_default().resumed(now),
            None => ledger.delete(Key::Cursor(cursor.owner)),
        }
    }

    pub fn forget_pacing(&mut self, owner: &CursorOwner) {
        if let Some(pacing) = self.pacing_mut(owner) {
            *pacing = Pacing::default();
        }
    }

    /// Ends the waits that services have asked for. A target may have a new address.
    pub fn end_asked_waits(&mut self, now: Tick, ledger: &mut Ledger) {
        let before = self.lasting_pacings();
        for queue in self
            .targets
            .iter_mut()
            .flat_map(|target| &mut target.queues)
        {
            queue.pacing.asked_until = queue.pacing.asked_until.min(now);
        }
        self.save_pacings(before, ledger);
    }

    pub(super) fn lasting_pacings(&self) -> BTreeMap<CursorOwner, Pacing> {
        let mut pacings = BTreeMap::new();
        for target in &self.targets {
            for queue in &target.queues {
                let owner = queue_owner(&target.route.name, queue.recipient.as_ref());
                pacings.insert(owner, queue.pacing.lasting());
            }
        }
        for account in self.accounts.iter() {
            pacings.insert(
                account_owner(&account.limits.name),
                account.pacing.lasting(),
            );
        }

        pacings.retain(|_, pacing| *pacing != Pacing::default());
        pacings
    }

    /// Records every change since `before`.
    pub(super) fn save_pacings(
        &self,
        mut before: BTreeMap<CursorOwner, Pacing>,
        ledger: &mut Ledger,
    ) {
        for (owner, pacing) in self.lasting_pacings() {
            let before = before.remove(&owner).unwrap_or_default();
            save_pacing(|| owner, &before, &pacing, ledger);
        }
        for gone in before.into_keys() {
            ledger.delete(Key::Cursor(gone));
        }
    }

    fn pacing_mut(&mut self, owner: &CursorOwner) -> Option<&mut Pacing> {
        for target in &mut self.targets {
            for queue in &mut target.queues {
                if queue_owner(&target.route.name, queue.recipient.as_ref()) == *owner {
                    return Some(&mut queue.pacing);
                }
            }
        }

        let mut accounts = self.accounts.iter_mut();
        let account = accounts.find(|account| account_owner(&account.limits.name) == *owner)?;
        Some(&mut account.pacing)
    }
}

/// Records a pacing, if the part that lasts is no longer `before`. Most sends change nothing.
pub(super) fn save_pacing(
    owner: impl FnOnce() -> CursorOwner,
    before: &Pacing,
    pacing: &Pacing,
    ledger: &mut Ledger,
) {
    let lasting = pacing.lasting();
    if lasting == *before {
        return;
    }

    if lasting == Pacing::default() {
        ledger.delete(Key::Cursor(owner()));
    } else {
        ledger.put(Item::Cursor(Cursor::of_pacing(owner(), lasting)));
    }
}

pub(super) fn queue_owner(target: &str, recipient: Option<&Text>) -> CursorOwner {
    let recipient = recipient.map_or("", Text::as_str);
    CursorOwner::pacing(&format!("queue\t{target}\t{recipient}"))
}

pub(super) fn account_owner(account: &str) -> CursorOwner {
    CursorOwner::pacing(&format!("account\t{account}"))
}
