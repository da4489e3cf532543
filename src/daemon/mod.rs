//! Wires the stations together and runs them.
//!
//! ```text
//! listen threads -> inbox -> interpreters -> core -> journal -> answers to informs
//!                                             ^         |-----> sends, on tokio
//!                                             '---results-------'
//! ```
//!
//! Each arrow carries batches and has a bound. Only the inbox sheds; the others wait.

mod activity;
pub mod clock;
pub mod core;
pub mod feeds;
mod handle;
mod interpreter;
mod monitor;
mod rejects;
mod stranded;
mod tasks;

use std::{
    error::Error,
    sync::Arc,
    thread::{self, JoinHandle},
    time::Duration,
};

use futures_util::future::join_all;
use tokio::{sync::watch, task::block_in_place, time::timeout};

pub use self::{activity::Activity, core::CoreError, handle::Handle, rejects::Reject, tasks::Task};
use self::{
    clock::SteadyClock,
    core::{Core, Role},
    feeds::Feeds,
    handle::Shared,
    interpreter::Interpreter,
    tasks::spawn_vital,
};
use crate::{
    cluster::{self, Cluster, SharedHistory},
    config::{Config, Limits, Origin, Site},
    engine::Engine,
    internal_alerts::InternalAlert,
    listen::{Inbox, Listeners},
    model::Ids,
    snmp::{LocalEngine, Receiver},
    store::{Folder, Journal, Recovered},
};

/// Decoding is about half the work, and more threads than this would only queue up at the core.
const MAX_INTERPRETERS: usize = 4;
/// At a stop, waiting messages are still sent for this long.
const LAST_SENDS: Duration = Duration::from_secs(1);
/// Sends that are under way then get this long to end. Any that does not is made again next time.
const LAST_RESULTS: Duration = Duration::from_secs(3);

pub struct Daemon {
    handle: Handle,
    listeners: Listeners,
    interpreters: Vec<JoinHandle<()>>,
    cores: Vec<JoinHandle<()>>,
    followers: Followers,
}

/// What follows the local history. In a cluster, the feeds run wherever the partitions are held.
enum Followers {
    Feeds(Feeds),
    Cluster(cluster::Tasks),
}

impl Daemon {
    /// Must be called on a multi-threaded tokio runtime. `progress` follows a MIB compile.
    pub fn start(origin: Origin, progress: &dyn Fn(usize, usize)) -> Result<Self, Box<dyn Error>> {
        // A mistake here is reported with all the others, by the full load.
        let site = Site::load(&origin)
            .or_else(|_| Config::load(&origin, progress).map(|config| config.site))?;
        let folder = Folder::open(&site.state_dir)?;
        // Bound first: traps wait in the inbox while MIBs compile and the state is read.
        let processors = thread::available_parallelism().map_or(1, usize::from);
        let inbox = Arc::new(Inbox::new(
            (processors / 2).min(MAX_INTERPRETERS),
            Limits::SENDER_RATE,
        ));
        let listeners = Listeners::start(&site.listen, site.udp, site.tcp, &inbox)?;
        let config = Arc::new(Config::load(&origin, progress)?);
        handle::log_warnings(&config);
        inbox.set_sender_rate(config.limits.sender_rate);

        let (cluster, troubles) = config.cluster.clone().map(Cluster::new).unzip();
        let role = cluster.clone().map_or(Role::Decide, Role::Spool);
        let in_folder = |error| {
            format!(
                "cannot use the state folder {}: {error}",
                site.state_dir.display()
            )
        };
        let (clock, engine, journal) = restore(&folder, &config, &role).map_err(in_folder)?;
        handle::log(&stranded::warnings(&engine, &config));
        let mut random = [0; 16];
        getrandom::fill(&mut random)?;
        let (id, boots) = folder
            .boot(LocalEngine::id_from(random))
            .map_err(in_folder)?;
        let started = clock.now();
        let receiver = Receiver::new(
            LocalEngine {
                id,
                boots,
                started: started.tick,
            },
            config.limits.engines,
        );
        config.attach(receiver.local(), Duration::ZERO, &listeners.endpoints);

        let (local_history, store) = (journal.history(), journal.health());
        let (local, thread) =
            Core::start(clock, engine, Some(Box::new(journal)), role, config.clone())?;
        let (mut core, mut history, mut cores) =
            (local.clone(), local_history.clone(), vec![thread]);
        let shared_history = cluster
            .as_ref()
            .map(|_| SharedHistory::open(&folder, config.limits.history))
            .transpose()?;
        if let Some(shared_history) = &shared_history {
            let mirror = Engine::new(started, config.plan.clone(), Ids::default(), []);
            let (shared, thread) = Core::start(clock, mirror, None, Role::Decide, config.clone())?;
            (core, history) = (shared, shared_history.history());
            cores.push(thread);
        }
        let handle = Handle::new(Shared {
            origin,
            site,
            folder,
            endpoints: listeners.endpoints.clone(),
            started,
            clock,
            max_engines: config.limits.engines,
            config: watch::Sender::new(config),
            inbox,
            kernel_drops: Box::new(listeners.drop_counter()),
            receiver,
            counts: Default::default(),
            rejects: Default::default(),
            traffic: Default::default(),
            core,
            local,
            cluster,
            history,
            store,
            reloading: Default::default(),
            has_failed_to_reload: Default::default(),
        });
        let followers = match handle.cluster.clone().zip(troubles).zip(shared_history) {
            Some((cluster, history)) => Followers::Cluster(cluster::Tasks::start(
                &handle,
                cluster,
                local_history,
                history,
            )),
            None => Followers::Feeds(Feeds::start(handle.clone())),
        };
        let start_interpreter = |shard| {
            let interpreter = Interpreter::new(handle.clone(), shard);
            spawn_vital("interpret", move || interpreter.run())
        };
        let interpreters = (0..handle.inbox.shards())
            .map(start_interpreter)
            .collect::<Result<_, _>>()?;
        tokio::spawn(monitor::watch_losses(handle.clone()));
        tokio::spawn(monitor::watch_store(handle.clone()));
        Ok(Self {
            handle,
            listeners,
            interpreters,
            cores,
            followers,
        })
    }

    pub fn handle(&self) -> &Handle {
        &self.handle
    }

    /// Stores all that was received, and leaves whatever cannot be sent soon for the next start.
    pub async fn stop(self) {
        let Self {
            handle,
            listeners,
            interpreters,
            cores,
            followers,
        } = self;
        let join = |threads: Vec<JoinHandle<()>>| {
            threads.into_iter().for_each(|thread| drop(thread.join()))
        };
        block_in_place(|| {
            listeners.stop();
            handle.inbox.close();
            join(interpreters);
        });
        handle.local.change(|_, _| ()).await.ok();
        let sends = join_all(handle.cores().map(async |core| {
            timeout(LAST_SENDS, core.quiet()).await.ok();
            core.pause();
            timeout(LAST_RESULTS, core.quiet()).await.ok();
        }));
        match followers {
            Followers::Feeds(feeds) => {
                drop(tokio::join!(sends, timeout(LAST_RESULTS, feeds.finish())))
            }
            Followers::Cluster(tasks) => {
                sends.await;
                tasks.finish().await;
            }
        }
        handle.cores().for_each(Core::stop);
        block_in_place(|| join(cores));
    }
}

fn restore(
    folder: &Folder,
    config: &Config,
    role: &Role,
) -> std::io::Result<(SteadyClock, Engine, Journal)> {
    let mut recovered = Recovered::read(folder)?;
    // A cluster's nodes read each other's ticks, so each starts its own from the wall clock.
    let clock = SteadyClock::resume(recovered.clock.filter(|_| config.cluster.is_none()));
    let now = clock.now();
    let mut engine = Engine::new(
        now,
        role.plan(config),
        clock::ids_after(recovered.last_id),
        std::mem::take(&mut recovered.items),
    );
    recovered.recall(now.time, |logged| engine.recall(now, logged))?;
    if let Some(cause) = recovered.rebuilt.take() {
        engine.report_internal_alert(now, InternalAlert::StateRebuilt { cause });
    }
    Ok((
        clock,
        engine,
        Journal::start(recovered, config.limits.history)?,
    ))
}
