//! Runs the real net-snmp programs, apart from this host's own settings for them.

use std::{
    net::{SocketAddr, UdpSocket},
    process::{Child, Command},
};

use crate::support::{Home, Ran, eventually};

/// A program that is killed when this is dropped.
pub struct Running(pub Child);

impl Drop for Running {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

/// For a program that cannot be told to choose a port. An address of this process's own keeps
/// other tests from taking the port meanwhile.
pub fn free_address() -> SocketAddr {
    use std::sync::atomic::{AtomicU8, Ordering};
    static NEXT: AtomicU8 = AtomicU8::new(1);
    let [.., high, low] = std::process::id().to_be_bytes();
    let ip = [127, high | 0x80, low, NEXT.fetch_add(1, Ordering::Relaxed)];
    UdpSocket::bind(SocketAddr::from((ip, 0)))
        .unwrap()
        .local_addr()
        .unwrap()
}

pub fn command(home: &Home, program: &str) -> Command {
    let mut command = Command::new(program);
    let path = std::env::var("PATH").unwrap_or_default();
    command
        .current_dir(home.path(""))
        .env("PATH", format!("{path}:/usr/sbin"))
        .env("MIBS", "");
    command
        .env("SNMPCONFPATH", home.path("none"))
        .env("SNMP_PERSISTENT_DIR", home.path("snmp"));
    command
}

/// `snmptrap -c public`, with `version`, the address and the rest of its arguments.
pub fn snmptrap(home: &Home, version: &str, to: SocketAddr, arguments: &[&str]) {
    let start = ["-v", version, "-c", "public", &to.to_string()];
    Ran::of(command(home, "snmptrap").args(start).args(arguments)).ok();
}

/// The handler that both receivers are given. It ends each trap with a line `end`.
pub const HANDLER: &str = "{ cat; echo end; } >> handled";

/// What [`HANDLER`] was given, trap by trap, once there are so many.
#[track_caller]
pub fn handled(home: &Home, at_least: usize) -> Vec<String> {
    eventually(&format!("{at_least} traps to be handled"), || {
        let text = home.read("handled");
        let whole = text
            .split_inclusive("\nend\n")
            .filter_map(|trap| trap.strip_suffix("end\n"));
        Some(whole.map(String::from).collect::<Vec<_>>()).filter(|all| all.len() >= at_least)
    })
}

pub struct Snmptrapd {
    pub home: Home,
    pub address: SocketAddr,
    _running: Running,
}

impl Snmptrapd {
    /// Gives every trap that `config` admits to [`HANDLER`].
    pub fn start(config: &str, options: &[&str]) -> Self {
        Self::start_bare(
            &format!("{config}\ntraphandle default {HANDLER}\n"),
            options,
        )
    }

    pub fn start_bare(config: &str, options: &[&str]) -> Self {
        let home = Home::new("");
        let address = free_address();
        home.write("snmptrapd.conf", config);
        let mut command = command(&home, "snmptrapd");
        command
            .args(["-f", "-n", "-C", "-c", "snmptrapd.conf", "-Lf", "log"])
            .args(options);
        let running = Running(
            command
                .arg(format!("udp:{address}"))
                .spawn()
                .expect("snmptrapd"),
        );
        eventually("snmptrapd", || {
            home.read("log").contains("NET-SNMP version").then_some(())
        });
        Self {
            home,
            address,
            _running: running,
        }
    }
}
