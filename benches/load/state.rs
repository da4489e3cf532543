//! What it costs to keep things: alerts, informs, history, and a cluster's log.

use std::{
    net::UdpSocket,
    thread,
    time::{Duration, Instant},
};

use crate::{
    ALERTS, FEED,
    nats::Nats,
    packets::{LINK_DOWN, LINK_UP, Template, Variety},
    play::{Load, Played, cpu_seconds, folder_bytes, lines, mebibytes, percentile, settle},
    row,
    support::{Daemon, Receiver, Trap, eventually},
};

pub fn alerts() {
    let small = raise_restart_clear(100_000);
    let large = raise_restart_clear(1_000_000);
    row(
        "Ten times the alerts",
        format!("{:.1} times the processor time", large / small),
    );
}

/// What raising or clearing every alert cost one run of the daemon.
struct Pass {
    /// Traps taken in a second.
    rate: f64,
    cpu: f64,
    /// Traps that were shed, or dropped by the kernel.
    lost: u64,
    /// Messages written so far, by this run and earlier ones.
    written: u64,
    peak: f64,
}

impl Pass {
    fn play(daemon: &Daemon, load: &Load, trap: u8) -> Self {
        let started = Instant::now();
        let cpu_before = cpu_seconds(daemon.pid());
        let ports = (load.count / load.senders) as u32;
        load.play_links(daemon.address, trap, ports, Variety::Repeats);

        // A slow machine sheds some, and the row says so.
        eventually("the traps", || {
            (daemon.metric("trapline_events_total") + lost(daemon) >= load.count).then_some(())
        });
        daemon.await_metric("trapline_outbox_pending{target=\"alerts\"}", 0);
        let lost = lost(daemon);
        let rate = (load.count - lost) as f64 / started.elapsed().as_secs_f64();

        let (cpu, written) = settle(daemon.pid(), &daemon.home.path("alerts.jsonl"));
        Self {
            rate,
            cpu: cpu - cpu_before,
            lost,
            written,
            peak: mebibytes(daemon.pid(), "VmHWM"),
        }
    }
}

fn lost(daemon: &Daemon) -> u64 {
    daemon.metric("trapline_shed_total") + daemon.metric("trapline_kernel_drops_total")
}

/// Returns the processor time of raising and clearing.
fn raise_restart_clear(count: u64) -> f64 {
    const RATE: u64 = 25_000;
    let load = Load {
        senders: 200,
        count,
        rate: RATE,
        longest: Duration::from_secs(120),
    };
    let daemon = Daemon::start(ALERTS);
    let raise = Pass::play(&daemon, &load, LINK_DOWN);
    let open = daemon.metric("trapline_alerts_open");

    let home = daemon.stop();
    let started = Instant::now();
    let daemon = home.start();
    assert_eq!(daemon.metric("trapline_alerts_open"), open);
    let restart = started.elapsed().as_secs_f64();

    let clear = Pass::play(&daemon, &load, LINK_UP);
    let lost = raise.lost + clear.lost;
    if lost == 0 {
        assert_eq!(open, count);
        assert_eq!(daemon.metric("trapline_alerts_open"), 0);
    }

    let cpu = raise.cpu + clear.cpu;
    let history = folder_bytes(&home.path("state/history"));
    row(
        &format!("{count} alerts, offered at {RATE}/s"),
        format!(
            "raised at {:.0}/s and cleared at {:.0}/s, {} messages, {lost} traps shed; \
             {:.0} µs a trap; {:.0} MiB; restart {restart:.2} s; {} bytes of history a trap",
            raise.rate,
            clear.rate,
            clear.written,
            cpu * 1e6 / (2 * count) as f64,
            raise.peak.max(clear.peak),
            history / (2 * count)
        ),
    );
    cpu
}

/// Informs a second with 64 in flight.
fn inform_rate(daemon: &Daemon) -> f64 {
    const SPAN: Duration = Duration::from_secs(5);
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.connect(daemon.address).unwrap();
    socket
        .set_read_timeout(Some(Duration::from_secs(10)))
        .unwrap();
    let templates: Vec<_> = (1..=100).map(Template::inform).collect();

    let started = Instant::now();
    let mut bytes = Vec::new();
    let mut answered = 0_u64;
    for number in (0..).take_while(|_| started.elapsed() < SPAN) {
        if number >= 64 {
            socket
                .recv(&mut [0; 1024])
                .expect("every inform is answered");
            answered += 1;
        }
        templates[number % 100].fill(number as u64, &mut bytes);
        socket.send(&bytes).unwrap();
    }
    answered as f64 / SPAN.as_secs_f64()
}

pub fn informs() {
    row(
        "Informs, 64 in flight",
        format!("{:.0}/s", inform_rate(&Daemon::start(ALERTS))),
    );
}

pub fn idle() {
    let hook = Receiver::start();
    let daemon = Daemon::start(&(hook.target("hook", "webhook") + FEED));
    let sender = daemon.sender();
    let mut to_hook = Vec::new();
    let mut to_feed = Vec::new();
    for port in 1..=300 {
        thread::sleep(Duration::from_millis(20));
        let sent = Instant::now();
        sender.trap(&Trap::link_down(port));
        let arrived = eventually("the message", || {
            Some(hook.taken().get(port as usize - 1)?.at)
        });
        to_hook.push(arrived - sent);

        // A duplicate does not force a sync, and a feed sees only what has been synced.
        let sent = Instant::now();
        sender.trap(&Trap::link_down(port));
        eventually("the feed", || {
            (lines(&daemon.home.path("events.jsonl")) == 2 * u64::from(port)).then_some(())
        });
        to_feed.push(sent.elapsed());
    }

    let (cpu, _) = settle(daemon.pid(), &daemon.home.path("events.jsonl"));
    thread::sleep(Duration::from_secs(15));
    let median = percentile(&mut to_hook, 0.5);
    let tail = percentile(&mut to_hook, 0.99);
    row(
        "One trap to a webhook",
        format!("median {median:.1} ms, 99th percentile {tail:.1} ms"),
    );
    row(
        "One duplicate to disk and on to a feed",
        format!("99th percentile {:.0} ms", percentile(&mut to_feed, 0.99)),
    );
    let used = cpu_seconds(daemon.pid()) - cpu;
    let memory = mebibytes(daemon.pid(), "VmRSS");
    row(
        "Idle after that",
        format!(
            "{memory:.1} MiB; {:.0} ms of processor time in 15 s",
            used * 1e3
        ),
    );
}

/// The slowest of ten requests for a page of events, in milliseconds.
fn slowest_page(daemon: &Daemon, query: &str) -> f64 {
    let mut spans = Vec::new();
    for _ in 0..10 {
        let asked = Instant::now();
        let (status, _) = daemon.get(&format!("/api/v1/events?limit=100{query}"));
        spans.push(asked.elapsed());
        assert_eq!(status, 200);
    }
    percentile(&mut spans, 1.0)
}

pub fn history() {
    let daemon = Daemon::start(ALERTS);
    Load {
        longest: Duration::from_secs(200),
        ..Load::steady(200_000, 50)
    }
    .play_links(daemon.address, LINK_DOWN, 100, Variety::Repeats);
    settle(daemon.pid(), &daemon.home.path("alerts.jsonl"));

    let latest = slowest_page(&daemon, "");
    let one_device = slowest_page(&daemon, "&device=127.1.0.7");
    let none = slowest_page(&daemon, "&text=nowhere");
    row(
        &format!(
            "A page of 100 from {} events",
            daemon.metric("trapline_events_total")
        ),
        format!(
            "the latest {latest:.0} ms, one device's {one_device:.0} ms, a search that finds nothing {none:.0} ms (slowest of ten)"
        ),
    );
}

fn warnings_seen(node: &Daemon) -> u64 {
    let (_, body) = node.get("/api/v1/activity");
    let activity: serde_json::Value = serde_json::from_str(&body).unwrap();
    let minutes = activity["minutes"].as_array().unwrap();
    minutes
        .iter()
        .map(|minute| minute["warning"].as_u64().unwrap())
        .sum()
}

pub fn cluster() {
    if std::env::var_os("TRAPLINE_PEERS").is_none() {
        return row("Three nodes", "not run: TRAPLINE_PEERS is not set".into());
    }

    let mut nats = Nats::new(3, "");
    nats.start_all();
    let nodes = ["a", "b", "c"].map(|node| Daemon::start(&format!("{ALERTS}{}", nats.table(node))));
    let holder = eventually("a holder", || {
        nodes
            .iter()
            .position(|node| node.log().contains("now holds the partitions"))
    });

    let started = Instant::now();
    let load = Load::steady(40_000, 10);
    let Played { sent, .. } = load.play_links(nodes[0].address, LINK_DOWN, 100, Variety::Repeats);
    eventually("every node to have every event", || {
        (warnings_seen(&nodes[2]) >= sent).then_some(())
    });
    let rate = sent as f64 / started.elapsed().as_secs_f64();

    let micros = nodes
        .each_ref()
        .map(|node| format!("{:.0}", cpu_seconds(node.pid()) * 1e6 / sent as f64));
    row(
        "Three nodes and three NATS servers, all on this machine",
        format!(
            "{rate:.0} traps/s; µs a trap: {} (the first receives, number {} holds); {:.0} informs/s",
            micros.join(", "),
            holder + 1,
            inform_rate(&nodes[0])
        ),
    );
}
