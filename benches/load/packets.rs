//! The traps of a storm. No two that a sender sends share an uptime and a request id.

use async_snmp::v3::{AuthProtocol, MasterKey, PrivKey, PrivProtocol, SaltCounter, auth};

pub const LINK_DOWN: u8 = 3;
pub const LINK_UP: u8 = 4;
pub const PASSWORD: &str = "benchmark-password";

const SNMP_TRAPS: [u8; 8] = [0x2b, 6, 1, 6, 3, 1, 1, 5];
const IF_ENTRY: [u8; 8] = [0x2b, 6, 1, 2, 1, 2, 2, 1];

fn field(tag: u8, parts: &[&[u8]]) -> Vec<u8> {
    let length = parts.iter().map(|part| part.len()).sum::<usize>() as u16;
    let head = if length < 128 {
        vec![tag, length as u8]
    } else {
        [&[tag, 0x82], &length.to_be_bytes()[..]].concat()
    };
    [head, parts.concat()].concat()
}

fn number(tag: u8, value: u32) -> Vec<u8> {
    let bytes = u64::from(value).to_be_bytes();
    field(
        tag,
        &[&bytes[7 - (32 - value.leading_zeros() as usize) / 8..]],
    )
}

/// Counters start here so that they keep their width, and can be changed in place.
const FIRST_COUNT: u32 = 0x5a5a_5a5a;

/// The index, the description and both states: six varbinds in all, in v2c.
fn link_varbinds(port: u32) -> Vec<u8> {
    let index: &[u8] = if port < 128 {
        &[port as u8]
    } else {
        &[0x80 | (port >> 7) as u8, port as u8 & 0x7f]
    };
    let description = field(4, &[format!("GigabitEthernet1/0/{port}").as_bytes()]);
    let columns = [
        (1, number(2, port)),
        (2, description),
        (7, number(2, 1)),
        (8, number(2, 2)),
    ];
    columns
        .map(|(column, value)| field(0x30, &[&field(6, &[&IF_ENTRY, &[column], index]), &value]))
        .concat()
}

fn v2_pdu(tag: u8, count: u32, trap: u8, varbinds: &[u8]) -> Vec<u8> {
    let uptime = field(
        0x30,
        &[
            &field(6, &[&[0x2b, 6, 1, 2, 1, 1, 3, 0]]),
            &number(0x43, count),
        ],
    );
    let trap = field(
        0x30,
        &[
            &field(6, &[&[0x2b, 6, 1, 6, 3, 1, 1, 4, 1, 0]]),
            &field(6, &[&SNMP_TRAPS, &[trap]]),
        ],
    );
    field(
        tag,
        &[
            &number(2, count),
            &number(2, 0),
            &number(2, 0),
            &field(0x30, &[&uptime, &trap, varbinds]),
        ],
    )
}

/// A packet with places for a count.
#[derive(Clone)]
pub struct Template {
    bytes: Vec<u8>,
    counts: Vec<usize>,
}

impl Template {
    /// v1 for odd ports, and v2c for even ones. With `unique`, a varbind holds the count too.
    pub fn link(trap: u8, port: u32, unique: bool) -> Self {
        let mut varbinds = link_varbinds(port);
        if unique {
            varbinds.extend(field(
                0x30,
                &[&field(6, &[&IF_ENTRY, &[9, 1]]), &number(0x43, FIRST_COUNT)],
            ));
        }
        if port.is_multiple_of(2) {
            return Self::with_community(1, &v2_pdu(0xa7, FIRST_COUNT, trap, &varbinds));
        }
        let (enterprise, agent) = (field(6, &[&SNMP_TRAPS]), field(0x40, &[&[192, 0, 2, 1]]));
        let header = [
            enterprise,
            agent,
            number(2, u32::from(trap) - 1),
            number(2, 0),
            number(0x43, FIRST_COUNT),
        ]
        .concat();
        Self::with_community(0, &field(0xa4, &[&header, &field(0x30, &[&varbinds])]))
    }

    pub fn inform(port: u32) -> Self {
        Self::with_community(
            1,
            &v2_pdu(0xa6, FIRST_COUNT, LINK_DOWN, &link_varbinds(port)),
        )
    }

    fn with_community(version: u32, pdu: &[u8]) -> Self {
        let bytes = field(0x30, &[&number(2, version), &field(4, &[b"public"]), pdu]);
        let places = bytes
            .windows(4)
            .enumerate()
            .filter(|(_, four)| *four == FIRST_COUNT.to_be_bytes());
        Self {
            counts: places.map(|(at, _)| at).collect(),
            bytes,
        }
    }

    pub fn fill(&self, count: u64, out: &mut Vec<u8>) {
        out.clone_from(&self.bytes);
        for at in &self.counts {
            out[*at..at + 4].copy_from_slice(&(FIRST_COUNT + count as u32).to_be_bytes());
        }
    }
}

/// SHA-256 and AES-128 traps from each engine in turn, over five ports each.
pub fn v3_traps(engines: u32, count: u32) -> Vec<Vec<u8>> {
    let master = MasterKey::from_password(AuthProtocol::Sha256, PASSWORD.as_bytes()).unwrap();
    let salts = SaltCounter::new().unwrap();
    let keys = |engine: u32| {
        let id = [&[0x80, 0, 0, 9, 3, 0, 0], &engine.to_be_bytes()[..]].concat();
        (
            master.localize(&id).unwrap(),
            PrivKey::from_master_key(&master, PrivProtocol::Aes128, &id).unwrap(),
            id,
        )
    };
    let keys: Vec<_> = (0..engines).map(keys).collect();
    let trap = |at: u32| {
        let (signer, cipher, id) = &keys[(at % engines) as usize];
        let pdu = v2_pdu(
            0xa7,
            FIRST_COUNT + at,
            LINK_DOWN,
            &link_varbinds(at % 5_000 / 50 + 1),
        );
        let (secret, salt) = cipher
            .encrypt_aes(
                &field(0x30, &[&field(4, &[id]), &field(4, &[]), &pdu]),
                1,
                100,
                &salts,
            )
            .unwrap();
        let (salt, secret, digest) = (
            field(4, &[&salt]),
            field(4, &[&secret]),
            vec![0; signer.mac_len()],
        );
        let usm = [
            field(4, &[id]),
            number(2, 1),
            number(2, 100),
            field(4, &[b"noc"]),
            field(4, &[&digest]),
        ]
        .concat();
        let header = field(
            0x30,
            &[
                &number(2, at),
                &number(2, 65_507),
                &field(4, &[&[3]]),
                &number(2, 3),
            ],
        );
        let mut message = field(
            0x30,
            &[
                &number(2, 3),
                &header,
                &field(4, &[&field(0x30, &[&usm, &salt])]),
                &secret,
            ],
        );
        let digest_at = message.len() - secret.len() - salt.len() - digest.len();
        auth::authenticate_message(signer, &mut message, digest_at, digest.len()).unwrap();
        message
    };
    (0..count).map(trap).collect()
}
