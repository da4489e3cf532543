//! Ways to keep a line of device text from being read as markup.

/// For the content of an HTML element, and for Slack's and Telegram's dialects of it.
pub fn entities(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
}

/// Puts a backslash before all that Discord's or Mattermost's Markdown would act on.
pub fn markdown(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for (at, letter) in text.char_indices() {
        if r"\`*_~|[]()<>#&$".contains(letter) || (at == 0 && "-+=".contains(letter)) {
            escaped.push('\\');
        }
        escaped.push(letter);
    }
    escaped
}

/// Puts a zero-width space after each `@`, so that the name after it notifies no one.
pub fn mentions(text: &str) -> String {
    text.replace('@', "@\u{200b}")
}

/// Whether a part of the text could be shown as an emoji, as `:ab:` in a MAC address is.
pub fn has_shortcode(text: &str) -> bool {
    text.split(':')
        .skip(1)
        .zip(text.split(':').skip(2))
        .any(|(name, _)| is_emoji_name(name))
}

/// Puts a zero-width space after each colon that could start an emoji. It is for services where a
/// backslash does not stop one, and is sparing, since it is copied along with an address.
pub fn emoji(text: &str) -> String {
    let mut parts = text.split(':').peekable();
    let mut escaped = String::from(parts.next().unwrap_or_default());
    while let Some(part) = parts.next() {
        let is_shortcode = parts.peek().is_some() && is_emoji_name(part);
        // As `:d` is in `fe80::d`.
        let is_smiley =
            !escaped.ends_with(char::is_alphanumeric) && part.starts_with(char::is_alphabetic);

        escaped.push(':');
        if is_shortcode || is_smiley {
            escaped.push('\u{200b}');
        }
        escaped.push_str(part);
    }
    escaped
}

/// A site can add emoji of any name. Only a pair of digits is let be, since every time has one.
fn is_emoji_name(name: &str) -> bool {
    let is_minutes = name.len() == 2 && name.bytes().all(|byte| byte.is_ascii_digit());
    let fits = |c: char| c.is_alphanumeric() || "_+-".contains(c);
    !name.is_empty() && !is_minutes && name.chars().all(fits)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_colon_that_could_start_an_emoji_is_broken() {
        let shown = |text| emoji(text).replace('\u{200b}', "^");
        assert_eq!(shown("00:11:ab:cd:ef"), "00:11:^ab:^cd:ef");
        assert_eq!(shown("2001:100::d"), "2001:^100::^d");
        for text in ["", ":", "at 10:42:07: down", "http://nms:8162/"] {
            assert_eq!(shown(text), text);
            assert!(!has_shortcode(text.trim_end_matches(": down")), "{text}");
        }
    }
}
