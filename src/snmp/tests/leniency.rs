//! Each kind of sloppiness, the event that comes of it, and the quirk that names it.

use super::*;

const UPTIME: &str = "30{06{2b06010201010300} 43{1068}}";
const TRAP_OID: &str = "30{06{2b060106030101040100} 06{2b0601040181fd590001}}";
const NAME: &str = "06{2b0601040181fd59010100}";
const AFTER: &str = "30{06{2b0601040181fd59010200} 04{6166746572}}";
const COUNTS: &str = "02{01} 02{00} 02{00}";
const V1_FIELDS: [&str; 5] = [
    "06{2b0601040181fd59}",
    "40{c0000207}",
    "02{06}",
    "02{01}",
    "43{1068}",
];

/// Hex in which `{...}` stands for a length and its contents. Also gives where each length is.
fn assemble(text: &str) -> (Vec<u8>, Vec<usize>) {
    let mut bytes = Vec::new();
    let mut open = Vec::new();
    let mut lengths = Vec::new();
    let mut symbols = text.bytes().filter(|symbol| *symbol != b' ');
    while let Some(symbol) = symbols.next() {
        match symbol {
            b'{' => {
                open.push(bytes.len());
                lengths.push(bytes.len());
                bytes.push(0);
            }
            b'}' => {
                let at = open.pop().unwrap();
                bytes[at] = i8::try_from(bytes.len() - at - 1).unwrap().cast_unsigned();
            }
            high => bytes.extend(hex::decode([high, symbols.next().unwrap()]).unwrap()),
        }
    }
    (bytes, lengths)
}

fn message(version: u8, pdu: &str) -> String {
    format!("30{{02{{0{version}}} 04{{7075626c6963}} {pdu}}}")
}

fn trap(list: &str) -> String {
    message(1, &format!("a7{{{COUNTS} 30{{{list}}}}}"))
}

fn hear(text: &str) -> OwnedReceived {
    Station::new(PUBLIC).hear(&assemble(text).0)
}

fn after() -> Binding {
    Binding {
        oid: oid("1.3.6.1.4.1.32473.1.2.0"),
        value: Value::OctetString(b"after".into()),
    }
}

/// Checks that the trap OID and the last varbind came through, with exactly these quirks.
#[track_caller]
fn survivors(text: &str, quirks: &str) -> Vec<Binding> {
    let mut contents = hear(text).contents();
    assert_eq!(contents.oid, Some(oid("1.3.6.1.4.1.32473.0.1")), "{text}");
    assert_eq!(contents.bindings.pop(), Some(after()), "{text}");
    assert_eq!(contents.quirks.join(" "), quirks, "{text}");
    contents.bindings
}

#[test]
fn odd_values() {
    let unreadable = |tag, bytes: &[u8]| Value::Unreadable {
        tag,
        bytes: bytes.into(),
    };
    let text = |bytes: &[u8]| Value::OctetString(bytes.into());
    let arcs = |text| Value::ObjectIdentifier(oid(text));
    let cases = [
        ("02{ff}", Value::Integer(-1), ""),
        ("02 820001 05", Value::Integer(5), ""),
        (
            "02{00000000000000000005}",
            Value::Integer(5),
            "padded_number",
        ),
        (
            "02{00ffffffff}",
            Value::Integer(4_294_967_295),
            "oversized_number",
        ),
        (
            "02{010000000000000000}",
            unreadable(2, &[1, 0, 0, 0, 0, 0, 0, 0, 0]),
            "unreadable_value",
        ),
        ("02{}", unreadable(2, &[]), "unreadable_value"),
        ("41{f0000001}", Value::Counter32(0xf000_0001), "wrong_sign"),
        (
            "42{0100000000}",
            Value::Counter64(1 << 32),
            "oversized_number",
        ),
        (
            "46{ffffffffffffffff}",
            Value::Counter64(u64::MAX),
            "wrong_sign",
        ),
        ("47{07}", Value::Gauge32(7), "wrong_tag"),
        (
            "40{}",
            unreadable(0x40, &[]),
            "unreadable_value odd_address",
        ),
        (
            "40{00000000000000000000000000000001}",
            Value::IpAddress("::1".parse().unwrap()),
            "odd_address",
        ),
        ("05{01}", unreadable(5, &[1]), "unreadable_value"),
        ("14{6162}", unreadable(0x14, b"ab"), "unknown_tag"),
        (
            "9f78{41480000}",
            unreadable(0x9f, &[0x41, 0x48, 0, 0]),
            "unknown_tag",
        ),
        ("24{04{61} 24{04{62}}}", text(b"ab"), "constructed_string"),
        (
            "2480 04{61} 04{62} 0000",
            text(b"ab"),
            "indefinite_length constructed_string",
        ),
        ("06{}", arcs(""), ""),
        ("06{8837}", arcs("2.999"), ""),
        ("06{2b808006}", arcs("1.3.6"), "padded_arc"),
        (
            "06{2b81ffffffffffffffff7f}",
            arcs("1.3.4294967295"),
            "oversized_arc",
        ),
        ("06{2b86}", arcs("1.3.6"), "unfinished_oid"),
        ("", Value::Null, "missing_value"),
        ("04{61} 02{01}", text(b"a"), "extra_field"),
        ("04 01 616263", text(b"abc"), "wrong_length"),
        ("04 7f 616263", text(b"abc"), "wrong_length"),
        ("04 84ffffffff 616263", text(b"abc"), "wrong_length"),
    ];
    for (sent, value, quirks) in cases {
        let text = trap(&format!("{UPTIME} {TRAP_OID} 30{{{NAME} {sent}}} {AFTER}"));
        let expected = Binding {
            oid: oid("1.3.6.1.4.1.32473.1.1.0"),
            value,
        };
        assert_eq!(survivors(&text, quirks), [expected], "{sent}");
    }
}

#[test]
fn garbage_costs_only_its_own_varbind() {
    for garbage in [
        "30{}",
        "30{deadbeef}",
        "fefefe",
        "30{06 7f 2b}",
        "02{05}",
        "30",
    ] {
        let text = trap(&format!("{UPTIME} {garbage} {TRAP_OID} {AFTER}"));
        let kept = survivors(&text, "wrong_order unreadable_varbind");
        let bytes = assemble(garbage).0;
        let value = Value::Unreadable {
            tag: bytes[0],
            bytes,
        };
        assert_eq!(
            kept,
            [Binding {
                oid: Oid::default(),
                value
            }]
        );
    }
}

#[test]
fn odd_shapes_of_a_v2_trap() {
    let all = format!("{UPTIME} {TRAP_OID} {AFTER}");
    let with_uptime = |varbind: &str| trap(&format!("{varbind} {TRAP_OID} {AFTER}"));
    let dotted = hex::encode(".1.3.6.1.4.1.32473.0.1");
    let cases = [
        (trap(&all), ""),
        (trap(&all) + "00", "trailing_bytes"),
        (trap(&all) + "30ff0102", "trailing_bytes"),
        (trap(&format!("{TRAP_OID} {UPTIME} {AFTER}")), "wrong_order"),
        (trap(&format!("{AFTER} {UPTIME} {TRAP_OID}")), "wrong_order"),
        (trap(&format!("{UPTIME} {all}")), "repeated_header"),
        (trap(&format!("{all} {TRAP_OID}")), "repeated_header"),
        (
            trap(&format!(
                "{UPTIME} 30{{06{{2b060106030101040100}} 04{{{dotted}}}}} {AFTER}"
            )),
            "wrong_tag",
        ),
        (
            with_uptime("30{06{2b060102010103} 43{1068}}"),
            "missing_instance",
        ),
        (
            with_uptime("30{06{2b06010201010300} 42{1068}}"),
            "wrong_tag",
        ),
        (
            with_uptime("31{04{2b06010201010300} 43{1068}}"),
            "wrong_tag",
        ),
        (
            with_uptime("30{06{2b06010201010300} 43{0100001068}}"),
            "oversized_number",
        ),
        (
            with_uptime("3080 06{2b06010201010300} 43{1068} 0000"),
            "indefinite_length",
        ),
        (
            message(0, &format!("a7{{{COUNTS} 30{{{all}}}}}")),
            "wrong_version",
        ),
        (
            message(0, &format!("a4{{{COUNTS} 30{{{all}}}}}")),
            "wrong_tag",
        ),
        (
            message(1, &format!("a7{{02{{01}} 30{{{all}}}}}")),
            "missing_field",
        ),
        (
            message(1, &format!("a7{{{COUNTS} {all}}}")),
            "missing_field",
        ),
        (
            message(1, &format!("a7{{{COUNTS} 05{{}} 30{{{all}}}}}")),
            "extra_field",
        ),
        (
            message(1, &format!("a7{{{COUNTS} 31{{{all}}}}}")),
            "wrong_tag",
        ),
        (
            message(1, &format!("a7{{02 7f 01 02{{00}} 02{{00}} 30{{{all}}}}}")),
            "missing_field unreadable_field",
        ),
        (
            format!("3080 020101 04{{7075626c6963}} a780 {COUNTS} 3080 {all} 0000 0000 0000"),
            "indefinite_length",
        ),
        (
            format!("3000 020101 04{{7075626c6963}} a700 {COUNTS} 3000 {all}"),
            "wrong_length",
        ),
    ];
    for (text, quirks) in cases {
        assert_eq!(survivors(&text, quirks), [], "{text}");
        assert_eq!(hear(&text).uptime, Some(4200), "{text}");
    }
}

#[test]
fn odd_shapes_of_a_v1_trap() {
    let [enterprise, agent, generic, specific, time] = V1_FIELDS;
    let cases: [(&[&str], &str); 8] = [
        (&V1_FIELDS, ""),
        (&[agent, enterprise, time, generic, specific], "wrong_order"),
        (
            &[enterprise, "04{c0000207}", generic, specific, "02{1068}"],
            "wrong_tag",
        ),
        (&[enterprise, agent, "42{06}", specific, time], "wrong_tag"),
        (
            &[enterprise, generic, specific, time],
            "missing_field odd_address",
        ),
        (
            &[enterprise, agent, generic, specific],
            "missing_field missing_uptime",
        ),
        (
            &[enterprise, agent, generic, specific, time, "05{}"],
            "extra_field",
        ),
        (
            &[enterprise, agent, "02{63}", specific, time],
            "unknown_generic_trap",
        ),
    ];
    for (fields, quirks) in cases {
        let text = message(0, &format!("a4{{{} 30{{{AFTER}}}}}", fields.concat()));
        assert_eq!(survivors(&text, quirks), []);
    }
    let no_list = hear(&message(0, &format!("a4{{{}}}", V1_FIELDS.concat()))).contents();
    assert_eq!(no_list.oid, Some(oid("1.3.6.1.4.1.32473.0.1")));
    assert_eq!(no_list.agent_address, Some(DEVICE));
    let negative = message(
        0,
        &format!("a4{{{enterprise}{agent}{generic} 02{{ff}} {time} 30{{}}}}"),
    );
    assert_eq!(
        hear(&negative).contents().oid,
        Some(oid("1.3.6.1.4.1.32473.0.4294967295"))
    );
}

#[test]
fn one_length_that_is_a_little_wrong_changes_nothing_but_the_quirks() {
    /// The version and the community: a sender is not authorised by a guess.
    const UNFORGIVEN: [usize; 2] = [1, 2];
    let station = Station::new(PUBLIC);
    let (clean, lengths) = assemble(&trap(&format!(
        "{UPTIME} {TRAP_OID} 30{{{NAME} 02{{07}}}} {AFTER}"
    )));
    let expected = station.hear(&clean).contents();
    for (_, at) in lengths
        .into_iter()
        .enumerate()
        .filter(|(nth, _)| !UNFORGIVEN.contains(nth))
    {
        // A name that is off by three can leave a sound varbind, and then no decoder can tell.
        for slip in [-2, -1, 1, 2] {
            let mut sloppy = clean.clone();
            let Some(length @ ..0x80) = clean[at].checked_add_signed(slip) else {
                continue;
            };
            sloppy[at] = length;
            let heard = station.hear(&sloppy);
            assert_eq!(heard.uptime, Some(4200), "byte {at} off by {slip}");
            let contents = heard.contents();
            assert!(!contents.quirks.is_empty(), "byte {at} off by {slip}");
            assert_eq!(
                Contents {
                    quirks: vec![],
                    ..contents
                },
                expected,
                "byte {at} off by {slip}"
            );
        }
    }
}

#[test]
fn a_trap_cut_short_keeps_what_arrived() {
    let station = Station::new(PUBLIC);
    let (whole, _) = assemble(&trap(&format!("{UPTIME} {TRAP_OID} {AFTER}")));
    for lost in 1..=assemble(AFTER).0.len() {
        let contents = station.hear(&whole[..whole.len() - lost]).contents();
        assert_eq!(
            contents.oid,
            Some(oid("1.3.6.1.4.1.32473.0.1")),
            "{lost} lost"
        );
        assert!(!contents.quirks.is_empty());
    }
    let contents = station.hear(&whole[..whole.len() - 2]).contents();
    assert_eq!(
        contents.bindings[0].value,
        Value::OctetString(b"aft".into())
    );
    assert_eq!(contents.quirks, ["wrong_length", "truncated"]);
}

#[test]
fn a_relays_address_wins_and_its_community_is_dropped() {
    let address = "30{06{2b0601060312010300} 40{c6336407}}";
    let fields = V1_FIELDS.concat();
    for community in [
        "30{06{2b0601060312010400} 04{736563}}",
        "30{06{2b06010603120104} 0401736563}",
    ] {
        let contents = hear(&message(
            0,
            &format!("a4{{{fields} 30{{{address}{community}}}}}"),
        ))
        .contents();
        assert_eq!(
            contents.agent_address,
            Some("198.51.100.7".parse().unwrap())
        );
        assert_eq!(contents.bindings.len(), 1);
    }
    let unspecified = fields.replace("c0000207", "00000000");
    assert_eq!(
        hear(&message(0, &format!("a4{{{unspecified} 30{{}}}}")))
            .contents()
            .agent_address,
        None
    );
}

#[test]
fn a_damaged_community_varbind_stays_secret() {
    for start in ["3082 ffff 0609", "3010 067f", "ff10 0609"] {
        let text = trap(&format!(
            "{UPTIME} {TRAP_OID} {start} 2b0601060312010400 04{{736563}}"
        ));
        let shown = format!("{:?}", hear(&text).contents());
        assert!(
            shown.contains("32473.0.1") && !shown.contains("115, 101, 99"),
            "{shown}"
        );
    }
}

#[test]
fn a_sloppy_inform_gets_a_sound_answer_with_its_own_request_id() {
    let informed = |list: &str| {
        message(
            1,
            &format!("a6{{02{{00f0000001}} 02{{00}} 02{{00}} 30{{{list}}}}}"),
        )
    };
    let answer = |list: &str| Some(assemble(&informed(list).replace("a6{", "a2{")).0);
    let sound = format!("{UPTIME} {TRAP_OID} {AFTER}");
    assert_eq!(hear(&informed(&sound)).reply, answer(&sound));
    assert_eq!(hear(&informed(&format!("{sound} ffff"))).reply, answer(""));
}

#[test]
fn what_is_no_notification_is_rejected_by_its_cause() {
    let cases = [
        (String::new(), "malformed"),
        (
            hex::encode("<34>Oct 11 22:14:15 switch: hello"),
            "malformed",
        ),
        (message(1, ""), "malformed"),
        (message(1, "a7{}"), "malformed"),
        (message(1, "04{61}"), "malformed"),
        (message(3, ""), "malformed"),
        (
            message(2, &format!("a7{{{COUNTS} 30{{}}}}")),
            "unsupported_version",
        ),
        (
            message(1, &format!("a0{{{COUNTS} 30{{{AFTER}}}}}")),
            "not_a_notification",
        ),
        (
            message(1, &format!("a2{{{COUNTS} 30{{{AFTER}}}}}")),
            "not_a_notification",
        ),
    ];
    for (text, reason) in cases {
        let heard = hear(&text);
        assert_eq!(
            (heard.verdict().as_str(), heard.reply),
            (reason, None),
            "{text}"
        );
    }
}
