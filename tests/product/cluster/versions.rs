//! Messages that a node cannot read: those of a newer release, and damaged ones.

use std::{
    io::{BufRead, BufReader, Write},
    net::TcpStream,
    thread,
    time::Duration,
};

use serde_json::{Value, json};

use super::{Nats, api, holder, items, said, told};
use crate::support::{Daemon, Receiver, Trap, eventually};

/// The first byte of a log message that holds a whole entry.
const WHOLE_ENTRY: u8 = 3;

/// One server, and two nodes that have told `hook` that link 1 is down.
fn cluster(hook: &Receiver) -> (Nats, Vec<Daemon>) {
    let mut nats = Nats::new(1, "");
    nats.start_all();
    let config = hook.target("hook", "webhook") + "log_filter = 31\n";
    let nodes = Vec::from(["a", "b"].map(|node| {
        Daemon::start(&format!(
            "{config}{}deliver_alone_after = '4s'",
            nats.table(node)
        ))
    }));

    nodes[holder(&nodes)].sender().inform(&Trap::link_down(1));
    told(hook, "Link down on interface 1");
    (nats, nodes)
}

/// Sends JetStream a request, or a message to store, and returns its answer.
fn request(nats: &Nats, subject: &str, payload: &[u8]) -> Value {
    let mut server = TcpStream::connect((&*nats.host, nats.ports[0][0])).unwrap();
    server
        .set_read_timeout(Some(Duration::from_secs(30)))
        .unwrap();
    let head = format!(
        "CONNECT {{\"verbose\":false}}\r\nSUB answer 1\r\nPUB {subject} answer {}\r\n",
        payload.len()
    );
    server
        .write_all(&[head.as_bytes(), payload, b"\r\n"].concat())
        .unwrap();

    let mut lines = BufReader::new(server).lines().map(Result::unwrap);
    lines.find(|line| line.starts_with("MSG ")).unwrap();
    let answer: Value = serde_json::from_str(&lines.next().unwrap()).unwrap();
    assert_eq!(answer["error"], Value::Null);
    answer
}

fn publish(nats: &Nats, subject: &str, payload: &[u8]) -> u64 {
    request(nats, subject, payload)["seq"].as_u64().unwrap()
}

fn stream_state(nats: &Nats, stream: &str) -> Value {
    request(nats, &format!("$JS.API.STREAM.INFO.{stream}"), b"")["state"].clone()
}

fn purge(nats: &Nats, stream: &str, options: Value) {
    request(
        nats,
        &format!("$JS.API.STREAM.PURGE.{stream}"),
        options.to_string().as_bytes(),
    );
}

fn compressed(message: Value) -> Vec<u8> {
    lz4_flex::compress_prepend_size(message.to_string().as_bytes())
}

fn warnings(node: &Daemon) -> String {
    api(node, "status")["warnings"].to_string()
}

#[track_caller]
fn await_warning(node: &Daemon, words: &str) {
    eventually(&format!("a warning of `{words}`"), || {
        warnings(node).contains(words).then_some(())
    });
}

#[track_caller]
fn await_no_warning(node: &Daemon) {
    eventually("the warning to end", || {
        let warnings = warnings(node);
        (!warnings.contains("cannot be read") && !warnings.contains("unread")).then_some(())
    });
}

#[test]
#[ignore = "needs TRAPLINE_PEERS"]
fn an_unreadable_input_is_kept_and_reported_by_each_holder_until_it_is_removed() {
    let hook = Receiver::start();
    let (nats, mut nodes) = cluster(&hook);
    let input = compressed(json!({"version": 2, "novelty": {}}));
    let newer = publish(&nats, "trapline.events.operations", &input);
    let damaged = publish(
        &nats,
        "trapline.events.operations",
        b"\xff\xff\xff\xffdamage",
    );
    nodes[1 - holder(&nodes)].sender().inform(&Trap::link_up(1));

    let words = format!("message {newer} of the events stream cannot be read: it has version 2");
    told(&hook, &words);
    for node in &nodes {
        await_warning(node, &words);
    }

    // The next holder stops at the same place, and trims only what comes before it.
    nodes.remove(holder(&nodes)).stop();
    let node = &nodes[0];
    node.await_log(&words);
    eventually("the trim", || {
        (stream_state(&nats, "TRAPLINE_EVENTS")["first_seq"] == newer).then_some(())
    });
    assert!(!said(&hook.messages(0)).contains(&"resolved 1".into()));

    // What is critical does not wait.
    node.sender().inform(&Trap::log_line('M', "on fire"));
    told(&hook, "on fire");

    purge(&nats, "TRAPLINE_EVENTS", json!({"seq": newer + 1}));
    await_warning(node, &format!("message {damaged} of the events stream"));
    purge(&nats, "TRAPLINE_EVENTS", json!({"seq": damaged + 1}));
    told(&hook, "The cluster is deciding its traps again");
    await_no_warning(node);
    told(&hook, "Link up on interface 1");
}

#[test]
#[ignore = "needs TRAPLINE_PEERS"]
fn no_node_takes_over_past_an_unreadable_entry_until_the_log_is_emptied() {
    let hook = Receiver::start();
    let (nats, nodes) = cluster(&hook);
    for node in &nodes {
        node.await_metric("trapline_alerts_open", 1);
    }

    // Apart from its version, this is an entry that leaves the log vacant.
    let append = |entry| [vec![WHOLE_ENTRY], compressed(entry)].concat();
    let newer = publish(&nats, "trapline.log.entry", &append(json!({"version": 2})));
    let last = publish(&nats, "trapline.log.entry", &append(json!({})));
    for (node, name) in nodes.iter().zip(["a", "b"]) {
        await_warning(
            node,
            &format!("entry {newer} of the cluster's log cannot be read"),
        );
        told(&hook, &format!("Node {name} cannot follow its cluster"));
        assert_eq!(api(node, "status")["cluster"]["connected"], false);
    }
    nodes[0].sender().inform(&Trap::link_up(1));

    // With only that entry gone, the nodes would have the state without what it changed.
    purge(&nats, "TRAPLINE_LOG", json!({"seq": newer + 1}));
    for node in &nodes {
        await_warning(node, "were removed unread");
    }
    // Longer than the lease.
    thread::sleep(Duration::from_secs(7));
    assert_eq!(stream_state(&nats, "TRAPLINE_LOG")["last_seq"], last);

    // The nodes carry on from the state that they have in memory.
    purge(&nats, "TRAPLINE_LOG", json!({}));
    told(&hook, "Link up on interface 1");
    told(&hook, "NATS has lost the cluster's state");
    for (node, name) in nodes.iter().zip(["a", "b"]) {
        told(
            &hook,
            &format!("Node {name} is following its cluster again"),
        );
        await_no_warning(node);
        eventually("the alert to end", || {
            items(node, "alerts?trap=linkDown").is_empty().then_some(())
        });
    }
}
