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

/// A file to import.
pub struct InputFile {
    name: String,
    text: String,
    /// If false, its characters beyond ASCII were guessed.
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
    /// The input has lines but none that the importer knows, so it is likely another kind of file.
    pub is_foreign: bool,
}

/// A line of input. It prints as `snmptrapd.conf:12`, for the comment above what it became.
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
        (1..)
            .zip(source.text.lines())
            .map(move |(number, text)| (source, number, text))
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

/// What the user is told about lines that were left out or changed.
#[derive(Default)]
struct Notes(Vec<Note>);

#[derive(PartialEq)]
struct Note {
    /// The [`Line::position`] of its line.
    position: usize,
    diagnostic: Diagnostic,
}

impl Notes {
    fn add(&mut self, line: Line, problem: Problem) {
        self.0.push(Note {
            position: line.position,
            diagnostic: problem.at(&line.source.name, Some(line.number)),
        });
    }

    /// Notes a failure against `line`.
    fn check<T>(&mut self, line: Line, result: Result<T, Problem>) -> Option<T> {
        match result {
            Ok(value) => Some(value),
            Err(problem) => {
                self.add(line, problem);
                None
            }
        }
    }

    /// `known_lines` counts the lines that show the input to be of the expected kind.
    fn finish(mut self, text: String, known_lines: usize) -> Imported {
        self.0.sort_by_key(|note| note.position);
        self.0.dedup();

        Imported {
            text,
            is_foreign: known_lines == 0 && !self.0.is_empty(),
            notes: self.0.into_iter().map(|note| note.diagnostic).collect(),
        }
    }
}

/// A problem with a hint.
fn advice(cause: impl Into<String>, hint: impl Into<String>) -> Problem {
    Problem::new(cause).hint(hint)
}

/// Takes the next word from `rest`, with quotes and backslashes as both programs read them.
fn take_word(rest: &mut &str) -> Option<String> {
    let text = rest.trim_start();
    let mut letters = text.chars();
    let quote = match text.chars().next()? {
        '#' => return None,
        '"' | '\'' => letters.next(),
        _ => None,
    };

    let mut word = String::new();
    while let Some(letter) = letters.next() {
        match letter {
            '\\' => word.push(letters.next().unwrap_or('\\')),
            _ if quote == Some(letter) => break,
            _ if quote.is_none() && letter.is_whitespace() => break,
            _ => word.push(letter),
        }
    }

    *rest = letters.as_str().trim_start();
    Some(word)
}

fn words(mut text: &str) -> Vec<String> {
    std::iter::from_fn(|| take_word(&mut text)).collect()
}

/// Reads an OID, or a name with any arcs after it.
fn resolve(word: &str, catalog: &Catalog) -> Result<Oid, Problem> {
    let oid = word.parse().ok().or_else(|| resolve_name(word, catalog));
    match oid {
        Some(oid) if !oid.is_empty() => Ok(oid),
        _ => Err(Problem::unknown("trap", word, []).hint(
            "left out: write its OID, or give `--config` a file whose `mib_dirs` has its MIB",
        )),
    }
}

/// A name that several vendors of the wide catalog use is not guessed at.
fn oid_named(name: &str, catalog: &Catalog) -> Option<Oid> {
    let found = catalog.named(name);
    let first = found.first()?;
    let oid = first.oid();
    if first.is_wide() && found.iter().any(|other| other.oid() != oid) {
        return None;
    }
    Some(oid)
}

fn resolve_name(word: &str, catalog: &Catalog) -> Option<Oid> {
    let (name, arcs) = word.split_once('.').unwrap_or((word, ""));
    let root = match name {
        "iso" => Oid::new(&[1]),
        _ => oid_named(name, catalog)?,
    };
    Some(root.child(&arcs.parse::<Oid>().ok()?))
}

/// A TOML string.
fn quoted(text: impl fmt::Display) -> String {
    toml::Value::from(text.to_string()).to_string()
}

/// A TOML list of strings.
fn list(items: impl IntoIterator<Item = impl fmt::Display>) -> String {
    let items: Vec<_> = items.into_iter().map(quoted).collect();
    format!("[{}]", items.join(", "))
}

/// A TOML comment, with its line break.
fn comment(text: impl fmt::Display) -> String {
    format!("# {}\n", one_line(&text.to_string()))
}

#[cfg(test)]
mod tests;
