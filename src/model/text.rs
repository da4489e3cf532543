//! Text that came from a device, and how to keep it harmless.

use std::{borrow::Cow, fmt::Display};

/// A string that needs no allocation while it is short, as most names and values are.
pub type Text = compact_str::CompactString;

/// Makes text safe for one line of a terminal, a log or a header: white space of any kind becomes a
/// space, and characters that steer a terminal or reorder text become U+FFFD.
pub fn one_line(text: &str) -> Cow<'_, str> {
    let breaks =
        |c: char| c.is_whitespace() && (c.is_control() || matches!(c, '\u{2028}' | '\u{2029}'));
    let steers =
        |c: char| c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if !text.contains(|c| breaks(c) || steers(c)) {
        return Cow::Borrowed(text);
    }
    let tame = |c| match c {
        c if breaks(c) => ' ',
        c if steers(c) => char::REPLACEMENT_CHARACTER,
        c => c,
    };
    text.chars().map(tame).collect()
}

/// Cuts text to at most `limit` characters, the last of them an ellipsis.
pub fn clip(text: &str, limit: usize) -> Cow<'_, str> {
    if text.chars().nth(limit).is_none() {
        return Cow::Borrowed(text);
    }
    let kept = text.chars().take(limit.saturating_sub(1));
    kept.chain((limit > 0).then_some('…')).collect()
}

/// `1 rule`, `2 rules`.
pub fn counted(count: impl Display, noun: &str) -> String {
    let count = count.to_string();
    format!("{count} {noun}{}", if count == "1" { "" } else { "s" })
}

/// `linkDown`, of `IF-MIB::linkDown` or of itself.
pub fn bare_name(name: &str) -> &str {
    name.rsplit_once("::").map_or(name, |(_, bare)| bare)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_line_defuses_breaks_escapes_and_direction_marks() {
        assert_eq!(
            one_line("a\r\nb\u{2028}\x1b[2J\u{202e}é"),
            "a  b \u{fffd}[2J\u{fffd}é"
        );
    }

    #[test]
    fn clip_counts_characters() {
        assert_eq!(clip("äöü", 3), "äöü");
        assert_eq!(clip("äöüß", 3), "äö…");
        assert_eq!(clip("ä", 0), "");
    }
}
