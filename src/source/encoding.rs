//! Turns a file's bytes into text with `\n` line ends, however it was saved.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// Decodes a file in which every character matters.
///
/// The error is the line of the first byte that is not Unicode. One legacy code page cannot be told
/// from another, and a wrong guess would spoil a password.
pub fn decode(bytes: &[u8]) -> Result<String, usize> {
    let (encoding, body) = sniff(bytes);
    let (text, damaged) = encoding.decode_without_bom_handling(body);
    let text = tidy(&text);

    match text.find(char::REPLACEMENT_CHARACTER) {
        Some(at) if damaged => Err(text[..at].matches('\n').count() + 1),
        _ => Ok(text),
    }
}

/// Decodes a file that is ASCII where it matters, such as a MIB. Bytes that are not Unicode are
/// read as Latin-1.
pub fn decode_lossy(bytes: &[u8]) -> String {
    let (encoding, body) = sniff(bytes);
    let (text, damaged) = encoding.decode_without_bom_handling(body);
    if !damaged || encoding != UTF_8 {
        return tidy(&text);
    }

    // A file can mix both, so the parts that are valid UTF-8 are kept as they are.
    let mut mixed = String::new();
    for chunk in body.utf8_chunks() {
        mixed += chunk.valid();
        mixed += &WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0;
    }
    tidy(&mixed)
}

/// The file's encoding, and its bytes after any byte order mark.
fn sniff(bytes: &[u8]) -> (&'static Encoding, &[u8]) {
    if let Some((encoding, mark)) = Encoding::for_bom(bytes) {
        return (encoding, &bytes[mark..]);
    }

    // Without a mark, UTF-16 shows in the zero byte beside each ASCII character.
    match bytes {
        [1..=255, 0, 1..=255, 0, ..] => (UTF_16LE, bytes),
        [0, 1..=255, 0, 1..=255, ..] => (UTF_16BE, bytes),
        _ => (UTF_8, bytes),
    }
}

/// Makes every line end `\n`. Also removes the byte order marks left by joining files, and the
/// Ctrl-Z with which DOS editors end a file.
fn tidy(text: &str) -> String {
    let text = text.trim_end_matches(['\u{1a}', '\0']);
    text.replace("\r\n", "\n")
        .replace('\r', "\n")
        .replace('\u{feff}', "")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_unicode_form_reads_the_same() {
        let utf16 =
            |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
        let saved: [Vec<u8>; 6] = [
            "\u{feff}a = \"ü\"\r\nb\r\n".into(),
            "a = \"ü\"\rb\r\u{1a}".into(),
            utf16("\u{feff}a = \"ü\"\r\nb\r\n", u16::to_le_bytes),
            utf16("\u{feff}a = \"ü\"\nb\n", u16::to_be_bytes),
            utf16("a = \"ü\"\nb\n", u16::to_le_bytes),
            utf16("a = \"ü\"\nb\n", u16::to_be_bytes),
        ];
        for bytes in saved {
            assert_eq!(decode(&bytes).as_deref(), Ok("a = \"ü\"\nb\n"));
        }
    }

    #[test]
    fn a_legacy_code_page_is_refused_by_line_or_read_as_latin_1() {
        assert_eq!(decode(b"a\r\nZ\xfcrich"), Err(2));
        assert_eq!(decode_lossy(b"a\r\nZ\xfcrich"), "a\nZürich");
        assert_eq!(decode_lossy(b"\xc2\xb0C \xa9"), "°C ©");
    }
}
