//! A node that starts with its wall clock wrong, and is then stepped.

use super::{Nats, holder, items, told};
use crate::support::{Daemon, Home, Receiver, Trap, eventually};

const HELD: &str = "
[[rule]]
name = 'down'
trap = 'linkDown'
key = 'link/{{ ifIndex }}'
raise = 'Down: {{ ifIndex }}'
hold = '6s'
";

/// The holder, whose clock is right, and a node that started at `offset` and has been stepped.
fn holder_and_stepped_node(hook: &Receiver, offset: &str) -> (Nats, [Daemon; 2]) {
    let mut nats = Nats::new(1, "");
    nats.start_all();
    let [right, wrong] = ["right", "wrong"].map(|node| {
        let target = hook.target("hook", "webhook");
        let home = Home::new(&format!(
            "rule_dirs = ['rules']\n{target}{}",
            nats.table(node)
        ));
        home.write("rules/held.toml", HELD);
        home
    });

    let first = right.start();
    first.await_log("now holds the partitions");
    let nodes = [first, wrong.start_with_clock(offset)];
    assert_eq!(holder(&nodes), 0);
    wrong.step_clock("+0");
    (nats, nodes)
}

fn add_silence(node: &Daemon) {
    let add = ["silence", "add", "--key", "link/9", "--for", "30m"];
    node.home.run(&add).ok();
}

#[test]
#[ignore = "needs TRAPLINE_PEERS and libfaketime"]
fn a_node_that_started_an_hour_behind_keeps_silences_and_ends_holds() {
    let hook = Receiver::start();
    let (_nats, [first, stepped]) = holder_and_stepped_node(&hook, "-1h");
    add_silence(&stepped);
    first.sender().inform(&Trap::link_down(1));
    eventually("the held alert", || items(&stepped, "alerts").pop());
    assert_eq!(items(&first, "silences").len(), 1);

    first.stop();
    told(&hook, "Down: 1");
    assert_eq!(items(&stepped, "silences").len(), 1);
}

#[test]
#[ignore = "needs TRAPLINE_PEERS and libfaketime"]
fn a_node_that_started_far_ahead_ends_no_silence_when_it_takes_over() {
    let hook = Receiver::start();
    let (_nats, [first, stepped]) = holder_and_stepped_node(&hook, "+40d");
    add_silence(&first);
    stepped.await_log("apart from the cluster's");

    first.stop();
    stepped.await_log("now holds the partitions");
    stepped.sender().inform(&Trap::link_down(1));
    told(&hook, "Down: 1");
    assert_eq!(items(&stepped, "silences").len(), 1);
}
