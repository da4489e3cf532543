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
    world.wait("1s");
    world.tries.clear();
    world.wait("1m");
    assert_eq!(
        world.said("am"),
        ["firing port/3", "firing port/2", "firing port/1"]
    );
}
