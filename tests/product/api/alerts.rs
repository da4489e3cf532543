//! Status, alerts and silences.

use serde_json::{Value, json};

use super::{Api, CORE_1, FILE_TARGET, column, id, start};
use crate::support::{Sender, Trap, eventually};

#[test]
fn status_counts_what_came_and_tells_of_each_target() {
    let daemon = start(FILE_TARGET);
    assert_eq!(daemon.read("status")["targets"][0]["state"], "unused");
    let sender = daemon.sender();
    sender.raw(b"junk");
    for port in [1, 2, 100] {
        sender.inform(&Trap::link_down(port));
    }
    let status = eventually("three deliveries", || {
        Some(daemon.read("status")).filter(|status| status["targets"][0]["delivered"] == 3)
    });
    let counts = ["datagrams", "events", "rejected"].map(|name| &status["counts"][name]);
    assert_eq!(counts, [4, 3, 1]);
    let by_severity = json!({"debug": 0, "info": 0, "warning": 2, "critical": 1});
    assert_eq!(
        status["alerts"],
        json!({"open": 3, "by_severity": by_severity})
    );
    assert_eq!(status["targets"][0]["state"], "ok");
    assert_eq!(status["listen"], json!([daemon.address]));
    assert_eq!(status["http"], json!(daemon.http));
    assert!(daemon.log().contains(status["engine_id"].as_str().unwrap()));
}

#[test]
fn alerts_are_filtered_acknowledged_and_resolved() {
    let daemon = start(&format!("{CORE_1}{FILE_TARGET}"));
    for port in [1, 1, 90, 100] {
        daemon.sender().inform(&Trap::link_down(port));
    }
    Sender::new([127, 0, 1, 2], daemon.address).inform(&Trap::link_down(2));
    let keys = |query: &str| column(&daemon.items(&format!("alerts?{query}")), "key").join(" ");
    assert_eq!(keys(""), "port/2 port/100 port/90 port/1");
    assert_eq!(keys("device=127.0.1.0/24"), "port/2");
    assert_eq!(keys("device=CORE-1&severity=Warning"), "port/90 port/1");
    assert_eq!(keys("key=port/1*"), "port/100 port/1");
    assert_eq!(keys("state=held"), "port/90");
    assert_eq!(keys("text=uplink+AMS"), "port/100");

    let alert = daemon.items("alerts?key=port/1").remove(0);
    assert_eq!(
        (&alert["count"], &alert["told"]),
        (&json!(2), &json!(["log"]))
    );
    assert_eq!(alert["labels"]["site"], "ams");
    let route = format!("alerts/{}", id(&alert));
    assert_eq!(daemon.read(&route), alert);
    assert_eq!(
        daemon.call("POST", &format!("{route}/acknowledge"), "").0,
        204
    );

    // The answer to a change means that it is on disk.
    let daemon = daemon.kill().start();
    assert_eq!(
        column(&daemon.items("alerts?acknowledged=true"), "key"),
        ["port/1"]
    );
    assert_eq!(daemon.call("POST", &format!("{route}/resolve"), "").0, 204);
    assert_eq!(daemon.call("GET", &route, "").0, 404);
    let resolved = eventually("the resolution", || {
        daemon
            .home
            .lines("messages", 0)
            .into_iter()
            .find(|message| message["status"] == "resolved")
    });
    assert_eq!(
        (&resolved["reason"], &resolved["alert"]["id"]),
        (&json!("manual"), &alert["id"])
    );
    assert_eq!(
        column(
            &daemon.items(&format!("events?alert={}", id(&alert))),
            "outcome"
        ),
        ["duplicate", "raised"]
    );
}

#[test]
fn many_alerts_come_once_each_over_the_pages() {
    let daemon = start("");
    let sender = daemon.sender();
    for port in 1_000..4_000 {
        match port % 100 {
            99 => sender.inform(&Trap::link_down(port)),
            _ => sender.trap(&Trap::link_down(port)),
        }
    }
    assert_eq!(daemon.read("status")["alerts"]["open"], 3_000);
    assert_eq!(daemon.items("alerts?limit=5000").len(), 1_000);
    let keys: Vec<_> = (1_000..4_000)
        .rev()
        .map(|port| format!("port/{port}"))
        .collect();
    assert_eq!(column(&daemon.all_pages("alerts?limit=700"), "key"), keys);
    assert_eq!(
        column(&daemon.all_pages("alerts?text=port/1000"), "key"),
        ["port/1000"]
    );
}

#[test]
fn a_silence_mutes_until_it_is_ended() {
    let daemon = start(&format!("{CORE_1}{FILE_TARGET}"));
    let new = json!({"labels": {"site": "ams"}, "trap": "IF-MIB::linkdown", "duration": "2h", "comment": "works"});
    let (status, silence) = daemon.call("POST", "silences", &new.to_string());
    assert_eq!(
        (status, &silence["trap"], &silence["active"]),
        (201, &json!("linkDown"), &json!(true))
    );
    assert_eq!(daemon.items("silences"), std::slice::from_ref(&silence));

    daemon.sender().inform(&Trap::link_down(1));
    assert_eq!(daemon.items("alerts?silenced=true")[0]["told"], json!([]));
    assert_eq!(
        daemon
            .call("DELETE", &format!("silences/{}", id(&silence)), "")
            .0,
        204
    );
    assert_eq!(
        daemon.home.lines("messages", 1)[0]["summary"],
        "Port 1 is down"
    );
    assert_eq!(daemon.items("silences"), [] as [Value; 0]);

    let new = json!({"alert": daemon.items("alerts")[0]["id"], "starts": "2999-01-01T00:00:00Z", "ends": "2999-01-02T00:00:00Z"});
    let (_, later) = daemon.call("POST", "silences", &new.to_string());
    let fields = ["device", "key", "starts", "ends"].map(|name| later[name].as_str().unwrap());
    assert_eq!(
        fields,
        [
            "127.0.0.1",
            "port/1",
            "2999-01-01T00:00:00.000Z",
            "2999-01-02T00:00:00.000Z"
        ]
    );
    assert_eq!(
        (&later["active"], &daemon.items("alerts")[0]["silenced"]),
        (&json!(false), &json!(false))
    );
}

#[test]
fn a_silence_that_may_not_be_what_was_meant_is_refused() {
    let daemon = start(
        "[[silence]]\nname = 'always'\nfrom = '0:00'\nto = '24:00'\ntime_zone = 'UTC'\nkey = 'x'",
    );
    let cases = [
        (r#"{"duration": "1h"}"#, "say what to silence"),
        (
            r#"{"device": " ", "duration": "1h"}"#,
            "say what to silence",
        ),
        (
            r#"{"devise": "core-1", "duration": "1h"}"#,
            "unknown field `devise`",
        ),
        (
            r#"{"device": "192.0.2.300", "duration": "1h"}"#,
            "not an IP address",
        ),
        (
            r#"{"trap": "linkDwon", "duration": "1h"}"#,
            "did you mean `linkDown`",
        ),
        (
            r#"{"severity": "loud", "duration": "1h"}"#,
            "unknown severity",
        ),
        (r#"{"all": true}"#, "either `duration` or `ends`"),
        (r#"{"all": true, "duration": "-1h"}"#, "not a duration"),
        (
            r#"{"all": true, "ends": "2001-01-01T00:00:00Z"}"#,
            "over before it starts",
        ),
        ("", "bad body"),
    ];
    for (body, words) in cases {
        let (status, reply) = daemon.call("POST", "silences", body);
        assert!(
            status == 400 && reply["error"].as_str().unwrap().contains(words),
            "{body}: {reply}"
        );
    }
    let listed = daemon.read("silences");
    assert_eq!(listed["items"], json!([]));
    assert_eq!(
        (
            &listed["windows"][0]["name"],
            &listed["windows"][0]["active"]
        ),
        (&json!("always"), &json!(true))
    );
}
