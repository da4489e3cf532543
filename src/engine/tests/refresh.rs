//! Sending alerts again, to a service that forgets them.

use super::*;

#[test]
fn open_alerts_are_sent_again_to_a_service_that_forgets() {
    let pace = Pace {
        refresh: Some(span("1m")),
        batch: 2,
        folds: false,
        ..Pace::UNLIMITED
    };
    let mut world = World::new(vec![Route {
        pace,
        ..route("am", 1)
    }]);
    world.wait("1s");
    world.storm(0..4, Warning);
    world.trap(Clear, "port/0", Info);
    world.wait("5m");
    world.tries.clear();
    world.wait("1m");
    assert_eq!(
        world.said("am"),
        ["firing port/1", "firing port/2", "firing port/3"]
    );
}

fn forgetful(every: &str) -> Route {
    let pace = Pace {
        refresh: Some(span(every)),
        batch: 4,
        folds: false,
        ..Pace::UNLIMITED
    };
    Route {
        pace,
        ..route("am", 31)
    }
}

impl World {
    /// The longest time for which the service heard nothing of an alert, up to now.
    fn longest_silence(&self, summary: &str) -> Duration {
        let heard = self
            .tries
            .iter()
            .filter(|(_, _, message, taken)| *taken && message.summary == summary);
        let mut ticks: Vec<_> = heard.map(|(at, ..)| at.tick).collect();
        ticks.push(self.now.tick);
        ticks
            .windows(2)
            .map(|pair| pair[1] - pair[0])
            .max()
            .unwrap()
    }
}

#[test]
fn refreshes_wait_for_no_rate_limit_and_announce_nothing_ahead_of_it() {
    let mut route = forgetful("2s");
    route.pace = route.pace.limited_to(RateLimit {
        count: 1,
        period: span("1h"),
    });
    let mut world = World::new(vec![route]);
    world.trap(Raise, "fan", Warning);
    world.wait("1s");

    world.trap(Raise, "psu", Critical);
    world.trap(Clear, "fan", Info);
    world.trap(Raise, "fan", Warning);
    world.wait("10m");
    assert!(world.longest_silence("raise fan") <= span("2s"));
    assert!(world.said("am").iter().all(|said| said == "firing fan"));
}

#[test]
fn refreshes_and_messages_both_go_while_a_slow_service_has_a_backlog() {
    let mut world = World::new(vec![forgetful("2s")]);
    world.storm(0..100, Warning);
    world.wait("1s");
    for number in 0..1_000 {
        world.trap(Notify, &format!("log/{number}"), Info);
    }

    // Each send takes 100 ms, so one round takes longer than `refresh`.
    for _ in 0..300 {
        let sends = world.engine.advance(world.now);
        world.now = world.now + span("100ms");
        for Dispatch { ticket, deliveries } in sends {
            for delivery in deliveries {
                world
                    .tries
                    .push((world.now, "am".into(), (*delivery.message).clone(), true));
            }
            world.engine.report_send(world.now, &ticket, &Ok(()));
        }
    }

    assert!(world.longest_silence("raise port/0") < span("5s"));
    assert!(world.said("am").contains(&"notice log/200".into()));
}

#[test]
fn an_alert_that_the_service_cannot_take_costs_the_others_no_refresh() {
    for failure in [denied(Probing::Usual), server_error(), down()] {
        let mut world = World::new(vec![forgetful("2s")]);
        world.storm(0..5, Warning);
        world.trap(Raise, "bad", Warning);
        world.storm(5..10, Warning);
        world.wait("1s");

        world.answer_bad(failure);
        world.trap(Notify, "bad-notice", Info);
        world.wait("5m");
        for port in 0..10 {
            assert!(world.longest_silence(&format!("raise port/{port}")) <= span("4s"));
        }
        assert!(world.tries.len() < 5_000);
    }
}

#[test]
fn a_resolution_is_repeated_for_five_minutes_unless_it_is_raised_again() {
    let mut world = World::new(vec![forgetful("1h")]);
    world.storm(0..2, Warning);
    world.trap(Clear, "port/0", Info);
    world.trap(Clear, "port/1", Info);
    world.wait("1m");
    world.storm(1..2, Warning);
    world.wait("3m");

    world.tries.clear();
    world.wait("1m");
    assert_eq!(world.said("am"), ["resolved port/0"; 3]);
    world.tries.clear();
    world.wait("30m");
    assert!(world.tries.is_empty());
}

#[test]
fn everything_is_refreshed_as_soon_as_an_outage_ends() {
    let mut world = World::new(vec![forgetful("1h")]);
    world.trap(Raise, "fan", Warning);
    world.wait("1m");
    world.answer_all(down());
    world.trap(Notify, "login", Info);
    world.wait("2s");

    world.tries.clear();
    world.answer_all(Ok(()));
    world.wait("5s");
    assert_eq!(world.said("am"), ["notice login", "firing fan"]);
}
