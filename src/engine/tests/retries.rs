//! Retries, messages that step aside, and dead letters.

use super::*;

#[test]
fn retries_back_off_keep_their_id_and_their_order() {
    let mut world = World::new(vec![route("hook", 1)]);
    world.answer = Box::new(|_, _| down());
    world.trap(Raise, "fan", Critical);
    world.trap(Clear, "fan", Info);
    world.wait("4m");
    let gaps: Vec<_> = world
        .tries
        .windows(2)
        .map(|pair| pair[1].0.tick - pair[0].0.tick)
        .collect();
    assert!(
        gaps[0] <= span("1001ms")
            && gaps[4] > span("11s")
            && gaps.iter().all(|gap| *gap <= span("30001ms"))
    );
    assert!(
        world
            .tries
            .iter()
            .all(|(_, _, message, _)| message.id == world.tries[0].2.id)
    );
    world.answer = Box::new(|_, _| Ok(()));
    world.wait("31s");
    assert_eq!(world.said("hook"), ["firing fan", "resolved fan"]);
}

#[test]
fn a_services_own_wait_is_obeyed() {
    let mut world = World::new(vec![route("hook", 1)]);
    world.answer = Box::new(|_, _| {
        Err(Failure::Deferred {
            cause: "429".into(),
            wait: Some(span("2m")),
        })
    });
    world.trap(Notify, "a", Info);
    world.wait("2m");
    assert_eq!(world.tries.len(), 1);
    world.wait("1s");
    assert_eq!(world.tries.len(), 2);
}

#[test]
fn a_message_that_is_always_deferred_holds_up_only_its_own_alert() {
    let mut world = World::new(vec![route("hook", 1)]);
    world.answer = Box::new(|_, message| match message.summary.as_str() {
        "raise bad" => Err(Failure::Deferred {
            cause: "500".into(),
            wait: None,
        }),
        _ => Ok(()),
    });
    world.trap(Raise, "bad", Info);
    world.trap(Clear, "bad", Info);
    world.trap(Raise, "good", Info);
    world.wait("2m");
    assert_eq!(world.said("hook"), ["firing good"]);
}

#[test]
fn the_first_message_of_an_outage_follows_as_soon_as_another_is_taken() {
    let mut world = World::new(vec![route("hook", 1)]);
    world.answer = Box::new(|_, _| {
        Err(Failure::Deferred {
            cause: "503".into(),
            wait: None,
        })
    });
    world.trap(Raise, "first", Info);
    world.wait("32s");
    assert_eq!(world.tries.len(), 6);
    world.answer = Box::new(|_, _| Ok(()));
    world.trap(Raise, "second", Info);
    world.wait("31s");
    assert_eq!(world.said("hook"), ["firing second", "firing first"]);
}

#[test]
fn a_refusal_is_a_dead_letter_for_that_recipient_alone_and_can_be_resent() {
    let mut world = World::new(vec![Route {
        recipients: vec!["a@x".into(), "b@x".into()],
        ..route("mail", 1)
    }]);
    world.answer = Box::new(|to, _| {
        if to == "a@x" {
            Err(Failure::Refused {
                cause: "550".into(),
            })
        } else {
            Ok(())
        }
    });
    world.trap(Notify, "login", Info);
    world.wait("1m");
    let letters: Vec<_> = world
        .engine
        .outbox()
        .dead_letters()
        .map(|letter| letter.id)
        .collect();
    assert_eq!(
        (
            letters.len(),
            world.said("a@x").len(),
            world.said("b@x").len()
        ),
        (1, 0, 1)
    );

    world.answer = Box::new(|_, _| Ok(()));
    world
        .engine
        .operate(
            world.now,
            Operation::Resend {
                letter: letters[0],
                to: None,
            },
        )
        .unwrap();
    world.wait("1s");
    assert_eq!(
        (
            world.taken("a@x"),
            world.engine.outbox().dead_letters().len()
        ),
        (world.taken("b@x"), 0)
    );
}

#[test]
fn a_failing_target_is_told_of_to_the_others() {
    let mut world = World::new(vec![route("broken", 1), route("pager", 8)]);
    world.answer = Box::new(|to, _| if to == "broken" { down() } else { Ok(()) });
    world.trap(Notify, "login", Info);
    world.wait("4m59s");
    assert!(world.said("pager").is_empty());
    world.wait("1h");
    assert_eq!(
        world.taken("pager")[0].summary,
        "Target broken has been failing for 5m: connection refused"
    );
    world.answer = Box::new(|_, _| Ok(()));
    world.wait("1m");
    assert_eq!(
        world.said("pager"),
        [
            "firing trapline/target-failing/broken",
            "resolved trapline/target-failing/broken"
        ]
    );
    assert_eq!(world.said("broken"), ["notice login"]);
}

#[test]
fn messages_that_always_fail_step_aside_however_they_fail() {
    let busy = Err(Failure::Deferred {
        cause: "503".into(),
        wait: Some(span("2s")),
    });
    for failure in [down(), server_error(), busy] {
        let mut world = World::new(vec![route("hook", 31)]);
        world.answer_bad(failure);
        for number in 0..8 {
            world.trap(Raise, &format!("bad/{number}"), Warning);
        }
        world.trap(Raise, "psu", Critical);
        world.storm(0..20, Warning);
        world.wait("32s");
        assert_eq!(world.said("hook")[0], "firing psu");

        world.wait("2m");
        assert_eq!(world.taken("hook").len(), 21);

        world.answer_all(Ok(()));
        world.wait("2m");
        assert_eq!(world.taken("hook").len(), 29);
    }
}

#[test]
fn a_message_that_is_known_to_fail_delays_no_later_one() {
    let mut world = World::new(vec![route("hook", 31)]);
    world.answer_bad(down());
    world.trap(Raise, "bad", Warning);
    world.trap(Raise, "good", Warning);
    world.wait("1h");

    for port in 0..20 {
        world.storm(port..port + 1, Warning);
        world.wait("1002ms");
        assert_eq!(world.taken("hook").len(), port as usize + 2);
        world.wait("17s");
    }
}

#[test]
fn a_digest_that_always_fails_steps_aside_and_has_no_false_last_word() {
    let mut world = World::new(vec![chat()]);
    world.answer = Box::new(|_, message| match message.status {
        Status::Digest => server_error(),
        _ => Ok(()),
    });
    world.storm(0..30, Critical);
    world.trap(Clear, "port/1", Info);
    world.wait("1s");
    world.trap(Clear, "port/0", Info);
    world.trap(Raise, "port/1", Critical);
    world.wait("1m");
    assert_eq!(world.said("chat"), ["firing port/1", "resolved port/0"]);

    world.answer_all(Ok(()));
    world.wait("1m");
    let items = &world.taken("chat")[2].digest.as_ref().unwrap().items;
    let news = items.iter().filter(|item| !item.superseded);
    let keys: Vec<_> = news.map(|item| item.key.to_string()).collect();
    assert_eq!(keys, Vec::from_iter((2..30).map(|n| format!("port/{n}"))));
}

#[test]
fn a_target_that_takes_no_connection_gets_its_backlog_in_order() {
    let mut world = World::new(vec![route("hook", 4)]);
    world.answer_all(Err(Failure::Offline {
        cause: "cannot connect".into(),
    }));
    world.storm(0..10, Warning);
    world.wait("1h");

    world.answer_all(Ok(()));
    world.wait("31s");
    let in_order = (0..10).map(|port| format!("firing port/{port}"));
    assert_eq!(world.said("hook"), Vec::from_iter(in_order));
}
