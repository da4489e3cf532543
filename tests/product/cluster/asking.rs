//! What the holder has learned of a device passes to the next.

use super::{Nats, holder, items, told};
use crate::support::{
    Daemon, Receiver, Trap, eventually,
    switch::{Neighbour, Switch},
};

#[test]
#[ignore = "needs nats-server in TRAPLINE_PEERS"]
fn the_next_holder_knows_the_neighbour_that_has_vanished_and_verifies_the_link() {
    let switch = Switch::at([127, 0, 0, 1]);
    switch
        .name("floor-2")
        .port(49, "Gi1/0/49")
        .lldp(49, "core-1", Neighbour::Switch);
    let hook = Receiver::start();
    let mut nats = Nats::new(1, "");
    nats.start_all();

    let device = "verify_every = '1s'\n[[device]]\naddress = '127.0.0.1'\n";
    let config = switch.poll_table() + device + &hook.target("hook", "webhook");
    let mut nodes =
        Vec::from(["a", "b"].map(|node| Daemon::start(&format!("{config}{}", nats.table(node)))));
    let first = holder(&nodes);
    eventually("the follower to have the facts", || {
        (items(&nodes[1 - first], "devices")[0]["name"] == "floor-2").then_some(())
    });

    switch.link_down(49);
    nodes.remove(first).kill();
    holder(&nodes);
    switch.sender(&nodes[0]).inform(&Trap::link_down(49));
    assert_eq!(
        told(&hook, "Uplink Gi1/0/49 to core-1 is down")["severity"],
        "critical"
    );

    switch.link_up(49);
    assert_eq!(told(&hook, "the device was asked")["reason"], "verified");
}
