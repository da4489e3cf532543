//! Turns the files of snmptrapd and SNMPTT into Trapline's: text in, text and notes out.
//!
//! What comes out passes `check` with the built-in MIBs alone, and admits no more than the original
//! did. A line that cannot be carried over on those terms is left out, with a note.
#![deny(clippy::disallowed_methods)]

mod snmptrapd;
mod snmptt;

use std::{fmt, path::Path};

pub use self::{snmptrapd::snmptrapd, snmptt::snmptt};
use crate::{
    mib::Catalog,
    model::{Oid, one_line},
    source::{self, Diagnostic, Problem},
};

pub struct InputFile {
    name: String,
    text: String,
    /// If not, what it has beyond ASCII was guessed at.
    is_unicode: bool,
}

impl InputFile {
    pub fn new(name: String, bytes: &[u8]) -> Self {
        Self {
            name,
            text: source::decode_lossy(bytes),
            is_unicode: source::decode(bytes).is_ok(),
        }
    }
}

pub struct Imported {
    pub text: String,
    /// In the order of their lines. They quote no secret.
    pub notes: Vec<Diagnostic>,
    /// It has lines, and none that the importer converts.
    pub is_foreign: bool,
}

/// Prints as `snmptrapd.conf:12`, for the comment above what was made of it.
#[derive(Clone, Copy)]
struct Line<'s> {
    source: &'s InputFile,
    /// Its place among the lines of all the files.
    position: usize,
    number: usize,
    text: &'s str,
}

impl fmt::Display for Line<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = Path::new(&self.source.name).file_name().unwrap_or_default();
        write!(f, "{}:{}", name.display(), self.number)
    }
}

fn lines(sources: &[InputFile]) -> impl Iterator<Item = Line<'_>> {
    let numbered = sources.iter().flat_map(|source| {
        source
            .text
            .lines()
            .zip(1..)
            .map(move |(text, number)| (source, number, text))
    });
    numbered
        .enumerate()
        .map(|(position, (source, number, text))| Line {
            source,
            position,
            number,
            text: text.trim_end(),
        })
}

#[derive(Default)]
struct Notes(Vec<(usize, Diagnostic)>);

impl Notes {
    fn add(&mut self, line: Line, problem: Problem) {
        self.0.push((
            line.position,
            problem.at(&line.source.name, Some(line.number)),
        ));
    }

    fn check<T>(&mut self, line: Line, result: Result<T, Problem>) -> Option<T> {
        result.map_err(|problem| self.add(line, problem)).ok()
    }

    fn finish(mut self, text: String, knew_a_line: bool) -> Imported {
        self.0.sort_by_key(|(position, _)| *position);
        self.0.dedup();
        let is_foreign = !knew_a_line && !self.0.is_empty();
        Imported {
            text,
            is_foreign,
            notes: self.0.into_iter().map(|(_, note)| note).collect(),
        }
    }
}

fn advice(cause: impl Into<String>, hint: impl Into<String>) -> Problem {
    Problem::new(cause).hint(hint)
}

/// Takes the next word from `rest`, with quotes and backslashes as both programs read them.
fn take_word(rest: &mut &str) -> Option<String> {
    let text = Some(rest.trim_start()).filter(|text| !text.is_empty() && !text.starts_with('#'))?;
    let quote = text
        .chars()
        .next()
        .filter(|first| matches!(first, '"' | '\''));
    let (mut word, mut letters) = (String::new(), text[usize::from(quote.is_some())..].chars());
    while let Some(letter) = letters.next() {
        match letter {
            '\\' => word.push(letters.next().unwrap_or('\\')),
            _ if quote.map_or(letter.is_whitespace(), |quote| letter == quote) => break,
            _ => word.push(letter),
        }
    }
    *rest = letters.as_str().trim_start();
    Some(word)
}

fn words(mut text: &str) -> Vec<String> {
    std::iter::from_fn(|| take_word(&mut text)).collect()
}

/// An OID, or a name with any arcs after it.
fn resolve(word: &str, catalog: &Catalog) -> Result<Oid, Problem> {
    let named = || {
        let (name, arcs) = word.split_once('.').unwrap_or((word, ""));
        let root = if name == "iso" {
            Oid::new(&[1])
        } else {
            catalog.named(name).first()?.oid()
        };
        Some(root.child(&arcs.parse::<Oid>().ok()?))
    };
    word.parse()
        .ok()
        .or_else(named)
        .filter(|oid: &Oid| !oid.is_empty())
        .ok_or_else(|| {
            Problem::unknown("trap", word, []).hint(
                "left out: write its OID, or give `--config` a file whose `mib_dirs` has its MIB",
            )
        })
}

/// A TOML string.
fn quoted(text: impl fmt::Display) -> String {
    toml::Value::from(text.to_string()).to_string()
}

/// A TOML list of strings.
fn list(items: impl IntoIterator<Item = impl fmt::Display>) -> String {
    format!(
        "[{}]",
        items.into_iter().map(quoted).collect::<Vec<_>>().join(", ")
    )
}

/// A TOML comment, with its line break.
fn comment(text: impl fmt::Display) -> String {
    format!("# {}\n", one_line(&text.to_string()))
}

#[cfg(test)]
mod tests;
