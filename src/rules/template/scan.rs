//! Finds the names in a template. minijinja keeps its own syntax tree private.

use std::ops::Range;

/// `ifDescr`, `ifDescr.index`, `$1.value`, `labels.site` and the like.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Reference<'s> {
    pub name: &'s str,
    pub attribute: Option<&'s str>,
}

#[derive(Debug, PartialEq)]
pub enum Piece<'s> {
    Words(&'s str),
    Value(Reference<'s>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum NameRole {
    Value,
    Filter,
    Test,
}

/// A name inside a tag.
#[derive(Debug, PartialEq)]
pub struct Mention<'s> {
    pub reference: Reference<'s>,
    pub role: NameRole,
    pub span: Range<usize>,
}

impl Mention<'_> {
    /// Whether it is compared with a number that stands after it, or multiplied by one.
    pub fn meets_a_number(&self, source: &str) -> bool {
        let after = source[self.span.end..].trim_start();
        let operand = after.trim_start_matches(['<', '>', '=', '!', '*']);

        // A single `=` assigns.
        let operator = &after[..after.len() - operand.len()];
        !matches!(operator, "" | "=")
            && operand
                .trim_start_matches([' ', '-'])
                .starts_with(|c: char| c.is_ascii_digit())
    }
}

/// The pieces of a template that has nothing in its tags but one name each.
pub fn plain(source: &str) -> Option<Vec<Piece<'_>>> {
    if source.contains("{%") || source.contains("{#") {
        return None;
    }

    let mut pieces = Vec::new();
    let mut rest = source;
    while let Some((words, tag)) = rest.split_once("{{") {
        let (inside, after) = tag.split_once("}}")?;
        let (reference, length) = reference(inside.trim())?;
        if length < inside.trim().len() {
            return None;
        }
        pieces.extend([Piece::Words(words), Piece::Value(reference)]);
        rest = after;
    }

    pieces.push(Piece::Words(rest));
    pieces.retain(|piece| *piece != Piece::Words(""));
    Some(pieces)
}

/// Every name in the template's tags, outside of quotes. Jinja's own keywords are among them.
pub fn mentions(source: &str) -> Vec<Mention<'_>> {
    let mut mentions = Vec::new();
    let mut previous = ["", ""];
    for span in tokens(source) {
        let token = &source[span.clone()];
        let role = match previous {
            [_, "."] => None,
            [_, "is"] if token == "not" => None,
            [_, "is"] | ["is", "not"] => Some(NameRole::Test),
            [_, "|"] | ["{%", "filter"] => Some(NameRole::Filter),
            _ => Some(NameRole::Value),
        };
        if let (Some(role), Some((reference, _))) = (role, reference(token)) {
            mentions.push(Mention {
                reference,
                role,
                span,
            });
        }
        previous = [previous[1], token];
    }
    mentions
}

/// The changes that let minijinja list a template's free variables.
///
/// It cannot parse `$1`, so that becomes `_`. It overlooks whatever is sliced, so `a[1:b]` becomes
/// the call `a(1,b)`.
pub fn changes_for_listing(source: &str) -> Vec<(Range<usize>, &'static str)> {
    let mut changes = Vec::new();
    let mut previous = "";
    let mut open = Vec::<OpenBracket>::new();
    for span in tokens(source) {
        let token = &source[span.clone()];
        match (token, open.last_mut()) {
            ("[" | "(" | "{", _) => open.push(OpenBracket {
                span,
                is_slice: false,
            }),
            (":", Some(bracket)) if source[bracket.span.clone()] == *"[" => {
                bracket.is_slice = true;
                // An omitted bound must not become an empty argument.
                let omitted = matches!(previous, "[" | ":");
                changes.push((span, if omitted { "" } else { "," }));
            }
            ("]" | ")" | "}", _) => {
                if let Some(bracket) = open.pop()
                    && bracket.is_slice
                {
                    changes.extend([(bracket.span, "("), (span, ")")]);
                }
            }
            _ if token.len() > 1 && token.starts_with('$') => changes.push((span, "_")),
            _ => {}
        }
        previous = token;
    }

    changes.sort_by_key(|(span, _)| span.start);
    changes
}

struct OpenBracket {
    span: Range<usize>,
    /// Whether a `:` has followed it.
    is_slice: bool,
}

/// Splits the tags into tokens: the opening mark, references, quoted strings and single characters.
fn tokens(source: &str) -> Vec<Range<usize>> {
    let mut tokens = Vec::new();
    let mut at = 0;
    // The mark that ends the current tag, or `None` outside of tags.
    let mut closer = None;
    // Inside a map literal, `}}` closes braces and not the tag.
    let mut braces = 0_usize;
    while let Some(next) = source[at..].chars().next() {
        let rest = &source[at..];
        let mut length = next.len_utf8();
        match (closer, next) {
            (None, _) if rest.starts_with("{{") => {
                closer = Some("}}");
                length = 2;
            }
            (None, _) if rest.starts_with("{%") => {
                closer = Some("%}");
                length = 2;
            }
            (None, _) if rest.starts_with("{#") => length = rest.find("#}").unwrap_or(rest.len()),
            (None, _) => {}
            (Some(end), _) if braces == 0 && rest.starts_with(end) => {
                closer = None;
                length = 2;
            }
            (_, '"' | '\'') => length = quoted_length(rest, next),
            (_, '{') => braces += 1,
            (_, '}') => braces = braces.saturating_sub(1),
            _ => length = reference(rest).map_or(length, |(_, length)| length),
        }

        if closer.is_some() && !next.is_whitespace() {
            tokens.push(at..at + length);
        }
        at += length;
    }
    tokens
}

/// The reference that `text` starts with, and its length.
fn reference(text: &str) -> Option<(Reference<'_>, usize)> {
    let name = match text.strip_prefix('$') {
        Some(rest) => {
            let end = rest
                .find(|c: char| !c.is_ascii_digit() && c != '.')
                .unwrap_or(rest.len());
            let digits = rest[..end].trim_end_matches('.');
            if digits.is_empty() {
                return None;
            }
            &text[..=digits.len()]
        }
        None => identifier(text)?,
    };

    let attribute = text[name.len()..].strip_prefix('.').and_then(identifier);
    let length = name.len() + attribute.map_or(0, |attribute| attribute.len() + 1);
    Some((Reference { name, attribute }, length))
}

fn identifier(text: &str) -> Option<&str> {
    if !text.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_') {
        return None;
    }
    text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_')
        .next()
}

/// The length of the quoted string that `text` starts with, quotes included.
fn quoted_length(text: &str, quote: char) -> usize {
    let mut escaped = false;
    for (at, c) in text.char_indices().skip(1) {
        if c == quote && !escaped {
            return at + 1;
        }
        escaped = c == '\\' && !escaped;
    }
    text.len()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_names_in_tags_and_nowhere_else() {
        let source = r#"a|b {{ {"k": {"}}": x.value}}[$2.index] | up }} c {# {{ d }} #}{% if y is not odd %}"#;
        let found: Vec<_> = mentions(source)
            .into_iter()
            .map(|m| (&source[m.span], m.role))
            .collect();
        let value = |name| (name, NameRole::Value);
        let filter = ("up", NameRole::Filter);
        let test = ("odd", NameRole::Test);
        assert_eq!(
            found,
            [
                value("x.value"),
                value("$2.index"),
                filter,
                value("if"),
                value("y"),
                value("is"),
                test
            ]
        );
    }

    #[test]
    fn only_bare_names_are_plain() {
        assert_eq!(
            plain("{{$1.3.6.value}} é {{ a }}").map(|pieces| pieces.len()),
            Some(3)
        );
        for source in [
            "{{ a | b }}",
            "{{ a",
            "{% if a %}",
            "{{- a }}",
            "{{ a.b.c }}",
            "{{ }}",
        ] {
            assert_eq!(plain(source), None, "{source}");
        }
    }
}
