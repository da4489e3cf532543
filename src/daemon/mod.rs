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
mod clock;
mod core;
mod feeds;
mod handle;
mod interpreter;
mod monitor;
mod rejects;

use std::{
    error::Error,
    sync::Arc,
    thread::{self, JoinHandle},
    time::Duration,
};

use tokio::{sync::watch, task::block_in_place};

pub use self::{activity::Activity, core::CoreError, handle::Handle, rejects::Reject};
use self::{clock::SteadyClock, core::Core, handle::Shared, interpreter::Interpreter};
use crate::{
    config::{Config, Limits, Origin, Site},
    listen::{Inbox, Listeners},
    route::{Router, Trouble},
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
    core: JoinHandle<()>,
    feeds: feeds::Feeds,
}

impl Daemon {
    /// Must be called on a multi-threaded tokio runtime. `progress` follows a MIB compile.
    pub fn start(origin: Origin, progress: &dyn Fn(usize, usize)) -> Result<Self, Box<dyn Error>> {
        // A mistake here is reported with all the others, by the full load.
        let site = Site::load(&origin)
            .or_else(|_| Config::load(&origin, progress).map(|config| config.site))?;
        let folder = Folder::open(&site.state_dir)?;
        // Bound first: traps wait in the inbox while MIBs compile and the state is read.
        let cores = thread::available_parallelism().map_or(1, usize::from);
        let inbox = Arc::new(Inbox::new((cores / 2).min(MAX_INTERPRETERS), Limits::SENDER_RATE));
        let listeners = Listeners::start(&site.listen, site.socket_buffer, site.tcp, &inbox)?;
        let config = Arc::new(Config::load(&origin, progress)?);
        handle::log_warnings(&config);
        inbox.set_sender_rate(config.limits.sender_rate);

        let in_folder =
            |error| format!("cannot use the state folder {}: {error}", site.state_dir.display());
        let (clock, router, journal) = restore(&folder, &config).map_err(in_folder)?;
        let mut random = [0; 16];
        getrandom::fill(&mut random)?;
        let (id, boots) = folder.boot(LocalEngine::id_from(random)).map_err(in_folder)?;
        let started = clock.now();
        let receiver =
            Receiver::new(LocalEngine { id, boots, started: started.tick }, config.limits.engines);

        config.attach(receiver.local(), Duration::ZERO, &listeners.endpoints);

        let (history, store) = (journal.history(), journal.condition());
        let (core, core_thread) = Core::start(clock, router, journal, config.clone())?;
        let handle = Handle::new(Shared {
            origin,
            site,
            folder,
            endpoints: listeners.endpoints.clone(),
            started,
            clock,
            config: watch::Sender::new(config),
            inbox,
            kernel_drops: Box::new(listeners.drop_counter()),
            receiver,
            counts: Default::default(),
            rejects: Default::default(),
            traffic: Default::default(),
            core,
            history,
            store,
            reloading: Default::default(),
        });
        let start_interpreter = |shard| {
            let interpreter = Interpreter::new(handle.clone(), shard);
            spawn_vital("interpret", move || interpreter.run())
        };
        let interpreters =
            (0..handle.inbox.shards()).map(start_interpreter).collect::<Result<_, _>>()?;
        tokio::spawn(monitor::watch_losses(handle.clone()));
        tokio::spawn(monitor::watch_store(handle.clone()));
        let feeds = feeds::Feeds::start(handle.clone());
        Ok(Self { handle, listeners, interpreters, core: core_thread, feeds })
    }

    pub fn handle(&self) -> &Handle {
        &self.handle
    }

    /// Stores all that was received, and leaves whatever cannot be sent soon for the next start.
    pub async fn stop(self) {
        let Self { handle, listeners, interpreters, core: core_thread, feeds } = self;
        block_in_place(|| {
            listeners.stop();
            handle.inbox.close();
            interpreters.into_iter().for_each(|thread| drop(thread.join()));
        });
        handle.core.change(|_, _| ()).await.ok();
        let sends = async {
            tokio::time::timeout(LAST_SENDS, handle.core.quiet()).await.ok();
            handle.core.pause();
            handle.core.quiet().await;
        };
        tokio::time::timeout(LAST_SENDS + LAST_RESULTS, async {
            tokio::join!(sends, feeds.finish())
        })
        .await
        .ok();
        handle.core.stop();
        block_in_place(|| drop(core_thread.join()));
    }
}

fn restore(folder: &Folder, config: &Config) -> std::io::Result<(SteadyClock, Router, Journal)> {
    let mut recovered = Recovered::read(folder)?;
    let clock = SteadyClock::resume(recovered.clock);
    let now = clock.now();
    let mut router = Router::new(
        now,
        config.plan.clone(),
        recovered.last_id,
        std::mem::take(&mut recovered.items),
    );
    recovered.recall(now.time, |logged| router.recall(now, logged))?;
    if let Some(cause) = recovered.rebuilt.take() {
        router.report_trouble(now, Trouble::StateRebuilt { cause });
    }
    Ok((clock, router, Journal::start(recovered, config.limits.history)?))
}

/// Without one of these threads the daemon would look well and lose traps. Better that it ends, and
/// that its supervisor starts it again from what is on disk.
fn spawn_vital(
    name: &str,
    work: impl FnOnce() + Send + 'static,
) -> std::io::Result<JoinHandle<()>> {
    thread::Builder::new().name(name.into()).spawn(|| {
        if std::panic::catch_unwind(std::panic::AssertUnwindSafe(work)).is_err() {
            std::process::exit(1);
        }
    })
}
