//! The HTTP API. Every reply that these tests read is checked against the OpenAPI description.

mod alerts;
mod description;
mod events;
mod guards;
mod inferred;
mod nginx;
mod outbox;
mod prometheus;
mod trails;

use serde_json::Value;

use crate::support::{Daemon, Home, Reply, Trap, eventually, fetch};

/// Rules of the tests' own, so that they do not depend on the packs.
const RULES: &str = r#"
[[rule]]
name = "slow-port"
trap = "linkDown"
when = { ifIndex = 90 }
action = "raise"
key = "port/90"
severity = "warning"
summary = "Port 90 is down"
hold = "1h"

[[rule]]
name = "uplink-down"
trap = "linkDown"
when = { ifIndex = { above = 99 } }
action = "raise"
key = "port/{{ ifIndex }}"
severity = "critical"
summary = "Uplink {{ ifIndex }} is down"

[[rule]]
name = "port-down"
trap = "linkDown"
action = "raise"
key = "port/{{ ifIndex }}"
severity = "warning"
summary = "Port {{ ifIndex }} is down"

[[rule]]
name = "port-up"
trap = "linkUp"
action = "clear"
key = "port/{{ ifIndex }}"
summary = "Port {{ ifIndex }} is up"

[[rule]]
name = "chatter"
trap = "1.3.6.1.4.1.32473.0.2"
action = "drop"
"#;

pub const FILE_TARGET: &str = "\n[[target]]\nname = 'log'\ntype = 'file'\npath = 'messages'\n";
pub const CORE_1: &str =
    "\n[[device]]\naddress = '127.0.0.1'\nname = 'core-1'\nlabels = { site = 'ams' }\n";

pub fn configure(home: &Home, config: &str) {
    home.configure(&format!("rule_dirs = ['rules']\n{config}"));
}

fn home(config: &str) -> Home {
    let home = Home::new("");
    home.write("rules/ports.toml", RULES);
    configure(&home, config);
    home
}

pub fn start(config: &str) -> Daemon {
    home(config).start()
}

fn chatter() -> Trap {
    Trap::new(&format!("{}.0.2", Trap::EXAMPLE))
}

/// One field of each item.
pub fn column<'a>(items: &'a [Value], field: &str) -> Vec<&'a str> {
    items
        .iter()
        .map(|item| item[field].as_str().unwrap_or("null"))
        .collect()
}

pub fn id(item: &Value) -> &str {
    item["id"].as_str().unwrap()
}

pub trait Api {
    fn token(&self) -> String;

    /// With the token. `route` follows `/api/v1/`.
    fn call(&self, method: &str, route: &str, body: &str) -> (u16, Value);

    #[track_caller]
    fn read(&self, route: &str) -> Value {
        let (status, body) = self.call("GET", route, "");
        assert_eq!(status, 200, "{route}: {body}");
        body
    }

    #[track_caller]
    fn items(&self, route: &str) -> Vec<Value> {
        self.read(route)["items"].as_array().unwrap().clone()
    }

    #[track_caller]
    fn await_items(&self, route: &str, count: usize) -> Vec<Value> {
        eventually(&format!("{count} of {route}"), || {
            Some(self.items(route)).filter(|items| items.len() == count)
        })
    }

    /// Every item, turning the pages. `route` has a query.
    fn all_pages(&self, route: &str) -> Vec<Value> {
        let next =
            |page: &Value| Some(self.read(&format!("{route}&cursor={}", page["next"].as_str()?)));
        let pages = std::iter::successors(Some(self.read(route)), next);
        pages
            .flat_map(|page| page["items"].as_array().unwrap().clone())
            .collect()
    }
}

impl Api for Daemon {
    fn token(&self) -> String {
        self.home.read("state/token").trim().into()
    }

    fn call(&self, method: &str, route: &str, body: &str) -> (u16, Value) {
        let path = format!("/api/v1/{route}");
        let token = format!("Bearer {}", self.token());
        let Reply { status, body, .. } =
            fetch(self.http, method, &path, &[("Authorization", &token)], body);
        (status, description::checked(method, &path, status, &body))
    }
}
