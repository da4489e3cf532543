//! What a trap costs, beside snmptrapd.

use std::{
    net::SocketAddr,
    thread,
    time::{Duration, Instant},
};

use crate::{
    ALERTS, FEED,
    packets::{LINK_DOWN, PASSWORD, Variety, v3_traps},
    play::{
        FLAT_OUT, Load, Played, SENDERS, cpu_seconds, folder_bytes, mebibytes, percentile, settle,
    },
    row,
    snmptrapd::Snmptrapd,
    support::{Daemon, Home, Receiver, Trap},
};

/// With 50 senders, 5,000 alerts.
const PORTS: u32 = 100;
const SECONDS: u64 = 10;

pub struct Cost {
    /// Processor time for each trap that was kept.
    pub micros: f64,
    pub lost: u64,
    /// Traps sent in a second.
    rate: f64,
    /// Resident memory, in MiB.
    pub peak: f64,
    /// For each trap that was kept.
    history_bytes: f64,
}

fn cost(home: &Home, play: impl FnOnce(SocketAddr) -> Played) -> Cost {
    cost_at(&home.start(), play)
}

/// A trap counts as kept if it is a line of the feed, or with no feed if it is an event.
pub fn cost_at(daemon: &Daemon, play: impl FnOnce(SocketAddr) -> Played) -> Cost {
    let home = &daemon.home;
    let before = cpu_seconds(daemon.pid());
    let Played { sent, seconds } = play(daemon.address);
    let (cpu, lines) = settle(daemon.pid(), &home.path("events.jsonl"));

    let kept = if home.path("events.jsonl").exists() {
        lines
    } else {
        daemon.metric("trapline_events_total")
    };
    assert_eq!(
        daemon.metric("trapline_delivered_total{target=\"alerts\"}"),
        home.lines("alerts.jsonl", 0).len() as u64
    );

    Cost {
        micros: (cpu - before) * 1e6 / kept as f64,
        lost: sent - kept,
        rate: sent as f64 / seconds,
        peak: mebibytes(daemon.pid(), "VmHWM"),
        history_bytes: folder_bytes(&home.path("state/history")) as f64 / kept as f64,
    }
}

fn report(what: &str, cost: &Cost, peer_micros: f64) {
    let Cost {
        micros,
        lost,
        rate,
        peak,
        history_bytes,
    } = cost;
    let times = peer_micros / micros;
    row(
        what,
        format!(
            "{micros:.2} µs a trap, {times:.1} times less; {lost} lost at {rate:.0}/s; {peak:.0} MiB; {history_bytes:.0} bytes of history a trap"
        ),
    );
}

pub fn storm() {
    // snmptrapd costs least for each trap when it is overloaded, since it never sleeps.
    let peer = Snmptrapd::start(0);
    let Played { seconds, .. } =
        Load::steady(150_000, 5).play_links(peer.address, LINK_DOWN, PORTS, Variety::Repeats);
    let (cpu, written) = peer.finish();
    let peer_micros = cpu * 1e6 / written as f64;
    let top_rate = written as f64 / cpu.max(seconds);
    row(
        "snmptrapd, v1 and v2c",
        format!("{peer_micros:.1} µs a trap; top rate {top_rate:.0}/s"),
    );

    let storm = |times: f64, variety| {
        move |to| {
            Load::steady((top_rate * times) as u64, SECONDS)
                .play_links(to, LINK_DOWN, PORTS, variety)
        }
    };
    for (what, config) in [
        ("Storm with a feed", format!("{ALERTS}{FEED}")),
        ("Storm without", ALERTS.into()),
    ] {
        report(
            &format!("{what}, at 4 times that rate"),
            &cost(&Home::new(&config), storm(4.0, Variety::Repeats)),
            peer_micros,
        );
        report(
            &format!("{what}, at that rate"),
            &cost(&Home::new(&config), storm(1.0, Variety::Repeats)),
            peer_micros,
        );
    }
    report(
        "Storm without, where no two traps are alike",
        &cost(&Home::new(ALERTS), storm(1.0, Variety::Unique)),
        peer_micros,
    );
}

pub fn v3() {
    const ENGINES: u32 = 1_000;
    let traps = v3_traps(ENGINES, 1_000_000);
    let play = |seconds, to| {
        Load::steady(100_000, seconds)
            .play(to, |number, out| out.clone_from(&traps[number as usize]))
    };

    let peer = Snmptrapd::start(ENGINES);
    play(5, peer.address);
    let (cpu, written) = peer.finish();
    let peer_micros = cpu * 1e6 / written as f64;
    row("snmptrapd, v3", format!("{peer_micros:.1} µs a trap"));

    let user = format!(
        "[[snmp.user]]\nname = 'noc'\nauth = 'sha256'\nauth_password = '{PASSWORD}'\nprivacy = 'aes128'\nprivacy_password = '{PASSWORD}'\n"
    );
    report(
        "v3 from 1,000 engines",
        &cost(&Home::new(&(user + ALERTS)), |to| play(SECONDS, to)),
        peer_micros,
    );
}

/// Half of the rules are for other traps, and half for the storm's own trap on other ports.
fn rule(number: u32) -> String {
    let subject = match number % 2 {
        0 => format!("trap = '1.3.6.1.4.1.32473.0.{number}'"),
        _ => format!(
            "trap = 'linkDown'\nwhen = {{ ifIndex = {} }}",
            1_000 + number
        ),
    };
    format!(
        "[[rule]]\nname = 'own-{number}'\n{subject}\nkey = 'own/{number}'\nraise = 'Fault {number} on {{{{ device }}}}'\n"
    )
}

pub fn rules() {
    for (what, rate, variety) in [
        ("10,000 rules, in the storm", 120_000, Variety::Repeats),
        (
            "10,000 rules, where no two traps are alike",
            30_000,
            Variety::Unique,
        ),
    ] {
        let [without, with] = [0, 10_000].map(|count| {
            let home = Home::new(&format!("rule_dirs = ['rules']\n{ALERTS}"));
            home.write("rules/own.toml", (0..count).map(rule).collect::<String>());
            cost(&home, |to| {
                Load::steady(rate, SECONDS).play_links(to, LINK_DOWN, PORTS, variety)
            })
            .micros
        });
        row(
            what,
            format!(
                "{with:.2} µs a trap, against {without:.2} with none ({:+.0}%)",
                (with / without - 1.0) * 100.0
            ),
        );
    }
}

/// Repeats alone are taken faster than one core can send them, so no two of these are alike.
pub fn overload() {
    const PROBES: u32 = 40;
    let pager = Receiver::start();
    let daemon = Daemon::start(&format!(
        "{ALERTS}{FEED}{}log_filter = 8\n",
        pager.target("pager", "webhook")
    ));
    let address = daemon.address;
    let quiet = daemon.sender();
    let load = Load {
        senders: SENDERS,
        count: FLAT_OUT,
        rate: FLAT_OUT,
        longest: Duration::from_secs(21),
    };
    let flood = thread::spawn(move || load.play_links(address, LINK_DOWN, PORTS, Variety::Unique));

    let mut answers = Vec::new();
    let mut memory = Vec::new();
    for probe in 0..PROBES {
        thread::sleep(Duration::from_millis(450));
        quiet.trap(&Trap::log_line('M', &format!("quiet device {probe}")));
        let asked = Instant::now();
        assert_eq!(daemon.get("/api/v1/alerts").0, 200);
        answers.push(asked.elapsed());
        memory.push(mebibytes(daemon.pid(), "VmRSS"));
    }

    let Played { sent, seconds } = flood.join().unwrap();
    settle(daemon.pid(), &daemon.home.path("alerts.jsonl"));
    let [events, shed, dropped] = ["events", "shed", "kernel_drops"]
        .map(|name| daemon.metric(&format!("trapline_{name}_total")));
    let heard = pager
        .taken()
        .iter()
        .filter(|request| request.body.contains("quiet device"))
        .count();
    let uncounted = (sent + u64::from(PROBES)).abs_diff(events + shed + dropped);
    let halfway = memory[memory.len() / 2];
    let end = memory[memory.len() - 1];
    row(
        "Flat out, no two traps alike, with a feed",
        format!(
            "{:.0}/s sent, {events} taken, {shed} shed, {dropped} dropped by the kernel, {uncounted} uncounted; {halfway:.0} MiB halfway and {end:.0} at the end; \
             the API's slowest answer {:.0} ms; {heard} of a quiet device's {PROBES} critical traps delivered",
            sent as f64 / seconds,
            percentile(&mut answers, 1.0)
        ),
    );
}
