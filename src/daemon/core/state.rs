//! The thread that owns a engine. It feeds it traps, results and time, stores what it records, and
//! only then answers informs and starts sends.

use std::{
    sync::{
        Arc,
        mpsc::{self, RecvTimeoutError},
    },
    time::Duration,
};

use tokio::{runtime, sync::oneshot};

use super::{Accepted, Answer, Core, Input, Store};
use crate::{
    cluster::{self, Cluster},
    config::Config,
    daemon::{Activity, clock::SteadyClock},
    engine::{Engine, Plan},
    model::{Id, Moment, one_line},
    outbox::{Dispatch, Failure, Ticket},
    store::{Commit, Urgency},
};

/// Inputs taken before their records are committed.
const INPUTS_PER_COMMIT: usize = 8;
/// The longest sleep, so that a step of the wall clock is noticed and saved.
const LONGEST_SLEEP: Duration = Duration::from_secs(60);

/// What a core does with the traps that it is given.
#[derive(Clone)]
pub enum Role {
    Decide,
    /// Sets them aside for the cluster to decide.
    Spool(Arc<Cluster>),
}

impl Role {
    pub fn plan(&self, config: &Config) -> Plan {
        match self {
            Self::Decide => config.plan.clone(),
            Self::Spool(_) => cluster::local_plan(&config.plan),
        }
    }
}

pub struct State {
    pub engine: Engine,
    pub store: Option<Box<dyn Store>>,
    pub activity: Activity,
    pub config: Arc<Config>,
    /// Those who wait for the next commit.
    pub confirmations: Vec<oneshot::Sender<bool>>,
    pub is_paused: bool,
    role: Role,
    /// The informs to answer at the next commit, and the last of their events.
    answers: (Vec<Answer>, Id),
    /// Each send that is under way holds a clone.
    sending: Arc<()>,
    core: Core,
    runtime: runtime::Handle,
}

impl State {
    pub fn new(
        engine: Engine,
        store: Option<Box<dyn Store>>,
        role: Role,
        config: Arc<Config>,
        core: Core,
    ) -> Self {
        let (activity, confirmations, is_paused, answers, sending) = Default::default();
        let runtime = runtime::Handle::current();
        Self {
            engine,
            store,
            activity,
            config,
            confirmations,
            is_paused,
            role,
            answers,
            sending,
            core,
            runtime,
        }
    }

    pub(super) fn run(mut self, clock: SteadyClock, inputs: &mpsc::Receiver<Input>) {
        'running: loop {
            self.commit(clock.now());
            let deadline = self.engine.next_deadline().filter(|_| self.is_active());
            let sleep = deadline.map_or(LONGEST_SLEEP, |tick| clock.until(tick).min(LONGEST_SLEEP));
            let first = match inputs.recv_timeout(sleep) {
                Ok(input) => input,
                Err(RecvTimeoutError::Timeout) => continue,
                Err(RecvTimeoutError::Disconnected) => break,
            };
            for input in std::iter::once(first)
                .chain(inputs.try_iter())
                .take(INPUTS_PER_COMMIT)
            {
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
        self.engine.save_tallies();
        self.commit(clock.now());
        self.store.into_iter().for_each(Store::stop);
        // The process is about to end, which frees a million alerts faster than dropping them would.
        std::mem::forget(self.engine);
    }

    fn is_active(&self) -> bool {
        self.store.is_some() && !self.is_paused
    }

    pub fn is_sending(&self) -> bool {
        Arc::strong_count(&self.sending) > 1
    }

    /// A mirror's engine is left alone, since a new plan makes a engine act.
    pub fn configure(&mut self, now: Moment, config: Arc<Config>) {
        if let Some(store) = &self.store {
            self.engine.configure(now, self.role.plan(&config));
            store.retain(config.limits.history);
        }
        self.config = config;
    }

    fn receive(
        &mut self,
        Accepted {
            at,
            arrival,
            inform,
        }: Accepted,
    ) {
        let (fingerprint, answer) = inform.map(|inform| *inform).unzip();
        match &self.role {
            Role::Decide => {
                self.activity.count(at, &arrival.reading);
                self.engine.receive(at, arrival, fingerprint);
            }
            Role::Spool(_) => self.engine.spool(at, arrival, fingerprint),
        }
        if let Some(answer) = answer {
            self.answers.0.push(answer);
            self.answers.1 = self.engine.last_id();
        }
    }

    pub fn commit(&mut self, now: Moment) {
        let dispatches = if self.is_active() {
            self.engine.advance(now)
        } else {
            Vec::new()
        };
        let ((answers, last_inform), confirmations) = (
            std::mem::take(&mut self.answers),
            std::mem::take(&mut self.confirmations),
        );
        let urgency = match answers.is_empty() && confirmations.is_empty() {
            true => (!dispatches.is_empty()).then_some(Urgency::State),
            false => Some(Urgency::Everything),
        };
        let records = self.engine.take_records(now);
        if let Role::Spool(cluster) = &self.role {
            cluster.note_spooled(&records);
        }
        let Some(store) = self
            .store
            .as_ref()
            .filter(|_| !records.is_empty() || urgency.is_some())
        else {
            return;
        };
        let then = urgency.map(|urgency| {
            let sends: Vec<_> = dispatches
                .into_iter()
                .map(|dispatch| self.send(dispatch))
                .collect();
            let (role, runtime) = (self.role.clone(), self.runtime.clone());
            let then = move |is_durable: bool| {
                if is_durable && !answers.is_empty() {
                    answer(answers, last_inform, role, &runtime);
                }
                for confirm in confirmations {
                    confirm.send(is_durable).ok();
                }
                // Sent even if the disk is full: then it is the only chance that they have.
                sends.into_iter().for_each(|send| drop(runtime.spawn(send)));
            };
            (urgency, Box::new(then) as Box<_>)
        });
        store.commit(Commit { records, then });
    }

    fn send(&self, Dispatch { ticket, deliveries }: Dispatch) -> impl Future<Output = ()> + use<> {
        let (core, config, sending) =
            (self.core.clone(), self.config.clone(), self.sending.clone());
        async move {
            let result = match config.target(&ticket.target) {
                Some(target) => target.finish(target.sink.send(&deliveries)).await,
                None => Err(Failure::Unreachable {
                    cause: "the target is no longer in the config".into(),
                }),
            };
            core.call(move |state, now| {
                state.note_result(now, &ticket, &result);
                drop(sending);
            });
        }
    }

    fn note_result(&mut self, now: Moment, ticket: &Ticket, result: &Result<(), Failure>) {
        let (name, outbox) = (&ticket.target, self.engine.outbox());
        let known = outbox
            .target(name)
            .and_then(|target| target.last_error(ticket.recipient.as_ref()));
        match result {
            Ok(()) if known.is_some() => tracing::info!("target {name} takes messages again"),
            Err(failure) if known.is_none_or(|known| known != failure.cause()) => {
                let next = match failure {
                    Failure::Refused { .. } => "the message is kept as a dead letter",
                    _ => "it will be tried again",
                };
                tracing::warn!(
                    "target {name} failed: {}; {next}",
                    one_line(failure.cause())
                );
            }
            _ => {}
        }
        if self.store.is_some() {
            self.engine.report_send(now, ticket, result);
        }
    }
}

/// The informs are on disk. In a cluster, NATS should have them too.
fn answer(answers: Vec<Answer>, last_inform: Id, role: Role, runtime: &runtime::Handle) {
    let send = || {
        answers
            .into_iter()
            .for_each(|Answer { path, to, reply }| path.send(to, reply))
    };
    match role {
        Role::Decide => send(),
        Role::Spool(cluster) => drop(runtime.spawn(async move {
            cluster.await_published(last_inform).await;
            send();
        })),
    }
}
