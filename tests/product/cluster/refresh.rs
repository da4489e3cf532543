//! What Alertmanager makes of a cluster that has lost NATS.

use std::slice;

use super::{Nats, holder};
use crate::destinations::{
    alertmanager::Alertmanager,
    fixtures::{Fault, configure, home},
};

#[test]
#[ignore = "needs TRAPLINE_PEERS and Alertmanager"]
fn a_cut_off_node_keeps_open_alerts_alive_at_alertmanager() {
    let mut nats = Nats::new(1, "");
    nats.start_all();
    let home = home("");
    let real = Alertmanager::start(&home, "127.0.0.1:0");
    configure(&home, &(real.target("2s") + &nats.table("a")));
    let node = home.start();
    holder(slice::from_ref(&node));
    node.sender().inform(&Fault::Warning.trap(1, "Warm"));
    real.await_firing(&["fault warning: Warm"]);

    nats.kill(0);
    real.assert_keeps_firing("fault warning: Warm");

    nats.start(0);
    node.sender().inform(&Fault::Repaired.trap(1, "Cool"));
    real.await_firing(&[]);
}
