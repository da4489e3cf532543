//! All that these commands print goes through here, where device text is made harmless.

use std::{
    fmt::{Display, Write as _},
    io::{self, Write},
};

use serde::{Serialize, de::DeserializeOwned};
use serde_json::value::RawValue;

use super::{
    client::{self, List},
    options,
};
use crate::{
    cli::CommandResult,
    model::{Severity, Time, clip, one_line},
    sinks::takes_colour,
};

/// So that one long value does not push every row's last column off the screen.
const WIDEST_COLUMN: usize = 60;

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Style {
    #[default]
    Plain,
    Dim,
    Good,
    Doubtful,
    Bad,
}

#[derive(Default)]
pub struct Cell(String, Style);

impl Style {
    pub fn cell(self, text: impl Display) -> Cell {
        Cell(one_line(&text.to_string()).into(), self)
    }

    fn code(self) -> Option<&'static str> {
        match self {
            Self::Plain => None,
            Self::Dim => Some("2"),
            Self::Good => Some("32"),
            Self::Doubtful => Some("33"),
            Self::Bad => Some("1;31"),
        }
    }
}

pub fn plain(text: impl Display) -> Cell {
    Style::Plain.cell(text)
}

pub fn or_dash(text: Option<impl Display>) -> Cell {
    text.map_or_else(|| Style::Dim.cell("-"), plain)
}

pub fn severity(severity: Severity) -> Cell {
    match severity {
        Severity::Critical => Style::Bad.cell(severity),
        Severity::Warning => Style::Doubtful.cell(severity),
        Severity::Info => plain(severity),
        Severity::Debug => Style::Dim.cell(severity),
    }
}

/// By the local clock, and with its date unless that is today's.
pub fn local(time: Time) -> String {
    let now = options::now();
    let time = now.time_zone().to_datetime(time.timestamp());
    let is_today = time.date() == now.date();
    time.strftime(if is_today {
        "%H:%M:%S"
    } else {
        "%Y-%m-%d %H:%M:%S"
    })
    .to_string()
}

/// Its columns only ever widen, so rows that are printed later still line up.
pub struct Table<const N: usize> {
    rows: Vec<[Cell; N]>,
    widths: [usize; N],
}

impl<const N: usize> Table<N> {
    pub fn new(headings: [&str; N]) -> Self {
        Self {
            rows: vec![headings.map(|heading| Style::Dim.cell(heading))],
            widths: [0; N],
        }
    }

    pub fn at_least(self, widths: [usize; N]) -> Self {
        Self { widths, ..self }
    }

    pub fn with(mut self, rows: impl IntoIterator<Item = [Cell; N]>) -> Self {
        self.rows.extend(rows);
        self
    }

    /// Prints the rows that it has, and is left empty.
    pub fn print(mut self, screen: &Screen) -> io::Result<Self> {
        for row in &self.rows {
            for (width, Cell(text, _)) in self.widths.iter_mut().zip(row) {
                *width = text.chars().count().min(WIDEST_COLUMN).max(*width);
            }
        }
        let mut out = String::new();
        for row in self.rows.drain(..) {
            for (column, Cell(text, style)) in row.iter().enumerate() {
                let is_last = column + 1 == N;
                let text = clip(text, if is_last { usize::MAX } else { WIDEST_COLUMN });
                match style.code().filter(|_| screen.has_colour) {
                    Some(code) => out += &format!("\x1b[{code}m{text}\x1b[0m"),
                    None => out += &text,
                }
                out += &" ".repeat((self.widths[column] + 2).saturating_sub(text.chars().count()));
            }
            out.truncate(out.trim_end_matches(' ').len());
            out.push('\n');
        }
        io::stdout().write_all(out.as_bytes())?;
        Ok(self)
    }
}

pub struct Screen {
    pub wants_json: bool,
    has_colour: bool,
}

impl Screen {
    pub fn new(wants_json: bool) -> Self {
        Self {
            wants_json,
            has_colour: takes_colour(&io::stdout()),
        }
    }

    pub fn line(&self, text: &str) -> CommandResult {
        Ok(writeln!(io::stdout(), "{}", one_line(text))?)
    }

    /// What is no part of the result.
    pub fn note(&self, text: &str) {
        let _ = writeln!(io::stderr(), "{}", one_line(text));
    }

    pub fn json(&self, value: &impl Serialize) -> CommandResult {
        self.line(&harmless_json(&serde_json::to_string(value)?))
    }

    /// Names and their values, one beneath the other.
    pub fn facts<'a>(&self, facts: impl IntoIterator<Item = (&'a str, Cell)>) -> CommandResult {
        let rows = facts
            .into_iter()
            .map(|(name, value)| [Style::Dim.cell(name), value]);
        Table {
            rows: rows.collect(),
            widths: [0; 2],
        }
        .print(self)?;
        Ok(())
    }

    /// A table beneath whatever came before it, unless it has no rows.
    pub fn section<const N: usize>(
        &self,
        headings: [&str; N],
        rows: Vec<[Cell; N]>,
    ) -> CommandResult {
        if !rows.is_empty() {
            self.line("")?;
            Table::new(headings).with(rows).print(self)?;
        }
        Ok(())
    }

    /// Prints a reply as the JSON that it is, or hands it to `for_people`.
    pub fn show<T: DeserializeOwned>(
        &self,
        reply: &str,
        for_people: impl FnOnce(T) -> CommandResult,
    ) -> CommandResult {
        match self.wants_json {
            true => self.json(&client::read::<&RawValue>(reply)?),
            false => for_people(client::read(reply)?),
        }
    }

    pub fn list<T: DeserializeOwned, const N: usize>(
        &self,
        list: &List,
        if_empty: &str,
        headings: [&str; N],
        row: impl Fn(T) -> [Cell; N],
    ) -> CommandResult {
        if self.wants_json {
            return self.json(list);
        }
        if list.items.is_empty() {
            return self.line(if_empty);
        }
        Table::new(headings)
            .with(client::read_all(&list.items)?.into_iter().map(row))
            .print(self)?;
        if list.next.is_some() {
            self.note(&format!(
                "There are more than these {}; raise --limit to see them.",
                list.items.len()
            ));
        }
        Ok(())
    }
}

/// JSON escapes only the ASCII controls. This escapes the others that steer a terminal too, which
/// a parser reads back unchanged.
fn harmless_json(json: &str) -> String {
    let mut out = String::with_capacity(json.len());
    for character in json.chars() {
        let mut buffer = [0; 4];
        let text = character.encode_utf8(&mut buffer);
        if character < '\x7f' || one_line(text) == *text {
            out.push(character);
        } else {
            let _ = write!(out, "\\u{:04x}", u32::from(character));
        }
    }
    out
}
