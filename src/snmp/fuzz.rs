//! Fuzzes one receiver with a run of SNMPv3 messages.
//!
//! [`SEPARATOR`] divides the input into messages. Each starts with three bytes: a [`Mode`], a user,
//! and the seconds that pass before it.

use std::{
    net::{IpAddr, Ipv4Addr},
    sync::LazyLock,
};

use async_snmp::v3::auth;

use super::{
    Access, LocalEngine, Outgoing, Received, Receiver, User,
    engines::EngineClock,
    user::Level,
    v3::{Context, Envelope, Heading, Sealer},
};
use crate::{model::Tick, source::Document};

const DEVICE: IpAddr = IpAddr::V4(Ipv4Addr::new(192, 0, 2, 7));
const SEPARATOR: u8 = 0xfd;
/// Fewer than there are to choose from, so that some are forgotten.
const MAX_ENGINES: usize = 2;
const ENGINE_IDS: [&[u8]; 5] = [
    b"\x80\0\0\0\x05ours",
    b"\x80\0\0\0\x05a",
    b"other",
    b"odd",
    b"",
];
/// Every algorithm, and a name that two users share. The first user has no keys.
const ACCOUNTS: [(&str, &str, &str); 10] = [
    ("open", "", ""),
    ("signed", "md5", ""),
    ("des", "md5", "des"),
    ("3des", "sha256", "3des"),
    ("aes", "sha1", "aes128"),
    ("aes", "sha224", "aes192-cisco"),
    ("aes192", "md5", "aes192"),
    ("aes256", "sha1", "aes256"),
    ("cisco", "sha384", "aes256-cisco"),
    ("replay", "sha512", ""),
];

#[derive(Clone, Copy, PartialEq)]
enum Mode {
    /// The bytes are the datagram.
    Raw,
    /// The bytes are the datagram, whose digest is then made right.
    Signed,
    /// The bytes are a heading and a PDU, which are signed and encrypted.
    Sealed,
    /// As sealed, and then one bit is changed.
    Tampered,
}

const MODES: [Mode; 4] = [Mode::Raw, Mode::Signed, Mode::Sealed, Mode::Tampered];

static CONFIG: LazyLock<FuzzConfig> = LazyLock::new(FuzzConfig::new);

struct FuzzConfig {
    access: Access,
    /// The users in `access`, with whose keys messages are built.
    users: Vec<User>,
}

impl FuzzConfig {
    fn new() -> Self {
        let mut toml = String::new();
        for (name, auth, privacy) in ACCOUNTS {
            let allow_replay = name == "replay";
            toml += &format!("[[user]]\nname = '{name}'\nallow_replay = {allow_replay}\n");
            for (key, algorithm) in [("auth", auth), ("privacy", privacy)] {
                if !algorithm.is_empty() {
                    toml += &format!("{key} = '{algorithm}'\n");
                    toml += &format!("{key}_password = 'the {key} password'\n");
                }
            }
        }
        let document = Document::new("fuzz.toml", toml);

        let access = Access::read(&mut document.root().unwrap());
        let mut users = Vec::new();
        for mut table in document.root().unwrap().sections("user") {
            users.push(User::read(&mut table, "name", &[super::key::KeyForm::Password]).unwrap());
        }
        Self { access, users }
    }
}

pub fn run(input: &[u8]) {
    let FuzzConfig { access, users } = &*CONFIG;
    let local = LocalEngine {
        id: ENGINE_IDS[0].into(),
        boots: 1,
        started: Tick(0),
    };
    let receiver = Receiver::new(local, MAX_ENGINES);
    let mut now = Tick(0);

    for message in input.split(|byte| *byte == SEPARATOR) {
        let [mode, user, seconds, bytes @ ..] = message else {
            continue;
        };
        let mode = *pick(&MODES, *mode);
        let user = pick(users, *user);
        let Some(datagram) = build(mode, user, bytes) else {
            continue;
        };
        now.0 += i64::from(*seconds) * 1000;

        let before = receiver.usm.engines().changes();
        let mut scratch = Vec::new();
        let received = receiver.receive(access, now, DEVICE, &datagram, &mut scratch);
        let is_authentic = mode != Mode::Tampered && has_right_digest(users, &datagram);
        assert!(
            is_authentic || receiver.usm.engines().changes() == before,
            "state was changed"
        );
        assert!(receiver.engine_counts().known <= MAX_ENGINES);

        let reply = match received {
            Received::Notification(notification) => {
                assert!(
                    is_authentic || notification.user == Some("open"),
                    "a forgery passed"
                );
                notification.contents();
                notification.inform.map(|inform| inform.reply)
            }
            Received::Probe { reply } => Some(reply),
            Received::Rejected { reply, .. } => reply,
        };

        if let Some(reply) = reply {
            let heading = Envelope::read(&reply)
                .expect("a reply is a message")
                .heading;
            assert!(!heading.reportable, "a reply asks for a reply");
            assert!(
                is_authentic || heading.level == Level::Open,
                "a stranger got a signed reply"
            );
        }
    }
}

fn pick<T>(choices: &[T], byte: u8) -> &T {
    &choices[usize::from(byte) % choices.len()]
}

fn has_right_digest(users: &[User], datagram: &[u8]) -> bool {
    let Ok(envelope) = Envelope::read(datagram) else {
        return false;
    };
    let named = users
        .iter()
        .filter(|user| user.name.as_bytes() == envelope.heading.user);
    let mut keys = named.filter_map(|user| user.auth_key(envelope.heading.engine_id));
    keys.any(|key| envelope.verified_payload(&key).is_some())
}

fn build(mode: Mode, user: &User, bytes: &[u8]) -> Option<Vec<u8>> {
    match mode {
        Mode::Raw => Some(bytes.into()),
        Mode::Signed => sign(user, bytes),
        Mode::Sealed => seal(user, bytes),
        Mode::Tampered => {
            let (bit, bytes) = bytes.split_first_chunk()?;
            let mut datagram = seal(user, bytes)?;
            let bit = usize::from(u16::from_le_bytes(*bit)).checked_rem(datagram.len() * 8)?;
            datagram[bit / 8] ^= 1 << (bit % 8);
            Some(datagram)
        }
    }
}

fn sign(user: &User, bytes: &[u8]) -> Option<Vec<u8>> {
    let Envelope {
        heading, digest, ..
    } = Envelope::read(bytes).ok()?;

    let at = digest.as_ptr().addr() - bytes.as_ptr().addr();
    let mut datagram = bytes.to_vec();
    datagram[at..][..digest.len()].fill(0);
    let key = user.auth_key(heading.engine_id)?;
    auth::authenticate_message(&key, &mut datagram, at, digest.len()).ok()?;
    Some(datagram)
}

fn seal(user: &User, bytes: &[u8]) -> Option<Vec<u8>> {
    let ([engine, level], bytes) = bytes.split_first_chunk()?;
    let (boots, bytes) = bytes.split_first_chunk()?;
    let (time, pdu) = bytes.split_first_chunk()?;

    let engine_id = *pick(&ENGINE_IDS, *engine);
    let heading = Heading {
        message_id: 1,
        level: user.level().min(*pick(
            &[Level::Encrypted, Level::Signed, Level::Open],
            *level,
        )),
        reportable: *level < 128,
        engine_id,
        clock: EngineClock {
            boots: u32::from_le_bytes(*boots),
            time: u32::from_le_bytes(*time),
        },
        user: user.name.as_bytes(),
    };
    let context = Context::of(engine_id);
    Some(Sealer::new().seal(heading, user.keys(engine_id).as_ref(), context, pdu))
}

/// For each user, `trap` as an inform and as a trap, in every mode.
pub fn seeds(trap: &Outgoing) -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for (at, user) in (0..).zip(&CONFIG.users) {
        // An inform names our engine, and a trap names its sender's.
        for (engine, inform) in [(0, true), (1, false)] {
            let mut outgoing = trap.clone();
            outgoing.inform = inform;
            let pdu = outgoing.v2_pdu(1);

            // The heading as `seal` reads it: the engine, the highest level, boots 1 and time 9.
            let plain = [&[engine, 0, 1, 0, 0, 0, 9, 0, 0, 0], &pdu[..]].concat();
            let datagram = seal(user, &plain).unwrap();
            let tampered = [&[99, 1], &plain[..]].concat();

            let messages: Vec<_> = (0..)
                .zip([&datagram, &datagram, &plain, &tampered])
                .map(|(mode, bytes)| [&[mode, at, 1], &bytes[..]].concat())
                .collect();
            seeds.push(messages[1..].join(&SEPARATOR));
            seeds.extend(messages);
        }
    }
    seeds
}
