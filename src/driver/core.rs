//! The handle through which other threads and tasks reach an engine.

mod asking;
mod thread;

use std::{
    io,
    sync::{
        Arc,
        mpsc::{self, SyncSender},
    },
    thread::JoinHandle,
    time::Duration,
};

use tokio::sync::oneshot;

use self::thread::CoreThread;
use super::{Accepted, Activity, RecordStore, Spool, SteadyClock, spawn_vital};
use crate::{
    ask::Client,
    config::Config,
    engine::Engine,
    internal_alerts::InternalAlert,
    judge::Knowledge,
    model::{Event, Moment},
};

/// How often [`Core::quiet`] looks for sends that are under way.
const QUIET_POLL: Duration = Duration::from_millis(10);

#[derive(Debug, thiserror::Error)]
pub enum CoreError {
    #[error("the daemon is stopping")]
    Stopping,
    #[error("the change is in force, but cannot be saved until the disk takes writes again")]
    NotSaved,
}

type Call = Box<dyn FnOnce(&mut CoreThread, Moment) + Send>;

enum CoreInput {
    /// The emptied list goes back to its interpreter. That has only a few, which bounds the queue.
    Traps(Vec<Accepted>, Arc<Knowledge>, SyncSender<Vec<Accepted>>),
    Call(Call),
    Clock(SteadyClock),
    Stop,
}

/// An engine on a thread of its own.
///
/// The closures that are passed to it run on that thread, between two batches of traps. So they
/// must be quick.
#[derive(Clone)]
pub struct Core {
    inputs: mpsc::Sender<CoreInput>,
    /// All that is asked of devices goes through this, which keeps to the limits.
    pub client: Client,
}

impl Core {
    /// With no `store` it is a mirror, which decides and sends nothing. With a `spool` it sets its
    /// traps aside instead of deciding them.
    pub fn start(
        clock: SteadyClock,
        engine: Engine,
        store: Option<Box<dyn RecordStore>>,
        spool: Option<Arc<dyn Spool>>,
        config: Arc<Config>,
    ) -> io::Result<(Self, JoinHandle<()>)> {
        let (inputs, receiver) = mpsc::channel();
        let core = Self {
            inputs,
            client: Client::new(),
        };

        let thread = CoreThread::new(engine, store, spool, config, core.clone());
        let thread = spawn_vital("core", move || thread.run(clock, &receiver))?;
        Ok((core, thread))
    }

    pub fn receive(
        &self,
        traps: Vec<Accepted>,
        judged_by: Arc<Knowledge>,
        give_back: SyncSender<Vec<Accepted>>,
    ) {
        self.send(CoreInput::Traps(traps, judged_by, give_back));
    }

    /// Reads from the engine.
    pub async fn ask<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Engine, Moment) -> T + Send + 'static,
    ) -> Result<T, CoreError> {
        self.on_thread(|thread, now| work(&thread.engine, now))
            .await
    }

    /// Changes the engine, and does not wait for the change to be stored.
    pub async fn with_engine<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Engine, Moment) -> T + Send + 'static,
    ) -> Result<T, CoreError> {
        self.on_thread(|thread, now| work(&mut thread.engine, now))
            .await
    }

    /// Changes the engine, and returns once the change is on disk.
    pub async fn change<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Engine, Moment) -> T + Send + 'static,
    ) -> Result<T, CoreError> {
        let (confirm, confirmed) = oneshot::channel();
        let result = self
            .on_thread(|thread, now| {
                thread.confirm_next_commit(confirm);
                work(&mut thread.engine, now)
            })
            .await?;

        match confirmed.await {
            Ok(true) => Ok(result),
            Ok(false) => Err(CoreError::NotSaved),
            Err(_) => Err(CoreError::Stopping),
        }
    }

    /// Changes the engine, and waits for nothing.
    pub fn tell(&self, work: impl FnOnce(&mut Engine, Moment) + Send + 'static) {
        self.call(|thread, now| work(&mut thread.engine, now));
    }

    /// Raises or clears an internal alert in this engine.
    pub fn report(&self, alert: InternalAlert) {
        self.tell(|engine, now| engine.report_internal_alert(now, alert));
    }

    /// Runs `work`, hands all its records to the store, and runs `after`, with nothing in between.
    pub async fn commit_between<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Engine, Moment) -> T + Send + 'static,
        after: impl FnOnce(&Engine) + Send + 'static,
    ) -> Result<T, CoreError> {
        self.on_thread(|thread, now| {
            let result = work(&mut thread.engine, now);
            thread.commit(now);
            after(&thread.engine);
            result
        })
        .await
    }

    pub async fn activity<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Activity, Moment) -> T + Send + 'static,
    ) -> Result<T, CoreError> {
        self.on_thread(|thread, now| work(&thread.activity, now))
            .await
    }

    /// Adds to the activity the events that came by way of a cluster.
    pub fn count(&self, events: Vec<Event>) {
        self.call(move |thread, now| {
            for event in events {
                thread.activity.count(now.at(event.time), &event.reading);
            }
        });
    }

    pub async fn configure(&self, config: Arc<Config>) -> Result<(), CoreError> {
        self.on_thread(|thread, now| thread.reload(now, config))
            .await
    }

    /// Has the engine's ticks go on from those of another clock.
    pub fn set_clock(&self, clock: SteadyClock) {
        self.send(CoreInput::Clock(clock));
    }

    /// Drops the store and the engine, and becomes a mirror with a new engine.
    pub fn follow(&self, engine: impl FnOnce(Moment) -> Engine + Send + 'static) {
        self.call(|thread, now| thread.follow(engine(now)));
    }

    /// Has a mirror carry on where the engine that it mirrored left off.
    pub fn lead(&self, store: Box<dyn RecordStore>) {
        self.call(|thread, now| thread.lead(now, store));
    }

    /// Returns when no send is under way.
    pub async fn quiet(&self) {
        while let Ok(true) = self.on_thread(CoreThread::has_sends).await {
            tokio::time::sleep(QUIET_POLL).await;
        }
    }

    /// Starts no more sends.
    pub fn pause(&self) {
        self.call(|thread, _| thread.pause());
    }

    pub fn stop(&self) {
        self.send(CoreInput::Stop);
    }

    async fn on_thread<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut CoreThread, Moment) -> T + Send + 'static,
    ) -> Result<T, CoreError> {
        let (answer, answered) = oneshot::channel();
        self.call(|thread, now| {
            // The caller may have given up.
            let _ = answer.send(work(thread, now));
        });
        answered.await.map_err(|_| CoreError::Stopping)
    }

    fn call(&self, work: impl FnOnce(&mut CoreThread, Moment) + Send + 'static) {
        self.send(CoreInput::Call(Box::new(work)));
    }

    fn send(&self, input: CoreInput) {
        // This fails only after the stop. Whoever waits for an answer then sees it dropped.
        let _ = self.inputs.send(input);
    }
}
