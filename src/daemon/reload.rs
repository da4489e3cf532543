//! Reads the config, the rules and the MIBs again while the daemon runs.
//!
//! All that can fail is done before anything changes, and the old config serves meanwhile.

use std::{
    fmt::Display,
    sync::{Arc, atomic::Ordering::Relaxed},
};

use tokio::task::spawn_blocking;

use super::{Handle, warnings};
use crate::{
    config::{Config, Mistakes},
    model::counted,
    source::{Diagnostic, Problem},
};

impl Handle {
    /// Returns the remarks that are worth making once, beside the lasting [`Handle::warnings`].
    pub async fn reload(&self) -> Result<Vec<String>, Mistakes> {
        // It has a task of its own, so that a caller who gives up cannot leave it half done.
        let handle = self.clone();
        let reloaded = match tokio::spawn(async move { handle.load_and_swap().await }).await {
            Ok(reloaded) => reloaded,
            Err(error) => Err(interrupted(error)),
        };

        self.has_failed_to_reload.store(reloaded.is_err(), Relaxed);
        match &reloaded {
            Ok(_) => {
                self.counts.reloads.fetch_add(1, Relaxed);
                tracing::info!("reloaded the config");
            }
            Err(Mistakes(mistakes)) => {
                self.counts.failed_reloads.fetch_add(1, Relaxed);
                for mistake in mistakes {
                    tracing::error!("{mistake}");
                }
                tracing::error!("the reload failed, and the old config is still running");
            }
        }
        reloaded
    }

    async fn load_and_swap(&self) -> Result<Vec<String>, Mistakes> {
        let _one_at_a_time = self.reloading.lock().await;

        // logrotate's signal must work even if the new config has a mistake.
        for target in &self.config().targets {
            target.sink.reopen();
        }

        let origin = self.origin.clone();
        let loaded = spawn_blocking(move || Config::load(&origin, &|_, _| {})).await;
        let config = Arc::new(loaded.map_err(interrupted)?.map_err(hint_at_restart)?);
        warnings::log_of_config(&config);
        warnings::log(self.needs_restart(&config).as_slice());

        self.swap(&config).await?;
        Ok(self.remarks(config).await)
    }

    async fn swap(&self, config: &Arc<Config>) -> Result<(), Mistakes> {
        let age = self.clock.now().tick - self.started.tick;
        config.attach(self.receiver.local(), age, &self.endpoints);

        // The cores come first, so that a new feed's task finds its cursor.
        for core in self.cores() {
            core.configure(config.clone()).await.map_err(interrupted)?;
        }
        self.inbox.set_sender_rate(config.limits.sender_rate);
        self.config.replace(config.clone());
        Ok(())
    }

    async fn remarks(&self, config: Arc<Config>) -> Vec<String> {
        let mib_problems = config.mib_diagnostics.len();

        let stranded = self
            .core
            .ask(move |engine, _| warnings::stranded_alerts(engine, &config));
        let mut remarks = stranded.await.unwrap_or_default();
        warnings::log(&remarks);

        if mib_problems > 0 {
            let problems = counted(mib_problems, "problem");
            remarks.push(format!(
                "the MIBs have {problems}, which `trapline check` lists"
            ));
        }
        remarks
    }
}

fn interrupted(error: impl Display) -> Mistakes {
    Mistakes(vec![Problem::new(error.to_string()).at("reload", None)])
}

/// Whoever asked for the reload may well have the variable, as `systemctl reload` does.
fn hint_at_restart(Mistakes(mut mistakes): Mistakes) -> Mistakes {
    for Diagnostic { problem, .. } in &mut mistakes {
        if problem.cause.contains("environment variable") {
            problem.hint = Some(
                "a running daemon keeps the environment that it started with, so set it there and \
                 restart, as with `systemctl restart trapline`; or use { file = \"PATH\" }, which \
                 a reload reads"
                    .into(),
            );
        }
    }
    Mistakes(mistakes)
}
