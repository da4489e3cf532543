//! The peer: net-snmp's snmptrapd, writing one line for each trap to a file, with no DNS.

use std::{
    net::{SocketAddr, UdpSocket},
    process::{Child, Command},
};

use crate::{
    packets::PASSWORD,
    play::{cpu_seconds, lines, settle},
    support::{Home, eventually},
};

pub struct Snmptrapd {
    home: Home,
    child: Child,
    pub address: SocketAddr,
    /// What starting cost it, which is not charged to the load.
    cpu_at_start: f64,
    lines_at_start: u64,
}

impl Snmptrapd {
    /// Starts it with a v3 user for each of `engines`. With `TRAPLINE_SHARED` it loads MIBs.
    pub fn start(engines: u32) -> Self {
        let home = Home::new("");
        home.write("peer.conf", config(engines));
        let address = UdpSocket::bind("127.0.0.1:0")
            .unwrap()
            .local_addr()
            .unwrap();

        let mut command = Command::new("snmptrapd");
        command.args([
            "-f",
            "-n",
            "-C",
            "-c",
            "peer.conf",
            "-Lf",
            "traps.log",
            "-F",
            "%t %b %N %w %q %v\\n",
        ]);
        match std::env::var_os("TRAPLINE_SHARED") {
            Some(shared) => command
                .args(["-m", "SNMPv2-MIB:IF-MIB", "-M"])
                .arg(std::path::Path::new(&shared).join("mibs")),
            None => command.args(["-m", ""]),
        };
        command
            .arg(address.to_string())
            .current_dir(home.path(""))
            .env("SNMP_PERSISTENT_DIR", home.path("state"));

        let child = command.spawn().expect("snmptrapd is installed and on PATH");
        eventually("snmptrapd to start", || {
            home.read("traps.log")
                .contains("NET-SNMP version")
                .then_some(())
        });

        Self {
            cpu_at_start: cpu_seconds(child.id()),
            lines_at_start: lines(&home.path("traps.log")),
            home,
            child,
            address,
        }
    }

    /// The processor time that the load cost it, and the traps that it wrote.
    pub fn finish(self) -> (f64, u64) {
        let (cpu, written) = settle(self.child.id(), &self.home.path("traps.log"));
        (cpu - self.cpu_at_start, written - self.lines_at_start)
    }
}

impl Drop for Snmptrapd {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
    }
}

fn config(engines: u32) -> String {
    let mut config = String::new();
    // snmptrapd takes v3 traps only from the engines that it has been told of.
    for engine in 0..engines {
        config += &format!(
            "createUser -e 0x80000009030000{engine:08x} noc SHA-256 {PASSWORD} AES {PASSWORD}\n"
        );
    }
    config += "[snmp] serverRecvBuf 4194304\n\
               doNotRetainNotificationLogs yes\n\
               authCommunity log public\n\
               authUser log noc\n";
    config
}
