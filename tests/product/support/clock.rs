//! Runs the daemon under libfaketime, with a wall clock that a test can step.

use std::fs;

use super::{Daemon, Home};

impl Home {
    /// Starts the daemon with its wall clock off by `offset`, such as `-1h`.
    pub fn start_with_clock(&self, offset: &str) -> Daemon {
        let folders = fs::read_dir("/usr/lib").unwrap().flatten();
        let library = folders
            .map(|folder| folder.path().join("faketime/libfaketimeMT.so.1"))
            .find(|path| path.exists())
            .expect("libfaketime is installed");

        let mut command = self.command(&Daemon::USUAL_ARGS);
        command
            .env("LD_PRELOAD", library)
            .env("FAKETIME_TIMESTAMP_FILE", self.path("clock"))
            .env("FAKETIME_NO_CACHE", "1")
            .env("FAKETIME_DONT_FAKE_MONOTONIC", "1")
            .env("NO_FAKE_STAT", "1");
        self.step_clock(offset);
        self.start_with(command)
    }

    pub fn step_clock(&self, offset: &str) {
        // The daemon reads the file all the time, so it must never see it half written.
        self.write("clock.new", offset);
        fs::rename(self.path("clock.new"), self.path("clock")).unwrap();
    }
}
