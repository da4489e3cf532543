//! Splits a varbind list into varbinds, so that damage to one never spreads to the next.
//!
//! A varbind states its extent twice: in its own length, and in those of its name and value. Where
//! they disagree, the one that ends at another varbind is believed. Where neither does, the varbind
//! runs up to the next sound one.
//!
//! Each step costs no more than the bytes that it consumes.

use super::{
    ber::{END_OF_CONTENTS, Field, Header, skip_end_of_contents, tag},
    quirk::{Quirk, Quirks},
};

#[derive(Clone, Copy, Debug)]
pub struct RawVarbind<'a> {
    /// None if this is no varbind at all. `value` then holds its bytes.
    pub name: Option<&'a [u8]>,
    pub value: Field<'a>,
    pub quirks: Quirks,
}

impl<'a> RawVarbind<'a> {
    #[inline]
    fn named(name: &'a [u8], value: Field<'a>, quirks: Quirks) -> Self {
        Self {
            name: Some(name),
            value,
            quirks,
        }
    }
}

pub struct Varbinds<'a> {
    pub rest: &'a [u8],
}

impl<'a> Iterator for Varbinds<'a> {
    type Item = RawVarbind<'a>;

    #[inline]
    fn next(&mut self) -> Option<RawVarbind<'a>> {
        let bytes = skip_end_of_contents(self.rest);
        if bytes.is_empty() {
            return None;
        }

        let (varbind, after) = sound(bytes).unwrap_or_else(|| damaged(bytes));
        self.rest = after;
        Some(varbind)
    }
}

/// Reads a varbind that follows the standard, and returns it with the bytes after it.
#[inline]
pub fn sound(bytes: &[u8]) -> Option<(RawVarbind<'_>, &[u8])> {
    let (whole, after) = Field::read(bytes)?;
    if whole.tag != tag::SEQUENCE {
        return None;
    }

    let (name, rest) = Field::read(whole.body)?;
    if name.tag != tag::OID {
        return None;
    }

    // No type has tag 0. It is the final 0 of a name that is longer than it claims.
    let (value, extra) = Field::read(rest)?;
    if value.tag == 0 || !extra.is_empty() {
        return None;
    }
    Some((
        RawVarbind::named(name.body, value, Quirks::default()),
        after,
    ))
}

/// Whether these bytes begin as a varbind does.
pub fn starts_varbind(bytes: &[u8]) -> bool {
    Header::read(bytes)
        .is_some_and(|header| header.tag == tag::SEQUENCE && header.rest.first() == Some(&tag::OID))
}

/// Skips to the first likely varbind. The result is empty if there is none.
pub fn resynchronise(mut bytes: &[u8]) -> &[u8] {
    while let [first, rest @ ..] = bytes {
        if *first == tag::SEQUENCE && is_likely_varbind(bytes) {
            break;
        }
        bytes = rest;
    }
    bytes
}

fn is_likely_varbind(bytes: &[u8]) -> bool {
    let Some(header) = Header::read(bytes) else {
        return false;
    };
    // A name under 1.3 marks the start of a varbind even when its lengths are wrong.
    matches!(header.rest, [tag::OID, _, 0x2b, ..]) || sound(bytes).is_some()
}

/// Whether a varbind could end here: the list ends, or another varbind starts.
fn is_boundary(bytes: &[u8]) -> bool {
    let bytes = skip_end_of_contents(bytes);
    bytes.is_empty() || starts_varbind(bytes)
}

/// The part of `bytes` before its tail `after`.
fn until<'a>(bytes: &'a [u8], after: &[u8]) -> &'a [u8] {
    &bytes[..bytes.len().saturating_sub(after.len())]
}

#[cold]
fn damaged(bytes: &[u8]) -> (RawVarbind<'_>, &[u8]) {
    miscounted_name(bytes)
        .or_else(|| sloppy(bytes))
        .unwrap_or_else(|| unreadable(bytes))
}

/// A varbind that would be sound if its name were a little longer or shorter than it claims.
fn miscounted_name(bytes: &[u8]) -> Option<(RawVarbind<'_>, &[u8])> {
    /// The corrections to try on the name's length, smallest first.
    const CORRECTIONS: [isize; 8] = [-1, 1, -2, 2, -3, 3, -4, 4];

    let (whole, after) = Field::read(bytes)?;
    let header = Header::read(whole.body)?;
    if !is_boundary(after) || header.tag != tag::OID {
        return None;
    }

    // The name may be right as it stands, with the value missing or with extra fields after it.
    if let Some((_, rest)) = header.split()
        && (rest.is_empty() || starts_value(rest))
    {
        return None;
    }

    let claimed = header.length?;
    for correction in CORRECTIONS {
        if let Some(length) = claimed.checked_add_signed(correction)
            && let Some((name, rest)) = header.rest.split_at_checked(length)
            && let Some((value, [])) = Field::read(rest)
            && tag::is_value(value.tag)
        {
            let varbind = RawVarbind::named(name, value, Quirk::WrongLength.into());
            return Some((varbind, after));
        }
    }
    None
}

/// Whether these bytes begin with a whole, plausible value.
fn starts_value(bytes: &[u8]) -> bool {
    match Field::read(bytes) {
        Some((value, _)) if value.body.is_empty() => {
            matches!(value.tag, tag::NULL | tag::OCTET_STRING)
        }
        Some((value, _)) => tag::is_value(value.tag),
        None => false,
    }
}

/// A varbind whose name can be read, whatever is wrong with the rest.
fn sloppy(bytes: &[u8]) -> Option<(RawVarbind<'_>, &[u8])> {
    let whole = Header::read(bytes)?;
    let (name, after_name) = name_of(whole)?;

    let mut quirks = Quirks::default();
    let is_mistagged = whole.tag != tag::SEQUENCE || name.tag != tag::OID;
    quirks.note_if(is_mistagged, Quirk::WrongTag);
    quirks.note_if(whole.length.is_none(), Quirk::IndefiniteLength);

    let header = match Header::read(after_name) {
        Some(header) if !is_boundary(after_name) => header,
        _ => {
            quirks.note(Quirk::MissingValue);
            let null = Field {
                tag: tag::NULL,
                body: &[],
            };
            let varbind = RawVarbind::named(name.body, null, quirks);
            return Some((varbind, resynchronise(after_name)));
        }
    };

    let after = find_end(whole, header);
    let value = Field {
        tag: header.tag,
        body: value_body(whole, header, after, &mut quirks),
    };
    Some((RawVarbind::named(name.body, value, quirks), after))
}

/// Decides where a sloppy varbind ends, and returns the bytes after it.
fn find_end<'a>(whole: Header<'a>, value: Header<'a>) -> &'a [u8] {
    let declared_end = whole.after();
    let value_end = value.after();

    // Of two plausible ends the nearer is believed, as the farther would swallow a varbind. The
    // nearer has more bytes after it.
    let nearest = [declared_end, value_end]
        .into_iter()
        .flatten()
        .filter(|end| end.len() <= value.rest.len() && is_boundary(end))
        .max_by_key(|end| end.len());
    if let Some(end) = nearest {
        return end;
    }

    match (declared_end, value_end) {
        // Two lengths that agree are right, so the damage is in what follows.
        (Some(declared), Some(end)) if declared.len() == end.len() => end,
        _ => resynchronise(value.rest),
    }
}

/// The bytes of a sloppy varbind's value, given that the varbind ends at `after`.
fn value_body<'a>(whole: Header, value: Header<'a>, after: &[u8], quirks: &mut Quirks) -> &'a [u8] {
    let body = until(value.rest, after);
    let Some(length) = value.length else {
        quirks.note(Quirk::IndefiniteLength);
        return body.strip_suffix(END_OF_CONTENTS).unwrap_or(body);
    };

    match body.split_at_checked(length) {
        // The value's length is right, so only the varbind's own can be wrong.
        Some((_, [])) => {
            let agreed = whole.after().is_some_and(|end| end.len() == after.len());
            quirks.note_if(whole.length.is_some() && !agreed, Quirk::WrongLength);
        }
        Some((declared, extra)) if is_whole_fields(extra) => {
            quirks.note(Quirk::ExtraField);
            return declared;
        }
        // Both lengths run past the end of the input.
        None if after.is_empty() && whole.after().is_none() => quirks.note(Quirk::Truncated),
        _ => quirks.note(Quirk::WrongLength),
    }
    body
}

/// The first field of a varbind, if it is tagged as an OID or begins as those under 1.3.6 do.
fn name_of(whole: Header<'_>) -> Option<(Field<'_>, &[u8])> {
    let (name, after) = Field::read(whole.rest)?;
    let named = name.tag == tag::OID || name.body.starts_with(&[0x2b, 6]);

    // A name that runs past a sound end of its varbind would swallow the next.
    let overruns = whole
        .after()
        .is_some_and(|end| end.len() > after.len() && is_boundary(end));
    (named && !overruns).then_some((name, after))
}

fn is_whole_fields(mut bytes: &[u8]) -> bool {
    while let Some((_, after)) = Field::read(bytes) {
        bytes = after;
    }
    bytes.is_empty()
}

/// Whatever stands where a varbind should, up to the next one.
fn unreadable(bytes: &[u8]) -> (RawVarbind<'_>, &[u8]) {
    // Skipping at least one byte guarantees progress.
    let after = resynchronise(&bytes[1..]);

    let varbind = RawVarbind {
        name: None,
        value: Field {
            tag: bytes[0],
            body: until(bytes, after),
        },
        quirks: Quirk::UnreadableVarbind.into(),
    };
    (varbind, after)
}
