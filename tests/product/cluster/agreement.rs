//! The nodes act as one.

use std::{net::UdpSocket, time::Duration};

use super::{Nats, api, holder, items, said, three_nodes};
use crate::support::{Daemon, Home, Receiver, Reply, Trap, eventually};

#[test]
#[ignore = "needs TRAPLINE_PEERS"]
fn copies_count_once_and_every_node_shows_and_steers_the_same() {
    let hook = Receiver::start();
    let feed = Receiver::start();
    let config =
        hook.target("hook", "webhook") + &feed.target("feed", "webhook") + "feed = 'events'\n";
    let (nats, nodes) = three_nodes(&config);
    let senders: Vec<_> = nodes.iter().map(Daemon::sender).collect();
    for sender in &senders[..2] {
        for trap in &[Trap::link_down(1), Trap::link_up(1), Trap::link_down(1)] {
            sender.trap(trap);
        }
    }
    senders[0].inform(&Trap::link_down(2));
    senders[1].inform(&Trap::link_up(3));
    senders[2].inform(&Trap::link_up(2));
    let mut messages = said(&hook.messages(5));
    messages.sort_by_key(|words| words.ends_with('2'));
    assert_eq!(
        messages,
        [
            "firing 1",
            "resolved 1",
            "firing 1",
            "firing 2",
            "resolved 2"
        ]
    );
    assert_eq!(feed.messages(6).len(), 6);

    let others: Vec<_> = (0..3)
        .filter(|at| *at != holder(&nodes))
        .map(|at| &nodes[at])
        .collect();
    let alert = hook
        .messages(5)
        .into_iter()
        .rfind(|message| message["event"]["varbinds"][0]["value"] == 1)
        .unwrap();
    others[0]
        .home
        .run(&["alerts", "ack", alert["alert"]["id"].as_str().unwrap()])
        .ok();
    others[1]
        .home
        .run(&["silence", "add", "--device", "127.0.0.1", "--for", "1h"])
        .ok();
    senders[0].inform(&Trap::link_down(4));
    for (route, count) in [("alerts", 2), ("silences", 1), ("events", 7)] {
        eventually(&format!("the same {route} everywhere"), || {
            let views: Vec<_> = nodes.iter().map(|node| items(node, route)).collect();
            (views[0].len() == count && views.iter().all(|view| *view == views[0])).then_some(())
        });
    }
    assert!(items(others[1], "alerts")[1]["acknowledged"].is_string());
    assert!(
        others[0]
            .home
            .run(&["status"])
            .ok()
            .contains("partitions 0-15")
    );
    assert_eq!((hook.requests().len(), feed.messages(7).len()), (5, 7));
    drop(nats);
}

#[test]
#[ignore = "needs TRAPLINE_PEERS"]
fn a_rate_limit_holds_for_the_cluster_and_across_a_handover() {
    let hook = Receiver::start();
    let (_nats, mut nodes) =
        three_nodes(&(hook.target("hook", "webhook") + "rate_limit = '3/6s'\n"));
    let storm = |nodes: &[Daemon], ports: std::ops::Range<u32>| {
        for port in ports {
            nodes[port as usize % nodes.len()]
                .sender()
                .inform(&Trap::link_down(port));
        }
    };
    storm(&nodes, 0..30);
    hook.messages(2);
    nodes.remove(holder(&nodes)).stop();
    storm(&nodes, 30..60);
    let accounted_for = || {
        hook.messages(0)
            .iter()
            .map(|message| message["folded"].as_u64().unwrap_or(1))
            .sum::<u64>()
    };
    eventually("all to be accounted for", || {
        (accounted_for() == 60).then_some(())
    });

    // The storm may have fitted in three messages, and it takes a fourth to test the limit.
    storm(&nodes, 60..61);
    hook.messages(4);
    for four in hook.taken().windows(4) {
        assert!(four[3].at - four[0].at > Duration::from_millis(5_900));
    }
}

#[test]
#[ignore = "needs TRAPLINE_PEERS"]
fn every_node_knows_why_a_target_fails_and_when_their_targets_differ() {
    let hook = Receiver::start();
    hook.answer(|_| Reply::new(503, "try later"));
    let config = hook.target("hook", "webhook");
    let (nats, nodes) = three_nodes(&config);
    let other = &nodes[(holder(&nodes) + 1) % 3];
    other.sender().inform(&Trap::link_down(1));
    let error = eventually("the cause", || {
        items(other, "outbox").first()?["error"]
            .as_str()
            .map(String::from)
    });
    assert!(error.contains("try later"), "{error}");
    hook.answer(|_| Reply::new(200, ""));
    other.await_metric("trapline_target_failing{target=\"hook\"}", 0);

    let odd = Daemon::start(&(hook.target("extra", "webhook") + &nats.table("odd")));
    eventually("its warnings", || {
        let warnings = api(&odd, "status")["warnings"].to_string();
        (warnings.contains("target extra is in this node's") && warnings.contains("target hook"))
            .then_some(())
    });
}

#[test]
#[ignore = "needs TRAPLINE_PEERS"]
fn a_raise_that_a_node_brings_late_leaves_no_alert_open() {
    let hook = Receiver::start();
    let config = hook.target("hook", "webhook");
    let (nats, nodes) = three_nodes(&config);
    let nowhere = format!(
        "\n[cluster]\nnats = 'nats://{}:9'\nnode = 'far'\n",
        nats.host
    );
    let far = Daemon::start(&format!("{config}{nowhere}"));
    far.sender().inform(&Trap::link_down(1));
    far.sender().inform(&Trap::link_up(2));
    nodes[0].sender().inform(&Trap::link_up(1));
    nodes[1].sender().inform(&Trap::link_down(2));
    hook.messages(1);

    let home = far.kill();
    home.configure(&format!("{config}{}", nats.table("far")));
    let _far = home.start();
    assert_eq!(
        said(&hook.messages(3)),
        ["firing 2", "firing 1", "resolved 1"]
    );
    let late_clear = eventually("the late clear", || {
        items(&nodes[2], "events").into_iter().nth_back(3)
    });
    assert_eq!(late_clear["trail"][0]["disposition"], "overtaken");
    assert_eq!(items(&nodes[2], "alerts").len(), 1);
}

#[test]
#[ignore = "needs TRAPLINE_PEERS"]
fn two_nodes_of_one_name_lose_nothing_and_say_so() {
    let mut nats = Nats::new(1, "");
    let hook = Receiver::start();
    let config = hook.target("hook", "webhook") + &nats.table("twin");
    let behind = Daemon::start(&config);
    behind.sender().inform(&Trap::link_down(1));
    let behind: Home = behind.stop();
    nats.start(0);
    let ahead = Daemon::start(&config);
    ahead.sender().inform(&Trap::link_down(2));
    hook.messages(1);
    let behind = behind.start();
    assert_eq!(said(&hook.messages(2)), ["firing 2", "firing 1"]);
    eventually("a warning", || {
        let warnings = [&ahead, &behind].map(|node| api(node, "status")["warnings"].to_string());
        warnings.concat().contains("also named twin").then_some(())
    });
}

#[test]
#[ignore = "needs TRAPLINE_PEERS"]
fn a_trap_is_forwarded_under_its_own_community_by_whichever_node_holds() {
    let mut nats = Nats::new(3, "");
    nats.start_all();
    let manager = UdpSocket::bind((&*nats.host, 0)).unwrap();
    let address = manager.local_addr().unwrap();
    drop(manager);
    let config = format!(
        "[[snmp.community]]\nname = 'first'\n[[snmp.community]]\nname = 'Zq8kWx3vLp'\n\
         [[target]]\nname = 'old'\ntype = 'snmp'\naddress = '{address}'\ncommunities = ['Zq8kWx3vLp']\n"
    );
    let mut nodes =
        Vec::from(["a", "b"].map(|node| Daemon::start(&(config.clone() + &nats.table(node)))));
    let first_holder = nodes.remove(holder(&nodes));
    nodes[0]
        .sender()
        .inform(&Trap::link_down(1).community("Zq8kWx3vLp"));
    nodes[0].await_metric("trapline_target_failing{target=\"old\"}", 1);
    first_holder.stop();

    let manager = UdpSocket::bind(address).unwrap();
    let mut datagram = [0; 1500];
    manager
        .set_read_timeout(Some(Duration::from_secs(60)))
        .unwrap();
    let length = manager.recv(&mut datagram).unwrap();
    assert!(String::from_utf8_lossy(&datagram[..length]).contains("Zq8kWx3vLp"));
    assert!(!nats.stored().contains("Zq8kW"));
}
