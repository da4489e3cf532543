//! Takes names and sentences apart into words.

use super::lexicon::{IDIOMS, Sense, meaning};
use crate::model::Text;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Word {
    /// In lower case, and the same for every spelling that the lexicon knows.
    pub root: Text,
    pub sense: Sense,
}

impl Word {
    /// `list` holds roots apart by spaces.
    pub fn is_in(&self, list: &str) -> bool {
        is_in(list, &self.root)
    }

    /// Whether it says that something is wrong, of whatever kind.
    pub fn is_bad(&self) -> bool {
        matches!(self.sense, Sense::Alarm | Sense::Fault | Sense::Lost)
    }
}

pub fn is_in(list: &str, word: &str) -> bool {
    let mut known = list.as_bytes().split(|byte| *byte == b' ');
    known.any(|known| known == word.as_bytes())
}

pub fn any_in(words: &[Word], list: &str) -> bool {
    words.iter().any(|word| word.is_in(list))
}

/// `snmpTCPLink_down2` is `snmp`, `TCP`, `Link`, `down`, `2`.
pub fn split(text: &str) -> Vec<&str> {
    let bytes = text.as_bytes();
    let mut pieces = Vec::new();
    let mut start = None;

    for (at, byte) in bytes.iter().enumerate() {
        let is_part = byte.is_ascii_alphanumeric();
        if let Some(from) = start
            && (!is_part || starts_word(bytes, at))
        {
            push_unglued(&mut pieces, &text[from..at]);
            start = None;
        }
        if is_part && start.is_none() {
            start = Some(at);
        }
    }

    if let Some(from) = start {
        push_unglued(&mut pieces, &text[from..]);
    }
    pieces
}

/// Some names have no capitals to split them by: `powerfailure`, `linkup`, `notpresent`.
fn push_unglued<'t>(pieces: &mut Vec<&'t str>, piece: &'t str) {
    match seam(piece) {
        Some(at) => pieces.extend([&piece[..at], &piece[at..]]),
        None => pieces.push(piece),
    }
}

/// Where a piece that is no word of its own is two.
fn seam(piece: &str) -> Option<usize> {
    const STARTS: [&str; 3] = ["not", "lose", "lost"];
    const ENDINGS: [&str; 18] = [
        "failure",
        "failed",
        "fail",
        "fault",
        "error",
        "alarm",
        "critical",
        "warning",
        "normal",
        "cleared",
        "clear",
        "recovered",
        "recover",
        "restored",
        "operational",
        "lost",
        "down",
        "up",
    ];
    const SHORTEST_STEM: usize = 3;
    // Words of their own that merely end like a state.
    const WHOLE: &str = "default countdown holddown teardown cooldown slowdown breakdown lockdown \
        backup setup startup lookup wakeup popup cleanup warmup bootup dialup pickup hangup rollup";

    let is_start = |start: &&str| {
        piece
            .strip_prefix(start)
            .is_some_and(|rest| meaning(rest).is_some())
    };
    // The last letter rules out nearly every ending at once.
    let is_ending = |ending: &&str| {
        ending.as_bytes().last() == piece.as_bytes().last()
            && piece.len() >= ending.len() + SHORTEST_STEM
            && piece.ends_with(ending)
    };
    let at = match STARTS.into_iter().find(is_start) {
        Some(start) => start.len(),
        None => piece.len() - ENDINGS.into_iter().find(is_ending)?.len(),
    };

    let lower = lower_case(piece);
    let is_word = meaning(&lower).is_some()
        || lower.ends_with("group")
        || WHOLE.split(' ').any(|word| lower.ends_with(word));
    (!is_word).then_some(at)
}

fn starts_word(bytes: &[u8], at: usize) -> bool {
    let before = bytes[at - 1];
    let here = bytes[at];
    if before.is_ascii_digit() != here.is_ascii_digit() {
        return true;
    }

    // In `TCPLink` the last capital belongs to the next word.
    let leads_small_letters = bytes.get(at + 1).is_some_and(u8::is_ascii_lowercase);
    here.is_ascii_uppercase() && (!before.is_ascii_uppercase() || leads_small_letters)
}

/// The words of a name, a label or a sentence, with idioms taken as one word.
pub fn words(text: &str) -> Vec<Word> {
    let pieces: Vec<Text> = split(text).into_iter().map(lower_case).collect();
    let mut words = Vec::with_capacity(pieces.len());
    let mut rest = &pieces[..];

    while let Some(first) = rest.first() {
        match IDIOMS.iter().find(|(idiom, _)| starts_with(rest, idiom)) {
            Some((idiom, plain)) => {
                words.extend(plain.split(' ').map(word));
                rest = &rest[idiom.split(' ').count()..];
            }
            None => {
                words.push(word(first));
                rest = &rest[1..];
            }
        }
    }
    words
}

pub fn lower_case(piece: &str) -> Text {
    Text::from(piece).to_ascii_lowercase()
}

fn starts_with(pieces: &[Text], idiom: &str) -> bool {
    // Nearly every word fails this first, cheap test.
    let has_first_word = idiom.as_bytes().first() == pieces[0].as_bytes().first()
        && idiom.as_bytes().get(pieces[0].len()) == Some(&b' ');
    let mut pieces = pieces.iter();
    has_first_word
        && idiom
            .split(' ')
            .all(|wanted| pieces.next().is_some_and(|piece| piece == wanted))
}

fn word(spelling: &str) -> Word {
    match meaning(spelling) {
        Some(known) => Word {
            root: Text::const_new(known.root),
            sense: known.sense,
        },
        None => Word {
            root: spelling.into(),
            sense: Sense::Subject,
        },
    }
}
