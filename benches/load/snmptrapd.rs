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
    /// Its processor time and lines once it had started.
    at_start: (f64, u64),
}

impl Snmptrapd {
    /// It must be told of each v3 engine. With `TRAPLINE_SHARED` it has MIBs to name things by.
    pub fn start(engines: u32) -> Self {
        let home = Home::new("");
        let users = (0..engines).map(|engine| {
            format!(
                "createUser -e 0x80000009030000{engine:08x} noc SHA-256 {PASSWORD} AES {PASSWORD}\n"
            )
        });
        let settings = "[snmp] serverRecvBuf 4194304\ndoNotRetainNotificationLogs yes\nauthCommunity log public\nauthUser log noc\n";
        home.write("peer.conf", users.collect::<String>() + settings);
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
        let at_start = (cpu_seconds(child.id()), lines(&home.path("traps.log")));
        Self {
            home,
            child,
            address,
            at_start,
        }
    }

    /// The processor time that the load cost it, and the traps that it wrote.
    pub fn finish(self) -> (f64, u64) {
        let (cpu, written) = settle(self.child.id(), &self.home.path("traps.log"));
        (cpu - self.at_start.0, written - self.at_start.1)
    }
}

impl Drop for Snmptrapd {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
    }
}
