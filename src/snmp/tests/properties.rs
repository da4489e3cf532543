//! Seeded property tests, with `rasn-snmp` as the reference.

use proptest::{
    collection::vec,
    prelude::*,
    sample::Index,
    test_runner::{Config, RngSeed},
};
use rasn::types::ObjectIdentifier;
use rasn_smi::{v1 as smi1, v2 as smi};
use rasn_snmp::{v2, v2c, v3};

use super::*;

const USERS: &str = "[[user]]\nname = 'noc'\n";

fn any_oid() -> impl Strategy<Value = Oid> {
    vec(prop_oneof![0..200_u32, any::<u32>()], 0..12).prop_map(|arcs| oid("1.3.6.1.4").child(&arcs))
}

fn any_value() -> impl Strategy<Value = Value> {
    prop_oneof![
        any::<i32>().prop_map(|number| Value::Integer(number.into())),
        vec(any::<u8>(), 0..300).prop_map(Value::OctetString),
        any_oid().prop_map(Value::ObjectIdentifier),
        any::<[u8; 4]>().prop_map(|octets| Value::IpAddress(octets.into())),
        any::<u32>().prop_map(Value::Counter32),
        any::<u32>().prop_map(Value::Gauge32),
        any::<u32>().prop_map(Value::TimeTicks),
        any::<u64>().prop_map(Value::Counter64),
        any::<u32>().prop_map(|number| Value::Opaque(encode::stock(&number))),
        Just(Value::Null),
        Just(Value::NoSuchInstance),
    ]
}

fn any_outgoing() -> impl Strategy<Value = Outgoing> {
    let binding = (any_oid(), any_value()).prop_map(|(oid, value)| Binding { oid, value });
    (any_oid(), any::<u32>(), vec(binding, 0..6), any::<bool>()).prop_map(
        |(oid, uptime, bindings, inform)| Outgoing {
            oid,
            uptime,
            bindings,
            inform,
            agent_address: None,
        },
    )
}

fn reference_varbind(name: &[u32], value: &Value) -> v2::VarBind {
    use rasn_smi::v1::ToOpaque;
    let arcs = |arcs: &[u32]| ObjectIdentifier::new(arcs.to_vec()).unwrap();
    let with = |value| v2::VarBind {
        name: arcs(name),
        value,
    };
    let syntax: smi::ObjectSyntax = match value {
        Value::Integer(number) => (*number).into(),
        Value::OctetString(bytes) => rasn::types::OctetString::from(bytes.clone()).into(),
        Value::ObjectIdentifier(oid) => arcs(oid).into(),
        Value::IpAddress(IpAddr::V4(address)) => smi1::IpAddress(address.octets().into()).into(),
        Value::Counter32(number) => smi1::Counter(*number).into(),
        Value::Gauge32(number) => smi1::Gauge(*number).into(),
        Value::TimeTicks(number) => smi1::TimeTicks(*number).into(),
        Value::Counter64(number) => smi::Counter64(*number).into(),
        Value::Opaque(inner) => rasn::ber::decode::<u32>(inner)
            .unwrap()
            .to_opaque()
            .unwrap()
            .into(),
        Value::Null => return with(v2::VarBindValue::Unspecified),
        Value::NoSuchInstance => return with(v2::VarBindValue::NoSuchInstance),
        other => unreachable!("{other:?} is not generated"),
    };
    with(v2::VarBindValue::Value(syntax))
}

fn reference_pdu(request_id: i32, outgoing: &Outgoing) -> v2::Pdu {
    let header = [
        reference_varbind(oids::SYS_UP_TIME, &Value::TimeTicks(outgoing.uptime)),
        reference_varbind(
            oids::TRAP_OID,
            &Value::ObjectIdentifier(outgoing.oid.clone()),
        ),
    ];
    let rest = outgoing
        .bindings
        .iter()
        .map(|binding| reference_varbind(&binding.oid, &binding.value));
    let variable_bindings = header.into_iter().chain(rest).collect();
    v2::Pdu {
        request_id,
        error_status: 0,
        error_index: 0,
        variable_bindings,
    }
}

fn reference_message(data: v2::Pdus) -> Vec<u8> {
    encode::stock(&v2c::Message {
        version: 1.into(),
        community: b"public".to_vec().into(),
        data,
    })
}

/// Overwrites, inserts, removes or cuts off at some places, favouring bytes that mean something.
fn any_damage() -> impl Strategy<Value = Vec<(Index, u8, u8)>> {
    let telling = prop::sample::select(
        &[
            0_u8, 2, 4, 6, 0x1f, 0x24, 0x30, 0x7f, 0x80, 0x82, 0x88, 0xff,
        ][..],
    );
    vec(
        (any::<Index>(), 0..8_u8, prop_oneof![any::<u8>(), telling]),
        0..5,
    )
}

fn damaged(mut bytes: Vec<u8>, damage: &[(Index, u8, u8)]) -> Vec<u8> {
    for (place, how, byte) in damage {
        let at = place.index(bytes.len());
        match how {
            0 => bytes.truncate(at + 1),
            1 => bytes.insert(at, *byte),
            2 if at > 0 => drop(bytes.remove(at)),
            _ => bytes[at] = *byte,
        }
    }
    bytes
}

proptest! {
    #![proptest_config(Config {
        cases: 1000,
        rng_seed: RngSeed::Fixed(162),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn we_write_and_read_what_the_reference_writes(outgoing in any_outgoing(), request_id: i32) {
        let pdu = reference_pdu(request_id, &outgoing);
        let bytes = reference_message(match outgoing.inform {
            true => v2::Pdus::InformRequest(v2::InformRequest(pdu.clone())),
            false => v2::Pdus::Trap(v2::Trap(pdu.clone())),
        });
        prop_assert_eq!(&encode_v2c("public", request_id, &outgoing), &bytes);

        let mut heard = Station::new(PUBLIC).hear(&bytes);
        let response = reference_message(v2::Pdus::Response(v2::Response(pdu)));
        prop_assert_eq!(heard.reply.take(), outgoing.inform.then_some(response));
        prop_assert_eq!(heard.uptime, Some(outgoing.uptime));
        let Outgoing { oid, bindings, .. } = outgoing;
        prop_assert_eq!(heard.contents(), Contents { oid: Some(oid), bindings, ..Contents::default() });
    }

    #[test]
    fn the_reference_reads_our_v3(outgoing in any_outgoing(), request_id in 0..i32::MAX) {
        let outgoing = Outgoing { inform: false, ..outgoing };
        let bytes = originator("user = 'noc'", engine(1, 1)).encode(Tick(0), request_id, &outgoing).unwrap();
        let message: v3::Message = rasn::ber::decode(&bytes).unwrap();
        let v3::ScopedPduData::CleartextPdu(scoped) = message.scoped_data else { panic!("encrypted") };
        prop_assert_eq!(scoped.data, v2::Pdus::Trap(v2::Trap(reference_pdu(request_id, &outgoing))));
        prop_assert_eq!(Station::new(USERS).hear(&bytes).contents().bindings, outgoing.bindings);
    }

    #[test]
    fn identity_ignores_uptime_request_id_and_community(outgoing in any_outgoing(), uptime: u32, id: i32) {
        let station = Station::new("[[community]]\nany = true");
        let identity = |community, id, outgoing| station.hear(&encode_v2c(community, id, &outgoing)).identity;
        let first = identity("a", 1, outgoing.clone());
        prop_assert_eq!(&first, &identity("other", id, Outgoing { uptime, ..outgoing.clone() }));
        prop_assert_ne!(&first, &identity("a", 1, Outgoing { inform: !outgoing.inform, ..outgoing }));
    }

    #[test]
    fn damage_gives_no_panic_no_amplifier_and_no_false_repeat(
        outgoing in any_outgoing(),
        credentials in prop::sample::select(&["version = '1'\ncommunity = 'x'", "community = 'x'", "user = 'noc'"][..]),
        damages in vec(any_damage(), 8),
    ) {
        let station = Station::new(&format!("[[community]]\nany = true\n{USERS}"));
        let mut sender = originator(credentials, engine(1, 1));
        let clean = sender.encode(Tick(0), 9, &outgoing).or_else(|_| sender.encode(Tick(0), 9, &link_down()));
        let mut seen = std::collections::HashMap::new();
        for damage in damages {
            let bytes = damaged(clean.as_ref().unwrap().clone(), &damage);
            sender.handle(Tick(0), &bytes);
            let heard = station.hear(&bytes);
            if let Some(contents) = heard.contents {
                prop_assert!(heard.reply.is_none_or(|reply| reply.len() <= bytes.len()));
                prop_assert_eq!(&*seen.entry(heard.identity).or_insert(contents.clone()), &contents);
            }
        }
    }

    #[test]
    fn any_bytes_in_place_of_varbinds_leave_the_trap(bytes in vec(any::<u8>(), 0..200), damage in any_damage()) {
        let station = Station::new(PUBLIC);
        prop_assert_ne!(station.hear(&bytes).verdict(), "event");
        let trap = encode_v2c("public", 1, &link_down());
        let tail = damaged([bytes, trap.clone()].concat(), &damage);
        let header = reference_pdu(1, &link_down()).variable_bindings.iter().flat_map(encode::stock).collect();
        let pdu = encode::pdu(ber::tag::TRAP, &encode::stock(&1), &[header, tail].concat());
        let contents = station.hear(&encode::community_message(1, b"public", pdu)).contents();
        prop_assert_eq!((contents.oid, &contents.bindings[..1]), (Some(link_down().oid), &link_down().bindings[..]));
    }
}

#[test]
fn a_full_datagram_of_one_pattern_is_read_to_its_end() {
    let patterns: [&[u8]; 7] = [
        &[0],
        &[0x30],
        &[0x30, 0x80],
        &[0x24, 0x80],
        &[0x30, 0xff],
        &[0x30, 0x80, 6, 1, 0x2b],
        &[0x30, 2, 6, 0],
    ];
    for pattern in patterns {
        let list = [
            pattern.repeat(65_000 / pattern.len()),
            encode::list(&link_down().bindings),
        ]
        .concat();
        let pdu = encode::pdu(ber::tag::TRAP, &encode::stock(&1), &list);
        let mut contents = Station::new(PUBLIC)
            .hear(&encode::community_message(1, b"public", pdu))
            .contents();
        assert_eq!(
            contents.bindings.pop(),
            link_down().bindings.pop(),
            "{pattern:x?}"
        );
    }
}
