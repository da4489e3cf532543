//! The sending side in v1 and v2c.

use super::*;
use crate::model::MAX_DATAGRAM;

const V1: &str = "version = '1'\ncommunity = 'public'";
const V2C: &str = "community = 'public'";

fn encoded(toml: &str, outgoing: &Outgoing) -> Result<Vec<u8>, Unsendable> {
    originator(toml, engine(1, 1)).encode(Tick(0), 9, outgoing)
}

#[test]
fn v1_traps_are_mapped_as_in_rfc_3584() {
    let cases = [
        ("1.3.6.1.6.3.1.1.5.1", "1.3.6.1.6.3.1.1.5", 0, 0),
        ("1.3.6.1.6.3.1.1.5.6", "1.3.6.1.6.3.1.1.5", 5, 0),
        ("1.3.6.1.6.3.1.1.5.7", "1.3.6.1.6.3.1.1.5", 6, 7),
        ("1.3.6.1.4.1.32473.0.9", "1.3.6.1.4.1.32473", 6, 9),
        ("1.3.6.1.4.1.32473.2.9", "1.3.6.1.4.1.32473.2", 6, 9),
    ];
    for (trap, enterprise, generic, specific) in cases {
        let bytes = encoded(
            V1,
            &Outgoing {
                oid: oid(trap),
                ..link_down()
            },
        )
        .unwrap();
        let message: rasn_snmp::v1::Message<rasn_snmp::v1::Trap> =
            rasn::ber::decode(&bytes).unwrap();
        assert_eq!(Oid::new(&message.data.enterprise), oid(enterprise));
        assert_eq!(
            [message.data.generic_trap, message.data.specific_trap],
            [generic.into(), specific.into()]
        );
    }
}

#[test]
fn the_agent_address_arrives_in_each_version_and_family() {
    for toml in [V1, V2C] {
        for address in ["198.51.100.7", "2001:db8::7"] {
            let agent_address = address.parse().ok();
            let bytes = encoded(
                toml,
                &Outgoing {
                    agent_address,
                    ..link_down()
                },
            )
            .unwrap();
            let contents = Station::new(PUBLIC).hear(&bytes).contents();
            assert_eq!(
                (contents.agent_address, contents.quirks),
                (agent_address, vec![])
            );
        }
    }
}

#[test]
fn what_cannot_be_sent_is_refused() {
    let with = |value| Outgoing {
        bindings: vec![Binding {
            oid: oid("1.3.9"),
            value,
        }],
        ..link_down()
    };
    assert_eq!(encoded(V1, &inform()), Err(Unsendable::InformInV1));
    assert_eq!(
        encoded(V1, &with(Value::Counter64(1))),
        Err(Unsendable::Counter64InV1(oid("1.3.9")))
    );
    let bad = with(Value::ObjectIdentifier(oid("1.40")));
    assert_eq!(encoded(V2C, &bad), Err(Unsendable::BadOid(oid("1.40"))));
    let huge = with(Value::OctetString(vec![0; MAX_DATAGRAM]));
    assert!(matches!(encoded(V2C, &huge), Err(Unsendable::TooLarge(_))));
}

#[test]
fn only_a_response_in_our_community_acknowledges() {
    let station = Station::new("[[community]]\nany = true");
    let mut sender = originator(V2C, engine(1, 1));
    let reply = |community| {
        station
            .hear(&encode_v2c(community, 9, &inform()))
            .reply
            .unwrap()
    };
    assert_eq!(
        sender.handle(Tick(0), &reply("public")),
        Some(Answer::Acknowledged { request_id: 9 })
    );
    assert_eq!(sender.handle(Tick(0), &reply("other")), None);
    assert_eq!(
        sender.handle(Tick(0), &encode_v2c("public", 9, &inform())),
        None
    );
}

#[test]
fn keys_of_another_version_are_mistakes() {
    let (_, mistakes) = read("user = 'noc'\ncommunity = 'x'", Credentials::read);
    assert_eq!(
        mistakes,
        ["a.toml:2: `community` has no use in SNMP version 3; remove it, or change `version`"]
    );
}
