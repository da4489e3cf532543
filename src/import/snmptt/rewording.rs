//! Converts a REGEX line to an item of a template's `replace`.

use regex::Regex;

use crate::{
    import::{advice, quoted},
    source::Problem,
};

/// Converts `(pattern)(replacement)flags` to a TOML table.
pub fn replacement(text: &str) -> Result<String, Problem> {
    let Some((pattern, with, flags)) = split(text) else {
        return Err(advice(
            "this REGEX is not (pattern)(replacement)",
            "left out: correct it",
        ));
    };
    if flags.contains('e') {
        return Err(advice(
            "this REGEX runs Perl",
            "left out: use a filter in the rule's `summary`",
        ));
    }

    let prefix = if flags.contains('i') { "(?i)" } else { "" };
    let pattern = format!("{prefix}{pattern}");
    if Regex::new(&pattern).is_err() {
        return Err(advice(
            "this is not a regular expression that Trapline can run",
            "left out: rewrite it without look-around or back-references",
        ));
    }

    let all = if flags.contains('g') {
        ", all = true"
    } else {
        ""
    };
    Ok(format!(
        "{{ regex = {}, with = {}{all} }}",
        quoted(pattern),
        quoted(with_groups(with))
    ))
}

/// The pattern ends at the parenthesis that balances its first.
fn split(text: &str) -> Option<(&str, &str, &str)> {
    let inside = text.strip_prefix('(')?;
    let mut depth = 1;
    let mut is_escaped = false;
    for (at, letter) in inside.char_indices() {
        match letter {
            '(' if !is_escaped => depth += 1,
            ')' if !is_escaped => depth -= 1,
            _ => {}
        }
        is_escaped = letter == '\\' && !is_escaped;

        if depth == 0 {
            let (with, flags) = inside[at + 1..].strip_prefix('(')?.rsplit_once(')')?;
            return (at > 0).then_some((&inside[..at], with, flags));
        }
    }
    None
}

/// Writes Perl's `$1` as `${1}`, which no letter after it can join. Any other `$` stays itself.
fn with_groups(replacement: &str) -> String {
    let mut pieces = replacement.split('$');
    let mut converted = String::from(pieces.next().unwrap_or_default());
    for piece in pieces {
        let rest = piece.trim_start_matches(|letter: char| letter.is_ascii_digit());
        converted += &match &piece[..piece.len() - rest.len()] {
            "" => format!("$${rest}"),
            group => format!("${{{group}}}{rest}"),
        };
    }
    converted
}
