//! `kill -9` at random moments under a stream of informs.

use std::{
    collections::{BTreeMap, BTreeSet},
    env, thread,
    time::{Duration, Instant},
};

use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use proptest::{
    prelude::RngExt,
    test_runner::{RngAlgorithm, TestRng},
};

use crate::support::{Home, Receiver, Reply, Sender, Trap};

const PORTS: u32 = 8;
/// The target is slow or down for much of the time, and must be able to catch up at the end.
const INFORMS_PER_RUN: u32 = 300;

/// The nth inform: each port in turn goes down, and then each comes up. Each carries its number.
fn inform(number: u32) -> Trap {
    let link = if (number / PORTS).is_multiple_of(2) {
        Trap::link_down
    } else {
        Trap::link_up
    };
    link(number % PORTS + 1).integer(&format!("{}.1.2.0", Trap::EXAMPLE), number.into())
}

/// Set TRAPLINE_CRASHES for more than the default.
#[test]
fn every_acknowledged_inform_is_delivered_in_order_under_one_id() {
    let crashes = env::var("TRAPLINE_CRASHES").map_or(9, |count| count.parse().unwrap());
    let mut random = TestRng::from_seed(RngAlgorithm::ChaCha, &[162; 32]);
    let hook = Receiver::start();
    let home = Home::new(&format!(
        "flap_changes = 0\n{}",
        hook.target("hook", "webhook")
    ));
    let mut answered = 0;
    for crash in 0..crashes {
        match crash % 3 {
            0 => hook.answer(|_| Reply::new(200, "up")),
            1 => hook.answer(|_| Reply::new(503, "down")),
            _ => hook.answer(|_| {
                thread::sleep(Duration::from_millis(40));
                Reply::new(200, "slow")
            }),
        }
        let daemon = home.start();
        // Some runs last past a checkpoint, which comes after a second.
        let life =
            Duration::from_millis(random.random_range(1..if crash % 4 == 3 { 1500 } else { 200 }));
        let pid = Pid::from_raw(daemon.pid() as i32);
        let started = Instant::now();
        let killer = thread::spawn(move || {
            thread::sleep(life);
            kill(pid, Signal::SIGKILL).unwrap();
        });
        let sender = Sender::new([127, 0, 0, 1], daemon.address);
        let first = answered;
        while !killer.is_finished() {
            // As a device does, it sends the same inform again until that is answered.
            answered += u32::from(sender.try_inform(
                &inform(answered),
                answered as i32,
                Duration::from_millis(50),
            ));
            thread::sleep(
                (life * (answered - first) / INFORMS_PER_RUN).saturating_sub(started.elapsed()),
            );
        }
        killer.join().unwrap();
    }

    hook.answer(|_| Reply::new(200, "up"));
    let daemon = home.start();
    let total = (answered + 1).next_multiple_of(2 * PORTS);
    for number in answered..total {
        daemon.sender().inform(&inform(number));
    }
    daemon.await_metric("trapline_outbox_pending{target=\"hook\"}", 0);
    assert_eq!(daemon.metric("trapline_alerts_open"), 0);

    let mut ids = BTreeMap::<u64, BTreeSet<String>>::new();
    for request in hook.requests() {
        let message = request.json();
        let number = message["event"]["varbinds"][1]["value"].as_u64().unwrap();
        ids.entry(number)
            .or_default()
            .insert(message["id"].as_str().unwrap().into());
    }
    assert!(
        ids.values().all(|ids| ids.len() == 1),
        "an inform had two message ids"
    );
    let mut seen = BTreeSet::new();
    let numbers = hook
        .messages(0)
        .into_iter()
        .map(|message| message["event"]["varbinds"][1]["value"].as_u64().unwrap());
    let first_arrivals: Vec<_> = numbers.filter(|number| seen.insert(*number)).collect();
    assert_eq!(first_arrivals, (0..u64::from(total)).collect::<Vec<_>>());
    println!(
        "{crashes} crashes, {total} informs, {} sends taken",
        hook.taken().len()
    );
}
