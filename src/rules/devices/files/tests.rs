use proptest::prelude::*;

use super::*;
use crate::rules::{Device, PortRef};

struct Loaded {
    devices: Devices,
    mistakes: Vec<String>,
}

impl Loaded {
    /// Each device on a line, as `address name label=value`.
    fn listed(&self) -> Vec<String> {
        assert_eq!(self.mistakes, [""; 0]);
        self.devices.all().map(describe).collect()
    }

    fn at(&self, address: &str) -> Device {
        self.devices.at(address.parse().unwrap())
    }
}

fn describe(device: &Device) -> String {
    let name = device.name.as_deref().unwrap_or("-");
    let mut line = format!("{} {name}", device.address);
    for (label, value) in device.labels.iter() {
        line += &format!(" {label}={value}");
    }
    line
}

fn load(config: &str, files: &[(&str, &[u8])]) -> Loaded {
    let document = Document::new("c.toml", config);
    let mut devices = Devices::read(&mut document.root().unwrap());
    let files = files.iter().map(|(name, bytes)| DeviceFile {
        name: name.to_string(),
        format: if name.ends_with(".toml") {
            DeviceFileFormat::Toml
        } else {
            DeviceFileFormat::Csv
        },
        bytes: bytes.to_vec(),
    });

    let mistakes = devices.add_files(files);
    Loaded {
        devices,
        mistakes: mistakes.iter().map(ToString::to_string).collect(),
    }
}

fn csv(text: impl AsRef<[u8]>) -> Loaded {
    load("", &[("d.csv", text.as_ref())])
}

#[test]
fn netbox_gives_hosts_with_their_other_addresses_as_aliases() {
    let loaded = csv(
        "Name,Site,IP Address,Serial number,IPv4 Address,IPv6 Address,Comments\n\
         core-1,ams,2001:db8::7/64,,192.0.2.7/24,2001:db8::7/64,\"Two\nlines\"\n\
         panel-1,ams,,,,,\n\
         sw-2,—,192.0.2.8/24,X1,192.0.2.8/24,,\n",
    );

    assert_eq!(
        loaded.listed(),
        [
            "192.0.2.7 core-1 comments=Two lines site=ams",
            "192.0.2.8 sw-2 serial_number=X1"
        ]
    );
    assert_eq!(loaded.at("2001:db8::7"), loaded.at("192.0.2.7"));
    assert_eq!(loaded.at("192.0.2.9").name, None);
    assert_eq!(
        loaded.devices.warnings(),
        ["d.csv:4: `panel-1` has no address, and is passed over"]
    );
}

#[test]
fn librenms_has_an_address_or_a_name_in_hostname_and_keeps_its_secrets() {
    let loaded = csv(
        "hostname,sysName,display,ip,community,authpass,cryptopass,os\n\
         192.0.2.7,core-1,NULL,NULL,hunter22,,,ios\n\
         sw-2.example.net,sw-2,,192.0.2.8,,hunter23,hunter24,ios\n\
         192.0.2.9,,Door,,hunter22,,,\n",
    );

    assert_eq!(
        loaded.listed(),
        [
            "192.0.2.7 core-1 os=ios",
            "192.0.2.8 sw-2.example.net os=ios sysname=sw-2",
            "192.0.2.9 Door"
        ]
    );
    assert_eq!(csv("hostname\n192.0.2.7\n").listed(), ["192.0.2.7 -"]);
}

#[test]
fn a_row_whose_cells_have_slipped_shows_no_secret() {
    let loaded = csv("ip,site,community,os\n192.0.2.7,Hall 1, left,hunter22,ios\nhunter22,a,b,c\n");

    assert_eq!(loaded.listed(), ["192.0.2.7 -"]);
    let warnings = loaded.devices.warnings().join("\n");
    assert!(
        warnings.starts_with("d.csv:2: this row has more cells"),
        "{warnings}"
    );
    assert!(
        warnings.contains("d.csv:3:") && !warnings.contains("hunter"),
        "{warnings}"
    );
}

#[test]
fn however_a_sheet_is_saved_it_gives_the_same_devices() {
    let utf16 = "\u{feff}Name\tIP\tSite\r\nsw-1\t192.0.2.7\tKöln\r\n".encode_utf16();
    let saved: [Vec<u8>; 8] = [
        "Name;IP;Site\r\nsw-1;192.0.2.7;Köln".into(),
        "\u{feff}Device,,\n,,\nName,IP,Site\n\n,,\nsw-1,192.0.2.7,Köln\n,,\n".into(),
        "IP address\n\n| NAME | ip | Site |\n| sw-1 | 192.000.002.007 | Köln |\n".into(),
        "Site, Name, Address,\n\"Köln\", \"sw-1\", =\"192.0.2.7\",\n".into(),
        "Exported,from,192.0.2.1\nName,IP,Site\nsw-1,192.0.2.7,Köln\nName,IP,Site\n".into(),
        "sep=;\nName;IP;Site\nsw-1;::ffff:192.0.2.7;Köln\u{a0}\n".into(),
        "Name,IP,Site\rsw-1,192.0.2.7,Köln\r\u{1a}".into(),
        utf16.flat_map(u16::to_le_bytes).collect(),
    ];
    for bytes in saved {
        let loaded = csv(&bytes);
        let text = String::from_utf8_lossy(&bytes);
        assert_eq!(loaded.listed(), ["192.0.2.7 sw-1 site=Köln"], "{text}");
        assert_eq!(loaded.devices.warnings(), [""; 0], "{text}");
    }
}

#[test]
fn a_file_that_is_not_unicode_is_read_as_windows_1252() {
    let loaded = csv(b"ip,site\n192.0.2.7,K\xf6ln \x96 S\xfcd\n");
    assert_eq!(loaded.listed(), ["192.0.2.7 - site=Köln – Süd"]);

    let [warning] = loaded.devices.warnings() else {
        panic!("one warning")
    };
    assert!(warning.starts_with("d.csv:2:") && warning.contains("Windows-1252"));
}

#[test]
fn a_file_that_cannot_be_read_says_why() {
    let cases: [(&[u8], &str); 5] = [
        (b"", "d.csv: has no column of IP addresses"),
        (
            b"192.0.2.7,hunter22\n",
            "d.csv: has no column of IP addresses",
        ),
        (
            b"name,where\nsw-1,192.0.2.7\n",
            "d.csv: has no column of IP addresses",
        ),
        (b"PK\x03\x04\x14\0\x06\0\x08", "d.csv: is not text"),
        (b"ip,site\n192.0.2.7,\"a\n192.0.2.8,b\n", "d.csv:2: a quote"),
    ];
    for (bytes, start) in cases {
        let mistakes = csv(bytes).mistakes.join("\n");
        assert!(
            mistakes.starts_with(start) && !mistakes.contains("hunter"),
            "{mistakes}"
        );
    }
}

#[test]
fn what_is_likely_not_meant_draws_a_warning() {
    let cases = [
        ("ip\n", "d.csv: lists no device"),
        (
            "192.0.2.6\nip\n192.0.2.7\n",
            "d.csv:1: this row is above the headings",
        ),
        (
            "ip\n192.0.2.0/24\n",
            "d.csv:2: 192.0.2.0/24 is read as the one device",
        ),
        ("ip\n192.0.2.256\n", "`192.0.2.256` is not an IP address"),
        (
            "ip,Site,site\n192.0.2.7,a,b\n",
            "d.csv:1: two columns are headed `site`",
        ),
    ];
    for (text, words) in cases {
        let warnings = csv(text).devices.warnings().join("\n");
        assert!(warnings.contains(words), "{warnings}");
    }
}

#[test]
fn the_config_wins_key_by_key() {
    let config = "[[device]]\naddress = '192.0.2.7'\naliases = ['192.0.2.8']\nuplinks = [49]\n\
                  labels = { site = 'ams' }\n\
                  [[device]]\naddress = '192.0.2.9'\nname = 'ours'\n\
                  [[device]]\naddress = '198.51.100.0/24'\ncharset = 'GBK'\n";
    let rows = b"ip,name,site,rack\n192.0.2.8,member,x,\n192.0.2.7,core-1,fra,12\n\
                 192.0.2.9,theirs,,\n198.51.100.1,far,,\n";
    let loaded = load(config, &[("d.csv", rows)]);

    assert_eq!(
        loaded.listed(),
        [
            "192.0.2.7 core-1 rack=12 site=ams",
            "192.0.2.9 ours",
            "198.51.100.0 -",
            "198.51.100.1 far"
        ]
    );
    assert_eq!(
        loaded.at("192.0.2.8").uplinks,
        Some([PortRef::Index(49)].into())
    );
    assert_eq!(loaded.at("198.51.100.1").charset, Some(encoding_rs::GBK));
    assert_eq!(loaded.devices.warnings(), [""; 0]);
}

#[test]
fn the_first_of_two_rows_counts_in_any_file() {
    let rows =
        b"ipv4,ipv6,name\n192.0.2.7,2001:db8::7,first\n192.0.2.7,,second\n,2001:db8::7,own\n";
    let tables = b"[[device]]\naddress = '192.0.2.7'\nname = 'third'\n\
                   [[device]]\naddress = '192.0.2.8'\nexpect_every = '1h'\n";
    let loaded = load("", &[("d.csv", rows), ("d.toml", tables)]);

    assert_eq!(
        loaded.listed(),
        ["192.0.2.7 first", "2001:db8::7 own", "192.0.2.8 -"]
    );
    assert_eq!(loaded.at("2001:db8::7").name.as_deref(), Some("own"));
    assert_eq!(loaded.devices.expected().count(), 1);

    let warnings = loaded.devices.warnings();
    assert_eq!(warnings.len(), 2);
    assert!(warnings[0].starts_with("d.csv:3: 192.0.2.7 is a duplicate"));
    assert!(warnings[1].starts_with("d.toml:2: 192.0.2.7 is a duplicate"));
}

#[test]
fn warnings_and_mistakes_are_bounded() {
    let rows = format!(
        "ip,name\n{}192.0.2.7,a\n192.0.2.7,b\n",
        ",panel\n".repeat(500)
    );
    let loaded = csv(rows);
    let warnings = loaded.devices.warnings();
    assert_eq!(warnings.len(), 12);
    assert!(warnings[10].starts_with("d.csv:503: 192.0.2.7 is a duplicate"));
    assert_eq!(
        warnings[11],
        "d.csv: and 490 more warnings of rows with no address"
    );

    let tables = "[[device]]\naddress = '192.0.2.7'\nnmae = 'a'\n".repeat(500);
    let mistakes = load("", &[("d.toml", tables.as_bytes())]).mistakes;
    assert_eq!(
        mistakes[0],
        "d.toml:3: unknown key `nmae`; did you mean `name`?"
    );
    assert_eq!(mistakes[20..], ["d.toml: and 480 more mistakes"]);
}

proptest! {
    #[test]
    fn any_text_gives_a_device_a_warning_or_a_mistake(
        text in r#"(ip|name|sep=|192\.0\.2\.7|/24|[,;\t|"\n\r é]){0,30}"#,
    ) {
        let Loaded { devices, mistakes } = csv(text);
        prop_assert!(devices.all().count() + devices.warnings().len() + mistakes.len() > 0);
    }
}
