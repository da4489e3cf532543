//! The thread that owns the router. It feeds it traps, results and time, stores what it records, and
//! only then answers informs and starts sends.

use std::{
    io,
    net::SocketAddr,
    sync::{
        Arc,
        mpsc::{self, RecvTimeoutError, SyncSender},
    },
    thread::JoinHandle,
    time::Duration,
};

use tokio::{runtime, sync::oneshot};

use super::{Activity, clock::SteadyClock, spawn_vital};
use crate::{
    alerts::Arrival,
    config::Config,
    listen::ReturnPath,
    model::{Moment, one_line},
    route::{Dispatch, Failure, Fingerprint, Router, Ticket},
    store::{Commit, Journal, Urgency},
};

/// Inputs taken before their records are committed.
const INPUTS_PER_COMMIT: usize = 8;
/// The longest sleep, so that a step of the wall clock is noticed and saved.
const LONGEST_SLEEP: Duration = Duration::from_secs(60);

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
}

/// The way to the core's thread.
#[derive(Clone)]
pub struct Core {
    inputs: mpsc::Sender<Input>,
}

struct State {
    router: Router,
    activity: Activity,
    journal: Journal,
    config: Arc<Config>,
    answers: Vec<Answer>,
    /// Those who wait for the next commit.
    confirmations: Vec<oneshot::Sender<bool>>,
    sends_under_way: usize,
    is_paused: bool,
    core: Core,
    runtime: runtime::Handle,
}

impl Core {
    pub(super) fn start(
        clock: SteadyClock,
        router: Router,
        journal: Journal,
        config: Arc<Config>,
    ) -> io::Result<(Self, JoinHandle<()>)> {
        let (inputs, receiver) = mpsc::channel();
        let core = Self { inputs };
        let state = State {
            router,
            activity: Activity::default(),
            journal,
            config,
            answers: Vec::new(),
            confirmations: Vec::new(),
            sends_under_way: 0,
            is_paused: false,
            core: core.clone(),
            runtime: runtime::Handle::current(),
        };
        Ok((core, spawn_vital("core", move || state.run(clock, &receiver))?))
    }

    pub(super) fn receive(&self, traps: Vec<Accepted>, give_back: SyncSender<Vec<Accepted>>) {
        self.send(Input::Traps(traps, give_back));
    }

    /// Runs `work` on the router between two batches of traps, so it must be quick.
    pub async fn ask<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Router, Moment) -> T + Send + 'static,
    ) -> Result<T, CoreError> {
        self.with_state(|state, now| work(&state.router, now)).await
    }

    pub(super) async fn with_router<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Router, Moment) -> T + Send + 'static,
    ) -> Result<T, CoreError> {
        self.with_state(|state, now| work(&mut state.router, now)).await
    }

    /// As `ask`, and returns once the change is on disk.
    pub async fn change<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Router, Moment) -> T + Send + 'static,
    ) -> Result<T, CoreError> {
        let (confirm, confirmed) = oneshot::channel();
        let work = |state: &mut State, now| {
            state.confirmations.push(confirm);
            work(&mut state.router, now)
        };
        let result = self.with_state(work).await?;
        let is_saved = confirmed.await.map_err(|_| CoreError::Stopping)?;
        is_saved.then_some(result).ok_or(CoreError::NotSaved)
    }

    /// As `change`, without waiting.
    pub(super) fn tell(&self, work: impl FnOnce(&mut Router, Moment) + Send + 'static) {
        self.call(|state, now| work(&mut state.router, now));
    }

    pub async fn activity<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Activity, Moment) -> T + Send + 'static,
    ) -> Result<T, CoreError> {
        self.with_state(|state, now| work(&state.activity, now)).await
    }

    pub(super) async fn configure(&self, config: Arc<Config>) -> Result<(), CoreError> {
        let configure = |state: &mut State, now| {
            state.router.configure(now, config.plan.clone());
            state.journal.retain(config.limits.history);
            state.config = config;
        };
        self.with_state(configure).await
    }

    /// Returns when no send is under way.
    pub async fn quiet(&self) {
        // A result that has just come in may have freed a lane, whose next send starts at a commit.
        let is_sending = |state: &mut State, now| {
            state.commit(now);
            state.sends_under_way > 0
        };
        while self.with_state(is_sending).await.unwrap_or(false) {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }

    /// Starts no more sends.
    pub(super) fn pause(&self) {
        self.call(|state, _| state.is_paused = true);
    }

    pub(super) fn stop(&self) {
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

impl State {
    fn run(mut self, clock: SteadyClock, inputs: &mpsc::Receiver<Input>) {
        'running: loop {
            self.commit(clock.now());
            let deadline = self.router.next_deadline().filter(|_| !self.is_paused);
            let sleep = deadline.map_or(LONGEST_SLEEP, |tick| clock.until(tick).min(LONGEST_SLEEP));
            let first = match inputs.recv_timeout(sleep) {
                Ok(input) => input,
                Err(RecvTimeoutError::Timeout) => continue,
                Err(RecvTimeoutError::Disconnected) => break,
            };
            for input in std::iter::once(first).chain(inputs.try_iter()).take(INPUTS_PER_COMMIT) {
                match input {
                    Input::Traps(mut traps, give_back) => {
                        traps.drain(..).for_each(|accepted| self.receive(accepted));
                        let _ = give_back.try_send(traps);
                    }
                    Input::Call(work) => work(&mut self, clock.now()),
                    Input::Stop => break 'running,
                }
            }
        }
        self.is_paused = true;
        self.router.save_tallies();
        self.commit(clock.now());
        self.journal.stop();
        // The process is about to end, which frees a million alerts faster than dropping them would.
        std::mem::forget(self.router);
    }

    fn receive(&mut self, Accepted { at, arrival, inform }: Accepted) {
        self.activity.count(at, &arrival.reading);
        let (fingerprint, answer) = inform.map(|inform| *inform).unzip();
        self.answers.extend(answer);
        self.router.receive(at, arrival, fingerprint);
    }

    fn commit(&mut self, now: Moment) {
        let dispatches = if self.is_paused { Vec::new() } else { self.router.advance(now) };
        self.sends_under_way += dispatches.len();
        let (answers, confirmations) =
            (std::mem::take(&mut self.answers), std::mem::take(&mut self.confirmations));
        let urgency = match answers.is_empty() && confirmations.is_empty() {
            true => (!dispatches.is_empty()).then_some(Urgency::State),
            false => Some(Urgency::Everything),
        };
        let records = self.router.take_records(now);
        if records.is_empty() && urgency.is_none() {
            return;
        }
        let (core, config, runtime) =
            (self.core.clone(), self.config.clone(), self.runtime.clone());
        let then = move |is_durable: bool| {
            for Answer { path, to, reply } in answers.into_iter().filter(|_| is_durable) {
                path.send(to, reply);
            }
            for confirm in confirmations {
                confirm.send(is_durable).ok();
            }
            // Sent even if the disk is full: then it is the only chance that they have.
            for dispatch in dispatches {
                runtime.spawn(send(core.clone(), config.clone(), dispatch));
            }
        };
        let then = urgency.map(|urgency| (urgency, Box::new(then) as Box<_>));
        assert!(self.journal.commit(Commit { records, then }), "the journal has stopped");
    }

    fn note_result(&mut self, now: Moment, ticket: &Ticket, result: &Result<(), Failure>) {
        self.sends_under_way -= 1;
        let (name, outbox) = (&ticket.target, self.router.outbox());
        let known =
            outbox.target(name).and_then(|target| target.last_error(ticket.recipient.as_ref()));
        match result {
            Ok(()) if known.is_some() => tracing::info!("target {name} takes messages again"),
            Err(failure) if known.is_none_or(|known| known != failure.cause()) => {
                let next = match failure {
                    Failure::Refused { .. } => "the message is kept as a dead letter",
                    _ => "it will be tried again",
                };
                tracing::warn!("target {name} failed: {}; {next}", one_line(failure.cause()));
            }
            _ => {}
        }
        self.router.report_send(now, ticket, result);
    }
}

async fn send(core: Core, config: Arc<Config>, Dispatch { ticket, parcels }: Dispatch) {
    let result = match config.target(&ticket.target) {
        Some(target) => target.finish(target.sink.send(&parcels)).await,
        None => Err(Failure::Unreachable { cause: "the target is no longer in the config".into() }),
    };
    core.call(move |state, now| state.note_result(now, &ticket, &result));
}
