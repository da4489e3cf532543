//! Picks single clauses out of a definition's words.

use std::fmt::Write;

use mib_rs::token::SyntaxKind as K;

use super::{
    outline::{
        Body, Details, ModuleFault, NotificationClauses, OutlineItem, RelativeOid, RowIndex, Syntax,
    },
    text::Word,
};
use crate::model::{Severity, Text, clip, one_line};

/// RFC 2578's limit on the arcs of an OID, and so on the parts of an index.
pub const MOST_ARCS: usize = 128;
/// Each object of a type gets a copy of its hint. Real hints and units are well under this.
const LONGEST_HINT: usize = 80;
const LONGEST_SUMMARY: usize = 1000;

/// A definition's words, from its name on.
#[derive(Clone, Copy)]
pub struct Clauses<'w, 'a>(pub &'w [Word<'a>]);

impl<'w, 'a> Clauses<'w, 'a> {
    pub fn object(self) -> Result<Body, ModuleFault> {
        let syntax = self.required(K::KwSyntax, "SYNTAX")?;
        if let [sequence, of, ..] = syntax
            && sequence.kind == K::KwSequence
            && of.kind == K::KwOf
        {
            return Ok(Body::Table);
        }

        match self.row_index() {
            Some(index) => Ok(Body::Row(Box::new(index))),
            None => Ok(Body::Object(self.syntax(syntax)?)),
        }
    }

    fn row_index(self) -> Option<RowIndex> {
        if let Some(names) = self.names(K::KwIndex) {
            let implied = self.after(K::KwImplied).is_some();
            return Some(RowIndex::Objects { names, implied });
        }
        let row = self.names(K::KwAugments)?.into_iter().next()?;
        Some(RowIndex::Augments(row))
    }

    pub fn type_syntax(self) -> Result<Syntax, ModuleFault> {
        let words = if self.after(K::KwTextualConvention).is_some() {
            self.required(K::KwSyntax, "SYNTAX")?
        } else if let Some(words) = self.after(K::KwImplicit) {
            words
        } else {
            self.value()?
        };
        self.syntax(words)
    }

    /// `source` is the module's text, for the `--#` comments inside the definition.
    pub fn notification(self, source: &str) -> Body {
        let objects = self
            .names(K::KwObjects)
            .or_else(|| self.names(K::KwVariables));
        let mut notification = NotificationClauses {
            v1: self.0[1].kind == K::KwTrapType,
            objects: objects.unwrap_or_default(),
            description: opening(self.string(K::KwDescription).unwrap_or_default()),
            ..NotificationClauses::default()
        };

        // Comments are not words, so they are found in the gaps between words.
        for pair in self.0.windows(2) {
            let gap = &source[pair[0].offset + pair[0].text.len()..pair[1].offset];
            for comment in gap.lines() {
                annotate(&mut notification, comment);
            }
        }

        notification.summary = clip(notification.summary.trim(), LONGEST_SUMMARY).into();
        Body::Notification(Box::new(notification))
    }

    /// The OID of a TRAP-TYPE: its enterprise, 0 and its number (RFC 3584, 2.1.2).
    pub fn trap_oid(self) -> Result<RelativeOid, ModuleFault> {
        let name = self.0[0];
        let mut oid = match self.required(K::KwEnterprise, "ENTERPRISE")? {
            [parent, ..] if parent.is_name() => RelativeOid {
                parent: Some(parent.text.into()),
                ..RelativeOid::default()
            },
            words => relative_oid(name, words, &mut Vec::new())?,
        };

        let number = self.value()?.iter().find(|word| word.kind != K::LBrace);
        let Some(Ok(number)) = number.map(|word| word.text.parse()) else {
            return Err(name.fault(format!("`{}` has no trap number", name.text)));
        };
        oid.arcs.extend([0, number]);
        Ok(oid)
    }

    pub fn value(self) -> Result<&'w [Word<'a>], ModuleFault> {
        self.required(K::ColonColonEqual, "`::=` and value")
    }

    /// The latest date in LAST-UPDATED or any REVISION, since authors forget one or the other.
    pub fn latest_date(self) -> u64 {
        self.0
            .windows(2)
            .filter(|pair| matches!(pair[0].kind, K::KwLastUpdated | K::KwRevision))
            .filter_map(|pair| date(pair[1].text))
            .max()
            .unwrap_or(0)
    }

    pub fn string(self, keyword: K) -> Option<&'a str> {
        self.after(keyword)?
            .first()?
            .text
            .strip_prefix('"')?
            .strip_suffix('"')
    }

    fn syntax(self, words: &[Word<'_>]) -> Result<Syntax, ModuleFault> {
        let (base, rest) = match words {
            [bit, string, rest @ ..] if bit.text == "BIT" && string.kind == K::KwString => {
                ("BITS", rest)
            }
            [base, rest @ ..] if base.is_word() && !base.kind.is_clause_keyword() => {
                (base.text, rest)
            }
            _ => return Err(self.0[0].fault(format!("`{}` has no type", self.0[0].text))),
        };

        // The braces of a SEQUENCE or CHOICE hold members, not labels.
        let enumerated = !matches!(base, "SEQUENCE" | "CHOICE");
        let labels = match rest {
            [open, list @ ..] if enumerated && open.kind == K::LBrace => labels(*open, list)?,
            _ => String::new(),
        };
        let hint = self.short_string(K::KwDisplayHint);
        let units = self.short_string(K::KwUnits);
        let units = units
            .split_whitespace()
            .collect::<Vec<_>>()
            .join(" ")
            .into();

        let details = Details {
            labels,
            hint,
            units,
            fixed_size: fixed_size(rest),
            for_notify: self
                .0
                .iter()
                .any(|word| word.text == "accessible-for-notify"),
        };
        let details = if details == Details::default() {
            None
        } else {
            Some(Box::new(details))
        };
        Ok(Syntax {
            base: base.into(),
            details,
        })
    }

    /// The string after `keyword` as one line. It is empty if the string is missing or too long.
    fn short_string(self, keyword: K) -> Text {
        match self.string(keyword) {
            Some(text) if text.len() <= LONGEST_HINT => Text::from(one_line(text)),
            _ => Text::default(),
        }
    }

    /// The names in braces after `keyword`.
    fn names(self, keyword: K) -> Option<Vec<Text>> {
        let list = self.after(keyword)?.iter().take_while(|word| {
            !matches!(word.kind, K::RBrace | K::ColonColonEqual)
                && (word.kind == K::KwImplied || !word.kind.is_clause_keyword())
        });
        let names = list.filter(|word| word.is_name() && word.kind != K::KwImplied);
        Some(names.map(|word| word.text.into()).collect())
    }

    fn required(self, keyword: K, spelled: &str) -> Result<&'w [Word<'a>], ModuleFault> {
        let name = self.0[0];
        match self.after(keyword) {
            Some(rest) if !rest.is_empty() => Ok(rest),
            _ => Err(name.fault(format!("`{}` has no {spelled}", name.text))),
        }
    }

    fn after(self, keyword: K) -> Option<&'w [Word<'a>]> {
        self.0
            .iter()
            .position(|word| word.kind == keyword)
            .map(|at| &self.0[at + 1..])
    }
}

/// Reads the `(SIZE (6))` or `(SIZE (6..6))` that may follow a type's name.
fn fixed_size(words: &[Word<'_>]) -> Option<u16> {
    let mut texts = words
        .iter()
        .map(|word| word.text)
        .skip_while(|text| *text == "STRING");
    if !texts.by_ref().take(3).eq(["(", "SIZE", "("]) {
        return None;
    }

    let size = texts.next()?;
    match texts.next()? {
        ")" => size.parse().ok(),
        ".." if texts.take(2).eq([size, ")"]) => size.parse().ok(),
        _ => None,
    }
}

/// Reads a date as the number `yyyymmddhhmm`.
fn date(text: &str) -> Option<u64> {
    let digits: String = text.chars().filter(char::is_ascii_digit).take(12).collect();
    let number: u64 = digits.parse().ok()?;
    match digits.len() {
        12 => Some(number),
        // By the SMI a two-digit year is in the 1900s, but no MIB is older than 1988.
        10 if number >= 88_0000_0000 => Some(1900_0000_0000 + number),
        10 => Some(2000_0000_0000 + number),
        8 => Some(number * 10_000),
        _ => None,
    }
}

/// Reads `{ parent 1 named(2) 3 }`, the OID of `name`.
///
/// A node that is named on the way, such as `named`, is added to `inline_nodes`.
pub fn relative_oid(
    name: Word<'_>,
    words: &[Word<'_>],
    inline_nodes: &mut Vec<OutlineItem>,
) -> Result<RelativeOid, ModuleFault> {
    let mut rest = match words {
        [open, rest @ ..] if open.kind == K::LBrace => rest,
        _ => return Err(unexpected_in_oid(*words.first().unwrap_or(&name), name)),
    };

    let mut oid = RelativeOid::default();
    while oid.arcs.len() <= MOST_ARCS {
        let first = oid.parent.is_none() && oid.arcs.is_empty();
        rest = match rest {
            [] => return Err(name.fault(format!("the OID of `{}` has no `}}`", name.text))),
            [close, ..] if close.kind == K::RBrace && !first => return Ok(oid),
            [label, open, number, _, rest @ ..] if label.is_word() && open.kind == K::LParen => {
                oid.arcs.push(arc(*number, name)?);
                // The first arc is a root and the last is `name` itself, so both have names.
                if !first && rest.first().is_some_and(|next| next.kind != K::RBrace) {
                    inline_nodes.push(OutlineItem {
                        name: label.text.into(),
                        line: label.line,
                        oid: Some(oid.clone()),
                        body: Body::Node,
                    });
                }
                rest
            }
            // In `MODULE.parent`, the module is skipped.
            [module, dot, rest @ ..]
                if first
                    && module.is_name()
                    && dot.kind == K::Dot
                    && rest.first().is_some_and(|next| next.is_name()) =>
            {
                rest
            }
            [dot, rest @ ..] if dot.kind == K::Dot => rest,
            [parent, rest @ ..] if first && parent.is_name() => {
                oid.parent = Some(parent.text.into());
                rest
            }
            [number, rest @ ..] => {
                oid.arcs.push(arc(*number, name)?);
                rest
            }
        };
    }

    Err(name.fault(format!(
        "the OID of `{}` has more than {MOST_ARCS} arcs",
        name.text
    )))
}

fn arc(word: Word<'_>, name: Word<'_>) -> Result<u32, ModuleFault> {
    word.text.parse().map_err(|_| unexpected_in_oid(word, name))
}

fn unexpected_in_oid(word: Word<'_>, name: Word<'_>) -> ModuleFault {
    let found = clip(word.text, 40);
    word.fault(format!(
        "unexpected `{found}` in the OID of `{}`",
        name.text
    ))
}

/// Reads `up(1), down(2) }`, with or without the commas.
fn labels(open: Word<'_>, mut words: &[Word<'_>]) -> Result<String, ModuleFault> {
    let mut labels = String::new();
    loop {
        words = match words {
            [] => return Err(open.fault("this `{` is never closed")),
            [close, ..] if close.kind == K::RBrace => break,
            [comma, rest @ ..] if comma.kind == K::Comma => rest,
            [label, open, number, close, rest @ ..]
                if (label.is_word() || label.kind == K::Number)
                    && (open.kind, close.kind) == (K::LParen, K::RParen) =>
            {
                let number: i64 = number.text.parse().map_err(|_| number.unexpected())?;
                _ = write!(labels, "{}:{number},", label.text);
                rest
            }
            [other, ..] => {
                let found = clip(other.text, 40);
                return Err(
                    other.fault(format!("expected a label such as `up(1)`, found `{found}`"))
                );
            }
        };
    }
    labels.pop();
    Ok(labels)
}

/// Applies a comment such as `--#SEVERITY MAJOR`, a convention of NetWare's and HP's managers.
fn annotate(notification: &mut NotificationClauses, comment: &str) {
    let Some(annotation) = comment
        .trim_start_matches([' ', '\t', '-'])
        .strip_prefix('#')
    else {
        return;
    };

    let end = annotation
        .find(|c: char| !c.is_ascii_alphabetic())
        .unwrap_or(annotation.len());
    let (key, value) = annotation.split_at(end);
    let value = value.trim().trim_matches('"');

    match key.to_ascii_uppercase().as_str() {
        "SEVERITY" => notification.severity = severity(value),
        "SUMMARY" => {
            if !notification.summary.ends_with(' ') && !value.starts_with(' ') {
                notification.summary.push(' ');
            }
            notification.summary.push_str(&one_line(value));
        }
        "ARGUMENTS" => {
            let numbers = value.split(|c: char| !c.is_ascii_digit());
            notification
                .arguments
                .extend(numbers.filter_map(|number| number.parse::<u16>().ok()));
        }
        _ => {}
    }
}

fn severity(text: &str) -> Option<Severity> {
    let mut words = text.split(|c: char| !c.is_ascii_alphabetic());
    Severity::from_foreign(words.find(|word| !word.is_empty())?)
}

/// The start of a description, with its lines joined.
fn opening(description: &str) -> String {
    /// What follows is mostly about objects and remedies.
    const MOST_WORDS: usize = 120;
    let words: Vec<_> = description.split_whitespace().take(MOST_WORDS).collect();
    words.join(" ")
}
