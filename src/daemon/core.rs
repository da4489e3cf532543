//! The way to the thread that owns a engine.

mod state;

use std::{
    io,
    net::SocketAddr,
    sync::{
        Arc,
        mpsc::{self, SyncSender},
    },
    thread::JoinHandle,
    time::Duration,
};

use tokio::sync::oneshot;

pub use self::state::Role;
use self::state::State;
use super::{Activity, clock::SteadyClock, spawn_vital};
use crate::{
    alerts::Arrival,
    config::Config,
    engine::Engine,
    listen::ReturnPath,
    model::{Event, Moment},
    records::Fingerprint,
    store::{Commit, Journal, Retention},
};

/// Where a core's records go: the local journal, or a cluster's log.
pub trait Store: Send {
    fn commit(&self, commit: Commit);

    fn retain(&self, _retention: Retention) {}

    fn stop(self: Box<Self>) {}
}

impl Store for Journal {
    fn commit(&self, commit: Commit) {
        assert!(Self::commit(self, commit), "the journal has stopped");
    }

    fn retain(&self, retention: Retention) {
        Self::retain(self, retention);
    }

    fn stop(self: Box<Self>) {
        Self::stop(*self);
    }
}

pub struct Accepted {
    pub at: Moment,
    pub arrival: Arrival,
    pub inform: Option<Box<(Fingerprint, Answer)>>,
}

pub struct Answer {
    pub path: ReturnPath,
    pub to: SocketAddr,
    pub reply: Vec<u8>,
}

type Call = Box<dyn FnOnce(&mut State, Moment) + Send>;

enum Input {
    /// The emptied list goes back to its interpreter, which has only a few: that is the bound.
    Traps(Vec<Accepted>, SyncSender<Vec<Accepted>>),
    Call(Call),
    Stop,
}

#[derive(Debug, thiserror::Error)]
pub enum CoreError {
    #[error("the daemon is stopping")]
    Stopping,
    #[error("the change is in force, but cannot be saved until the disk takes writes again")]
    NotSaved,
    #[error("this node cannot reach its cluster: {0}")]
    CutOff(String),
    #[error("the cluster has the change, and will make it once a node holds the partitions")]
    Queued,
}

#[derive(Clone)]
pub struct Core {
    inputs: mpsc::Sender<Input>,
}

impl Core {
    /// With no store it is a mirror, which decides and sends nothing.
    pub fn start(
        clock: SteadyClock,
        engine: Engine,
        store: Option<Box<dyn Store>>,
        role: Role,
        config: Arc<Config>,
    ) -> io::Result<(Self, JoinHandle<()>)> {
        let (inputs, receiver) = mpsc::channel();
        let core = Self { inputs };
        let state = State::new(engine, store, role, config, core.clone());
        Ok((
            core,
            spawn_vital("core", move || state.run(clock, &receiver))?,
        ))
    }

    pub fn receive(&self, traps: Vec<Accepted>, give_back: SyncSender<Vec<Accepted>>) {
        self.send(Input::Traps(traps, give_back));
    }

    /// Runs `work` on the engine between two batches of traps, so it must be quick.
    pub async fn ask<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Engine, Moment) -> T + Send + 'static,
    ) -> Result<T, CoreError> {
        self.with_state(|state, now| work(&state.engine, now)).await
    }

    pub async fn with_engine<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Engine, Moment) -> T + Send + 'static,
    ) -> Result<T, CoreError> {
        self.with_state(|state, now| work(&mut state.engine, now))
            .await
    }

    /// As `ask`, and returns once the change is on disk.
    pub async fn change<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Engine, Moment) -> T + Send + 'static,
    ) -> Result<T, CoreError> {
        let (confirm, confirmed) = oneshot::channel();
        let work = |state: &mut State, now| {
            state.confirmations.push(confirm);
            work(&mut state.engine, now)
        };
        let result = self.with_state(work).await?;
        let is_saved = confirmed.await.map_err(|_| CoreError::Stopping)?;
        is_saved.then_some(result).ok_or(CoreError::NotSaved)
    }

    /// As `change`, without waiting.
    pub fn tell(&self, work: impl FnOnce(&mut Engine, Moment) + Send + 'static) {
        self.call(|state, now| work(&mut state.engine, now));
    }

    /// Runs `work`, hands all its records to the store, and runs `after`, with nothing in between.
    pub async fn commit_between<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Engine, Moment) -> T + Send + 'static,
        after: impl FnOnce(&Engine) + Send + 'static,
    ) -> Result<T, CoreError> {
        let steps = |state: &mut State, now| {
            let result = work(&mut state.engine, now);
            state.commit(now);
            after(&state.engine);
            result
        };
        self.with_state(steps).await
    }

    pub async fn activity<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Activity, Moment) -> T + Send + 'static,
    ) -> Result<T, CoreError> {
        self.with_state(|state, now| work(&state.activity, now))
            .await
    }

    /// Adds to the activity events that came by way of the cluster.
    pub fn count(&self, events: Vec<Event>) {
        self.call(move |state, now| {
            events
                .iter()
                .for_each(|event| state.activity.count(now.at(event.time), &event.reading));
        });
    }

    pub async fn configure(&self, config: Arc<Config>) -> Result<(), CoreError> {
        self.with_state(|state, now| state.configure(now, config))
            .await
    }

    /// Drops its store and its engine, to be a mirror that starts anew.
    pub fn follow(&self, engine: impl FnOnce(Moment) -> Engine + Send + 'static) {
        self.call(|state, now| (state.store, state.engine) = (None, engine(now)));
    }

    /// Has a mirror carry on where the engine that it mirrored left off.
    pub fn lead(&self, store: Box<dyn Store>) {
        self.call(|state, now| {
            state.store = Some(store);
            state.configure(now, state.config.clone());
        });
    }

    /// Returns when no send is under way.
    pub async fn quiet(&self) {
        // A result that has just come in may have freed a lane, whose next send starts at a commit.
        let is_sending = |state: &mut State, now| {
            state.commit(now);
            state.is_sending()
        };
        while self.with_state(is_sending).await.unwrap_or(false) {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }

    /// Starts no more sends.
    pub fn pause(&self) {
        self.call(|state, _| state.is_paused = true);
    }

    pub fn stop(&self) {
        self.send(Input::Stop);
    }

    async fn with_state<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut State, Moment) -> T + Send + 'static,
    ) -> Result<T, CoreError> {
        let (answer, answered) = oneshot::channel();
        self.call(|state, now| drop(answer.send(work(state, now))));
        answered.await.map_err(|_| CoreError::Stopping)
    }

    fn call(&self, work: impl FnOnce(&mut State, Moment) + Send + 'static) {
        self.send(Input::Call(Box::new(work)));
    }

    fn send(&self, input: Input) {
        // It fails only after the stop, and whoever waits for an answer then sees it dropped.
        let _ = self.inputs.send(input);
    }
}
