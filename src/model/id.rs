//! Identifiers of events, alerts, messages and silences.

use std::{fmt, num::ParseIntError, str::FromStr};

use super::{Time, keyword::serde_as_text};

/// Sixteen hex digits. A later id sorts after an earlier one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Id(pub u64);

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Every record has several, and `{:016x}` writes its padding a character at a time.
        let mut digits = [0; 16];
        hex::encode_to_slice(self.0.to_be_bytes(), &mut digits).map_err(|_| fmt::Error)?;
        f.write_str(str::from_utf8(&digits).map_err(|_| fmt::Error)?)
    }
}

impl FromStr for Id {
    type Err = ParseIntError;

    fn from_str(text: &str) -> Result<Self, ParseIntError> {
        u64::from_str_radix(text, 16).map(Self)
    }
}

serde_as_text!(Id);

/// Hands out ids. They follow the clock in nanoseconds, so a new state folder does not repeat an
/// old one's, and they still rise when the clock steps back.
#[derive(Debug, Default)]
pub struct Ids {
    last: Id,
}

impl Ids {
    pub fn after(last: Id) -> Self {
        Self { last }
    }

    pub fn next(&mut self, time: Time) -> Id {
        let nanos = u64::try_from(time.millis()).map_or(0, |ms| ms.saturating_mul(1_000_000));
        self.last = Id(nanos.max(self.last.0.saturating_add(1)));
        self.last
    }

    pub fn last(&self) -> Id {
        self.last
    }
}
