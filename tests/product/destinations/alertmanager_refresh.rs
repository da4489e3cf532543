//! The real Alertmanager must neither end a live fault, nor miss a resolution.

use std::{
    sync::atomic::{AtomicBool, Ordering},
    thread,
    time::Duration,
};

use jiff::{SignedDuration, Timestamp};
use serde_json::Value;

use super::{
    alertmanager::Alertmanager,
    fixtures::{Fault, configure, home},
};
use crate::support::{Receiver, Reply, Trap, eventually, fetch};

/// Passes each request's alerts on, once `on_the_way` has had them.
fn proxy(real: &Alertmanager, on_the_way: impl Fn(&mut Value) + Send + Sync + 'static) -> Receiver {
    let address = real.address;
    let proxy = Receiver::start();
    proxy.answer(move |request| {
        let mut alerts = request.json();
        on_the_way(&mut alerts);

        let json = [("Content-Type", "application/json")];
        let reply = fetch(
            address,
            "POST",
            "/api/v2/alerts",
            &json,
            &alerts.to_string(),
        );
        Reply::new(reply.status, &reply.body)
    });
    proxy
}

#[test]
#[ignore = "needs Alertmanager"]
fn a_steady_stream_of_notices_ends_no_open_alert() {
    let home = home("");
    let real = Alertmanager::start(&home, "127.0.0.1:0");
    let far = proxy(&real, |_| thread::sleep(Duration::from_millis(100)));
    configure(
        &home,
        &(far.target("am", "alertmanager") + "refresh = '2s'"),
    );
    let daemon = home.start();
    daemon.sender().inform(&Fault::Critical.trap(1, "Hot"));
    real.await_firing(&["fault critical: Hot"]);

    let is_over = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            let sender = daemon.sender();
            for number in (0..1_000).take_while(|_| !is_over.load(Ordering::Relaxed)) {
                sender.trap(&Trap::notice(&format!("Line {number}")));
                thread::sleep(Duration::from_millis(40));
            }
        });
        real.assert_keeps_firing("fault critical: Hot");
        is_over.store(true, Ordering::Relaxed);
    });
}

#[test]
#[ignore = "needs Alertmanager"]
fn a_rate_limit_ends_no_open_alert() {
    let home = home("");
    let real = Alertmanager::start(&home, "127.0.0.1:0");
    configure(&home, &(real.target("2s") + "\nrate_limit = '1/1h'"));
    let daemon = home.start();
    daemon.sender().inform(&Fault::Critical.trap(1, "Hot"));
    real.await_firing(&["fault critical: Hot"]);

    daemon.sender().inform(&Fault::Warning.trap(2, "Warm"));
    real.assert_keeps_firing("fault critical: Hot");
    assert_eq!(real.firing().len(), 1);
}

#[test]
#[ignore = "needs Alertmanager"]
fn a_resolution_counts_at_once_where_the_clock_is_behind() {
    let home = home("");
    let real = Alertmanager::start(&home, "127.0.0.1:0");
    let behind = proxy(&real, |alerts| {
        for alert in alerts.as_array_mut().unwrap() {
            for field in ["startsAt", "endsAt"] {
                let time: Timestamp = alert[field].as_str().unwrap().parse().unwrap();
                alert[field] = (time + SignedDuration::from_secs(1)).to_string().into();
            }
        }
    });
    configure(&home, &behind.target("am", "alertmanager"));
    let daemon = home.start();
    daemon.sender().inform(&Fault::Critical.trap(1, "Hot"));
    real.await_firing(&["fault critical: Hot"]);

    daemon.sender().inform(&Fault::Repaired.trap(1, "Cool"));
    eventually("the resolution to be taken", || {
        let mut taken = behind.taken().into_iter();
        taken.find(|request| request.body.contains("resolved"))
    });
    assert_eq!(real.firing(), [""; 0]);
}

#[test]
#[ignore = "needs Alertmanager"]
fn a_resolution_outlives_a_restart_of_alertmanager() {
    let home = home("");
    let people = Receiver::start();
    // The interval is so long that the first run never passes the resolution on.
    let config = format!(
        "route: {{receiver: hook, group_wait: 0s, group_interval: 1h}}\n\
         receivers: [{{name: hook, webhook_configs: [{{url: '{}'}}]}}]",
        people.url()
    );
    let real = Alertmanager::start_with(&home, "127.0.0.1:0", &config);
    configure(&home, &real.target("2s"));
    let daemon = home.start();
    daemon.sender().inform(&Fault::Critical.trap(1, "Hot"));
    assert_eq!(people.messages(1)[0]["status"], "firing");

    daemon.sender().inform(&Fault::Repaired.trap(1, "Cool"));
    real.await_firing(&[]);
    let address = real.address.to_string();
    real.peer.stop();

    let _real = Alertmanager::start_with(&home, &address, &config);
    assert_eq!(people.messages(2)[1]["status"], "resolved");
}
