//! Picks single clauses out of a definition's words.

use std::fmt::Write;

use mib_rs::token::SyntaxKind as K;

use super::{
    outline::{Body, Details, Fault, Index, Notification, Place, Syntax},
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
    pub fn object(self) -> Result<Body, Fault> {
        let syntax = self.required(K::KwSyntax, "SYNTAX")?;
        if let [sequence, of, ..] = syntax
            && (sequence.kind, of.kind) == (K::KwSequence, K::KwOf)
        {
            return Ok(Body::Table);
        }
        let index = self.names(K::KwIndex).map(Index::Objects);
        let augments = || {
            self.names(K::KwAugments)?
                .into_iter()
                .next()
                .map(Index::Augments)
        };
        Ok(match index.or_else(augments) {
            Some(index) => Body::Row(Box::new(index)),
            None => Body::Object(self.syntax(syntax)?),
        })
    }

    pub fn type_syntax(self) -> Result<Syntax, Fault> {
        if self.after(K::KwTextualConvention).is_some() {
            return self.syntax(self.required(K::KwSyntax, "SYNTAX")?);
        }
        self.syntax(self.after(K::KwImplicit).map_or_else(|| self.value(), Ok)?)
    }

    /// `source` is the module's text, for the `--#` comments inside the definition.
    pub fn notification(self, source: &str) -> Body {
        let objects = self
            .names(K::KwObjects)
            .or_else(|| self.names(K::KwVariables));
        let mut notification = Notification {
            v1: self.0[1].kind == K::KwTrapType,
            objects: objects.unwrap_or_default(),
            ..Notification::default()
        };
        let gaps = self
            .0
            .windows(2)
            .map(|pair| &source[pair[0].offset + pair[0].text.len()..pair[1].offset]);
        for comment in gaps.flat_map(str::lines) {
            annotate(&mut notification, comment);
        }
        notification.summary = clip(notification.summary.trim(), LONGEST_SUMMARY).into();
        Body::Notification(Box::new(notification))
    }

    pub fn trap_place(self) -> Result<Place, Fault> {
        let name = self.0[0];
        let mut place = match self.required(K::KwEnterprise, "ENTERPRISE")? {
            [parent, ..] if parent.is_name() => Place {
                parent: Some(parent.text.into()),
                ..Place::default()
            },
            words => place(name, words, &mut |_, _| {})?,
        };
        let number = self.value()?.iter().find(|word| word.kind != K::LBrace);
        let number = number.and_then(|word| word.text.parse().ok());
        let number =
            number.ok_or_else(|| name.fault(format!("`{}` has no trap number", name.text)))?;
        place.arcs.extend([0, number]);
        Ok(place)
    }

    pub fn value(self) -> Result<&'w [Word<'a>], Fault> {
        self.required(K::ColonColonEqual, "`::=` and value")
    }

    /// Of LAST-UPDATED and the revisions, since authors forget one or the other.
    pub fn latest_date(self) -> u64 {
        let dated = self
            .0
            .windows(2)
            .filter(|pair| matches!(pair[0].kind, K::KwLastUpdated | K::KwRevision));
        let dates = dated.filter_map(|pair| {
            let digits: String = pair[1]
                .text
                .chars()
                .filter(char::is_ascii_digit)
                .take(12)
                .collect();
            match (digits.len(), digits.parse::<u64>().ok()?) {
                (12, date) => Some(date),
                // By the SMI a two-digit year is in the 1900s, but no MIB is older than 1988.
                (10, date @ 88_0000_0000..) => Some(1900_0000_0000 + date),
                (10, date) => Some(2000_0000_0000 + date),
                (8, day) => Some(day * 10_000),
                _ => None,
            }
        });
        dates.max().unwrap_or(0)
    }

    pub fn string(self, keyword: K) -> Option<&'a str> {
        self.after(keyword)?
            .first()?
            .text
            .strip_prefix('"')?
            .strip_suffix('"')
    }

    fn syntax(self, words: &[Word<'_>]) -> Result<Syntax, Fault> {
        let (base, rest) = match words {
            [bit, string, rest @ ..] if bit.text == "BIT" && string.kind == K::KwString => {
                ("BITS", rest)
            }
            [base, rest @ ..] if base.is_word() && !base.kind.is_clause_keyword() => {
                (base.text, rest)
            }
            _ => return Err(self.0[0].fault(format!("`{}` has no type", self.0[0].text))),
        };
        let short = |keyword| {
            let text = self
                .string(keyword)
                .filter(|text| text.len() <= LONGEST_HINT);
            Text::from(one_line(text.unwrap_or("")))
        };
        let enumerated = !matches!(base, "SEQUENCE" | "CHOICE");
        let details = Details {
            labels: match rest {
                [open, list @ ..] if enumerated && open.kind == K::LBrace => labels(*open, list)?,
                _ => String::new(),
            },
            hint: short(K::KwDisplayHint),
            units: short(K::KwUnits)
                .split_whitespace()
                .collect::<Vec<_>>()
                .join(" ")
                .into(),
        };
        let details = (details != Details::default()).then(|| Box::new(details));
        Ok(Syntax {
            base: base.into(),
            details,
        })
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

    fn required(self, keyword: K, spelled: &str) -> Result<&'w [Word<'a>], Fault> {
        let name = self.0[0];
        let found = self.after(keyword).filter(|rest| !rest.is_empty());
        found.ok_or_else(|| name.fault(format!("`{}` has no {spelled}", name.text)))
    }

    fn after(self, keyword: K) -> Option<&'w [Word<'a>]> {
        self.0
            .iter()
            .position(|word| word.kind == keyword)
            .map(|at| &self.0[at + 1..])
    }
}

/// Reads `{ parent 1 named(2) }`, the OID of `name`.
pub fn place(
    name: Word<'_>,
    words: &[Word<'_>],
    in_passing: &mut dyn FnMut(Word<'_>, &Place),
) -> Result<Place, Fault> {
    let bad = |word: Word<'_>| {
        word.fault(format!(
            "unexpected `{}` in the OID of `{}`",
            clip(word.text, 40),
            name.text
        ))
    };
    let arc = |word: &Word<'_>| word.text.parse::<u32>().map_err(|_| bad(*word));
    let mut rest = match words {
        [open, rest @ ..] if open.kind == K::LBrace => rest,
        _ => return Err(bad(words.first().copied().unwrap_or(name))),
    };
    let mut place = Place::default();
    while place.arcs.len() <= MOST_ARCS {
        let first = place.parent.is_none() && place.arcs.is_empty();
        rest = match rest {
            [] => return Err(name.fault(format!("the OID of `{}` has no `}}`", name.text))),
            [close, ..] if close.kind == K::RBrace && !first => return Ok(place),
            [label, open, number, _, rest @ ..] if label.is_word() && open.kind == K::LParen => {
                place.arcs.push(arc(number)?);
                if !first && rest.first().is_some_and(|next| next.kind != K::RBrace) {
                    in_passing(*label, &place);
                }
                rest
            }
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
                place.parent = Some(parent.text.into());
                rest
            }
            [number, rest @ ..] => {
                place.arcs.push(arc(number)?);
                rest
            }
        };
    }
    Err(name.fault(format!(
        "the OID of `{}` has more than {MOST_ARCS} arcs",
        name.text
    )))
}

/// Reads `up(1), down(2) }`, with or without the commas.
fn labels(open: Word<'_>, mut words: &[Word<'_>]) -> Result<String, Fault> {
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

/// Takes in a comment such as `--#SEVERITY MAJOR`, as NetWare's and HP's managers read them.
fn annotate(notification: &mut Notification, comment: &str) {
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
