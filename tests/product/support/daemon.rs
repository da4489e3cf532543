//! Runs the real daemon in a folder of its own, on ports that the kernel chooses.

use std::{
    fs::{self, File},
    net::SocketAddr,
    path::{Path, PathBuf},
    process::{Child, Command},
    sync::Arc,
};

use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use serde_json::Value;
use tempfile::TempDir;

use super::{Ran, Sender, eventually, fetch, trapline};

/// A folder with `trapline.toml`, which outlives the daemons that run in it.
#[derive(Clone)]
pub struct Home(Arc<TempDir>);

impl Home {
    /// `state_dir = "state"` is put before `config`.
    pub fn new(config: &str) -> Self {
        let home = Self(Arc::new(TempDir::new().unwrap()));
        home.configure(config);
        home
    }

    pub fn configure(&self, config: &str) {
        self.write("trapline.toml", format!("state_dir = \"state\"\n{config}"));
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, contents).unwrap();
    }

    /// Empty if there is no such file yet.
    pub fn read(&self, name: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.path(name)).unwrap_or_default()).into()
    }

    /// Waits until a JSON lines file has at least this many lines, and returns them all.
    #[track_caller]
    pub fn lines(&self, name: &str, at_least: usize) -> Vec<Value> {
        eventually(&format!("{at_least} lines in {name}"), || {
            let lines = json_lines(&self.path(name));
            (lines.len() >= at_least).then_some(lines)
        })
    }

    /// `trapline ARGS`, in this folder and with its config.
    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = trapline();
        command
            .args(args)
            .current_dir(self.0.path())
            .env("TRAPLINE_CONFIG", "trapline.toml");
        command
    }

    pub fn run(&self, args: &[&str]) -> Ran {
        Ran::of(&mut self.command(args))
    }

    /// Starts on a free port of 127.0.0.1, taking the community `public`.
    pub fn start(&self) -> Daemon {
        self.start_with(self.command(&Daemon::USUAL_ARGS))
    }

    /// Starts any command that becomes the daemon, and waits until it is ready.
    pub fn start_with(&self, mut command: Command) -> Daemon {
        command.stdout(File::create(self.path("stdout")).unwrap());
        command.stderr(File::create(self.path("stderr")).unwrap());
        let mut child = command.spawn().unwrap();

        let http = eventually("the daemon to be ready", || {
            // The log is read second, so that it is complete if the daemon has ended.
            let ended = child.try_wait().unwrap();
            let log = self.read("stderr");
            assert!(ended.is_none(), "the daemon ended:\n{log}");
            console_address(&log)
        });

        let addresses = trap_addresses(&self.read("stderr"));
        Daemon {
            home: self.clone(),
            child,
            address: addresses[0],
            addresses,
            http,
        }
    }
}

fn console_address(log: &str) -> Option<SocketAddr> {
    let (_, url) = log.split_once("the console is at http://")?;
    let (address, _) = url.split_once('/')?;
    address.parse().ok()
}

fn trap_addresses(log: &str) -> Vec<SocketAddr> {
    log.lines()
        .filter_map(|line| line.split_once("listening for traps on "))
        .map(|(_, endpoint)| endpoint.trim_start_matches("tcp:").parse().unwrap())
        .collect()
}

/// Parses a file that may still be being written, leaving out an unfinished last line.
pub fn json_lines(path: &Path) -> Vec<Value> {
    let text = fs::read(path).unwrap_or_default();
    let lines = text
        .split_inclusive(|byte| *byte == b'\n')
        .filter(|line| line.ends_with(b"\n"));
    lines
        .map(|line| serde_json::from_slice(line).expect("each line is JSON"))
        .collect()
}

/// Killed when dropped.
pub struct Daemon {
    pub home: Home,
    child: Child,
    /// The first of `addresses`.
    pub address: SocketAddr,
    pub addresses: Vec<SocketAddr>,
    pub http: SocketAddr,
}

impl Daemon {
    pub const USUAL_ARGS: [&str; 7] = [
        "run",
        "--listen",
        "127.0.0.1:0",
        "--community",
        "public",
        "--http",
        "127.0.0.1:0",
    ];

    pub fn start(config: &str) -> Self {
        Home::new(config).start()
    }

    /// A device at 127.0.0.1.
    pub fn sender(&self) -> Sender {
        Sender::new([127, 0, 0, 1], self.address)
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    pub fn log(&self) -> String {
        self.home.read("stderr")
    }

    #[track_caller]
    pub fn await_log(&self, words: &str) {
        eventually(&format!("`{words}` in the log"), || {
            self.log().contains(words).then_some(())
        });
    }

    /// The status and body of a GET.
    pub fn get(&self, path: &str) -> (u16, String) {
        let reply = fetch(self.http, "GET", path, &[], "");
        (reply.status, reply.body)
    }

    /// One sample, named with its labels: `trapline_rejected_total{reason="malformed"}`.
    #[track_caller]
    pub fn metric(&self, name: &str) -> u64 {
        let (_, text) = self.get("/metrics");
        let sample = text
            .lines()
            .find_map(|line| line.strip_prefix(name)?.strip_prefix(' ')?.parse().ok());
        sample.unwrap_or_else(|| panic!("no {name} in:\n{text}"))
    }

    #[track_caller]
    pub fn await_metric(&self, name: &str, value: u64) {
        eventually(&format!("{name} to be {value}"), || {
            (self.metric(name) == value).then_some(())
        });
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.pid() as i32), signal).unwrap();
    }

    /// Sends SIGHUP, and says whether the new config was taken.
    pub fn reload(&self) -> bool {
        const TAKEN: &str = r#"trapline_reloads_total{result="ok"}"#;
        const REFUSED: &str = r#"trapline_reloads_total{result="failed"}"#;
        let taken = self.metric(TAKEN);
        let refused = self.metric(REFUSED);

        self.signal(Signal::SIGHUP);
        eventually("the reload", || {
            if self.metric(TAKEN) > taken {
                Some(true)
            } else if self.metric(REFUSED) > refused {
                Some(false)
            } else {
                None
            }
        })
    }

    /// Stops it with SIGTERM, and checks that it ends well.
    pub fn stop(mut self) -> Home {
        self.signal(Signal::SIGTERM);
        let status = eventually("the daemon to stop", || self.child.try_wait().unwrap());
        assert!(status.success(), "{status}");
        self.home.clone()
    }

    /// Kills it with SIGKILL, by dropping it.
    pub fn kill(self) -> Home {
        self.home.clone()
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
        if std::thread::panicking() {
            eprintln!("the daemon's log:\n{}", self.log());
        }
    }
}
