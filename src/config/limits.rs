//! The `[limits]` table.

use crate::{
    alerts,
    engine::Plan,
    model::clip,
    source::{FromNode, Node, Problem, Table},
    store::Retention,
};

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub history: Retention,
    pub alerts: usize,
    pub alerts_per_device: usize,
    pub outbox: usize,
    pub engines: usize,
    pub sender_rate: u32,
}

impl Limits {
    /// The default rate limit for one sender, in datagrams a second. It is high because a relay
    /// sends for many devices, and because the inbox favours quiet senders at any limit.
    pub const SENDER_RATE: u32 = 200_000;
    const ENGINES: usize = 100_000;
    const SMALLEST_HISTORY: u64 = 64 << 10;

    pub(super) fn read(mut table: Table) -> Self {
        let history = read_retention(&mut table);

        let default = alerts::Settings::default();
        let alerts = count(&mut table, "alerts", 1).unwrap_or(default.max_open);
        let alerts_per_device =
            count(&mut table, "alerts_per_device", 1).unwrap_or(default.max_open_per_device);
        let outbox = count(&mut table, "outbox", 10).unwrap_or(Plan::default().max_outbox);
        let engines = count(&mut table, "engines", 1).unwrap_or(Self::ENGINES);
        let sender_rate = match count(&mut table, "sender_rate", 1) {
            Some(rate) => rate.try_into().unwrap_or(u32::MAX),
            None => Self::SENDER_RATE,
        };

        Self {
            history,
            alerts,
            alerts_per_device,
            outbox,
            engines,
            sender_rate,
        }
    }
}

fn read_retention(table: &mut Table) -> Retention {
    let size = table.optional_if("history_size", "at least 64KiB", |Size(bytes): &Size| {
        *bytes >= Limits::SMALLEST_HISTORY
    });
    let age = table.optional_period("history_age");

    let default = Retention::default();
    Retention {
        age: age.unwrap_or(default.age),
        bytes: size.map_or(default.bytes, |Size(bytes)| bytes),
    }
}

fn count(table: &mut Table, key: &'static str, least: usize) -> Option<usize> {
    table.optional_if(key, format!("at least {least}"), |count| *count >= least)
}

/// Bytes, written as a number or as `512MiB`, `2GB` and the like.
pub(super) struct Size(pub u64);

impl Size {
    const UNITS: [(&str, u64); 10] = [
        ("", 1),
        ("b", 1),
        ("kb", 1_000),
        ("mb", 1_000_000),
        ("gb", 1_000_000_000),
        ("tb", 1_000_000_000_000),
        ("kib", 1 << 10),
        ("mib", 1 << 20),
        ("gib", 1 << 30),
        ("tib", 1 << 40),
    ];

    fn parse(text: &str) -> Option<Self> {
        let unit_start = text
            .find(|c: char| !c.is_ascii_digit() && c != '.')
            .unwrap_or(text.len());
        let (number, unit) = text.split_at(unit_start);

        let number: f64 = number.parse().ok()?;
        let (_, unit_bytes) = Self::UNITS
            .into_iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(unit.trim()))?;
        Some(Self((number * unit_bytes as f64) as u64))
    }
}

impl FromNode for Size {
    fn from_node(node: &Node) -> Result<Self, Problem> {
        if node.value().is_integer() {
            return u64::from_node(node).map(Self);
        }

        let text = node.text("a size such as \"512MiB\"")?.trim();
        Self::parse(text).ok_or_else(|| {
            Problem::new(format!("`{}` is not a size", clip(text, 40)))
                .hint("write it as \"512MiB\" or \"2GB\"")
        })
    }
}
