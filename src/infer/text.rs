//! Reads a device's own sentences, for the traps that have nothing better to go by.

use super::{
    lexicon::Sense,
    role::is_part_word,
    words::{is_in, lower_case, words},
};
use crate::model::Text;

/// A sentence with one of these words tells of a recovery, unless it has one of the doubts.
pub const SENTENCE_ENDS: &str = "cleared recovered restored resolved deasserted";
pub const SENTENCE_DOUBTS: &str = "not cannot unable until";
/// Failing that, one of these tells of a fault.
pub const SENTENCE_FAULTS: &str =
    "failed failure fault down lost unreachable offline overheated degraded";
/// And failing that, one of these after one of the links tells of a recovery: "is up", "to normal".
/// They come last because "from up to down" has one too, and need a link because "below normal" does.
pub const SENTENCE_HEALTH: &str = "ok normal up online";
pub const SENTENCE_LINKS: &str = "is to now back";

/// More than any one part has. It bounds the work on a text that is all numbers.
const MOST_IDENTIFIERS: usize = 16;

/// None if the sentence tells of neither a fault nor a recovery.
pub fn tells_of_fault(sentence: &str) -> Option<bool> {
    let pieces = sentence.split(|c: char| !c.is_alphanumeric() && c != '_');
    let words: Vec<_> = pieces
        .filter(|piece| !piece.is_empty())
        .map(lower_case)
        .collect();
    let has = |list: &str| words.iter().any(|word| is_in(list, word));
    let is_healthy =
        |pair: &[Text]| is_in(SENTENCE_LINKS, &pair[0]) && is_in(SENTENCE_HEALTH, &pair[1]);
    let is_sure = !has(SENTENCE_DOUBTS);

    if is_sure && has(SENTENCE_ENDS) {
        Some(false)
    } else if has(SENTENCE_FAULTS) {
        Some(true)
    } else {
        (is_sure && words.windows(2).any(is_healthy)).then_some(false)
    }
}

/// What an alarm's text is about, the same whether it says "Fan 2 failed" or "Fan 2 is OK".
pub fn gist(text: &str) -> String {
    // Words are told apart in ASCII only, and two texts in another script must not become one.
    if !text.is_ascii() {
        return text.trim().into();
    }

    let mut words = words(text);
    words.retain(|word| match word.sense {
        Sense::Subject | Sense::High | Sense::Low => true,
        Sense::Fault => !word.is_in("fail fault error exceeded degraded"),
        // As in "supply A".
        _ => word.root == "a",
    });
    let roots: Vec<&str> = words.iter().map(|word| &*word.root).collect();
    roots.join("-")
}

/// The names and numbers of parts in a text: `Gi0/1` in "Gi0/1 is down", and `2` in "Fan 2: 900 rpm".
///
/// A fault and its recovery may be worded quite differently, and still have these in common.
pub fn identifiers(text: &str) -> String {
    let tokens = text.split(|c: char| c.is_whitespace() || ",;=#()[]<>'\"".contains(c));
    let mut found = Vec::new();
    let mut before = "";

    for token in tokens
        .map(|token| token.trim_matches(['.', ':']))
        .filter(|token| !token.is_empty())
    {
        if is_identifier(token, before) && !found.contains(&token) {
            found.push(token);
        }
        if found.len() == MOST_IDENTIFIERS {
            break;
        }
        before = token;
    }
    found.join("-")
}

fn is_identifier(token: &str, before: &str) -> bool {
    let is_number = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    if is_number(token) {
        // "fan 2", and not "reached 61".
        return words(before).last().is_some_and(is_part_word);
    }
    if !token.starts_with(|c: char| c.is_ascii_digit()) {
        return token.starts_with('/') || token.contains(|c: char| c.is_ascii_digit());
    }

    // What starts with a digit is a reading, a time or a date, unless it is an address or a port.
    let is_port = token.contains('/')
        && token.split('/').all(|part| {
            is_number(part) && part.len() <= 2 && (part == "0" || !part.starts_with('0'))
        });
    let is_mac = token.split(':').count() == 6;
    is_port || is_mac || token.parse::<std::net::IpAddr>().is_ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn identifiers_are_the_parts_and_not_the_readings() {
        let cases = [
            ("Pool /Common/eu state change green --> red", "/Common/eu"),
            ("Power Supply 2 has failed.", "2"),
            (
                "Port 1/0/24 (Gi1/0/24) to 192.0.2.7 is down",
                "1/0/24-Gi1/0/24-192.0.2.7",
            ),
            (
                "Temperature 61 reached 70C (95%) at 10:51:24 on 2026-12-18, 05/31/17",
                "",
            ),
            ("The UPS has switched to battery backup power.", ""),
        ];
        for (text, expected) in cases {
            assert_eq!(identifiers(text), expected);
        }

        let endless: String = (0..10_000).map(|port| format!("e{port} ")).collect();
        assert_eq!(identifiers(&endless).split('-').count(), MOST_IDENTIFIERS);
    }

    #[test]
    fn a_doubt_or_a_fault_outweighs_a_word_of_health() {
        assert_eq!(tells_of_fault("Fan failure cleared"), Some(false));
        assert_eq!(
            tells_of_fault("Supply 2 returned to OK status"),
            Some(false)
        );
        assert_eq!(
            tells_of_fault("Changed from normal to degraded"),
            Some(true)
        );
        assert_eq!(tells_of_fault("Failed: could not be restored"), Some(true));
        assert_eq!(tells_of_fault("Link is not up"), None);
        assert_eq!(tells_of_fault("Fan speed is below normal"), None);
    }
}
