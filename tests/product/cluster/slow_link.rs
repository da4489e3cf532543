//! A node whose link to NATS is slow.

use std::{
    io::{Read, Write},
    net::{Shutdown, TcpListener, TcpStream},
    thread,
    time::Duration,
};

use super::{Nats, api};
use crate::support::{Daemon, Home, Sender, Trap, eventually};

const MEGABIT: usize = 1_000_000 / 8;

#[derive(Clone, Copy)]
struct Throttle {
    /// Bytes a second, each way.
    rate: usize,
    /// Each connection is broken once it has carried this many bytes one way.
    breaks_after: usize,
}

impl Throttle {
    fn at(megabits: usize) -> Self {
        Self {
            rate: megabits * MEGABIT,
            breaks_after: usize::MAX,
        }
    }

    /// Starts a proxy, and returns the `[cluster]` table of a node that reaches NATS through it.
    fn table(self, nats: &Nats, node: &str) -> String {
        let listener = TcpListener::bind((&*nats.host, 0)).unwrap();
        let address = listener.local_addr().unwrap();
        let server = (nats.host.clone(), nats.ports[0][0]);

        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let Ok(server) = TcpStream::connect(&server) else {
                    return;
                };
                self.pump(&client, &server);
                self.pump(&server, &client);
            }
        });
        format!("\n[cluster]\nnats = ['nats://{address}']\nnode = '{node}'\n")
    }

    fn pump(self, from: &TcpStream, to: &TcpStream) {
        let mut from = from.try_clone().unwrap();
        let mut to = to.try_clone().unwrap();
        to.set_nodelay(true).unwrap();

        thread::spawn(move || {
            let mut buffer = [0; 16 << 10];
            let mut carried = 0;
            while carried < self.breaks_after
                && let Ok(length @ 1..) = from.read(&mut buffer)
                && to.write_all(&buffer[..length]).is_ok()
            {
                carried += length;
                thread::sleep(Duration::from_secs_f64(length as f64 / self.rate as f64));
            }
            to.shutdown(Shutdown::Both).ok();
        });
    }
}

/// Raises alerts whose traps have so many bytes that do not compress.
///
/// A few large alerts fill the link as tens of thousands of usual ones do, in less processor time.
fn raise(node: &Daemon, alerts: u32, bytes: usize) {
    for port in 1..=alerts {
        let mut noise = vec![0; bytes / 2];
        getrandom::fill(&mut noise).unwrap();
        let oid = format!("{}.1.1.0", Trap::EXAMPLE);

        // Several devices, so that every partition has some.
        let sender = Sender::new([127, 0, 1, (port % 64) as u8 + 1], node.address);
        sender.inform(&Trap::link_down(port).text(&oid, hex::encode(noise)));
    }
}

/// A holder on a fast link, with 4 MB of state in the snapshot that starts its term.
fn holder_with_alerts(nats: &Nats, alerts: u32) -> Daemon {
    let holder = Daemon::start(&nats.table("near"));
    raise(&holder, alerts, 4_000_000 / alerts as usize);
    holder.await_metric("trapline_alerts_open", alerts.into());

    let holder = holder.stop().start();
    holder.await_log("now holds the partitions");
    holder
}

fn one_server() -> Nats {
    let mut nats = Nats::new(1, "");
    nats.start_all();
    nats
}

#[test]
#[ignore = "needs TRAPLINE_PEERS"]
fn a_node_on_a_slow_link_catches_up_and_can_take_over() {
    let nats = one_server();
    let holder = holder_with_alerts(&nats, 200);
    let far = Daemon::start(&Throttle::at(10).table(&nats, "far"));
    far.await_metric("trapline_alerts_open", 200);

    holder.stop();
    far.await_log("now holds the partitions");
    Sender::new([127, 0, 1, 2], far.address).inform(&Trap::link_up(1));
    far.await_metric("trapline_alerts_open", 199);
    assert!(!far.log().contains("cut off"), "{}", far.log());
}

#[test]
#[ignore = "needs TRAPLINE_PEERS"]
fn what_has_arrived_is_kept_when_the_link_breaks() {
    let nats = one_server();
    let _holder = holder_with_alerts(&nats, 200);
    let throttle = Throttle {
        breaks_after: 3_000_000,
        ..Throttle::at(100)
    };
    let far = Daemon::start(&throttle.table(&nats, "far"));
    far.await_metric("trapline_alerts_open", 200);
}

#[test]
#[ignore = "needs TRAPLINE_PEERS"]
fn a_backlog_and_a_nodes_own_alerts_go_up_a_slow_link() {
    let mut nats = Nats::new(1, "");
    let home = Home::new("");
    let single = home.start();
    raise(&single, 50, 20_000);
    single.stop();

    // NATS is down, so these wait on the node's disk.
    home.configure(&nats.table("far"));
    let cut_off = home.start();
    raise(&cut_off, 100, 20_000);
    cut_off.stop();

    nats.start_all();
    let holder = Daemon::start(&nats.table("near"));
    holder.await_log("now holds the partitions");
    home.configure(&Throttle::at(2).table(&nats, "far"));
    let far = home.start();
    eventually("every alert", || {
        let status = api(&holder, "status");
        (status["alerts"]["by_severity"]["warning"] == 100).then_some(())
    });
    far.await_metric("trapline_cluster_backlog", 0);
}
