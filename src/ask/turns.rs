//! Lets each device have one request at a time.

use std::{
    net::IpAddr,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use foldhash::HashMap;
use tokio::sync::{Mutex as FairMutex, OwnedMutexGuard};

/// Holds only the devices that are being asked.
#[derive(Default)]
pub struct Turns(Mutex<HashMap<IpAddr, Line>>);

#[derive(Default)]
struct Line {
    lock: Arc<FairMutex<()>>,
    /// The one whose turn it is, and those who wait.
    length: usize,
}

/// A place in a device's line, which is left when this is dropped.
pub struct Turn<'a> {
    turns: &'a Turns,
    device: IpAddr,
    held: Option<OwnedMutexGuard<()>>,
}

impl Turns {
    pub async fn wait(&self, device: IpAddr) -> Turn<'_> {
        let lock = {
            let mut lines = self.lines();
            let line = lines.entry(device).or_default();
            line.length += 1;
            line.lock.clone()
        };

        // The place exists before the wait, so that it is left even if the wait is cancelled.
        let mut turn = Turn {
            turns: self,
            device,
            held: None,
        };
        turn.held = Some(lock.lock_owned().await);
        turn
    }

    fn lines(&self) -> MutexGuard<'_, HashMap<IpAddr, Line>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        drop(self.held.take());

        let mut lines = self.turns.lines();
        if let Some(line) = lines.get_mut(&self.device) {
            line.length -= 1;
            if line.length == 0 {
                lines.remove(&self.device);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[tokio::test]
    async fn a_device_waits_only_for_itself_and_leaves_nothing_behind() {
        let turns = Turns::default();
        let device = IpAddr::from([192, 0, 2, 7]);

        let first = turns.wait(device).await;
        assert!(turns.wait(device).now_or_never().is_none());
        assert!(turns.wait([192, 0, 2, 8].into()).now_or_never().is_some());

        drop(first);
        assert!(turns.lines().is_empty());
    }
}
