//! Messages and events as text for a person: a line each, and beneath it whatever else matters.

use std::{
    env,
    io::{self, IsTerminal, Write},
};

use crate::{
    model::{Event, Message},
    sinks::card::{Card, Tone, local},
};

const LABEL_WIDTH: usize = "CRITICAL".len();
/// Most names and IPv4 addresses line up. A longer one pushes its own line along.
const DEVICE_WIDTH: usize = 12;
const DIM: &str = "2";
const BOLD: &str = "1";

#[derive(Clone, Copy)]
pub struct Readable {
    pub colour: bool,
    /// A file is read on other days than it is written.
    pub dated: bool,
}

impl Readable {
    pub fn message(self, message: &Message, out: &mut Vec<u8>) -> io::Result<()> {
        self.card(&Card::of(message), out)
    }

    pub fn event(self, event: &Event, out: &mut Vec<u8>) -> io::Result<()> {
        let mut card = Card::of(&Message::notice(event.id, event, 0));
        card.summary += &format!(" ({})", event.outcome);
        self.card(&card, out)
    }

    fn card(self, card: &Card, out: &mut Vec<u8>) -> io::Result<()> {
        let style = match card.tone {
            Tone::Critical => "1;31",
            Tone::Warning => "1;33",
            Tone::Info => "1;36",
            Tone::Good => "1;32",
            Tone::Muted => DIM,
        };
        let time = local(
            card.time,
            if self.dated {
                "%Y-%m-%d %H:%M:%S"
            } else {
                "%H:%M:%S"
            },
        );
        let device = card.device.as_deref().unwrap_or_default();
        write!(
            out,
            "{}  {}  {}  {}",
            self.paint(DIM, &time),
            self.paint(style, &format!("{:LABEL_WIDTH$}", card.label)),
            self.paint(BOLD, &format!("{device:DEVICE_WIDTH$}")),
            card.summary,
        )?;
        let indent = time.len() + LABEL_WIDTH + device.chars().count().max(DEVICE_WIDTH) + 6;
        let beneath = card.details(usize::MAX, str::to_owned);
        beneath
            .iter()
            .try_for_each(|line| write!(out, "\n{:indent$}{}", "", self.paint(DIM, line)))
    }

    fn paint(self, style: &str, text: &str) -> String {
        if self.colour {
            format!("\x1b[{style}m{text}\x1b[0m")
        } else {
            text.into()
        }
    }
}

/// Whether it is a terminal, and one whose user has not asked for no colour.
pub fn takes_colour(stream: &impl IsTerminal) -> bool {
    stream.is_terminal()
        && env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
        && env::var_os("TERM").is_none_or(|name| name != "dumb")
}
