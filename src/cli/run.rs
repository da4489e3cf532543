//! `trapline run`: the daemon, its signals, and what it tells systemd.

use std::{net::SocketAddr, path::PathBuf};

use nix::sys::signal::Signal;
use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};

use super::{CommandResult, ConfigFile, mib::progress};
use crate::{
    config::{Flags, Origin},
    daemon::{Daemon, Handle},
    http,
    listen::Endpoint,
    model::Secret,
};

/// Sends and HTTP mostly wait, so they need few threads however many cores there are.
const RUNTIME_THREADS: usize = 2;

/// Receive traps and send messages
///
/// With no config it listens on 127.0.0.1:1162, accepts the community `public`, and prints every
/// message. SIGHUP reloads the config, rules and MIBs; SIGTERM stops it cleanly.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  trapline run
  trapline run --listen 0.0.0.0:1162 --community s3cret
  trapline run --config /etc/trapline/trapline.toml")]
pub struct RunArgs {
    #[command(flatten)]
    config: ConfigFile,
    /// Listen here instead of where the config says (may be repeated)
    #[arg(long, value_name = "ADDR")]
    listen: Vec<Endpoint>,
    /// Accept this community too (may be repeated)
    #[arg(long, value_name = "NAME")]
    community: Vec<String>,
    /// Keep history, alerts and the outbox here
    #[arg(long, value_name = "DIR")]
    state_dir: Option<PathBuf>,
    /// Serve the console, the API and metrics here
    #[arg(long, value_name = "ADDR")]
    http: Option<SocketAddr>,
}

pub fn run(args: RunArgs) -> CommandResult {
    let flags = Flags {
        listen: args.listen,
        communities: args
            .community
            .iter()
            .map(|name| Secret::new(name))
            .collect(),
        state_dir: args.state_dir,
        http: args.http,
    };
    let origin = Origin {
        flags,
        ..args.config.origin()
    };

    serve(origin, async |_, _| Ok(()))
}

/// Runs the daemon until it is told to stop. `when_ready` runs beside it, given its HTTP address.
pub fn serve(
    origin: Origin,
    when_ready: impl AsyncFnOnce(&Handle, SocketAddr) -> CommandResult,
) -> CommandResult {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(RUNTIME_THREADS)
        .enable_all()
        .build()?;
    let result = runtime.block_on(run_until_stopped(origin, when_ready));

    // Do not wait for blocking tasks, because a write to a stuck pipe would never end.
    runtime.shutdown_background();
    result
}

async fn run_until_stopped(
    origin: Origin,
    when_ready: impl AsyncFnOnce(&Handle, SocketAddr) -> CommandResult,
) -> CommandResult {
    // These are caught before the start, which can be long. A signal then waits for the start to
    // finish, instead of ending the process with traps unread.
    let mut hangups = signal(SignalKind::hangup())?;
    let mut terminations = signal(SignalKind::terminate())?;
    // With SIGXFSZ caught, a file size limit fails a write just as a full disk does.
    let _file_too_large = signal(SignalKind::from_raw(Signal::SIGXFSZ as i32))?;

    let daemon = Daemon::start(origin, &progress())?;
    // SIGINT is caught only from here, so that Ctrl-C can end a long start.
    let mut interrupts = signal(SignalKind::interrupt())?;

    let handle = daemon.handle();
    let serving = async {
        let address = http::start(handle).await?;
        announce(handle, address);
        tokio::spawn(feed_watchdog(handle.clone()));
        when_ready(handle, address).await?;

        loop {
            hangups.recv().await;
            // A reload logs its own result.
            _ = handle.reload().await;
        }
    };
    let result: CommandResult = tokio::select! {
        failure = serving => failure,
        _ = terminations.recv() => Ok(()),
        _ = interrupts.recv() => Ok(()),
    };

    notify(NotifyState::Stopping);
    daemon.stop().await;
    tracing::info!("stopped");
    result
}

fn announce(daemon: &Handle, http: SocketAddr) {
    for endpoint in &daemon.endpoints {
        tracing::info!("listening for traps on {endpoint}");
    }
    let engine = hex::encode(&daemon.receiver.local().id);
    tracing::info!(
        "state is in {}; the SNMP engine ID is {engine}",
        daemon.folder.path().display()
    );

    tracing::info!("ready; the console is at http://{http}/");
    notify(NotifyState::Ready);
}

async fn feed_watchdog(daemon: Handle) {
    let Some(timeout) = sd_notify::watchdog_enabled() else {
        return;
    };
    loop {
        if daemon.is_responsive().await {
            notify(NotifyState::Watchdog);
        }
        tokio::time::sleep(timeout / 3).await;
    }
}

fn notify(state: NotifyState) {
    if let Err(error) = sd_notify::notify(&[state]) {
        tracing::warn!("cannot notify systemd: {error}");
    }
}
