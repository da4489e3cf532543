//! What it costs to ask the devices, when a tenth of them never answer.

use std::{
    fs::File,
    io::{BufRead, BufReader},
    net::IpAddr,
    path::Path,
    thread,
    time::{Duration, Instant},
};

use serde_json::Value;

use crate::{
    ALERTS,
    fleet::{self, Fleet},
    packets::{LINK_DOWN, Template, Variety},
    play::{Load, percentile},
    row,
    storms::cost_at,
    support::{Daemon, eventually},
};

/// An unoptimised build only shows that this runs.
const SCALE_DOWN: u64 = if cfg!(debug_assertions) { 25 } else { 1 };
const DEVICES: u64 = 5_000 / SCALE_DOWN;
const STORM_RATE: u64 = 100_000 / SCALE_DOWN;
const STORM_SECONDS: u64 = 10;
/// First traps a second.
const ARRIVAL_RATE: u64 = 500 / SCALE_DOWN;

fn is_mute(number: u64) -> bool {
    number.is_multiple_of(10)
}

pub fn asking() {
    storm();

    let fleet = Fleet::start(DEVICES, |_| false);
    first_traps("with no [[poll]]", &fleet, "");
    first_traps("with none mute", &fleet, &fleet.poll_table());
    drop(fleet);

    let fleet = Fleet::start(DEVICES, is_mute);
    first_traps("with a tenth mute", &fleet, &fleet.poll_table());
}

/// Each device repeats one linkDown, so there are as many alerts as in the usual storm.
fn storm() {
    let fleet = Fleet::start(DEVICES, is_mute);
    let polled = format!("{ALERTS}{}", fleet.poll_table());
    let listed: String = fleet
        .addresses()
        .map(|address| format!("[[device]]\naddress = '{address}'\n"))
        .collect();

    let load = Load {
        senders: DEVICES,
        ..Load::steady(STORM_RATE, STORM_SECONDS)
    };
    let play = |to| load.play_links(to, LINK_DOWN, 1, Variety::Repeats);
    let without = cost_at(&Daemon::start(&format!("{ALERTS}{listed}")), play).micros;

    let report = |what: &str, daemon: Daemon| {
        let before = fleet.requests();
        let cost = cost_at(&daemon, play);
        row(
            &format!("The storm from {DEVICES} devices, a tenth mute, {what}"),
            format!(
                "{:.2} µs a trap, against {without:.2} with no [[poll]] ({:+.0}%); {} lost; \
                 {} requests; {:.0} MiB",
                cost.micros,
                (cost.micros / without - 1.0) * 100.0,
                cost.lost,
                fleet.requests() - before,
                cost.peak
            ),
        );
    };

    let daemon = Daemon::start(&format!("{polled}{listed}"));
    let started = Instant::now();
    fleet.await_lull();
    row(
        &format!("Learning {DEVICES} listed devices at the start"),
        format!(
            "{} requests, in under {:.0} s",
            fleet.requests(),
            started.elapsed().as_secs_f64()
        ),
    );
    report("listed and so asked beforehand", daemon);
    report("first asked in the storm", Daemon::start(&polled));
}

/// From a device's first trap to its message, for the nine in ten that answer in every run.
fn first_traps(what: &str, fleet: &Fleet, poll: &str) {
    let daemon = Daemon::start(&format!("{ALERTS}{poll}"));
    let messages = daemon.home.path("alerts.jsonl");
    let follower = thread::spawn(move || follow(&messages));

    let load = Load {
        senders: DEVICES,
        count: DEVICES,
        rate: ARRIVAL_RATE,
        longest: Duration::from_secs(60),
    };
    let uplink_down = Template::link(LINK_DOWN, fleet::PORTS, Variety::Repeats);
    let mut sent = Vec::new();
    load.play(daemon.address, |number, out| {
        uplink_down.fill(number, out);
        sent.push(Instant::now());
    });

    let number_of = fleet.number_of();
    let mut delays = Vec::new();
    let mut named = 0;
    for (device, arrival) in follower.join().unwrap() {
        let number = number_of[&device];
        if !is_mute(number) {
            delays.push(arrival.at - sent[number as usize]);
            named += u64::from(arrival.is_named);
        }
    }

    row(
        &format!("First traps at {ARRIVAL_RATE}/s, {what}"),
        format!(
            "the others' messages took {:.1} ms, {:.1} ms at the 99th percentile and {:.1} ms at \
             most; {named} of {} had the device's name",
            percentile(&mut delays, 0.5),
            percentile(&mut delays, 0.99),
            percentile(&mut delays, 1.0),
            delays.len()
        ),
    );
}

struct Arrival {
    at: Instant,
    is_named: bool,
}

/// Reads a file of messages as it grows, until every device has had its first.
fn follow(path: &Path) -> foldhash::HashMap<IpAddr, Arrival> {
    let mut file = BufReader::new(eventually("a message", || File::open(path).ok()));
    let mut arrivals = foldhash::HashMap::default();
    let mut line = String::new();

    let started = Instant::now();
    while arrivals.len() < DEVICES as usize {
        assert!(started.elapsed().as_secs() < 120, "a message is missing");
        file.read_line(&mut line).unwrap();
        if !line.ends_with('\n') {
            thread::sleep(Duration::from_micros(500));
            continue;
        }

        let event = &serde_json::from_str::<Value>(&line).unwrap()["event"];
        let device = event["device"].as_str().unwrap().parse().unwrap();
        arrivals.entry(device).or_insert(Arrival {
            at: Instant::now(),
            is_named: event["device_name"] == fleet::NAME,
        });
        line.clear();
    }
    arrivals
}
