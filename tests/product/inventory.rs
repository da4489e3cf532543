//! `device_files`: inventories as other programs save them.

use serde_json::{Value, json};

use crate::{
    api::{Api, FILE_TARGET},
    support::{Home, Trap},
};

const CONFIG: &str = "device_files = ['devices.csv']\n";

fn home_with(rows: impl AsRef<[u8]>) -> Home {
    let home = Home::new(&format!("{CONFIG}{FILE_TARGET}"));
    home.write("devices.csv", rows);
    home
}

#[test]
fn a_row_names_and_labels_its_device_and_a_reload_reads_it_again() {
    let home = home_with("Name;Site;IP Address\r\nsw-1;ams;127.0.0.1/8\r\n");
    let daemon = home.start();
    let latest_device = |port: u32| -> Value {
        daemon.sender().inform(&Trap::link_down(port));
        let alerts = daemon.await_items("alerts", port as usize);
        json!([alerts[0]["device_name"], alerts[0]["labels"]])
    };
    assert_eq!(latest_device(1), json!(["sw-1", {"site": "ams"}]));

    home.write("devices.csv", "ip,name,site\n127.0.0.1,sw-2,fra\n");
    assert!(daemon.reload());
    assert_eq!(latest_device(2), json!(["sw-2", {"site": "fra"}]));

    // An export that has failed leaves an empty file.
    home.write("devices.csv", "");
    assert!(!daemon.reload());
    assert_eq!(latest_device(3), json!(["sw-2", {"site": "fra"}]));
}

#[test]
fn no_secret_of_an_export_is_shown_or_stored() {
    let home =
        home_with("hostname,sysName,community,authpass,os\n127.0.0.1,sw-1,hunter22,hunter23,ios\n");
    let daemon = home.start();
    daemon.sender().inform(&Trap::link_down(1));
    let message = &home.lines("messages", 1)[0];

    assert_eq!(message["event"]["labels"], json!({"os": "ios"}));
    assert!(!format!("{message}{}", daemon.log()).contains("hunter"));
}

#[test]
fn check_counts_the_devices_and_names_each_doubtful_line() {
    let home = home_with(b"name,ip,site\nsw-1,192.0.2.7,K\xf6ln\npanel-1,,\nsw-2,192.0.2.7,\n");
    let ran = home.run(&["check", "--startup"]);
    for words in [
        "warning: devices.csv:2: this line is not Unicode",
        "warning: devices.csv:3: `panel-1` has no address",
        "warning: devices.csv:4: 192.0.2.7 is a duplicate",
    ] {
        assert!(ran.stderr.contains(words), "{ran:#?}");
    }
    assert!(ran.ok().contains(", 1 device"));
}

#[test]
fn a_missing_or_mistaken_file_fails_the_check() {
    let home = Home::new("device_files = ['gone.csv', 'more.TOML']");
    home.write("more.TOML", "[[devices]]\naddress = '192.0.2.7'\n");

    let mistakes = home.run(&["check", "--startup"]).failed();
    for words in [
        "trapline.toml:2: `device_files`: gone.csv: cannot be read",
        "more.TOML:1: unknown key `devices`; did you mean `device`?",
    ] {
        assert!(mistakes.contains(words), "{mistakes}");
    }
}

#[test]
fn a_filter_is_checked_against_the_files_labels() {
    let home = home_with("ip,Site\n192.0.2.7,amsterdam\n");
    home.configure(&format!(
        "{CONFIG}{FILE_TARGET}when = {{ 'labels.site' = ['amsterdam', 'amsterdan'] }}"
    ));

    let warnings = home.run(&["check", "--startup"]).stderr;
    assert_eq!(warnings.matches("tests the label").count(), 1, "{warnings}");
    assert!(warnings.contains("did you mean `amsterdam`?"), "{warnings}");
}

#[test]
fn the_manuals_example_gives_what_it_says() {
    let manual = include_str!("../../docs/configuration.md");
    let (_, rest) = manual.split_once("```csv\n").unwrap();
    let home = home_with(rest.split("```").next().unwrap());

    let explained = home.run(&["explain", "linkDown", "--from", "192.0.2.7", "--json"]);
    let event = &serde_json::from_str::<Value>(&explained.ok()).unwrap()["event"];
    assert_eq!(event["device_name"], "core-1");
    assert_eq!(
        event["labels"],
        json!({"site": "ams", "serial_number": "FOC1234"})
    );
}
