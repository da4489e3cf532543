//! What was inferred of one notification, and its form in a catalog's table.
//!
//! ```text
//! fault warning link why=name:down pair=names,linkDown,linkUp key=v0 parts=0 row=0
//! ```
//!
//! A number is a position among the notification's objects, counted from 0.

use std::fmt::{self, Display, Write};

use super::{category, value::Scale};
use crate::model::{Keyword, Severity, Text, keywords};

keywords! {
    /// What a notification means where no varbind says otherwise.
    pub enum Meaning {
        Fault = "fault",
        Recovery = "recovery",
        Notice = "notice",
    }
}

keywords! {
    pub enum PairedBy {
        Names = "names",
        Descriptions = "descriptions",
        Neighbours = "neighbours",
    }
}

keywords! {
    /// Where a notification's meaning was read.
    pub enum Ground {
        Name = "name",
        Description = "description",
        /// A severity in the MIB.
        Stated = "stated",
        WordModel = "model",
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Inference {
    pub meaning: Meaning,
    /// Of a fault, where no varbind gives one.
    pub severity: Severity,
    pub category: &'static str,
    /// What decided the meaning, and the word there that did.
    pub ground: Option<(Ground, Text)>,
    pub pairing: Option<Pairing>,
    /// It raises if any of these objects is bad, and clears if all of them are good.
    pub states: Vec<Gauge>,
    /// The object whose value is its severity.
    pub severity_object: Option<usize>,
    pub key: Vec<KeyPart>,
    /// How many pieces at the start of its name a summary leaves out.
    pub prefix: usize,
    /// Its name says little, as `alarmTrap` does, so its varbinds lead the summary.
    pub is_general: bool,
    /// Its name says what is wrong, so its varbinds have to be clearer to say that nothing is.
    pub names_fault: bool,
    /// Another notification, or some value of its own, ends its alert.
    pub has_recovery: bool,
    pub shown: Shown,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Pairing {
    /// The name that the keys of a recovery and of all its faults start with.
    pub family: Text,
    /// A fault's recovery, or a recovery's faults. They are in its own module.
    pub partners: Vec<Text>,
    pub by: PairedBy,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Gauge {
    pub object: usize,
    pub scale: Scale,
}

/// What a key takes from an object.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum KeyPart {
    Value(usize),
    /// The suffix of its OID.
    Index(usize),
    /// The [`gist`](super::gist) of its text.
    Gist(usize),
    /// The [`identifiers`](super::identifiers) in its text.
    Identifiers(usize),
    /// The [`topic`](super::topic) of its label.
    Topic(usize),
}

/// The objects in a summary.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Shown {
    /// Says which alarm it is, for a trap that carries many.
    pub kind: Option<usize>,
    pub parts: Vec<usize>,
    /// A column whose index names the part, for when none of `parts` came.
    pub row: Option<usize>,
    pub message: Option<usize>,
    pub details: Vec<usize>,
}

impl Inference {
    /// What its key starts with: the family that a pair shares, or else its own `name`.
    pub fn key_stem<'a>(&'a self, name: &'a str) -> &'a str {
        self.pairing
            .as_ref()
            .map_or(name, |pairing| &pairing.family)
    }

    /// None if the text is damaged.
    pub fn parse(text: &str) -> Option<Self> {
        let mut fields = text.split(' ');
        let mut inference = Self {
            meaning: Meaning::parse(fields.next()?)?,
            severity: Severity::parse(fields.next()?)?,
            category: category::named(fields.next()?)?,
            ground: None,
            pairing: None,
            states: Vec::new(),
            severity_object: None,
            key: Vec::new(),
            prefix: 0,
            is_general: false,
            names_fault: false,
            has_recovery: false,
            shown: Shown::default(),
        };
        for field in fields {
            let (name, value) = field.split_once('=').unwrap_or((field, ""));
            inference.set(name, value)?;
        }
        Some(inference)
    }

    fn set(&mut self, name: &str, value: &str) -> Option<()> {
        let positions = || {
            value
                .split(',')
                .map(|at| at.parse().ok())
                .collect::<Option<_>>()
        };
        match name {
            "why" => {
                let (ground, word) = value.split_once(':')?;
                self.ground = Some((Ground::parse(ground)?, word.into()));
            }
            "pair" => {
                let mut names = value.split(',');
                let by = PairedBy::parse(names.next()?)?;
                let family = names.next()?.into();
                self.pairing = Some(Pairing {
                    family,
                    partners: names.map(Text::from).collect(),
                    by,
                });
            }
            "state" => self.states = value.split(',').map(Gauge::parse).collect::<Option<_>>()?,
            "severity" => self.severity_object = Some(value.parse().ok()?),
            "key" => {
                self.key = value
                    .split(',')
                    .map(KeyPart::parse)
                    .collect::<Option<_>>()?
            }
            "prefix" => self.prefix = value.parse().ok()?,
            "general" => self.is_general = true,
            "named" => self.names_fault = true,
            "ends" => self.has_recovery = true,
            "kind" => self.shown.kind = Some(value.parse().ok()?),
            "parts" => self.shown.parts = positions()?,
            "row" => self.shown.row = Some(value.parse().ok()?),
            "message" => self.shown.message = Some(value.parse().ok()?),
            "details" => self.shown.details = positions()?,
            _ => return None,
        }
        Some(())
    }
}

impl Display for Inference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} {}", self.meaning, self.severity, self.category)?;
        if let Some((ground, word)) = &self.ground {
            write!(f, " why={ground}:{word}")?;
        }
        if let Some(Pairing {
            family,
            partners,
            by,
        }) = &self.pairing
        {
            write!(f, " pair={by},{family},{}", partners.join(","))?;
        }

        field(f, "state", &self.states)?;
        field(f, "severity", self.severity_object)?;
        field(f, "key", &self.key)?;
        field(f, "prefix", (self.prefix > 0).then_some(self.prefix))?;
        for (flag, is_set) in [
            ("general", self.is_general),
            ("named", self.names_fault),
            ("ends", self.has_recovery),
        ] {
            if is_set {
                write!(f, " {flag}")?;
            }
        }
        field(f, "kind", self.shown.kind)?;
        field(f, "parts", &self.shown.parts)?;
        field(f, "row", self.shown.row)?;
        field(f, "message", self.shown.message)?;
        field(f, "details", &self.shown.details)
    }
}

/// Writes nothing for no values.
fn field(
    f: &mut fmt::Formatter<'_>,
    name: &str,
    values: impl IntoIterator<Item: Display>,
) -> fmt::Result {
    for (nth, value) in values.into_iter().enumerate() {
        if nth == 0 {
            write!(f, " {name}=")?;
        } else {
            f.write_char(',')?;
        }
        value.fmt(f)?;
    }
    Ok(())
}

impl Gauge {
    fn parse(text: &str) -> Option<Self> {
        let (object, scale) = text.split_once(':')?;
        Some(Self {
            object: object.parse().ok()?,
            scale: Scale::parse(scale)?,
        })
    }
}

impl Display for Gauge {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.object, self.scale)
    }
}

impl KeyPart {
    pub fn object(self) -> usize {
        match self {
            Self::Value(at)
            | Self::Index(at)
            | Self::Gist(at)
            | Self::Identifiers(at)
            | Self::Topic(at) => at,
        }
    }

    fn parse(text: &str) -> Option<Self> {
        let (letter, position) = text.split_at_checked(1)?;
        let part = match letter {
            "v" => Self::Value,
            "i" => Self::Index,
            "g" => Self::Gist,
            "n" => Self::Identifiers,
            "t" => Self::Topic,
            _ => return None,
        };
        position.parse().ok().map(part)
    }
}

impl Display for KeyPart {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Value(at) => write!(f, "v{at}"),
            Self::Index(at) => write!(f, "i{at}"),
            Self::Gist(at) => write!(f, "g{at}"),
            Self::Identifiers(at) => write!(f, "n{at}"),
            Self::Topic(at) => write!(f, "t{at}"),
        }
    }
}
