//! Traps that wait for their device's names, and what asking costs the device.

use std::time::Duration;

use crate::{
    api::{Api, FILE_TARGET, column},
    support::{
        Daemon, Trap, eventually,
        switch::{Behaviour, Switch},
    },
};

#[test]
fn an_inform_that_waits_for_a_mute_device_is_answered_and_outlasts_a_crash() {
    let switch = Switch::at([127, 0, 0, 1]);
    switch.behave(Behaviour::Mute);
    let daemon = Daemon::start(&(switch.poll_table() + FILE_TARGET));
    let sender = switch.sender(&daemon);
    for trap in [Trap::link_down(1), Trap::link_down(2), Trap::link_up(1)] {
        assert!(sender.try_inform(&trap, 7, Duration::from_secs(60)));
    }

    let daemon = daemon.kill().start();
    let events = daemon.await_items("events", 3);
    assert_eq!(column(&events, "outcome"), ["cleared", "raised", "raised"]);
    assert_eq!(column(&daemon.items("alerts"), "key"), ["link/2"]);
}

#[test]
fn a_storm_of_traps_causes_no_more_requests_than_a_few_surveys() {
    let switch = Switch::at([127, 0, 0, 1]);
    switch.name("floor-2").port(1, "Gi0/1");
    let daemon = Daemon::start(&(switch.poll_table() + FILE_TARGET));
    let sender = switch.sender(&daemon);
    sender.inform(&Trap::link_up(1));
    daemon.await_items("events", 1);
    let survey = eventually("a survey", || {
        let is_done = daemon.items("devices")[0]["name"] == "floor-2";
        is_done.then(|| switch.requests().len())
    });

    // Each is about a port that the device does not have.
    for port in 100..600 {
        sender.inform(&Trap::link_up(port));
    }
    daemon.await_items("events?limit=1000", 501);
    assert!(
        switch.requests().len() <= 6 * survey.max(10),
        "{survey}, {}",
        switch.requests().len()
    );
}

#[test]
fn a_device_that_answers_is_not_called_silent() {
    let switch = Switch::at([127, 0, 0, 1]);
    switch.name("floor-2");
    let device = "[[device]]\naddress = '127.0.0.1'\nexpect_every = '1s'\n";
    let daemon = Daemon::start(&(switch.poll_table() + device + FILE_TARGET));
    eventually("three questions after its life", || {
        let requests = switch.requests();
        let probes = requests
            .iter()
            .filter(|asked| asked.oids == ["1.3.6.1.2.1.1.3.0"]);
        (probes.count() >= 3).then_some(())
    });
    assert_eq!(daemon.items("alerts").len(), 0);

    switch.behave(Behaviour::Mute);
    assert_eq!(
        column(&daemon.await_items("alerts", 1), "key"),
        ["trapline/device-silent"]
    );
}
