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
