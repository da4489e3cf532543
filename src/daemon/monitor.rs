//! Raises internal alerts about overload and about the disk.

use std::{mem, time::Duration};

use super::Handle;
use crate::internal_alerts::InternalAlert;

/// Losses are added up over this long.
const LOSS_INTERVAL: Duration = Duration::from_secs(1);
const LOG_INTERVAL: Duration = Duration::from_secs(60);

/// Reports datagrams that the inbox has shed or the kernel has dropped.
pub(super) async fn watch_losses(handle: Handle) {
    let mut shed = 0;
    let mut dropped = 0;
    let mut quiet_until = handle.clock.now().tick;
    loop {
        // Nothing is lost while nothing comes in, so an idle daemon does not poll.
        handle.traffic.notified().await;
        tokio::time::sleep(LOSS_INTERVAL).await;

        let newly_shed = update(&mut shed, handle.inbox.intake().shed);
        let newly_dropped = update(&mut dropped, (handle.kernel_drops)());
        if newly_shed == 0 && newly_dropped == 0 {
            continue;
        }

        let now = handle.clock.now().tick;
        if quiet_until <= now {
            quiet_until = now + LOG_INTERVAL;
            tracing::warn!(
                "overloaded: since the start {shed} datagrams were shed, \
                 and the kernel dropped {dropped}"
            );
        }

        if newly_shed > 0 {
            handle
                .report(InternalAlert::Shed { count: newly_shed })
                .await;
        }
        if newly_dropped > 0 {
            handle
                .report(InternalAlert::KernelDropped {
                    count: newly_dropped,
                })
                .await;
        }
    }
}

/// Takes a counter's latest value, and returns by how much it has risen.
fn update(known: &mut u64, latest: u64) -> u64 {
    latest.saturating_sub(mem::replace(known, latest))
}

/// Reports a state folder that cannot be written, and a database that had to be rebuilt.
pub(super) async fn watch_store(handle: Handle) {
    let mut store = handle.store.clone();
    let mut was_failing = false;
    let mut reported_rebuild = None;
    loop {
        let health = store.borrow_and_update().clone();

        let is_failing = health.error.is_some();
        match health.error {
            Some(_) if was_failing => {}
            Some(error) => {
                tracing::error!(
                    "cannot write to the state folder: {error}; \
                     informs may go unanswered until that is fixed"
                );
                handle.report(InternalAlert::DiskFailing { error }).await;
            }
            None => {
                if was_failing {
                    tracing::info!("the state folder can be written again");
                }
                // This is also sent at the start, for an alert that the last run left open.
                handle.report(InternalAlert::DiskRecovered).await;
            }
        }
        was_failing = is_failing;

        if health.rebuilt != reported_rebuild
            && let Some((cause, _)) = health.rebuilt.clone()
        {
            reported_rebuild = health.rebuilt;
            handle.report(InternalAlert::StateRebuilt { cause }).await;
        }

        if store.changed().await.is_err() {
            return;
        }
    }
}
