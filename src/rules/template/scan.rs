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
pub enum Role {
    Value,
    Filter,
    Test,
}

/// A name inside a tag.
#[derive(Debug, PartialEq)]
pub struct Mention<'s> {
    pub reference: Reference<'s>,
    pub role: Role,
    pub span: Range<usize>,
}

/// The pieces of a template that has nothing in its tags but one name each.
pub fn plain(source: &str) -> Option<Vec<Piece<'_>>> {
    if source.contains("{%") || source.contains("{#") {
        return None;
    }
    let (mut pieces, mut rest) = (Vec::new(), source);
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
    let (mut at, mut closer, mut depth) = (0, None, 0_usize);
    // The last word or sign, which tells what the next name is.
    let mut previous = "";
    while let Some(next) = source[at..].chars().next() {
        let rest = &source[at..];
        let mut length = next.len_utf8();
        match closer {
            None if rest.starts_with("{{") => (closer, length, previous) = (Some("}}"), 2, ""),
            None if rest.starts_with("{%") => (closer, length, previous) = (Some("%}"), 2, ""),
            None if rest.starts_with("{#") => length = rest.find("#}").unwrap_or(rest.len()),
            None => {}
            Some(end) if depth == 0 && rest.starts_with(end) => (closer, length) = (None, 2),
            Some(_) if next.is_whitespace() => {}
            Some(_) => {
                match (next, reference(rest)) {
                    ('"' | '\'', _) => length = quoted_length(rest, next),
                    ('{', _) => depth += 1,
                    ('}', _) => depth = depth.saturating_sub(1),
                    (_, Some((reference, found))) => {
                        length = found;
                        let role = match previous {
                            "." => None,
                            "is" if reference.name == "not" => {
                                at += length;
                                continue;
                            }
                            "is" => Some(Role::Test),
                            "|" | "filter" => Some(Role::Filter),
                            _ => Some(Role::Value),
                        };
                        let span = at..at + length;
                        mentions.extend(role.map(|role| Mention { reference, role, span }));
                    }
                    _ => {}
                }
                previous = &rest[..length];
            }
        }
        at += length;
    }
    mentions
}

/// The reference that `text` starts with, and its length.
fn reference(text: &str) -> Option<(Reference<'_>, usize)> {
    let name = match text.strip_prefix('$') {
        Some(rest) => {
            let end = rest.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(rest.len());
            let digits = rest[..end].trim_end_matches('.');
            (!digits.is_empty()).then(|| &text[..=digits.len()])?
        }
        None => identifier(text)?,
    };
    let attribute = text[name.len()..].strip_prefix('.').and_then(identifier);
    let length = name.len() + attribute.map_or(0, |attribute| attribute.len() + 1);
    Some((Reference { name, attribute }, length))
}

fn identifier(text: &str) -> Option<&str> {
    let end = text.find(|c: char| !c.is_ascii_alphanumeric() && c != '_').unwrap_or(text.len());
    text.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_').then(|| &text[..end])
}

fn quoted_length(text: &str, quote: char) -> usize {
    let mut escaped = false;
    let closing = text.char_indices().skip(1).find(|(_, c)| {
        let closes = !escaped && *c == quote;
        escaped = !escaped && *c == '\\';
        closes
    });
    closing.map_or(text.len(), |(at, _)| at + 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_names_in_tags_and_nowhere_else() {
        let source = r#"a|b {{ {"k": {"}}": x.value}}[$2.index] | up }} c {# {{ d }} #}{% if y is not odd %}"#;
        let found: Vec<_> =
            mentions(source).into_iter().map(|m| (&source[m.span], m.role)).collect();
        let value = |name| (name, Role::Value);
        let (filter, test) = (("up", Role::Filter), ("odd", Role::Test));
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
        assert_eq!(plain("{{$1.3.6.value}} é {{ a }}").map(|pieces| pieces.len()), Some(3));
        for source in ["{{ a | b }}", "{{ a", "{% if a %}", "{{- a }}", "{{ a.b.c }}", "{{ }}"] {
            assert_eq!(plain(source), None, "{source}");
        }
    }
}
