//! Three nodes on three NATS servers, and what happens when any of them fails.

mod nats;

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    thread,
    time::{Duration, Instant},
};

use nix::sys::signal::Signal;
use serde_json::Value;

use self::nats::Nats;
use crate::support::{Daemon, Home, Receiver, Reply, Trap, eventually, peers};

fn api(node: &Daemon, route: &str) -> Value {
    serde_json::from_str(&node.get(&format!("/api/v1/{route}")).1).unwrap()
}

fn items(node: &Daemon, route: &str) -> Vec<Value> {
    api(node, route)["items"].as_array().unwrap().clone()
}

/// Waits until all the nodes name one of themselves, and returns which.
fn holder(nodes: &[Daemon]) -> usize {
    eventually("the nodes to agree on a holder", || {
        let views: Vec<_> =
            nodes.iter().map(|node| api(node, "status")["cluster"].clone()).collect();
        let named = &views[0]["partitions"][0]["holder"];
        let is_agreed = views.iter().all(|view| view["partitions"][15]["holder"] == *named);
        views.iter().position(|view| view["node"] == *named).filter(|_| is_agreed)
    })
}

fn three_nodes(config: &str) -> Option<(Nats, Vec<Daemon>)> {
    let mut nats = Nats::new(peers()?, 3, "");
    nats.start_all();
    let nodes = Vec::from(
        ["a", "b", "c"].map(|node| Daemon::start(&format!("{config}{}", nats.table(node)))),
    );
    holder(&nodes);
    Some((nats, nodes))
}

fn said(messages: &[Value]) -> Vec<String> {
    let words = |message: &Value| {
        format!(
            "{} {}",
            message["status"].as_str().unwrap(),
            message["event"]["varbinds"][0]["value"]
        )
    };
    messages.iter().map(words).collect()
}

#[test]
fn copies_count_once_and_every_node_shows_and_steers_the_same() {
    let (hook, feed) = (Receiver::start(), Receiver::start());
    let config =
        hook.target("hook", "webhook") + &feed.target("feed", "webhook") + "feed = 'events'\n";
    let Some((nats, nodes)) = three_nodes(&config) else { return };
    let senders: Vec<_> = nodes.iter().map(Daemon::sender).collect();
    for sender in &senders[..2] {
        [Trap::link_down(1), Trap::link_up(1), Trap::link_down(1)]
            .iter()
            .for_each(|trap| sender.trap(trap));
    }
    senders[0].inform(&Trap::link_down(2));
    senders[1].inform(&Trap::link_up(3));
    senders[2].inform(&Trap::link_up(2));
    let mut messages = said(&hook.messages(5));
    messages.sort_by_key(|words| words.ends_with('2'));
    assert_eq!(messages, ["firing 1", "resolved 1", "firing 1", "firing 2", "resolved 2"]);
    assert_eq!(feed.messages(6).len(), 6);

    let others: Vec<_> = (0..3).filter(|at| *at != holder(&nodes)).map(|at| &nodes[at]).collect();
    let alert = hook
        .messages(5)
        .into_iter()
        .rfind(|message| message["event"]["varbinds"][0]["value"] == 1)
        .unwrap();
    others[0].home.run(&["alerts", "ack", alert["alert"]["id"].as_str().unwrap()]).ok();
    others[1].home.run(&["silence", "add", "--device", "127.0.0.1", "--for", "1h"]).ok();
    senders[0].inform(&Trap::link_down(4));
    for (route, count) in [("alerts", 2), ("silences", 1), ("events", 7)] {
        eventually(&format!("the same {route} everywhere"), || {
            let views: Vec<_> = nodes.iter().map(|node| items(node, route)).collect();
            (views[0].len() == count && views.iter().all(|view| *view == views[0])).then_some(())
        });
    }
    assert!(items(others[1], "alerts")[1]["acknowledged"].is_string());
    assert!(others[0].home.run(&["status"]).ok().contains("partitions 0-15"));
    assert_eq!((hook.requests().len(), feed.messages(7).len()), (5, 7));
    drop(nats);
}

#[test]
fn a_rate_limit_holds_for_the_cluster_and_across_a_handover() {
    let hook = Receiver::start();
    let Some((_nats, mut nodes)) =
        three_nodes(&(hook.target("hook", "webhook") + "rate_limit = '3/6s'\n"))
    else {
        return;
    };
    let storm = |nodes: &[Daemon], ports: std::ops::Range<u32>| {
        ports.for_each(|port| {
            nodes[port as usize % nodes.len()].sender().inform(&Trap::link_down(port))
        });
    };
    storm(&nodes, 0..30);
    hook.messages(2);
    nodes.remove(holder(&nodes)).stop();
    storm(&nodes, 30..60);
    let accounted_for = || {
        hook.messages(0).iter().map(|message| message["folded"].as_u64().unwrap_or(1)).sum::<u64>()
    };
    eventually("all to be accounted for", || (accounted_for() == 60).then_some(()));
    assert!(
        hook.taken().windows(4).all(|four| four[3].at - four[0].at > Duration::from_millis(5_900))
    );
}

#[test]
fn no_answered_inform_is_lost_to_the_death_of_a_node_or_a_server() {
    let hook = Receiver::start();
    let Some((mut nats, mut nodes)) = three_nodes(&hook.target("hook", "webhook")) else { return };
    let (addresses, done) =
        (nodes.iter().map(|node| node.address).collect::<Vec<_>>(), AtomicBool::new(false));
    let answered: Vec<u32> = thread::scope(|scope| {
        let load = scope.spawn(|| {
            let senders: Vec<_> = addresses
                .iter()
                .map(|to| crate::support::Sender::new([127, 0, 0, 1], *to))
                .collect();
            let is_answered = |port: &u32| {
                thread::sleep(Duration::from_millis(5));
                senders[*port as usize % 3].try_inform(
                    &Trap::link_down(*port),
                    *port as i32,
                    Duration::from_millis(200),
                )
            };
            (1..9_000).take_while(|_| !done.load(Relaxed)).filter(is_answered).collect()
        });
        let await_work = |what: &str, nodes: &[Daemon], port: u32| {
            let started = Instant::now();
            nodes[0].sender().inform(&Trap::link_down(port));
            eventually("work to resume", || {
                said(&hook.messages(0)).contains(&format!("firing {port}")).then_some(())
            });
            println!("work resumed {:.1?} after {what}", started.elapsed());
            hook.messages(hook.taken().len() + 10);
        };
        hook.messages(30);
        nodes.remove(holder(&nodes)).kill();
        await_work("the holder was killed", &nodes, 10_000);
        nats.kill(nats.log_leader());
        await_work("the leading NATS server was killed", &nodes, 10_001);
        done.store(true, Relaxed);
        load.join().unwrap()
    });

    let ids = eventually("every answered inform", || {
        let mut ids = BTreeMap::<u64, BTreeSet<String>>::new();
        for message in hook.messages(0) {
            let port = message["event"]["varbinds"][0]["value"].as_u64().unwrap_or(0);
            ids.entry(port).or_default().insert(message["id"].to_string());
        }
        answered.iter().all(|port| ids.contains_key(&u64::from(*port))).then_some(ids)
    });
    assert!(ids.iter().all(|(port, ids)| *port == 0 || ids.len() == 1));
}

#[test]
fn a_frozen_holder_cannot_undo_what_came_after_it() {
    let hook = Receiver::start();
    hook.answer(|_| Reply::new(503, ""));
    let Some((_nats, mut nodes)) = three_nodes(&hook.target("hook", "webhook")) else { return };
    let frozen = nodes.remove(holder(&nodes));
    frozen.sender().inform(&Trap::link_down(1));
    let first_try = eventually("a first try", || hook.requests().pop()).json();
    frozen.signal(Signal::SIGSTOP);
    hook.answer(|_| Reply::new(200, ""));
    nodes[0].sender().inform(&Trap::link_up(1));
    nodes[0].sender().inform(&Trap::link_down(2));
    assert_eq!(hook.messages(3)[0]["id"], first_try["id"]);

    frozen.signal(Signal::SIGCONT);
    frozen.await_log("another node has taken over");
    frozen.sender().inform(&Trap::link_down(3));
    assert_eq!(said(&hook.messages(4)), ["firing 1", "resolved 1", "firing 2", "firing 3"]);
    eventually("it to catch up", || {
        (items(&frozen, "alerts") == items(&nodes[0], "alerts")).then_some(())
    });
    assert_eq!(items(&frozen, "alerts").len(), 2);
}

#[test]
fn a_node_joins_with_its_state_and_outlasts_the_loss_of_nats() {
    let Some(venv) = peers() else { return };
    let (mut nats, hook) = (Nats::new(venv, 1, ""), Receiver::start());
    let config = hook.target("hook", "webhook") + "log_filter = 31\n";
    hook.answer(|_| Reply::new(503, ""));
    let alone = Daemon::start(&config);
    alone.sender().inform(&Trap::link_down(1));
    let pending = eventually("a first try", || hook.requests().pop()).json();
    let home = alone.stop();

    nats.start(0);
    let other =
        Daemon::start(&format!("{config}{}deliver_alone_after = '1h'", nats.table("other")));
    home.configure(&format!("{config}{}deliver_alone_after = '2s'", nats.table("joiner")));
    let joiner = home.start();
    other.await_metric("trapline_outbox_pending{target=\"hook\"}", 1);
    hook.answer(|_| Reply::new(200, ""));
    other.sender().inform(&Trap::link_up(1));
    let messages = hook.messages(2);
    assert_eq!(
        (&messages[0]["id"], &messages[1]["alert"]["id"]),
        (&pending["id"], &pending["alert"]["id"])
    );

    joiner.await_metric("trapline_outbox_pending{target=\"hook\"}", 0);
    nats.kill(0);
    joiner.sender().inform(&Trap::link_down(2));
    joiner.sender().inform(&Trap::log_line('M', "on fire"));
    let find = |words: &str| {
        hook.messages(0)
            .into_iter()
            .find(|message| message["summary"].as_str().unwrap().contains(words))
    };
    eventually("word of the outage", || find("Node joiner cannot reach"));
    eventually("the critical line", || find("on fire"));
    assert!(!said(&hook.messages(0)).contains(&"firing 2".into()));

    let joiner = joiner.kill().start();
    eventually("its backlog to be counted", || {
        (api(&joiner, "status")["cluster"]["backlog"] == 2).then_some(())
    });
    nats.start(0);
    eventually("word of the return", || find("Node joiner has rejoined"));
    eventually("the rest", || said(&hook.messages(0)).contains(&"firing 2".into()).then_some(()));
    other.await_metric("trapline_alerts_open", 1);
}

#[test]
fn large_state_outlives_every_node_and_nats_takes_tls_a_password_and_no_secret() {
    let Some(venv) = peers() else { return };
    let settings = "max_payload: 8192\ntls { cert_file: cert.pem, key_file: key.pem }\nauthorization { user: noc, password: hunter2hunter2 }";
    let mut nats = Nats::new(venv, 1, settings);
    let identity = rcgen::generate_simple_self_signed([nats.host.clone()]).unwrap();
    nats.home.write("cert.pem", identity.cert.pem());
    nats.home.write("key.pem", identity.signing_key.serialize_pem());
    nats.start(0);
    // A forwarder with no community of its own makes the node keep the incoming one.
    let forwarder =
        "[[target]]\nname = 'old'\ntype = 'snmp'\naddress = '127.0.0.1:9'\nlog_filter = 0\n";
    let config = |node, password| {
        let (ca_file, monitor) =
            (nats.home.path("cert.pem"), format!("http://{}:{}", nats.host, nats.ports[0][2]));
        let keys = format!(
            "ca_file = {ca_file:?}\nmonitor = '{monitor}'\nusername = 'noc'\npassword = '{password}'\n"
        );
        format!("[[snmp.community]]\nname = 'Zq8kWx3vLp'\n{forwarder}{}{keys}", nats.table(node))
    };
    let stranger = Daemon::start(&config("stranger", "wrong-password"));
    let error = eventually("a refusal", || {
        api(&stranger, "status")["cluster"]["error"].as_str().map(String::from)
    });
    assert!(error.contains("authorization") && !error.contains("wrong-password"), "{error}");

    let first = Daemon::start(&config("first", "hunter2hunter2"));
    first.await_log("sync_interval is not `always`");
    let sender = first.sender();
    (1..=400).for_each(|port| sender.trap(&Trap::link_down(port).community("Zq8kWx3vLp")));
    first.await_metric("trapline_alerts_open", 400);
    first.stop();
    for node in ["second", "third"] {
        let node = Home::new(&config(node, "hunter2hunter2")).start();
        node.await_log("now holds the partitions");
        assert_eq!(node.metric("trapline_alerts_open"), 400);
        node.stop();
    }
    // LZ4 leaves the first occurrence of any text as it is.
    let files = walkdir::WalkDir::new(nats.home.path("n0"))
        .into_iter()
        .filter_map(|file| fs::read(file.ok()?.path()).ok());
    let stored = String::from_utf8_lossy(&files.collect::<Vec<_>>().concat()).into_owned();
    assert!(stored.contains("first") && !stored.contains("Zq8kW"));
}
