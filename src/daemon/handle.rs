//! What the daemon's own threads, and the HTTP server, can reach of it.

use std::{
    ops::Deref,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use tokio::sync::{Mutex, Notify, watch};

use super::{
    clock::SteadyClock,
    core::{Core, CoreError},
    rejects::Rejects,
    stranded,
};
use crate::{
    cluster::Cluster,
    config::{Config, Mistakes, Origin, Site},
    engine::{Engine, Operation, Refusal},
    internal_alerts::InternalAlert,
    listen::{Endpoint, Inbox},
    model::{Id, Moment, counted},
    snmp::Receiver,
    source::Problem,
    store::{Folder, History, StoreHealth},
};

/// MIB folders as vendors ship them have many slips. `check` lists them all.
const LOGGED_MIB_DIAGNOSTICS: usize = 20;
/// The core answers within milliseconds unless the disk has hung.
const CORE_PATIENCE: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct Counts {
    pub events: AtomicU64,
    pub probes: AtomicU64,
    pub reloads: AtomicU64,
    pub failed_reloads: AtomicU64,
}

pub struct Shared {
    pub origin: Origin,
    /// As it was at the start: a reload does not move the daemon.
    pub site: Site,
    pub folder: Folder,
    pub endpoints: Vec<Endpoint>,
    pub started: Moment,
    pub clock: SteadyClock,
    pub config: watch::Sender<Arc<Config>>,
    pub inbox: Arc<Inbox>,
    pub kernel_drops: Box<dyn Fn() -> u64 + Send + Sync>,
    pub receiver: Receiver,
    pub max_engines: usize,
    pub counts: Counts,
    pub rejects: Rejects,
    /// Rung after each batch of datagrams.
    pub traffic: Notify,
    /// The core whose alerts and outbox are shown. In a cluster it is the shared one.
    pub core: Core,
    /// The core that takes this daemon's traps: the same one, unless it is in a cluster.
    pub local: Core,
    pub cluster: Option<Arc<Cluster>>,
    pub history: History,
    pub store: watch::Receiver<StoreHealth>,
    pub reloading: Mutex<()>,
    pub has_failed_to_reload: AtomicBool,
}

#[derive(Clone)]
pub struct Handle(Arc<Shared>);

impl Deref for Handle {
    type Target = Shared;

    fn deref(&self) -> &Shared {
        &self.0
    }
}

impl Handle {
    pub fn new(shared: Shared) -> Self {
        Self(Arc::new(shared))
    }

    pub fn config(&self) -> Arc<Config> {
        self.config.borrow().clone()
    }

    pub fn cores(&self) -> impl Iterator<Item = &Core> {
        [&self.local]
            .into_iter()
            .chain(self.cluster.as_ref().map(|_| &self.core))
    }

    /// What is valid in the running config, and likely not meant or not yet in force.
    pub fn warnings(&self) -> Vec<String> {
        let config = self.config();
        let mut warnings = config.warnings();
        warnings.extend(self.needs_restart(&config));
        if self.has_failed_to_reload.load(Relaxed) {
            warnings.push(
                "the last reload failed, and the old config is still running; the log says why"
                    .into(),
            );
        }
        warnings.extend(
            self.cluster
                .iter()
                .flat_map(|cluster| cluster.warnings(&config)),
        );
        warnings
    }

    fn needs_restart(&self, config: &Config) -> Option<String> {
        let cluster = self.cluster.as_ref().map(|cluster| &cluster.settings);
        let others = [
            ("`engines`", config.limits.engines != self.max_engines),
            ("[cluster]", config.cluster.as_ref() != cluster),
        ];
        let settings = self
            .site
            .fixed_settings(&config.site)
            .into_iter()
            .chain(others);
        let changed: Vec<_> = settings
            .filter_map(|(name, differs)| differs.then_some(name))
            .collect();
        (!changed.is_empty())
            .then(|| format!("the change of {} needs a restart", changed.join(" and ")))
    }

    /// Raises or clears an alert about this daemon.
    pub async fn report(&self, trouble: InternalAlert) {
        match &self.cluster {
            Some(cluster) => cluster.report(trouble).await,
            None => self
                .local
                .tell(|engine, now| engine.report_internal_alert(now, trouble)),
        }
    }

    /// An id for a new silence.
    pub async fn new_id(&self) -> Result<Id, CoreError> {
        self.core.with_engine(Engine::new_id).await
    }

    /// Returns once the change is on disk.
    pub async fn operate(&self, operation: Operation) -> Result<Result<(), Refusal>, CoreError> {
        match &self.cluster {
            Some(cluster) => cluster.operate(operation).await,
            None => {
                self.core
                    .change(|engine, now| engine.operate(now, operation))
                    .await
            }
        }
    }

    /// Whether the core still takes traps. If it does not, only a restart helps.
    pub async fn is_responsive(&self) -> bool {
        matches!(
            tokio::time::timeout(CORE_PATIENCE, self.local.ask(|_, _| ())).await,
            Ok(Ok(()))
        )
    }

    /// Why a trap that came now would not be safe, if it would not.
    pub async fn health(&self) -> Result<(), String> {
        let store_error = self.store.borrow().error.clone();
        match store_error {
            Some(error) => Err(format!("cannot write to the state folder: {error}")),
            None if self.is_responsive().await => Ok(()),
            None => Err(
                "traps are not being taken: the daemon is stopping, or its disk has hung".into(),
            ),
        }
    }

    /// Reads the config, rules and MIBs again. All that can fail is done before anything changes,
    /// and the old config serves meanwhile. Returns what is worth saying once, beside `warnings`.
    pub async fn reload(&self) -> Result<Vec<String>, Mistakes> {
        // On a task of its own, so that a caller who gives up cannot leave it half done.
        let handle = self.clone();
        let reloaded = tokio::spawn(async move { handle.load_and_swap().await }).await;
        let reloaded = reloaded.unwrap_or_else(|error| Err(interrupted(error)));
        self.has_failed_to_reload.store(reloaded.is_err(), Relaxed);
        match &reloaded {
            Ok(_) => {
                self.counts.reloads.fetch_add(1, Relaxed);
                tracing::info!("reloaded the config");
            }
            Err(Mistakes(mistakes)) => {
                self.counts.failed_reloads.fetch_add(1, Relaxed);
                mistakes
                    .iter()
                    .for_each(|mistake| tracing::error!("{mistake}"));
                tracing::error!("the reload failed, and the old config is still running");
            }
        }
        reloaded
    }

    async fn load_and_swap(&self) -> Result<Vec<String>, Mistakes> {
        let _one_at_a_time = self.reloading.lock().await;
        // logrotate's signal must work whatever has become of the config.
        self.config()
            .targets
            .iter()
            .for_each(|target| target.sink.reopen());
        let origin = self.origin.clone();
        let loaded = tokio::task::spawn_blocking(move || Config::load(&origin, &|_, _| {})).await;
        let config = Arc::new(loaded.map_err(interrupted)??);
        log_warnings(&config);
        log(self.needs_restart(&config).as_slice());
        let age = self.clock.now().tick - self.started.tick;
        config.attach(self.receiver.local(), age, &self.endpoints);
        for core in self.cores() {
            core.configure(config.clone()).await.map_err(interrupted)?;
        }
        self.inbox.set_sender_rate(config.limits.sender_rate);
        self.config.send_replace(config.clone());

        let mib_problems = config.mib_diagnostics.len();
        let look = move |engine: &Engine, _| stranded::warnings(engine, &config);
        let mut remarks = self.core.ask(look).await.unwrap_or_default();
        log(&remarks);
        if mib_problems > 0 {
            let problems = counted(mib_problems, "problem");
            remarks.push(format!(
                "the MIBs have {problems}, which `trapline check` lists"
            ));
        }
        Ok(remarks)
    }
}

fn interrupted(error: impl std::fmt::Display) -> Mistakes {
    Mistakes(vec![Problem::new(error.to_string()).at("reload", None)])
}

pub fn log(warnings: &[String]) {
    warnings
        .iter()
        .for_each(|warning| tracing::warn!("{warning}"));
}

pub fn log_warnings(config: &Config) {
    log(&config.warnings());
    let diagnostics = &config.mib_diagnostics;
    diagnostics
        .iter()
        .take(LOGGED_MIB_DIAGNOSTICS)
        .for_each(|diagnostic| tracing::warn!("{diagnostic}"));
    if let Some(more @ 1..) = diagnostics.len().checked_sub(LOGGED_MIB_DIAGNOSTICS) {
        tracing::warn!("and {more} more problems in the MIBs, which `trapline check` lists");
    }
}
