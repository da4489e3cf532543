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
    /// Datagrams a second. High, because a relay speaks for many devices, and because the inbox
    /// favours quiet senders whatever this is.
    pub const SENDER_RATE: u32 = 200_000;
    const ENGINES: usize = 100_000;
    const SMALLEST_HISTORY: u64 = 64 << 10;

    pub(super) fn read(mut table: Table) -> Self {
        let (alerts, history) = (alerts::Settings::default(), Retention::default());
        let is_enough = |Size(bytes): &Size| *bytes >= Self::SMALLEST_HISTORY;
        let size = table.optional_if("history_size", "at least 64KiB", is_enough);
        let age = table.optional_period("history_age");
        let mut count = |key, least: usize| {
            table.optional_if(key, format!("at least {least}"), |count| *count >= least)
        };
        Self {
            history: Retention {
                age: age.unwrap_or(history.age),
                bytes: size.map_or(history.bytes, |Size(bytes)| bytes),
            },
            alerts: count("alerts", 1).unwrap_or(alerts.max_open),
            alerts_per_device: count("alerts_per_device", 1).unwrap_or(alerts.max_open_per_device),
            outbox: count("outbox", 10).unwrap_or(Plan::default().max_outbox),
            engines: count("engines", 1).unwrap_or(Self::ENGINES),
            sender_rate: count("sender_rate", 1).map_or(Self::SENDER_RATE, |rate| {
                rate.try_into().unwrap_or(u32::MAX)
            }),
        }
    }
}

/// Bytes, written as a number or as `512MiB`, `2GB` and the like.
pub(super) struct Size(pub u64);

impl FromNode for Size {
    fn from_node(node: &Node) -> Result<Self, Problem> {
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
        if node.value().is_integer() {
            return u64::from_node(node).map(Self);
        }
        let text = node.text("a size such as \"512MiB\"")?.trim();
        let (number, unit) = text.split_at(
            text.find(|c: char| !c.is_ascii_digit() && c != '.')
                .unwrap_or(text.len()),
        );
        let unit = UNITS
            .iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(unit.trim()));
        let bytes = number
            .parse::<f64>()
            .ok()
            .zip(unit)
            .map(|(number, (_, unit))| (number * *unit as f64) as u64);
        bytes.map(Self).ok_or_else(|| {
            Problem::new(format!("`{}` is not a size", clip(text, 40)))
                .hint("write it as \"512MiB\" or \"2GB\"")
        })
    }
}
