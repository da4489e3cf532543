//! Runs another program beside the daemon.

use std::{
    fs::File,
    process::{Child, Command, ExitStatus},
};

use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};

use super::{Home, eventually};

/// Killed when dropped.
pub struct Background(Child);

impl Background {
    /// Starts it with its output in the file `log`, and waits for it to say `ready`.
    pub fn start(home: &Home, mut command: Command, log: &str, ready: &str) -> Self {
        let file = File::create(home.path(log)).unwrap();
        command.stdout(file.try_clone().unwrap()).stderr(file);
        let mut running = Self(
            command
                .spawn()
                .unwrap_or_else(|error| panic!("{command:?}: {error}")),
        );
        eventually(ready, || {
            assert!(
                running.0.try_wait().unwrap().is_none(),
                "{}",
                home.read(log)
            );
            home.read(log).contains(ready).then_some(())
        });
        running
    }

    /// None while it runs.
    pub fn exit_status(&mut self) -> Option<ExitStatus> {
        self.0.try_wait().unwrap()
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.0.id() as i32), signal).unwrap();
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}
