//! Messages that a node cannot read: those of a newer release, and damaged ones.

use std::{
    io::{BufRead, BufReader, Write},
    net::TcpStream,
    thread,
    time::Duration,
};

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use super::{Nats, api, holder, items, said, told};
use crate::support::{Daemon, Receiver, Reply, Trap, eventually};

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

/// Stops the holder at a damaged input, and waits until every node knows.
fn stall_inputs(nats: &Nats, nodes: &[Daemon]) {
    publish(
        nats,
        "trapline.events.operations",
        b"\xff\xff\xff\xffdamage",
    );
    for node in nodes {
        await_warning(node, "of the events stream cannot be read");
    }
}

/// Stops every node at a damaged log entry, and returns its sequence number.
fn stall_log(nats: &Nats, nodes: &[Daemon], hook: &Receiver) -> u64 {
    for node in nodes {
        node.await_metric("trapline_alerts_open", 1);
    }
    let damaged = publish(nats, "trapline.log.entry", b"damage");
    for name in ["a", "b"] {
        told(hook, &format!("Node {name} cannot follow its cluster"));
    }
    damaged
}

/// Has `hook` put off each message with these words, and waits for the first try.
fn put_off(hook: &Receiver, node: &Daemon, words: &'static str) {
    let has_words = move |body: Value| body["summary"].as_str().unwrap().contains(words);
    hook.answer(move |request| Reply::new(if has_words(request.json()) { 503 } else { 200 }, ""));

    node.sender().inform(&Trap::log_line('M', words));
    eventually("a first try", || {
        let mut requests = hook.requests().into_iter();
        requests.find(|request| has_words(request.json()))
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

#[test]
#[ignore = "needs TRAPLINE_PEERS"]
fn a_node_that_restarts_behind_an_unreadable_input_keeps_its_unsent_messages() {
    let hook = Receiver::start();
    let (nats, mut nodes) = cluster(&hook);
    stall_inputs(&nats, &nodes);
    let follower = nodes.remove(1 - holder(&nodes));
    put_off(&hook, &follower, "on fire");

    let follower = follower.stop().start();
    follower.await_log("is connected to the cluster");
    hook.answer(|_| Reply::new(200, ""));
    told(&hook, "on fire");
}

#[test]
#[ignore = "needs TRAPLINE_PEERS"]
fn a_node_that_loses_nats_behind_an_unreadable_input_sends_what_was_waiting() {
    let hook = Receiver::start();
    let (mut nats, mut nodes) = cluster(&hook);
    put_off(&hook, &nodes[0], "on fire");
    stall_inputs(&nats, &nodes);

    // A try at this message shows that the follower is on its own before it loses NATS.
    let follower = nodes.remove(1 - holder(&nodes));
    follower.sender().inform(&Trap::log_line('M', "flooded"));
    eventually("a try by the follower", || {
        let mut requests = hook.requests().into_iter();
        requests.find(|request| request.json().to_string().contains("flooded"))
    });

    nats.kill(0);
    nodes.remove(0).kill();
    hook.answer(|_| Reply::new(200, ""));
    told(&hook, "on fire");
}

#[test]
#[ignore = "needs TRAPLINE_PEERS"]
fn a_node_that_was_stopped_while_the_log_was_emptied_ends_its_alert() {
    let hook = Receiver::start();
    let (nats, mut nodes) = cluster(&hook);
    stall_log(&nats, &nodes, &hook);

    let home = nodes.remove(1).stop();
    purge(&nats, "TRAPLINE_LOG", json!({}));
    let _restarted = home.start();
    told(&hook, "Node b is following its cluster again");
}

#[test]
#[ignore = "needs TRAPLINE_PEERS"]
fn the_claim_of_an_emptied_log_is_enough_to_take_over_from() {
    let hook = Receiver::start();
    let (nats, nodes) = cluster(&hook);
    let damaged = stall_log(&nats, &nodes, &hook);
    purge(&nats, "TRAPLINE_LOG", json!({}));
    let stored = eventually("the claim", || {
        let wanted = json!({"seq": damaged + 1}).to_string();
        let last = stream_state(&nats, "TRAPLINE_LOG")["last_seq"].as_u64();
        (last > Some(damaged)).then(|| {
            request(
                &nats,
                "$JS.API.STREAM.MSG.GET.TRAPLINE_LOG",
                wanted.as_bytes(),
            )
        })
    });
    let claim = BASE64_STANDARD.decode(stored["message"]["data"].as_str().unwrap());

    // This leaves the log as if its claimer had died before its next entry.
    let homes: Vec<_> = nodes.into_iter().map(Daemon::kill).collect();
    purge(&nats, "TRAPLINE_LOG", json!({}));
    publish(&nats, "trapline.log.entry", &claim.unwrap());

    let node = homes[0].start();
    node.sender().inform(&Trap::link_up(1));
    eventually("the resolution", || {
        said(&hook.messages(0))
            .contains(&"resolved 1".into())
            .then_some(())
    });
}
