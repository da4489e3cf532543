//! The alert about a node that has died, and retiring one.

use std::{thread, time::Duration};

use serde_json::Value;

use super::{Nats, api, holder, items, told};
use crate::support::{Daemon, Receiver, eventually};

const DOWN_AFTER: Duration = Duration::from_secs(8);

/// One server, and nodes that all know of each other.
fn cluster(hook: &Receiver, names: &[&str], keys: &str) -> (Nats, Vec<Daemon>) {
    let mut nats = Nats::new(1, "");
    nats.start_all();
    let target = hook.target("hook", "webhook");
    let keys = format!("node_down_after = '{}s'\n{keys}", DOWN_AFTER.as_secs());
    let nodes: Vec<_> = names
        .iter()
        .map(|name| Daemon::start(&format!("{target}{}{keys}", nats.table(name))))
        .collect();

    for node in &nodes {
        for name in names {
            await_state(node, name, "up");
        }
    }
    (nats, nodes)
}

fn name_of(node: &Daemon) -> String {
    api(node, "status")["cluster"]["node"]
        .as_str()
        .unwrap()
        .into()
}

#[track_caller]
fn await_state(node: &Daemon, name: &str, state: &str) {
    eventually(&format!("{name} to be {state}"), || {
        let status = api(node, "status");
        let mut nodes = status["cluster"]["nodes"].as_array()?.iter();
        nodes
            .any(|node| node["name"] == name && node["state"] == state)
            .then_some(())
    });
}

/// The status of each message about a missing node.
fn words_of_deaths(hook: &Receiver) -> Vec<Value> {
    let is_about_one = |message: &Value| message["alert"]["key"].to_string().contains("node-down");
    let messages = hook.messages(0).into_iter().filter(is_about_one);
    messages.map(|message| message["status"].clone()).collect()
}

#[test]
#[ignore = "needs TRAPLINE_PEERS"]
fn the_death_of_the_holder_is_told_once_and_ends_under_a_later_holder_when_it_is_back() {
    let hook = Receiver::start();
    let (_nats, mut nodes) = cluster(&hook, &["a", "b", "c"], "");
    let dead = nodes.remove(holder(&nodes));
    let name = name_of(&dead);
    let home = dead.kill();

    let alert = told(&hook, &format!("Node {name} has died"));
    assert_eq!(alert["severity"], "critical");
    assert_eq!(alert["alert"]["key"], format!("trapline/node-down/{name}"));
    await_state(&nodes[0], &name, "down");
    let status = nodes[0].home.run(&["status"]).ok();
    assert!(status.contains(&format!("{name} down")), "{status}");

    // The next holder has never heard the dead node, and knows of it from the log.
    let homes: Vec<_> = nodes.into_iter().map(Daemon::stop).collect();
    let restarted = homes[0].start();
    restarted.await_log("now holds the partitions");
    await_state(&restarted, &name_of(&restarted), "up");
    assert_eq!(items(&restarted, "alerts").len(), 1);

    let _back = home.start();
    let end = told(&hook, &format!("Node {name} is back"));
    assert_eq!(end["alert"]["id"], alert["alert"]["id"]);
    assert_eq!(words_of_deaths(&hook), ["firing", "resolved"]);
}

#[test]
#[ignore = "needs TRAPLINE_PEERS"]
fn the_command_that_the_alert_names_retires_the_node_for_good() {
    let hook = Receiver::start();
    let (_nats, mut nodes) = cluster(&hook, &["a", "b", "c"], "");
    let holder = nodes.remove(holder(&nodes));
    let dead = name_of(&nodes[0]);
    let follower = nodes.remove(1);

    let retire = |name: &str| follower.home.run(&["node", "retire", name]);
    assert!(
        retire(&name_of(&follower))
            .failed()
            .contains("stop it first")
    );
    assert!(retire("z").failed().contains("it has a, b, c"));

    nodes.remove(0).kill();
    let alert = told(&hook, &format!("Node {dead} has died"));
    let command = alert["summary"]
        .as_str()
        .unwrap()
        .split('`')
        .nth(1)
        .unwrap();
    let words: Vec<_> = command.split(' ').skip(1).collect();
    follower.home.run(&words).ok();
    told(&hook, &format!("Node {dead} was retired"));

    holder.stop();
    follower.await_log("now holds the partitions");
    thread::sleep(DOWN_AFTER + Duration::from_secs(3));
    assert_eq!(words_of_deaths(&hook), ["firing", "resolved"]);
    let listed = &api(&follower, "status")["cluster"]["nodes"];
    assert_eq!(listed.as_array().unwrap().len(), 2, "{listed}");
}

#[test]
#[ignore = "needs TRAPLINE_PEERS"]
fn neither_a_slow_restart_nor_an_outage_of_nats_is_taken_for_a_death() {
    let hook = Receiver::start();
    let (mut nats, mut nodes) = cluster(&hook, &["a", "b"], "");
    let longer_than_allowed = DOWN_AFTER + Duration::from_secs(3);

    let stopped = nodes.remove(holder(&nodes));
    let name = name_of(&stopped);
    let home = stopped.stop();
    await_state(&nodes[0], &name, "stopped");
    thread::sleep(longer_than_allowed);
    let _restarted = home.start();
    await_state(&nodes[0], &name, "up");

    nats.kill(0);
    thread::sleep(longer_than_allowed);
    nats.start(0);
    nodes[0].await_metric("trapline_cluster_connected", 1);
    thread::sleep(Duration::from_secs(3));
    assert_eq!(words_of_deaths(&hook), [""; 0]);
}

#[test]
#[ignore = "needs TRAPLINE_PEERS"]
fn a_node_that_is_left_stopped_is_missed_in_the_end() {
    let hook = Receiver::start();
    let (_nats, mut nodes) = cluster(&hook, &["a", "b"], "node_stopped_after = '5s'");
    let follower = nodes.remove(1 - holder(&nodes));
    let name = name_of(&follower);
    follower.stop();
    told(&hook, &format!("Node {name} was stopped, and is not back"));
}
