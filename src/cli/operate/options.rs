//! The options that several commands have, and how their values are read.

use std::{fmt::Display, num::NonZeroUsize};

use jiff::{Timestamp, ZonedDateTime, civil, tz::TimeZone};

use super::client::Query;
use crate::{
    model::{Id, Keyword, Severity, Time},
    source::{Problem, parse_duration, parse_keyword},
};

#[derive(clap::Args)]
pub struct Limit {
    /// List at most this many
    #[arg(short = 'n', long, value_name = "COUNT", default_value = "100")]
    limit: NonZeroUsize,
}

impl Limit {
    pub fn get(&self) -> usize {
        self.limit.get()
    }
}

#[derive(clap::Args)]
pub struct Filter {
    /// Only from this address, network or configured name
    #[arg(long)]
    device: Option<String>,
    /// Only this trap: a name, an OID, or a subtree such as 1.3.6.1.4.1.9.*
    #[arg(long)]
    trap: Option<String>,
    /// Only with this alert key, or with this start of one and a *
    #[arg(long)]
    key: Option<String>,
    /// Only of these severities: debug, info, warning, critical
    #[arg(long, value_delimiter = ',', value_parser = keyword::<Severity>)]
    severity: Vec<Severity>,
    /// Only with all these words somewhere in them
    #[arg(long, value_name = "WORDS")]
    text: Option<String>,
}

impl Filter {
    pub fn query(&self) -> Query {
        [
            pairs("device", &self.device),
            pairs("trap", &self.trap),
            pairs("key", &self.key),
            pairs("severity", &self.severity),
            pairs("text", &self.text),
        ]
        .concat()
    }
}

pub fn pairs(name: &'static str, values: impl IntoIterator<Item = impl Display>) -> Query {
    values
        .into_iter()
        .map(|value| (name, value.to_string()))
        .collect()
}

pub fn keyword<K: Keyword>(word: &str) -> Result<K, Problem> {
    parse_keyword("value", word)
}

pub fn id(text: &str) -> Result<Id, Problem> {
    let id = text.trim().parse().ok().filter(|_| text.trim().len() == 16);
    id.ok_or_else(|| Problem::new("an id is sixteen hex digits, as the lists show it"))
}

pub fn now() -> ZonedDateTime {
    Timestamp::now().to_zoned_datetime(TimeZone::try_system().unwrap_or(TimeZone::UTC))
}

/// A time of day is the last one, and a span runs back from now.
pub fn past_time(text: &str) -> Result<Time, Problem> {
    time(text, &now(), -1)
}

/// A time of day is the next one, and a span runs on from now.
pub fn future_time(text: &str) -> Result<Time, Problem> {
    time(text, &now(), 1)
}

fn time(text: &str, now: &ZonedDateTime, direction: i8) -> Result<Time, Problem> {
    let text = text.trim();
    let local = |time: civil::DateTime| now.time_zone().to_timestamp(time).ok();
    let time_of_day = || {
        let formats = ["%H:%M:%S", "%H:%M"];
        let clock = formats
            .into_iter()
            .find_map(|format| civil::Time::strptime(format, text).ok())?;
        let is_today = if direction < 0 {
            clock <= now.time()
        } else {
            now.time() <= clock
        };
        let days = jiff::Span::new().days(if is_today { 0 } else { direction });
        local(now.date().checked_add(days).ok()?.to_datetime(clock))
    };
    let span = || {
        let millis = parse_duration(text).ok()?.as_millis() as i64 * i64::from(direction);
        now.timestamp()
            .checked_add(jiff::SignedDuration::from_millis(millis))
            .ok()
    };
    let found = text
        .parse()
        .ok()
        .or_else(time_of_day)
        .or_else(|| local(text.parse().ok()?))
        .or_else(span);
    found.map(Time::from).ok_or_else(|| {
        Problem::new("it is not a time")
            .hint("write it as 2h, 22:00, \"2026-12-18 22:00\" or 2026-12-18T22:00:00Z")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_are_local_and_lie_in_the_direction_asked_for() {
        let now = "2026-12-18T12:00:00+01:00[+01:00]".parse().unwrap();
        let cases = [
            ("2H", -1, "2026-12-18T09:00:00.000Z"),
            ("30m", 1, "2026-12-18T11:30:00.000Z"),
            ("9:30", -1, "2026-12-18T08:30:00.000Z"),
            ("9:30", 1, "2026-12-19T08:30:00.000Z"),
            ("22:00:05", -1, "2026-12-17T21:00:05.000Z"),
            ("2026-12-01", -1, "2026-11-30T23:00:00.000Z"),
            ("2026-12-01 10:00", 1, "2026-12-01T09:00:00.000Z"),
            ("2026-12-01T10:00:00-05:00", -1, "2026-12-01T15:00:00.000Z"),
        ];
        for (text, direction, expected) in cases {
            assert_eq!(
                time(text, &now, direction).unwrap().to_string(),
                expected,
                "{text}"
            );
        }
        for text in ["", "soon", "5", "-2h"] {
            assert!(time(text, &now, -1).is_err(), "{text}");
        }
    }
}
