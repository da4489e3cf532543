//! Weekly maintenance windows: the config's `[[silence]]` tables.

use jiff::{
    civil::{self, Weekday},
    tz::TimeZone,
};

use super::SilenceMatcher;
use crate::{
    model::{Text, Time, clip},
    source::{FromNode, Node, Problem, Table, nearest},
};

const DAY_NAMES: [&str; 7] = [
    "monday",
    "tuesday",
    "wednesday",
    "thursday",
    "friday",
    "saturday",
    "sunday",
];

#[derive(Clone, Debug)]
pub struct Window {
    pub name: Text,
    pub matcher: SilenceMatcher,
    /// The days on which it begins.
    days: Vec<Weekday>,
    from: civil::Time,
    /// If this is at or before `from`, the window ends on the next day.
    to: civil::Time,
    time_zone: TimeZone,
}

impl Window {
    pub fn read(mut table: Table) -> Option<Self> {
        let name = table.required("name");
        let every_day = || Weekday::Monday.cycle_forward().take(7).collect();
        let days = table.optional("days").unwrap_or_else(every_day);
        let from = table.required("from");
        let to = table.required("to");
        let time_zone = table.required("time_zone");
        let matcher = SilenceMatcher::read(&mut table);

        // Every key is read before any `?`, so that all mistakes are reported.
        Some(Self {
            name: name?,
            matcher,
            days,
            from: from?,
            to: to?,
            time_zone: time_zone?,
        })
    }

    pub fn has_no_days(&self) -> bool {
        self.days.is_empty()
    }

    /// Goes by the local clock, so the window keeps its hours when summer time begins or ends.
    pub fn covers(&self, time: Time) -> bool {
        let local = self.time_zone.to_datetime(time.timestamp());
        let day = local.weekday();
        let clock = local.time();

        let begun_today = self.days.contains(&day) && self.from <= clock;
        if self.from < self.to {
            return begun_today && clock < self.to;
        }
        // The window runs past midnight, so yesterday's may not have ended.
        begun_today || (self.days.contains(&day.previous()) && clock < self.to)
    }

    /// Such as `sat sun 22:00-02:00 Europe/Amsterdam`.
    pub fn schedule(&self) -> String {
        let name = |day: &Weekday| &DAY_NAMES[day.to_monday_zero_offset() as usize][..3];
        let days: Vec<_> = self.days.iter().map(name).collect();
        let from = self.from.strftime("%H:%M");
        let to = self.to.strftime("%H:%M");
        format!(
            "{} {from}-{to} {}",
            days.join(" "),
            self.time_zone.iana_name().unwrap_or("UTC")
        )
    }
}

impl FromNode for Weekday {
    fn from_node(node: &Node) -> Result<Self, Problem> {
        let word = node.text("a day such as \"sat\"")?.trim().to_lowercase();
        for (name, day) in DAY_NAMES.iter().zip(Self::Monday.cycle_forward()) {
            if word.len() >= 3 && name.starts_with(&word) {
                return Ok(day);
            }
        }
        Err(Problem::unknown("day", &word, DAY_NAMES))
    }
}

impl FromNode for civil::Time {
    fn from_node(node: &Node) -> Result<Self, Problem> {
        // TOML has a time of its own, written without quotes.
        let bare = node.value().as_datetime().map(ToString::to_string);
        let text = match &bare {
            Some(bare) => bare.trim(),
            None => node.text("a time such as \"22:00\"")?.trim(),
        };

        // Windows end on whole minutes, so seconds are allowed only if they are zero.
        let minutes = match text.strip_suffix(":00") {
            Some(minutes) if minutes.contains(':') => minutes,
            _ => text,
        };
        let minutes = if minutes == "24:00" { "00:00" } else { minutes };
        Self::strptime("%H:%M", minutes).map_err(|_| {
            Problem::new(format!("`{}` is not a time of day", clip(text, 40)))
                .hint("write hours and minutes on the 24-hour clock, such as \"22:00\"")
        })
    }
}

impl FromNode for TimeZone {
    fn from_node(node: &Node) -> Result<Self, Problem> {
        let name = node
            .text("a time zone such as \"Europe/Amsterdam\"")?
            .trim();
        Self::get(name).map_err(|_| {
            let known: Vec<_> = jiff::tz::db().available().collect();
            unknown_time_zone(name, known.iter().map(|zone| zone.as_str()).collect())
        })
    }
}

fn unknown_time_zone(name: &str, known: Vec<&str>) -> Problem {
    // Small container images come without the database, or with a part of it.
    match nearest(name, known) {
        Some(near) => Problem::unknown("time zone", name, [near]),
        None => Problem::unknown("time zone", name, [])
            .hint("write it as \"Europe/Amsterdam\"; if it is right, install the package tzdata"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::source::Document;

    fn window(keys: &str) -> Window {
        let document = Document::new(
            "",
            format!("name = 'w'\ntime_zone = 'Europe/Amsterdam'\n{keys}"),
        );
        let window = Window::read(document.root().unwrap());
        assert_eq!(document.take_diagnostics(), []);
        window.unwrap()
    }

    #[test]
    fn runs_past_midnight_by_the_local_clock_in_both_seasons() {
        let window = window("days = ['Sat']\nfrom = '22:00'\nto = '2:00'");
        let cases = [
            ("2026-12-19T20:59:59Z", false),
            ("2026-12-19T21:00:00Z", true),
            ("2026-12-20T00:59:59Z", true),
            ("2026-12-20T01:00:00Z", false),
            ("2026-12-20T21:30:00Z", false),
            ("2026-07-04T20:00:00Z", true),
            ("2026-07-05T00:00:00Z", false),
        ];
        for (time, covered) in cases {
            assert_eq!(window.covers(time.parse().unwrap()), covered, "{time}");
        }
        assert_eq!(window.schedule(), "sat 22:00-02:00 Europe/Amsterdam");
    }

    #[test]
    fn a_host_without_time_zones_is_told_what_to_install() {
        let hint = |known| unknown_time_zone("Europe/Amsterdm", known).hint.unwrap();
        assert!(hint(Vec::new()).contains("install the package tzdata"));
        assert_eq!(
            hint(vec!["Europe/Amsterdam"]),
            "did you mean `Europe/Amsterdam`?"
        );
    }

    #[test]
    fn midnight_to_midnight_is_the_whole_day() {
        let window = window("days = 'sunday'\nfrom = 00:00:00\nto = '24:00'");
        assert!(window.covers("2026-12-20T22:59:00Z".parse().unwrap()));
        assert!(!window.covers("2026-12-20T23:00:00Z".parse().unwrap()));
    }
}
