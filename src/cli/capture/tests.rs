//! The files here are built by the tests. The product's tests read one that tcpdump wrote.

use std::io::Cursor;

use etherparse::PacketBuilder;
use proptest::{
    prelude::*,
    sample::Index,
    test_runner::{Config, RngSeed},
};

use super::*;

const SECONDS: u32 = 1_797_588_000;
const TIME: &str = "2026-12-18T10:00:00.250Z";
const PAYLOAD: &[u8] = b"0 begins an SNMP message, too";
const RAW: u32 = 101;

fn ipv4() -> Vec<u8> {
    let mut packet = Vec::new();
    let builder = PacketBuilder::ipv4([192, 0, 2, 7], [192, 0, 2, 1], 64).udp(161, 162);
    builder.write(&mut packet, PAYLOAD).unwrap();
    packet
}

fn ipv6() -> Vec<u8> {
    let mut packet = Vec::new();
    PacketBuilder::ipv6([7; 16], [1; 16], 64)
        .udp(161, 162)
        .write(&mut packet, PAYLOAD)
        .unwrap();
    packet
}

/// A packet in fragments of 16 bytes.
fn fragments(packet: &[u8], id: u8) -> Vec<Vec<u8>> {
    let is_v4 = packet[0] >> 4 == 4;
    let (header, body) = packet.split_at(if is_v4 { 20 } else { 40 });
    let fragment = |(nth, piece): (usize, &[u8])| {
        let mut header = header.to_vec();
        let more = u8::from((nth + 1) * 16 < body.len());
        if is_v4 {
            header[3..8].copy_from_slice(&[
                20 + piece.len() as u8,
                0,
                id,
                more << 5,
                nth as u8 * 2,
            ]);
        } else {
            header[5..7].copy_from_slice(&[8 + piece.len() as u8, 44]);
            header.extend([17, 0, 0, nth as u8 * 16 + more, 0, 0, 0, id]);
        }
        [&header, piece].concat()
    };
    body.chunks(16).enumerate().map(fragment).collect()
}

#[derive(Clone, Copy)]
struct CaptureFormat {
    next_generation: bool,
    big_endian: bool,
    nanoseconds: bool,
}

impl CaptureFormat {
    fn all() -> impl Iterator<Item = Self> {
        (0..8).map(|bits| Self {
            next_generation: bits & 1 != 0,
            big_endian: bits & 2 != 0,
            nanoseconds: bits & 4 != 0,
        })
    }

    fn words(self, words: &[u32]) -> Vec<u8> {
        let order = if self.big_endian {
            u32::to_be_bytes
        } else {
            u32::to_le_bytes
        };
        words.iter().copied().flat_map(order).collect()
    }

    /// Two 16-bit fields as one word.
    fn pair(self, first: u32, second: u32) -> u32 {
        if self.big_endian {
            first << 16 | second
        } else {
            second << 16 | first
        }
    }

    fn block(self, kind: u32, words: &[u32], bytes: &[u8]) -> Vec<u8> {
        let mut body = [&self.words(words), bytes].concat();
        body.resize(body.len().next_multiple_of(4), 0);
        let length = body.len() as u32 + 12;
        [self.words(&[kind, length]), body, self.words(&[length])].concat()
    }

    fn file(self, link_type: u32, frames: &[Vec<u8>]) -> Vec<u8> {
        let (magic, digits) = if self.nanoseconds {
            (0xa1b2_3c4d, 9)
        } else {
            (0xa1b2_c3d4, 6)
        };
        let quarter = 10_u32.pow(digits) / 4;
        let ticks = (u64::from(SECONDS) * 4 + 1) * u64::from(quarter);
        let mut file = if self.next_generation {
            let section = self.block(0x0a0d_0d0a, &[0x1a2b_3c4d, self.pair(1, 0), !0, !0], &[]);
            let interface = [self.pair(link_type, 0), 0, self.pair(9, 1)];
            [
                section,
                self.block(1, &interface, &[digits as u8, 0, 0, 0, 0, 0, 0, 0]),
            ]
            .concat()
        } else {
            self.words(&[magic, self.pair(2, 4), 0, 0, 262_144, link_type])
        };
        for frame in frames {
            let length = frame.len() as u32;
            file.extend(if self.next_generation {
                self.block(
                    6,
                    &[0, (ticks >> 32) as u32, ticks as u32, length, length],
                    frame,
                )
            } else {
                [&self.words(&[SECONDS, quarter, length, length]), &frame[..]].concat()
            });
        }
        file
    }
}

const PCAP: CaptureFormat = CaptureFormat {
    next_generation: false,
    big_endian: false,
    nanoseconds: false,
};

/// Each item as its packet's number, or as its problem's cause.
fn items(file: Vec<u8>) -> Vec<String> {
    let spell = |item: Result<Captured, Problem>| match item {
        Ok(captured) => {
            assert_eq!(
                (&captured.payload[..], captured.time.to_string().as_str()),
                (PAYLOAD, TIME)
            );
            captured.number.to_string()
        }
        Err(problem) => problem.cause,
    };
    Capture::new(Cursor::new(file))
        .unwrap()
        .map(spell)
        .collect()
}

#[test]
fn every_format_gives_the_same_datagram() {
    for format in CaptureFormat::all() {
        let file = format.file(RAW, &[b"not IP".to_vec(), ipv4()]);
        let expected = Captured {
            number: 2,
            time: TIME.parse().unwrap(),
            source: "192.0.2.7:161".parse().unwrap(),
            destination: "192.0.2.1:162".parse().unwrap(),
            payload: PAYLOAD.into(),
        };
        assert_eq!(
            Capture::new(Cursor::new(file)).unwrap().collect::<Vec<_>>(),
            [Ok(expected)]
        );
    }
}

#[test]
fn every_link_type_carries_both_families() {
    for (packet, ether_type) in [(ipv4(), "0800"), (ipv6(), "86dd")] {
        let zeros = |count| "00".repeat(count);
        let links = [
            (1, zeros(12) + ether_type),
            (1, zeros(12) + "88a80001" + "81000002" + ether_type),
            (113, zeros(14) + ether_type),
            (276, format!("{ether_type}{}", zeros(18))),
            (0, "02000000".into()),
            (RAW, String::new()),
        ];
        for (link_type, header) in links {
            let frame = [&hex::decode(header).unwrap(), &packet, &b"FCS!"[..]].concat();
            assert_eq!(
                items(PCAP.file(link_type, &[frame])),
                ["1"],
                "link type {link_type}"
            );
        }
    }
}

#[test]
fn fragments_are_joined_in_any_order_and_gaps_are_told() {
    for packet in [ipv4(), ipv6()] {
        let a = fragments(&packet, 1);
        let b = fragments(&packet, 2);
        let frames = [&a[2], &b[0], &a[0], &a[0], &b[2], &a[1]].map(Vec::clone);
        let [whole, gap] = &items(PCAP.file(RAW, &frames))[..] else {
            panic!("two items")
        };
        assert_eq!(whole, "6");
        assert!(
            gap.starts_with("packet 2: fragments of a datagram from"),
            "{gap}"
        );
    }
}

#[test]
fn what_is_missing_is_told_and_the_rest_is_read() {
    let snapped = ipv4()[..40].to_vec();
    assert_eq!(
        items(PCAP.file(RAW, &[snapped, ipv4()])),
        ["packet 1: only its start was captured", "2"]
    );
    let skipped = "packets of link type 127 cannot be read and are skipped";
    assert_eq!(items(PCAP.file(127, &[ipv4(), ipv4()])), [skipped]);
    for format in CaptureFormat::all() {
        let mut file = format.file(RAW, &[ipv4(), ipv4()]);
        file.truncate(file.len() - 5);
        assert_eq!(items(file), ["1", "the file is cut off after packet 1"]);
        assert_eq!(items(format.file(RAW, &[])), [""; 0]);
    }
}

#[test]
fn a_file_may_be_larger_than_the_buffer_and_have_several_sections() {
    let frames: Vec<_> = std::iter::repeat_n(vec![0; 60_000], 100)
        .chain([ipv4()])
        .collect();
    assert_eq!(items(PCAP.file(RAW, &frames)), ["101"]);
    let sections = CaptureFormat::all().filter(|format| format.next_generation);
    assert_eq!(
        items(
            sections
                .flat_map(|format| format.file(RAW, &[ipv6()]))
                .collect()
        ),
        ["1", "2", "3", "4"]
    );
}

#[test]
fn other_files_are_refused_by_what_they_are() {
    let text = b"10:00:00.250000 IP 192.0.2.7.161 > 192.0.2.1.162: V2Trap(27)";
    let cases: [(&[u8], _); 3] = [
        (b"", "is empty"),
        (b"\x1f\x8b\x08", "is compressed"),
        (text, "is not a pcap or pcapng file"),
    ];
    for (bytes, cause) in cases {
        assert_eq!(Capture::new(bytes).err().unwrap().cause, cause);
    }
}

proptest! {
    #![proptest_config(Config {
        cases: 150,
        rng_seed: RngSeed::Fixed(162),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn a_damaged_file_ends_without_a_panic(format: Index, damage: [(Index, u8); 3]) {
        let format = CaptureFormat::all().nth(format.index(8)).unwrap();
        let frames = [fragments(&ipv4(), 1), fragments(&ipv6(), 2), vec![ipv4()]].concat();
        let mut file = format.file(RAW, &frames);
        for (place, byte) in damage {
            *place.get_mut(&mut file) = byte;
        }
        let count = Capture::new(Cursor::new(file)).map_or(0, |capture| capture.take(99).count());
        prop_assert!(count <= frames.len() + 1);
    }
}
