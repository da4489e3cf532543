//! Pacing that must hold through a restart, or a change of a cluster's holder.

use super::*;

fn three_an_hour() -> Vec<Route> {
    let pace = Pace::UNLIMITED.limited_to(RateLimit {
        count: 3,
        period: span("1h"),
    });
    vec![Route {
        pace,
        ..route("sms", 31)
    }]
}

fn hook() -> Vec<Route> {
    vec![route("hook", 31)]
}

#[test]
fn a_rate_limit_holds_through_restarts() {
    let mut world = World::new(three_an_hour());
    for run in 0..3 {
        world.storm(run * 3..run * 3 + 3, Warning);
        world.wait("1m");
        world.restart("1s", three_an_hour());
    }
    world.wait("50m");
    assert_eq!(world.taken("sms").len(), 3);

    world.wait("10m");
    assert_eq!(world.accounted_for("sms"), 9);
}

#[test]
fn a_high_rate_limit_is_never_passed_and_its_record_stays_small() {
    let limit = RateLimit {
        count: 1_000,
        period: span("1m"),
    };
    let pace = Pace {
        folds: false,
        ..Pace::UNLIMITED.limited_to(limit)
    };
    let routes = vec![Route {
        pace,
        ..route("hook", 31)
    }];
    let mut world = World::new(routes.clone());
    for step in 0..150 {
        world.storm(step * 8..step * 8 + 8, Warning);
        world.wait("300ms");
    }
    world.restart("1s", routes);
    world.wait("1m");

    assert_eq!(world.tries.len(), 1_200);
    let mut runs = world.tries.windows(1_001);
    assert!(runs.all(|run| run[1_000].0.tick - run[0].0.tick >= span("1m")));
    let pacing = world.engine.outbox().pacing_items().next();
    assert!(serde_json::to_string(&pacing).unwrap().len() < 1_500);
}

#[test]
fn a_new_holder_counts_each_send_of_the_old_one_once() {
    let mut world = World::new(three_an_hour());
    let mut follower = World::new(three_an_hour());
    world.storm(0..2, Warning);
    world.wait("1m");
    follower.now = world.now;
    for record in world.engine.take_records(world.now) {
        follower.engine.mirror(world.now, record);
    }
    follower.engine.continue_after(world.engine.last_id());

    for port in 2..5 {
        follower.storm(port..port + 1, Warning);
        follower.wait("1m");
    }
    assert_eq!(follower.said("sms"), ["firing port/2"]);
}

#[test]
fn a_services_wait_holds_through_a_restart_and_ends_at_a_reload() {
    let mut world = World::new(hook());
    world.answer_all(Err(Failure::Deferred {
        cause: "429".into(),
        wait: Some(span("30m")),
    }));
    world.trap(Raise, "fan", Warning);
    world.wait("1m");
    world.restart("1s", hook());
    world.wait("10m");
    assert_eq!(world.tries.len(), 1);

    world.engine.end_asked_waits(world.now);
    world.wait("1s");
    assert_eq!(world.tries.len(), 2);
}

#[test]
fn a_restart_gets_one_try_of_a_failed_log_in() {
    let mut world = World::new(hook());
    world.answer_all(denied(Probing::Sparing));
    world.trap(Raise, "fan", Warning);
    world.wait("1h");
    world.tries.clear();

    world.restart("1s", hook());
    world.wait("2s");
    assert_eq!(world.tries.len(), 1);
    world.wait("10m");
    assert_eq!(world.tries.len(), 1);
}

#[test]
fn the_day_for_which_denied_messages_are_kept_runs_through_restarts() {
    let mut world = World::new(hook());
    world.answer_all(denied(Probing::Usual));
    world.trap(Raise, "fan", Warning);
    for _ in 0..3 {
        world.wait("7h");
        world.restart("1s", hook());
    }
    world.wait("2h59m");
    assert!(world.dead().is_empty());

    world.wait("2m");
    assert_eq!(world.dead(), ["raise fan"]);
}

#[test]
fn the_pacing_of_a_target_that_is_gone_is_deleted() {
    let mut world = World::new(three_an_hour());
    world.trap(Raise, "fan", Warning);
    world.wait("1s");
    let pacings = |world: &World| {
        world
            .saved
            .keys()
            .filter(|key| matches!(key, Key::Cursor(_)))
            .count()
    };

    world.restart("1s", hook());
    assert_eq!(pacings(&world), 1);
    world.restart("1s", hook());
    assert_eq!(pacings(&world), 0);
}
