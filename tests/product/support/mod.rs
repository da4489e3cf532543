//! What the tests share: the daemon, a sender of traps, and receivers of messages.

mod daemon;
mod disk;
mod http;
pub mod smtp;
mod traps;

use std::{
    env,
    path::PathBuf,
    process::{Command, Output},
    thread,
    time::{Duration, Instant},
};

pub use daemon::{Daemon, Home, json_lines};
pub use disk::SmallDisk;
pub use http::{Receiver, Reply, Request, fetch};
pub use traps::{Sender, Trap};

/// Only a failing test waits this long.
const PATIENCE: Duration = Duration::from_secs(60);

/// Polls until `probe` gives something.
#[track_caller]
pub fn eventually<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(started.elapsed() < PATIENCE, "gave up waiting for {what}");
        thread::sleep(
            (started.elapsed() / 10).clamp(Duration::from_millis(2), Duration::from_millis(50)),
        );
    }
}

/// The binary, away from the settings of whoever runs the tests.
pub fn trapline() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_trapline"));
    command.env("XDG_STATE_HOME", env!("CARGO_TARGET_TMPDIR"));
    for name in [
        "TRAPLINE_CONFIG",
        "TRAPLINE_TOKEN",
        "TRAPLINE_LOG",
        "RUST_LOG",
        "STATE_DIRECTORY",
        "NOTIFY_SOCKET",
    ] {
        command.env_remove(name);
    }
    command
}

/// A command that has ended.
#[derive(Debug)]
pub struct Ran {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Ran {
    pub fn of(command: &mut Command) -> Self {
        let Output {
            status,
            stdout,
            stderr,
        } = command.output().expect("the command starts");
        let text = |bytes: Vec<u8>| String::from_utf8_lossy(&bytes).into_owned();
        Self {
            code: status.code(),
            stdout: text(stdout),
            stderr: text(stderr),
        }
    }

    /// Its output, given that it succeeded.
    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!(self.code, Some(0), "{self:#?}");
        self.stdout
    }

    /// Its errors, given that it failed.
    #[track_caller]
    pub fn failed(self) -> String {
        assert_eq!(self.code, Some(1), "{self:#?}");
        self.stderr
    }
}

/// The folder of vendors' MIBs, if these tests were given one.
pub fn shared() -> Option<PathBuf> {
    needs("TRAPLINE_SHARED")
}

/// The Python environment with the peers from PyPI, if the tests against real peers are to run.
pub fn peers() -> Option<PathBuf> {
    needs("TRAPLINE_PEERS")
}

fn needs(variable: &str) -> Option<PathBuf> {
    let value = env::var_os(variable).filter(|value| !value.is_empty());
    if value.is_none() {
        // Written past the harness, which would hide it.
        let line = format!(
            "skipped {}: {variable} is not set\n",
            thread::current().name().unwrap_or("a test")
        );
        std::io::Write::write_all(&mut std::io::stderr(), line.as_bytes()).unwrap();
    }
    value.map(PathBuf::from)
}
