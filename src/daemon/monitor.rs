//! Turns the daemon's own troubles into alerts.

use std::time::Duration;

use super::Handle;
use crate::internal_alerts::InternalAlert;

/// Losses are added up over this long, and not looked for at all while nothing comes in.
const LOSS_INTERVAL: Duration = Duration::from_secs(1);
const LOG_INTERVAL: Duration = Duration::from_secs(60);

pub async fn watch_losses(handle: Handle) {
    let (mut shed, mut dropped) = (0, 0);
    let mut quiet_until = handle.clock.now().tick;
    loop {
        handle.traffic.notified().await;
        tokio::time::sleep(LOSS_INTERVAL).await;
        let rise = |known: &mut u64, now: u64| {
            Some(now.saturating_sub(std::mem::replace(known, now))).filter(|rise| *rise > 0)
        };
        let troubles = [
            rise(&mut shed, handle.inbox.intake().shed).map(|count| InternalAlert::Shed { count }),
            rise(&mut dropped, (handle.kernel_drops)())
                .map(|count| InternalAlert::KernelDropped { count }),
        ];
        for trouble in troubles.into_iter().flatten() {
            let now = handle.clock.now().tick;
            if quiet_until <= now {
                quiet_until = now + LOG_INTERVAL;
                tracing::warn!(
                    "overloaded: since the start {shed} datagrams were shed, and the kernel dropped {dropped}"
                );
            }
            handle.report(trouble).await;
        }
    }
}

pub async fn watch_store(handle: Handle) {
    let mut store = handle.store.clone();
    let (mut was_failing, mut rebuilt) = (false, None);
    loop {
        let condition = store.borrow_and_update().clone();
        match condition.error {
            Some(error) if !std::mem::replace(&mut was_failing, true) => {
                tracing::error!(
                    "cannot write to the state folder: {error}; informs may go unanswered until that is mended"
                );
                handle.report(InternalAlert::DiskFailing { error }).await;
            }
            Some(_) => {}
            None => {
                if std::mem::take(&mut was_failing) {
                    tracing::info!("the state folder can be written again");
                }
                // Also at the start, for an alert that the last run left open.
                handle.report(InternalAlert::DiskRecovered).await;
            }
        }
        if let Some((cause, _)) = condition
            .rebuilt
            .clone()
            .filter(|_| condition.rebuilt != rebuilt)
        {
            rebuilt = condition.rebuilt;
            handle.report(InternalAlert::StateRebuilt { cause }).await;
        }
        if store.changed().await.is_err() {
            return;
        }
    }
}
