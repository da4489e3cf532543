//! SNMPv3: credentials, levels, time, discovery and the engine table.

use super::*;
use crate::model::Keyword;

const OPEN: &str = "";
const SIGNED: &str = "auth = 'sha256'\nauth_password = 'auth secret'\n";

fn encrypted(auth: &str, privacy: &str) -> String {
    SIGNED.replace("sha256", auth)
        + &format!("privacy = '{privacy}'\nprivacy_password = 'priv secret'\n")
}

fn usual() -> String {
    encrypted("sha256", "aes128")
}

fn account(keys: &str) -> String {
    format!("[[user]]\nname = 'noc'\n{keys}\n")
}

fn sender(keys: &str, local: LocalEngine) -> Originator {
    originator(&format!("user = 'noc'\n{keys}"), local)
}

fn trap(keys: &str) -> Vec<u8> {
    trap_at(keys, engine(1, 1), 0)
}

fn trap_at(keys: &str, local: LocalEngine, time: i64) -> Vec<u8> {
    sender(keys, local)
        .encode(seconds(time), 1, &link_down())
        .unwrap()
}

/// Plays an inform to its end. Gives the receiver's verdict on each round, and the last answer.
fn exchange(station: &Station, sender: &mut Originator, now: Tick) -> (Vec<String>, Answer) {
    let mut verdicts = Vec::new();
    loop {
        let heard = station.hear_at(now, &sender.encode(now, 9, &inform()).unwrap());
        verdicts.push(heard.verdict());
        match sender.handle(now, &heard.reply.unwrap()).unwrap() {
            Answer::SendAgain { request_id: 9 } if verdicts.len() < 5 => {}
            answer => return (verdicts, answer),
        }
    }
}

const ACKNOWLEDGED: Answer = Answer::Acknowledged { request_id: 9 };

/// A hand-made request, for the rounds of discovery that our own sender has no need of.
fn request(level: user::Level, engine_id: &[u8], pdu: &[u8]) -> Vec<u8> {
    let user = User::new(
        "noc",
        Some((Auth::Sha256, Secret::new("auth secret"))),
        None,
    )
    .unwrap();
    let clock = engines::EngineClock::default();
    let heading = v3::Heading {
        message_id: 9,
        level,
        reportable: true,
        engine_id,
        clock,
        user: b"noc",
    };
    let context = v3::Context {
        engine_id,
        name: &[],
    };
    v3::Sealer::new().seal(heading, user.keys(engine_id).as_ref(), context, pdu)
}

#[test]
fn every_algorithm_carries_traps_and_informs() {
    let pairs = Privacy::ALL.iter().zip(Auth::ALL.iter().cycle());
    let pairs = pairs.map(|(privacy, auth)| encrypted(auth.as_str(), privacy.as_str()));
    for keys in pairs.chain([OPEN.into(), SIGNED.into()]) {
        let station = Station::new(&account(&keys));
        let contents = station.hear(&trap(&keys)).contents();
        assert_eq!(
            (contents.bindings, contents.quirks),
            (link_down().bindings, vec![]),
            "{keys}"
        );
        let (verdicts, answer) = exchange(&station, &mut sender(&keys, engine(1, 1)), seconds(500));
        assert_eq!(
            (verdicts.join(" ").as_str(), answer),
            ("probe event", ACKNOWLEDGED),
            "{keys}"
        );
    }
}

#[test]
fn wrong_credentials_are_told_apart() {
    let station = Station::new(&account(&usual()));
    let cases = [
        (
            usual().replace("auth secret", "other secret"),
            "wrong_digest",
            "check `auth` and",
        ),
        (
            encrypted("sha224", "aes128"),
            "wrong_digest",
            "that of sha224",
        ),
        (
            encrypted("md5", "aes128"),
            "wrong_digest",
            "that of md5 or sha1",
        ),
        (
            usual().replace("priv secret", "other secret"),
            "decryption_failed",
            "check `privacy`",
        ),
        (
            encrypted("sha256", "des"),
            "decryption_failed",
            "check `privacy`",
        ),
    ];
    for (keys, reason, hint) in cases {
        let heard = station.hear(&trap(&keys));
        assert_eq!(
            (heard.verdict().as_str(), &heard.reply),
            (reason, &None),
            "{keys}"
        );
        let detail = heard.detail();
        assert!(
            detail.starts_with("user noc: ") && detail.contains(hint),
            "{detail}"
        );
        assert!(!detail.contains("secret"));
        let (verdicts, answer) = exchange(&station, &mut sender(&keys, engine(1, 1)), Tick(0));
        assert_eq!(verdicts, ["probe", reason]);
        assert!(matches!(answer, Answer::Refused { request_id: 9, .. }));
    }
}

#[test]
fn an_unknown_users_name_is_tamed() {
    let stranger = originator(
        &format!("user = \"a\\u001b\\n{}\"", "x".repeat(900)),
        engine(1, 1),
    );
    let heard =
        Station::new(&account(OPEN)).hear(&stranger.encode(Tick(0), 1, &link_down()).unwrap());
    assert_eq!(heard.verdict(), "unknown_user");
    let detail = heard.detail();
    assert!(
        detail.len() < 120 && !detail.contains(char::is_control),
        "{detail}"
    );
}

#[test]
fn a_user_is_accepted_only_at_its_level() {
    let levels = [OPEN, SIGNED, &usual()];
    for configured in levels {
        for waiver in ["", "allow_replay = true"] {
            let station = Station::new(&(account(configured) + waiver));
            for sent in levels {
                let expected = if sent == configured {
                    "event"
                } else {
                    "security_level"
                };
                assert_eq!(station.hear(&trap(sent)).verdict(), expected);
                // Naming our engine with a zero clock gets an inform as far as the time, no further.
                let disguised = trap_at(sent, engine(0xee, 0), 0);
                assert_eq!(station.hear(&disguised).verdict(), expected);
                let (verdicts, _) = exchange(&station, &mut sender(sent, engine(1, 1)), Tick(0));
                assert_eq!(verdicts, ["probe", expected]);
            }
        }
    }
}

#[test]
fn users_may_share_a_name_and_an_auth_key() {
    let second = usual().replace("priv secret", "other secret");
    let station = Station::new(&[account(SIGNED), account(&usual()), account(&second)].concat());
    for keys in [&second, &usual(), SIGNED, &second] {
        assert_eq!(station.hear(&trap(keys)).verdict(), "event");
    }
    let third = usual().replace("priv secret", "third secret");
    assert_eq!(station.hear(&trap(&third)).verdict(), "decryption_failed");
}

#[test]
fn engine_id_and_sources_narrow_a_user() {
    let id = hex::encode(engine(1, 1).id);
    let station = Station::new(&format!("{}engine_id = '{id}'", account(SIGNED)));
    assert_eq!(station.hear(&trap(SIGNED)).verdict(), "event");
    assert!(
        station
            .hear(&trap_at(SIGNED, engine(2, 1), 0))
            .detail()
            .contains("check `engine_id`")
    );

    let station = Station::new(&format!("{}sources = '10.0.0.0/8'", account(SIGNED)));
    assert!(
        station
            .hear(&trap(SIGNED))
            .detail()
            .contains("check `sources`")
    );
    let probe = station.hear(
        &sender(SIGNED, engine(1, 1))
            .encode(Tick(0), 1, &inform())
            .unwrap(),
    );
    assert_eq!(
        (probe.verdict().as_str(), probe.reply),
        ("unknown_user", None)
    );
}

#[test]
fn failed_decryption_names_the_other_key_extension_where_there_is_one() {
    for (configured, sent) in [("aes256", "aes256-cisco"), ("aes192-cisco", "aes192")] {
        let station = Station::new(&account(&encrypted("sha1", configured)));
        let detail = station.hear(&trap(&encrypted("sha1", sent))).detail();
        assert!(detail.ends_with(&format!("try \"{sent}\"")), "{detail}");
    }
    // SHA-256 yields key enough, so the two are one cipher.
    let station = Station::new(&account(&encrypted("sha256", "aes256")));
    assert_eq!(
        station
            .hear(&trap(&encrypted("sha256", "aes256-cisco")))
            .verdict(),
        "event"
    );
    assert!(!station.hear(&trap(&usual())).detail().contains("try"));
}

#[test]
fn traps_must_be_in_the_time_window_unless_it_is_waived() {
    // Our time, their boots and time, and whether that is in the window.
    let story = [
        (0, 5, 1000, true),
        (0, 5, 850, true),
        (0, 5, 849, false),
        (150, 5, 1000, true),
        (151, 5, 1000, false),
        (151, 4, 9000, false),
        (151, 0, 0, false),
        (152, 6, 0, true),
        (152, 5, 1152, false),
        (153, i32::MAX as u32, 0, false),
    ];
    let strict = Station::new(&account(SIGNED));
    let lax = Station::new(&(account(SIGNED) + "allow_replay = true"));
    for (now, boots, time, in_time) in story {
        let trap = trap_at(SIGNED, engine(1, boots), time);
        assert_eq!(lax.hear_at(seconds(now), &trap).verdict(), "event");
        let heard = strict.hear_at(seconds(now), &trap);
        let expected = if in_time {
            "event"
        } else {
            "not_in_time_window"
        };
        assert_eq!(
            heard.verdict(),
            expected,
            "boots {boots}, time {time} at {now}"
        );
        assert!(in_time || heard.detail().contains("allow_replay"));
    }
}

#[test]
fn failed_authentication_changes_no_state() {
    let station = Station::new(&(account(SIGNED) + &account(OPEN)));
    let forged = SIGNED.replace("auth secret", "other secret");
    assert_eq!(station.hear(&trap(SIGNED)).verdict(), "event");
    for seed in [1, 2] {
        assert_eq!(
            station
                .hear(&trap_at(&forged, engine(seed, 99), 0))
                .verdict(),
            "wrong_digest"
        );
        assert_eq!(
            station.hear(&trap_at(OPEN, engine(seed, 99), 0)).verdict(),
            "event"
        );
    }
    let counts = station.receiver.engine_counts();
    assert_eq!((counts.known, counts.forgotten), (1, 0));
    assert_eq!(station.hear(&trap(SIGNED)).verdict(), "event");
}

#[test]
fn no_changed_bit_passes_and_appended_bytes_are_not_read() {
    let station = Station::new(&account(SIGNED));
    let trap = trap(SIGNED);
    for at in 0..trap.len() * 8 {
        let mut changed = trap.clone();
        changed[at / 8] ^= 1 << (at % 8);
        assert_ne!(station.hear(&changed).verdict(), "event", "bit {at}");
    }
    let extended = [trap, encode::list(&link_down().bindings)].concat();
    assert_eq!(
        station.hear(&extended).contents().bindings,
        link_down().bindings
    );
}

#[test]
fn a_changed_password_is_not_served_from_the_cache() {
    let mut station = Station::new(&account(SIGNED));
    assert_eq!(station.hear(&trap(SIGNED)).verdict(), "event");
    station.access = Station::new(&account(&SIGNED.replace("auth secret", "new secret"))).access;
    assert_eq!(station.hear(&trap(SIGNED)).verdict(), "wrong_digest");
}

#[test]
fn the_engine_table_is_bounded_and_keeps_those_in_use() {
    let station = Station::new(&account(SIGNED));
    let (credentials, _) = read(&format!("user = 'noc'\n{SIGNED}"), Credentials::read);
    let verdict = |seed, boots| {
        let sender = Originator::new(credentials.clone().unwrap(), engine(seed, boots));
        station
            .hear(&sender.encode(Tick(0), 1, &link_down()).unwrap())
            .verdict()
    };
    for seed in 1..100 {
        assert_eq!([verdict(0, 5), verdict(seed, 5)], ["event", "event"]);
        assert_eq!(verdict(0, 4), "not_in_time_window");
    }
    let receiver::EngineCounts { known, forgotten } = station.receiver.engine_counts();
    assert!(known <= 16);
    assert_eq!(known as u64 + forgotten, 100);
}

#[test]
fn both_kinds_of_probe_and_the_time_sync_are_no_events() {
    let station = Station::new(&account(&usual()));
    let ours = station.receiver.local().id.clone();
    for tag in [ber::tag::GET, ber::tag::INFORM] {
        let empty = encode::pdu(tag, &encode::stock(&9), &[]);
        let heard = station.hear(&request(user::Level::Open, &[], &empty));
        assert_eq!(heard.verdict(), "probe");
        assert_eq!(
            v3::Envelope::read(&heard.reply.unwrap())
                .unwrap()
                .heading
                .engine_id,
            ours
        );
    }
    let heard = station.hear_at(
        seconds(700),
        &request(user::Level::Signed, &ours, &inform().v2_pdu(9)),
    );
    assert_eq!(heard.verdict(), "probe");
    let report = heard.reply.unwrap();
    let heading = v3::Envelope::read(&report).unwrap().heading;
    assert_eq!(
        (heading.level, heading.clock.boots, heading.clock.time),
        (user::Level::Signed, 3, 700)
    );
}

#[test]
fn a_sender_follows_a_restart_and_a_new_engine_id() {
    let mut station = Station::new(&account(&usual()));
    let mut sender = sender(&usual(), engine(1, 1));
    exchange(&station, &mut sender, Tick(0));
    assert_eq!(exchange(&station, &mut sender, seconds(9000)).0, ["event"]);
    for (local, reason) in [
        (engine(0xee, 4), "not_in_time_window"),
        (engine(7, 1), "unknown_engine_id"),
    ] {
        station.receiver = Receiver::new(local, 16);
        let (verdicts, answer) = exchange(&station, &mut sender, seconds(9000));
        assert_eq!(
            (verdicts, answer),
            (vec![reason.into(), "event".into()], ACKNOWLEDGED)
        );
    }
}

#[test]
fn an_inform_cannot_be_replayed_later_but_can_be_inspected() {
    let station = Station::new(&account(&usual()));
    let mut sender = sender(&usual(), engine(1, 1));
    exchange(&station, &mut sender, seconds(1000));
    let sent = sender.encode(seconds(1000), 9, &inform()).unwrap();
    assert_eq!(station.hear_at(seconds(1150), &sent).verdict(), "event");
    assert_eq!(
        station.hear_at(seconds(1151), &sent).verdict(),
        "not_in_time_window"
    );
    let heard =
        OwnedReceived::from(inspect(&station.access, DEVICE, &sent, &mut Vec::new()).received);
    assert_eq!(heard.contents().oid, Some(inform().oid));
}

#[test]
fn an_unsigned_answer_does_not_acknowledge_a_signed_inform() {
    let station = Station::new(&account(SIGNED));
    let mut sender = sender(SIGNED, engine(1, 1));
    exchange(&station, &mut sender, Tick(0));
    let response = encode::pdu(ber::tag::RESPONSE, &encode::stock(&9), &[]);
    let answer = |level| request(level, &station.receiver.local().id, &response);
    assert_eq!(sender.handle(Tick(0), &answer(user::Level::Open)), None);
    assert_eq!(
        sender.handle(Tick(0), &answer(user::Level::Signed)),
        Some(ACKNOWLEDGED)
    );
}
