//! Threads and tasks whose end matters.

use std::{
    io,
    panic::{AssertUnwindSafe, catch_unwind},
    thread::{self, JoinHandle},
};

/// Starts a thread whose panic ends the process.
///
/// Without such a thread the daemon would look well and lose traps. It is better that it ends, and
/// that its supervisor starts it again from what is on disk.
pub fn spawn_vital(name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<JoinHandle<()>> {
    thread::Builder::new().name(name.into()).spawn(|| {
        if catch_unwind(AssertUnwindSafe(work)).is_err() {
            std::process::exit(1);
        }
    })
}

/// A task that ends when this is dropped.
pub struct Task(tokio::task::JoinHandle<()>);

impl Task {
    pub fn spawn(work: impl Future + Send + 'static) -> Self {
        Self(tokio::spawn(async {
            work.await;
        }))
    }

    pub async fn join(mut self) {
        (&mut self.0).await.ok();
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.0.abort();
    }
}
