//! Communities, and mistakes in the config.

use super::*;

fn verdict(toml: &str, community: &str) -> String {
    Station::new(toml)
        .hear(&encode_v2c(community, 1, &link_down()))
        .verdict()
}

#[test]
fn nothing_is_accepted_unless_it_is_configured() {
    assert!(Access::default().is_empty());
    assert_eq!(verdict("", "public"), "unknown_community");
    assert_eq!(verdict(PUBLIC, "public"), "event");
    for near_miss in ["Public", "publi", "public\0", ""] {
        assert_eq!(verdict(PUBLIC, near_miss), "unknown_community");
    }
}

#[test]
fn a_vlan_may_follow_a_community_and_another_addition_is_explained() {
    assert_eq!(verdict(PUBLIC, "public@20"), "event");
    for (sent, hint) in [
        ("public@vrf-blue", "suffix after `@`"),
        ("public@", "suffix after `@`"),
        ("public\0", "NUL"),
        ("public ", "a space"),
        ("other@20", "not configured"),
    ] {
        let heard = Station::new(PUBLIC).hear(&encode_v2c(sent, 1, &link_down()));
        let detail = heard.detail();
        assert!(detail.contains(hint), "{sent}: {detail}");
    }

    let elsewhere = "[[community]]\nname = 'x'\nsources = ['192.0.3.0/24']\n";
    assert_eq!(verdict(elsewhere, "x@20"), "unknown_community");
}

#[test]
fn sources_narrow_a_community_and_any() {
    for entry in ["name = 'x'", "any = true"] {
        let from = |network| format!("[[community]]\n{entry}\nsources = ['{network}']\n");
        assert_eq!(verdict(&from("192.0.2.0/24"), "x"), "event");
        assert_eq!(verdict(&from("192.0.3.0/24"), "x"), "unknown_community");
        assert_eq!(
            verdict(&(from("192.0.3.0/24") + &from("192.0.2.7")), "x"),
            "event"
        );
    }
}

#[test]
fn an_ipv4_mapped_source_counts_as_ipv4() {
    let station = Station::new("[[community]]\nname = 'x'\nsources = '192.0.2.7'");
    let source = "::ffff:192.0.2.7".parse().unwrap();
    let trap = encode_v2c("x", 1, &link_down());
    let heard: OwnedReceived = station
        .receiver
        .receive(&station.access, Tick(0), source, &trap, &mut Vec::new())
        .into();
    assert_eq!(heard.verdict(), "event");
}

#[test]
fn a_refused_inform_is_not_answered_and_its_community_not_told() {
    let heard = Station::new(PUBLIC).hear(&encode_v2c("hunter22", 1, &inform()));
    assert_eq!(heard.reply, None);
    assert!(!heard.detail().contains("hunter22"));
}

#[test]
fn inspect_decodes_what_the_config_would_refuse() {
    let mut access = Access::default();
    access.add_community(Secret::new("public"));
    for (community, refusal) in [
        ("public", None),
        ("x", Some(RejectReason::UnknownCommunity)),
    ] {
        let trap = encode_v2c(community, 1, &link_down());
        let mut scratch = Vec::new();
        let inspected = inspect(&access, DEVICE, &trap, &mut scratch);
        assert_eq!(inspected.refusal.map(|refusal| refusal.reason), refusal);
        assert_eq!(
            OwnedReceived::from(inspected.received).contents().oid,
            Some(link_down().oid)
        );
    }
}

#[test]
fn a_mistake_is_reported_and_admits_no_one() {
    let cases = [
        ("[[community]]", "`name` is missing"),
        ("[[community]]\nany = true\nname = 'x'", "contradicts"),
        ("[[user]]\nname = ''", "cannot be empty"),
        (
            "[[user]]\nname = 'a'\nauth = 'sha256'",
            "`auth_password` is missing",
        ),
        (
            "[[user]]\nname = 'a'\nauth_password = 'hunter22'",
            "`auth` is missing",
        ),
        (
            "[[user]]\nname = 'a'\nauth = 'sha-256'\nauth_password = 'hunter22'",
            "mean `sha256`?",
        ),
        (
            "[[user]]\nname = 'a'\nauth = 'MD5'\nauth_key = 'hunter2'",
            "`auth_key` is not in hex",
        ),
        (
            "[[user]]\nname = 'a'\nauth = 'sha1'\nauth_master_key = '0x0102'",
            "must have 20 bytes",
        ),
        (
            "[[user]]\nname = 'a'\nauth = 'md5'\nauth_password = 'hunter22'\nauth_key = '01'",
            "contradicts `auth_password`",
        ),
        (
            "[[user]]\nname = 'a'\nauth = 'md5'\nauth_password = ''",
            "is empty",
        ),
        (
            "[[user]]\nname = 'a'\nprivacy = 'des'\nprivacy_password = 'hunter22'",
            "set `auth` too",
        ),
        (
            "[[user]]\nname = 'a'\nengine_id = '0x80'",
            "not an engine ID",
        ),
    ];
    for (toml, expected) in cases {
        let (access, mistakes) = read(toml, Access::read);
        assert!(
            matches!(&mistakes[..], [one] if one.contains(expected)),
            "{toml}: {mistakes:?}"
        );
        assert!(
            access.is_empty() && !mistakes[0].contains("hunter2"),
            "{toml}"
        );
    }
    let (_, mistakes) = read("[[community]]\nname = 'x'\nsources = []", Access::read);
    assert!(
        mistakes[0].starts_with("a.toml:3: `sources` is empty"),
        "{mistakes:?}"
    );
}

#[test]
fn engine_ids_are_read_as_devices_print_them() {
    for text in ["0X80001F8804", "80:00:1f:88:04", " 80 00 1F 88 04 "] {
        assert_eq!(parse_engine_id(text), Ok(vec![0x80, 0, 0x1f, 0x88, 4]));
    }
}
