//! A refusal that may be about the message, or about every message.

use super::*;

fn hook() -> World {
    World::new(vec![route("hook", 31)])
}

#[test]
fn an_outage_of_any_length_makes_no_dead_letter() {
    for outage in ["1ms", "1s", "2s", "5s", "20s", "3m", "1h", "23h"] {
        for messages in [1, 2, 3, 50] {
            let mut world = hook();
            world.answer_all(denied(Probing::Usual));
            world.storm(0..messages, Warning);
            world.wait(outage);
            world.answer_all(Ok(()));
            world.wait("31s");

            assert_eq!(world.dead(), [""; 0], "{messages} in {outage}");
            assert_eq!(world.taken("hook").len(), messages as usize);
        }
    }
}

#[test]
fn an_outage_that_ends_between_two_messages_makes_no_dead_letter() {
    let mut world = hook();
    let is_over = std::cell::Cell::new(false);
    world.answer = Box::new(move |_, _| {
        if is_over.replace(true) {
            Ok(())
        } else {
            denied(Probing::Usual)
        }
    });
    world.storm(0..3, Warning);
    world.wait("1ms");

    assert_eq!(
        world.said("hook"),
        ["firing port/1", "firing port/0", "firing port/2"]
    );
}

#[test]
fn a_message_that_alone_is_denied_dies_within_seconds_and_its_resolution_follows() {
    let mut world = hook();
    world.answer = Box::new(|_, message| match message.summary.as_str() {
        "raise bad" => denied(Probing::Usual),
        _ => Ok(()),
    });
    world.trap(Raise, "bad", Warning);
    world.trap(Clear, "bad", Info);
    world.trap(Raise, "good", Warning);
    world.wait("1ms");
    assert_eq!(world.said("hook"), ["firing good"]);
    world.wait("2s");

    assert_eq!(world.dead(), ["raise bad"]);
    assert_eq!(world.said("hook"), ["firing good", "resolved bad"]);
}

#[test]
fn a_lone_denied_message_waits_until_another_is_taken() {
    let mut world = hook();
    world.answer_bad(denied(Probing::Usual));
    world.trap(Raise, "bad", Warning);
    world.wait("2h");
    assert!(world.dead().is_empty());

    world.trap(Raise, "good", Warning);
    world.wait("32s");
    assert_eq!(world.dead(), ["raise bad"]);
    assert_eq!(world.said("hook"), ["firing good"]);

    // The target is well, though the last thing that it did was to deny a message.
    world.wait("1h");
    assert!(world.engine.outbox().targets()[0].failing().is_none());
}

#[test]
fn several_bad_messages_in_a_row_all_die() {
    let mut world = hook();
    world.answer_bad(denied(Probing::Usual));
    for number in 0..4 {
        world.trap(Raise, &format!("bad/{number}"), Warning);
    }
    world.trap(Raise, "good", Warning);
    world.wait("8s");
    assert_eq!(world.said("hook"), ["firing good"]);

    world.wait("12s");
    assert_eq!(world.dead().len(), 4);
}

#[test]
fn a_denied_notice_does_not_hold_up_the_next_under_its_key() {
    let mut world = hook();
    world.answer_bad(denied(Probing::Usual));
    for summary in ["bad", "good"] {
        let mut notice = reading(Notify, "log", Info);
        notice.verdict.summary = summary.into();
        world.hear(notice);
    }
    world.wait("1ms");
    assert_eq!(world.said("hook"), ["notice log"]);

    world.wait("2s");
    assert_eq!(world.dead(), ["bad"]);
}

#[test]
fn only_the_bad_message_of_a_batch_dies() {
    let refused = Err(Failure::Refused {
        cause: "400".into(),
    });
    for failure in [denied(Probing::Usual), refused] {
        let pace = Pace {
            batch: 64,
            ..Pace::UNLIMITED
        };
        let mut world = World::new(vec![Route {
            pace,
            ..route("hook", 31)
        }]);
        world.answer_bad(failure);
        world.storm(0..40, Warning);
        world.trap(Raise, "bad", Warning);
        world.storm(40..100, Warning);
        world.wait("10s");

        assert_eq!(world.dead(), ["raise bad"]);
        assert_eq!(world.taken("hook").len(), 100);
    }
}

#[test]
fn a_quota_that_lets_one_message_through_now_and_then_kills_none() {
    for messages in [5, 500] {
        let mut world = hook();
        world.storm(0..messages, Warning);
        for _ in 0..3 {
            world.answer_all(denied(Probing::Usual));
            world.wait("1h");

            let is_spent = std::cell::Cell::new(false);
            world.answer = Box::new(move |_, _| {
                if is_spent.replace(true) {
                    denied(Probing::Usual)
                } else {
                    Ok(())
                }
            });
            world.wait("1m");
        }

        assert_eq!(world.taken("hook").len(), 3);
        assert!(world.dead().is_empty());
    }
}

#[test]
fn probes_slow_down_to_30_seconds_or_to_15_minutes() {
    for (probing, longest) in [(Probing::Usual, "30s"), (Probing::Sparing, "15m")] {
        let mut world = hook();
        world.answer_all(denied(probing));
        world.trap(Raise, "fan", Warning);
        world.wait("3h");

        let tries = world.tries.windows(2);
        let gaps: Vec<_> = tries.map(|pair| pair[1].0.tick - pair[0].0.tick).collect();
        assert!(gaps[0] <= span("1s"));
        assert!(gaps.iter().all(|gap| *gap <= span(longest)));
        assert!(gaps[12..].iter().all(|gap| *gap >= span(longest) * 3 / 4));
    }
}

#[test]
fn a_target_that_denies_everything_is_reported_and_keeps_each_message_for_a_day() {
    let mut world = World::new(vec![route("hook", 4), route("pager", 8)]);
    world.answer = Box::new(|to, _| match to {
        "hook" => denied(Probing::Usual),
        _ => Ok(()),
    });
    world.trap(Raise, "first", Warning);
    world.wait("12h");
    assert_eq!(world.said("pager"), ["firing trapline/target-failing/hook"]);

    world.trap(Raise, "second", Warning);
    world.wait("11h59m");
    assert!(world.dead().is_empty());
    world.wait("2m");
    assert_eq!(world.dead(), ["raise first"]);

    world.answer_all(Ok(()));
    world.wait("31s");
    assert_eq!(world.said("hook"), ["firing second"]);
}

#[test]
fn a_denial_at_the_end_of_a_long_outage_kills_nothing() {
    let mut world = hook();
    world.storm(0..3, Warning);
    for (answer, how_long) in [
        (denied(Probing::Usual), "5s"),
        (down(), "2d"),
        (denied(Probing::Usual), "1m"),
        (Ok(()), "1m"),
    ] {
        world.answer_all(answer);
        world.wait(how_long);
    }
    assert_eq!(world.taken("hook").len(), 3);
}

#[test]
fn a_message_that_had_failed_otherwise_survives_its_first_denial() {
    let mut world = World::new(vec![route("hook", 31)]);
    world.answer_bad(server_error());
    world.trap(Raise, "bad", Critical);
    world.wait("2m");

    // The target takes one other message, and then begins to deny all.
    let has_taken_one = std::cell::Cell::new(false);
    world.answer = Box::new(move |_, message| match message.summary.as_str() {
        _ if has_taken_one.get() => denied(Probing::Usual),
        "raise bad" => server_error(),
        _ => {
            has_taken_one.set(true);
            Ok(())
        }
    });
    world.trap(Raise, "good", Critical);
    world.wait("2m");

    world.answer_all(Ok(()));
    world.wait("1m");
    assert_eq!(world.said("hook"), ["firing good", "firing bad"]);
}

#[test]
fn a_quota_or_a_proxy_that_denies_every_other_try_makes_no_dead_letter() {
    for refill in ["2s", "20s", "0s"] {
        let mut world = World::new(vec![route("hook", 31)]);
        let has_room = std::rc::Rc::new(std::cell::Cell::new(true));
        let room = has_room.clone();
        world.answer = Box::new(move |_, _| {
            // With no time to refill, the two servers behind a proxy take turns.
            let is_taken = room.replace(refill == "0s" && !room.get());
            if is_taken {
                Ok(())
            } else {
                denied(Probing::Usual)
            }
        });

        world.storm(0..8, Warning);
        for _ in 0..2_000 {
            world.wait("100ms");
            let last = world.tries.iter().rfind(|(.., is_taken)| *is_taken);
            let is_refilled = last.is_some_and(|(at, ..)| world.now.tick - at.tick >= span(refill));
            has_room.set(has_room.get() || (is_refilled && refill != "0s"));
            world.wait("200ms");
        }
        assert_eq!(world.dead(), [""; 0], "{refill}");
        assert_eq!(world.said("hook").len(), 8, "{refill}");
    }
}
