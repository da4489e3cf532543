//! The engine on virtual time.

mod reconcile;

use std::time::Duration;

use super::*;
use crate::{
    alerts::tests::{arrival, reading, span},
    model::{
        Action::{self, *},
        Classes, Id, Ids, Keyword, Message, Moment, Outcome, Reading,
        Severity::{self, *},
        Status, Trap,
    },
    outbox::{Failure, Pace, RateLimit, Route},
    records::Disposition,
    rules::Condition,
};

pub fn route(name: &str, mask: u8) -> Route {
    Route {
        name: name.into(),
        kind: "webhook".into(),
        log_filter: Classes::from_mask(mask).unwrap(),
        when: Condition::default(),
        feed: false,
        pace: Pace::UNLIMITED,
        account: None,
        recipients: Vec::new(),
    }
}

fn chat() -> Route {
    let rate_limit = Some(RateLimit {
        count: 20,
        period: span("1m"),
    });
    Route {
        pace: Pace {
            rate_limit,
            gap: span("1s"),
            ..Pace::UNLIMITED
        },
        ..route("chat", 31)
    }
}

fn down() -> Result<(), Failure> {
    Err(Failure::Unreachable {
        cause: "connection refused".into(),
    })
}

type Answer = Box<dyn Fn(&str, &Message) -> Result<(), Failure>>;

struct World {
    engine: Engine,
    now: Moment,
    answer: Answer,
    /// Each try: when, to which target or recipient, what, and whether it was taken.
    tries: Vec<(Moment, String, Message, bool)>,
}

impl World {
    fn new(routes: Vec<Route>) -> Self {
        Self::with(Plan {
            routes,
            ..Plan::default()
        })
    }

    fn with(plan: Plan) -> Self {
        let now = Moment::default();
        let engine = Engine::new(now, plan, Ids::default(), []);
        Self {
            engine,
            now,
            answer: Box::new(|_, _| Ok(())),
            tries: Vec::new(),
        }
    }

    fn hear(&mut self, reading: Reading) {
        self.engine.receive(self.now, arrival(reading), None);
    }

    fn trap(&mut self, action: Action, key: &str, severity: Severity) {
        self.hear(reading(action, key, severity));
    }

    fn storm(&mut self, ports: std::ops::Range<u32>, severity: Severity) {
        ports.for_each(|port| self.trap(Raise, &format!("port/{port}"), severity));
    }

    fn wait(&mut self, how_long: &str) {
        let end = self.now + span(how_long);
        loop {
            for Dispatch { ticket, deliveries } in self.engine.advance(self.now) {
                let to = ticket
                    .recipient
                    .as_ref()
                    .unwrap_or(&ticket.target)
                    .to_string();
                let result = (self.answer)(&to, &deliveries[0].message);
                let tries = deliveries.iter().map(|delivery| {
                    (
                        self.now,
                        to.clone(),
                        (*delivery.message).clone(),
                        result.is_ok(),
                    )
                });
                self.tries.extend(tries);
                self.engine.report_send(self.now, &ticket, &result);
            }
            match self.engine.next_deadline().filter(|due| *due <= end.tick) {
                Some(due) => self.now = self.now + (due - self.now.tick),
                None => break self.now = end,
            }
        }
    }

    fn taken(&self, by: &str) -> Vec<&Message> {
        self.tries
            .iter()
            .filter(|(_, to, _, taken)| to == by && *taken)
            .map(|(_, _, message, _)| message)
            .collect()
    }

    fn said(&self, to: &str) -> Vec<String> {
        let key = |message: &Message| {
            message
                .alert
                .as_ref()
                .map_or(String::new(), |alert| format!(" {}", alert.key))
        };
        self.taken(to)
            .into_iter()
            .map(|message| format!("{}{}", message.status, key(message)))
            .collect()
    }

    fn accounted_for(&self, to: &str) -> u64 {
        self.taken(to)
            .iter()
            .map(|message| message.folded.unwrap_or(1))
            .sum()
    }
}

#[test]
fn each_of_the_32_masks_takes_what_shares_a_class_with_it() {
    let mut world = World::new((0..32).map(|mask| route(&mask.to_string(), mask)).collect());
    let kinds = [("info", 2), ("warning", 4), ("critical", 8), ("debug", 16)];
    let mut events = Vec::new();
    for ((name, bit), (kind, trap_bit)) in kinds
        .into_iter()
        .flat_map(|kind| [(kind, ("trap", 1)), (kind, ("log", 0))])
    {
        let severity = Severity::parse(name).unwrap();
        let key = format!("{name}-{kind}");
        let mut notice = reading(Notify, &key, severity);
        notice.verdict.classes = match kind {
            "log" => Classes::of_log_line(severity),
            _ => Classes::of_trap(severity),
        };
        world.hear(notice);
        events.push((format!("notice {key}"), bit | trap_bit));
    }
    world.wait("1s");
    for mask in 0..32 {
        let wanted = events
            .iter()
            .filter(|(_, bits)| bits & mask != 0)
            .map(|(said, _)| said.clone());
        assert_eq!(
            world.said(&mask.to_string()),
            wanted.collect::<Vec<_>>(),
            "mask {mask}"
        );
    }
}

#[test]
fn a_resolution_goes_to_just_those_who_were_told() {
    let mut world = World::new(vec![route("pager", 8), route("info-only", 2)]);
    world.trap(Raise, "fan", Critical);
    world.trap(Raise, "fan", Warning);
    world.trap(Clear, "fan", Info);
    world.wait("1s");
    assert_eq!(world.said("pager"), ["firing fan", "resolved fan"]);
    assert!(world.said("info-only").is_empty());
}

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
fn a_storm_is_a_handful_of_messages_with_the_critical_first() {
    let mut world = World::new(vec![chat()]);
    for second in 0..10 {
        world.storm(second * 50..second * 50 + 50, Warning);
        if second == 0 {
            world.trap(Raise, "psu", Critical);
        }
        world.wait("1s");
    }
    world.wait("1m");
    assert_eq!(world.said("chat"), ["firing psu", "digest", "digest"]);
    assert_eq!(world.accounted_for("chat"), 501);

    // Folded counts as told.
    world.trap(Clear, "port/7", Info);
    world.wait("1s");
    assert_eq!(world.said("chat").last().unwrap(), "resolved port/7");
}

#[test]
fn an_hours_backlog_is_a_handful_and_names_every_critical_one() {
    let mut world = World::with(Plan {
        routes: vec![chat()],
        target_failing_after: span("1d"),
        ..Plan::default()
    });
    world.answer = Box::new(|_, _| down());
    for minute in 0..60 {
        world.storm(minute * 10..minute * 10 + 9, Warning);
        world.storm(minute * 10 + 9..minute * 10 + 10, Critical);
        world.wait("1m");
    }
    world.answer = Box::new(|_, _| Ok(()));
    world.wait("1m");
    assert_eq!(world.said("chat"), ["firing port/9", "digest"]);
    assert_eq!(world.accounted_for("chat"), 600);
    let items = &world.taken("chat")[1].digest.as_ref().unwrap().items;
    assert_eq!(
        items
            .iter()
            .take_while(|item| item.severity == Critical)
            .count(),
        59
    );
}

#[test]
fn a_digest_names_what_is_still_down_before_what_is_resolved() {
    let mut world = World::new(vec![chat()]);
    world.storm(0..40, Critical);
    world.storm(40..42, Warning);
    (0..38)
        .chain([40])
        .for_each(|port| world.trap(Clear, &format!("port/{port}"), Info));
    world.wait("1m");
    let items = &world.taken("chat")[0].digest.as_ref().unwrap().items;
    let news = items.iter().filter(|item| !item.superseded);
    let news: Vec<_> = news
        .map(|item| format!("{} {}", item.status, item.key))
        .collect();
    assert_eq!(
        news[..3],
        ["firing port/38", "firing port/39", "resolved port/0"]
    );
    assert_eq!(
        (news.len(), items.len(), world.accounted_for("chat")),
        (40, 78, 81)
    );
}

#[test]
fn the_tail_of_a_storm_folds_too_though_it_would_fit() {
    let mut world = World::new(vec![chat()]);
    world.storm(0..100, Warning);
    world.wait("1s");
    world.storm(100..115, Warning);
    world.wait("2m");
    assert_eq!(world.said("chat"), ["digest", "digest"]);
    world.storm(115..130, Warning);
    world.wait("1m");
    assert_eq!(world.taken("chat").len(), 2 + 15);
}

#[test]
fn a_rate_limit_is_never_passed() {
    let mut world = World::new(vec![chat()]);
    for port in 0..400 {
        world.storm(port..port + 1, Warning);
        world.wait("1500ms");
    }
    world.wait("2m");
    assert!(
        world
            .tries
            .windows(21)
            .all(|run| run[20].0.tick - run[0].0.tick >= span("1m"))
    );
    assert_eq!(world.accounted_for("chat"), 400);
}

#[test]
fn a_pager_is_paced_critical_first_and_never_folded() {
    let mut world = World::new(vec![Route {
        pace: Pace {
            folds: false,
            ..chat().pace
        },
        ..chat()
    }]);
    world.storm(0..50, Warning);
    world.trap(Raise, "port/49", Critical);
    world.wait("5m");
    let taken = world.taken("chat");
    assert_eq!(taken.len(), 51);
    assert_eq!(
        world.said("chat")[..3],
        ["firing port/49", "firing port/49", "firing port/0"]
    );
    assert_eq!((taken[0].severity, taken[1].severity), (Warning, Critical));
}

#[test]
fn a_full_outbox_folds_its_least_severe() {
    let mut world = World::with(Plan {
        routes: vec![route("hook", 31)],
        max_outbox: 50,
        ..Plan::default()
    });
    world.storm(0..20, Critical);
    world.storm(20..1000, Info);
    assert!(world.engine.outbox().targets()[0].pending() <= 50);
    world.wait("1s");
    assert_eq!(world.accounted_for("hook"), 1000);
    let whole = world
        .taken("hook")
        .into_iter()
        .filter(|message| message.status == Status::Firing);
    assert_eq!(
        whole.filter(|message| message.severity == Critical).count(),
        20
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
fn a_renamed_target_leaves_dead_letters_and_open_alerts_stay() {
    let mut world = World::new(vec![route("old", 1)]);
    world.trap(Raise, "fan", Critical);
    world.engine.configure(
        world.now,
        Plan {
            routes: vec![route("new", 1)],
            ..Plan::default()
        },
    );
    let letter = world.engine.outbox().dead_letters().next().unwrap().id;
    assert_eq!(world.engine.alerts().open().len(), 1);
    assert_eq!(
        world
            .engine
            .operate(world.now, Operation::Resend { letter, to: None }),
        Err(Refusal::NoSuchTarget)
    );
    world
        .engine
        .operate(
            world.now,
            Operation::Resend {
                letter,
                to: Some("new".into()),
            },
        )
        .unwrap();
    world.wait("1s");
    world.trap(Clear, "fan", Info);
    world.wait("1s");
    assert_eq!(world.said("new"), ["firing fan", "resolved fan"]);
}

#[test]
fn a_silent_device_raises_and_clears_when_heard() {
    let expected = vec![(Trap::from_device([192, 0, 2, 7].into()), span("10m"))];
    let mut world = World::with(Plan {
        routes: vec![route("hook", 1)],
        expected,
        ..Plan::default()
    });
    world.wait("9m");
    world.trap(Drop, "heartbeat", Debug);
    world.wait("9m");
    assert!(world.said("hook").is_empty());
    world.wait("1h");
    world.trap(Drop, "heartbeat", Debug);
    world.wait("10m");
    let silent = |status| format!("{status} trapline/device-silent");
    assert_eq!(
        world.said("hook"),
        ["firing", "resolved", "firing"].map(silent)
    );
}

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

#[test]
fn only_the_same_inform_again_is_a_retransmission() {
    let mut world = World::new(Vec::new());
    // A device that never changes its request id.
    for (action, content) in [(Raise, 1), (Raise, 1), (Clear, 2), (Clear, 2), (Raise, 1)] {
        let inform = Some(Fingerprint {
            request: 0,
            content,
        });
        world
            .engine
            .receive(world.now, arrival(reading(action, "port", Warning)), inform);
    }
    let outcome = |record| {
        if let Record::Event(logged) = record {
            Some(logged.event.outcome)
        } else {
            None
        }
    };
    let outcomes: Vec<_> = world
        .engine
        .take_records(world.now)
        .into_iter()
        .filter_map(outcome)
        .collect();
    assert_eq!(
        outcomes,
        [
            Outcome::Raised,
            Outcome::Duplicate,
            Outcome::Cleared,
            Outcome::Duplicate,
            Outcome::Raised
        ]
    );
}

#[test]
fn a_step_of_the_wall_clock_changes_nothing_even_across_a_restart() {
    let mut world = World::new(vec![route("hook", 1)]);
    let mut hot = reading(Raise, "hot", Critical);
    hot.verdict.handling.expires = Some(span("1h"));
    world.hear(hot);
    world.wait("10m");
    world.now.time = world.now.time + Duration::from_secs(400 * 86_400);
    world.wait("10m");

    let mut saved = std::collections::BTreeMap::new();
    for record in world.engine.take_records(world.now) {
        match record {
            Record::Put(item) => drop(saved.insert(item.key(), item)),
            Record::Delete(key) => drop(saved.remove(&key)),
            _ => {}
        }
    }
    let Some(Item::Clock(clock)) = saved.get(&Key::Clock).cloned() else {
        panic!("the clock is saved")
    };
    world.now = clock.resume(world.now.time + span("10m"));
    let plan = Plan {
        routes: vec![route("hook", 1)],
        ..Plan::default()
    };
    world.engine = Engine::new(
        world.now,
        plan,
        Ids::scattered(clock.last_id, 1),
        saved.into_values(),
    );
    world.wait("29m");
    assert_eq!(world.said("hook"), ["firing hot"]);
    world.wait("1m");
    assert_eq!(world.said("hook"), ["firing hot", "resolved hot"]);
}
