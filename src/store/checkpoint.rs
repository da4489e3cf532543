//! The thread that brings sled up to date with history. A message that is queued and delivered
//! between two checkpoints never touches sled.

use std::{
    io,
    path::PathBuf,
    sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError},
    thread::{self, JoinHandle},
    time::Duration,
};

use super::{
    database::{Changes, Database, Fault},
    recovery::replay,
    segment::{Position, Segment},
};

/// How long changes gather. Also the pause between tries while sled cannot be written.
const INTERVAL: Duration = Duration::from_secs(1);

#[derive(Default)]
struct Queue {
    changes: Changes,
    position: Position,
    stopping: bool,
    progress: Progress,
}

#[derive(Clone, Default)]
pub struct Progress {
    /// History before this is not needed for a restart.
    pub saved: Position,
    /// Nothing is waiting to be saved.
    pub is_current: bool,
    pub error: Option<String>,
    /// Why the database was set aside, until someone takes this to report it.
    pub rebuilt: Option<String>,
}

#[derive(Default)]
struct Shared {
    queue: Mutex<Queue>,
    wake: Condvar,
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub struct Checkpointer {
    shared: Arc<Shared>,
    thread: JoinHandle<()>,
}

pub struct Saver {
    /// None while it cannot be opened. After any failure sled is only good for reopening.
    pub database: Option<Database>,
    pub path: PathBuf,
    pub history: PathBuf,
    /// What sled is known to have reached. The changes that come are only those since.
    pub saved: Position,
}

impl Checkpointer {
    pub fn start(saver: Saver) -> io::Result<Self> {
        let (shared, saved) = (Arc::<Shared>::default(), saver.saved);
        {
            let mut queue = shared.lock();
            queue.position = saved;
            queue.progress = Progress {
                saved,
                is_current: true,
                ..Progress::default()
            };
        }
        let ours = shared.clone();
        let thread = thread::Builder::new()
            .name("checkpoint".into())
            .spawn(move || saver.run(&ours))?;
        Ok(Self { shared, thread })
    }

    /// With `changes`, the state is at least as new as history up to `position`.
    pub fn submit(&self, changes: &mut Changes, position: Position) {
        let mut queue = self.shared.lock();
        // Events alone are worth a checkpoint only once they have filled a segment.
        if changes.is_empty() && position.segment == queue.position.segment {
            return;
        }
        queue.changes.extend(changes.drain());
        queue.position = position;
        if std::mem::take(&mut queue.progress.is_current) {
            self.shared.wake.notify_one();
        }
    }

    pub fn saved(&self) -> Position {
        self.shared.lock().progress.saved
    }

    pub fn take_progress(&self) -> Progress {
        let progress = &mut self.shared.lock().progress;
        Progress {
            rebuilt: progress.rebuilt.take(),
            ..progress.clone()
        }
    }

    /// Saves what is waiting, if it can.
    pub fn stop(self) {
        self.shared.lock().stopping = true;
        self.shared.wake.notify_one();
        if self.thread.join().is_err() {
            tracing::error!("the checkpoint thread panicked");
        }
    }
}

impl Saver {
    fn run(mut self, shared: &Shared) {
        loop {
            let is_idle = |queue: &mut Queue| !queue.stopping && queue.progress.is_current;
            let queue = shared
                .wake
                .wait_while(shared.lock(), is_idle)
                .unwrap_or_else(PoisonError::into_inner);
            let waited = shared
                .wake
                .wait_timeout_while(queue, INTERVAL, |queue| !queue.stopping);
            let (mut queue, _) = waited.unwrap_or_else(PoisonError::into_inner);
            let (mut changes, position, stopping) = (
                std::mem::take(&mut queue.changes),
                queue.position,
                queue.stopping,
            );
            drop(queue);

            let mut rebuilt = None;
            let result = match self.save(&changes, position) {
                Err(Fault::Broken(cause)) => {
                    let result = self.start_afresh(&cause, &mut changes);
                    rebuilt = result.is_ok().then_some(cause);
                    result.and_then(|()| self.save(&changes, position))
                }
                other => other,
            };

            let mut queue = shared.lock();
            queue.progress.rebuilt = rebuilt.or(queue.progress.rebuilt.take());
            queue.progress.error = result.as_ref().err().map(Fault::to_string);
            if result.is_ok() {
                queue.progress.saved = position;
                queue.progress.is_current = queue.changes.is_empty() && queue.position == position;
            } else {
                changes.extend(queue.changes.drain());
                queue.changes = changes;
            }
            if stopping {
                return;
            }
        }
    }

    fn save(&mut self, changes: &Changes, position: Position) -> Result<(), Fault> {
        let mut database = self.database.take().map_or_else(|| self.reopen(), Ok)?;
        database.save(changes, position)?;
        (self.database, self.saved) = (Some(database), position);
        Ok(())
    }

    fn reopen(&self) -> Result<Database, Fault> {
        let mut database = Database::open(&self.path)?;
        if database.position()?.unwrap_or_default() < self.saved {
            return Err(Fault::Broken("it has lost what was saved".into()));
        }
        database.load(|_, _, _| ())?;
        Ok(database)
    }

    /// Sets the database aside, and puts the whole state from history under `changes`.
    fn start_afresh(&mut self, cause: &str, changes: &mut Changes) -> Result<(), Fault> {
        let mut whole = replay(&Segment::list(&self.history)?, Position::default())?;
        set_aside_loudly(&self.path, cause)?;
        whole.extend(changes.drain());
        (*changes, self.saved) = (whole, Position::default());
        Ok(())
    }
}

pub fn set_aside_loudly(path: &std::path::Path, cause: &str) -> io::Result<()> {
    let aside = Database::set_aside(path)?;
    tracing::error!(
        "the state database is broken ({cause}); it was set aside as {}, and open alerts and \
         pending messages are being rebuilt from history",
        aside.display()
    );
    Ok(())
}
