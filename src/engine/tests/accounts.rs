//! Queues that share a log-in.

use super::*;
use crate::outbox::Account;

/// Two targets of four recipients each, on one account.
fn mail() -> Vec<Route> {
    let account = Account {
        name: "noc@smtp.example.net".into(),
        sessions: 3,
        rate_limit: Some(RateLimit {
            count: 30,
            period: span("1m"),
        }),
    };
    let target = |name: &str, first: u32| Route {
        account: Some(account.clone()),
        recipients: (first..first + 4)
            .map(|number| number.to_string().into())
            .collect(),
        ..route(name, 31)
    };
    vec![target("day", 0), target("night", 4)]
}

fn recipients() -> impl Iterator<Item = String> {
    (0..8).map(|number| number.to_string())
}

#[test]
fn an_account_has_no_more_sessions_than_it_may_and_its_queues_take_turns() {
    let mut world = World::new(mail());
    world.storm(0..2, Warning);

    let mut sending = world.engine.advance(world.now);
    let mut order = Vec::new();
    assert_eq!(sending.len(), 3);
    while !sending.is_empty() {
        let Dispatch { ticket, .. } = sending.remove(0);
        world.engine.report_send(world.now, &ticket, &Ok(()));
        order.push(ticket.recipient.unwrap().to_string());

        sending.extend(world.engine.advance(world.now));
        assert!(sending.len() <= 3);
    }
    assert_eq!(order, Vec::from_iter(recipients().chain(recipients())));
}

#[test]
fn an_accounts_rate_limit_holds_across_targets_and_restarts_and_the_rest_folds() {
    let mut world = World::new(mail());
    for port in 0..100 {
        world.storm(port..port + 1, Warning);
        world.wait("500ms");
        if port % 25 == 10 {
            world.restart("1s", mail());
        }
    }
    world.wait("1m");

    let mut runs = world.tries.windows(31);
    assert!(runs.all(|run| run[30].0.tick - run[0].0.tick >= span("1m")));
    for recipient in recipients() {
        assert_eq!(world.accounted_for(&recipient), 100);
        assert!(world.taken(&recipient).len() <= 6);
    }
}

#[test]
fn a_failed_log_in_has_one_back_off_for_the_whole_account() {
    let mut world = World::new(mail());
    world.answer_all(denied(Probing::Sparing));
    world.storm(0..2, Warning);
    world.wait("1m");
    assert!(world.tries.len() <= 7, "{}", world.tries.len());

    world.wait("1h");
    world.tries.clear();
    world.wait("1h");
    assert!((4..=6).contains(&world.tries.len()));

    world.answer_all(Ok(()));
    world.wait("20m");
    for recipient in recipients() {
        let said = world.said(&recipient);
        assert!(world.accounted_for(&recipient) >= 2, "{said:?}");
    }
    assert!(world.dead().is_empty());
}

#[test]
fn a_recipient_who_is_always_denied_holds_up_no_other() {
    let mut world = World::new(mail());
    world.answer = Box::new(|to, _| match to {
        "0" => denied(Probing::Usual),
        _ => Ok(()),
    });
    for port in 0..4 {
        world.storm(port..port + 1, Warning);
        world.wait("1ms");
        assert_eq!(world.taken("1").len(), port as usize + 1);
        world.wait("1m");
    }
}
