//! Cuts a varbind list into varbinds, so that damage to one never spreads to the next.
//!
//! A varbind states its extent twice: in its own length, and in those of its name and value. Where
//! they disagree, the one that ends at another varbind is believed. Where neither does, the varbind
//! runs up to the next sound one. Each step costs no more than the bytes that it consumes.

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

/// A varbind as the standard has it, and what follows.
#[inline]
pub fn sound(bytes: &[u8]) -> Option<(RawVarbind<'_>, &[u8])> {
    let (whole, after) = Field::read(bytes).filter(|(whole, _)| whole.tag == tag::SEQUENCE)?;
    let (name, rest) = Field::read(whole.body).filter(|(name, _)| name.tag == tag::OID)?;
    // Tag 0 belongs to no type: it is the final 0 of a name that is longer than it claims.
    let (value, _) =
        Field::read(rest).filter(|(value, extra)| value.tag != 0 && extra.is_empty())?;
    Some((
        RawVarbind {
            name: Some(name.body),
            value,
            quirks: Quirks::default(),
        },
        after,
    ))
}

/// Whether these bytes begin as a varbind does.
pub fn starts_varbind(bytes: &[u8]) -> bool {
    Header::read(bytes)
        .is_some_and(|header| header.tag == tag::SEQUENCE && header.rest.first() == Some(&tag::OID))
}

/// The input from its first sound varbind on, or else its empty end.
pub fn resynchronise(bytes: &[u8]) -> &[u8] {
    // A name under 1.3 tells the start of a varbind even when its lengths are wrong.
    let likely = |tail: &[u8]| {
        let inside = Header::read(tail).map_or(&[][..], |header| header.rest);
        matches!(inside, [tag::OID, _, 0x2b, ..]) || sound(tail).is_some()
    };
    let mut tails = (0..bytes.len()).map(|at| &bytes[at..]);
    tails
        .find(|tail| tail[0] == tag::SEQUENCE && likely(tail))
        .unwrap_or_default()
}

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
    const SLIPS: [isize; 8] = [-1, 1, -2, 2, -3, 3, -4, 4];
    let (whole, after) = Field::read(bytes).filter(|(_, after)| is_boundary(after))?;
    let name = Header::read(whole.body).filter(|name| name.tag == tag::OID)?;
    // What reads well as it stands needs no guess: the value is missing, or others follow it.
    let as_claimed = name.split().map(|(_, rest)| rest);
    let has_value = |rest| {
        Field::read(rest).is_some_and(|(value, _)| match value.body {
            [] => matches!(value.tag, tag::NULL | tag::OCTET_STRING),
            _ => tag::is_value(value.tag),
        })
    };
    let unexplained = as_claimed.is_none_or(|rest| !rest.is_empty() && !has_value(rest));
    let (name, value) = SLIPS.iter().filter(|_| unexplained).find_map(|slip| {
        let (name, rest) = name
            .rest
            .split_at_checked(name.length?.checked_add_signed(*slip)?)?;
        let (value, extra) = Field::read(rest)?;
        (extra.is_empty() && tag::is_value(value.tag)).then_some((name, value))
    })?;
    let mut quirks = Quirks::default();
    quirks.note(Quirk::WrongLength);
    Some((
        RawVarbind {
            name: Some(name),
            value,
            quirks,
        },
        after,
    ))
}

/// A varbind whose name can be read, whatever is wrong with the rest.
fn sloppy(bytes: &[u8]) -> Option<(RawVarbind<'_>, &[u8])> {
    let mut quirks = Quirks::default();
    let whole = Header::read(bytes)?;
    let (name, after_name) = name_of(whole)?;
    quirks.note_if(
        whole.tag != tag::SEQUENCE || name.tag != tag::OID,
        Quirk::WrongTag,
    );
    quirks.note_if(whole.length.is_none(), Quirk::IndefiniteLength);
    let declared_end = whole.split().map(|(_, after)| after);

    let Some(header) = Header::read(after_name).filter(|_| !is_boundary(after_name)) else {
        quirks.note(Quirk::MissingValue);
        let value = Field {
            tag: tag::NULL,
            body: &[],
        };
        let varbind = RawVarbind {
            name: Some(name.body),
            value,
            quirks,
        };
        return Some((varbind, resynchronise(after_name)));
    };
    let value_end = header.split().map(|(_, after)| after);
    let believable = |end: &&[u8]| end.len() <= header.rest.len() && is_boundary(end);
    // Of two ends the nearer is believed, as the farther would swallow a varbind.
    let ends = [declared_end, value_end]
        .into_iter()
        .flatten()
        .filter(believable);
    let nearest = ends.max_by_key(|end| end.len());
    let after = match (nearest, value_end) {
        (Some(end), _) => end,
        // Two lengths that agree are right, and it is what follows that is damaged.
        (None, Some(end)) if declared_end.is_some_and(|other| other.len() == end.len()) => end,
        (None, _) => resynchronise(header.rest),
    };

    let mut body = until(header.rest, after);
    match header.length.map(|length| body.split_at_checked(length)) {
        None => {
            quirks.note(Quirk::IndefiniteLength);
            body = body.strip_suffix(END_OF_CONTENTS).unwrap_or(body);
        }
        Some(Some((_, []))) => {
            let agreed = declared_end.is_some_and(|end| end.len() == after.len());
            quirks.note_if(whole.length.is_some() && !agreed, Quirk::WrongLength);
        }
        Some(Some((value, extra))) if is_whole_fields(extra) => {
            quirks.note(Quirk::ExtraField);
            body = value;
        }
        Some(None) if after.is_empty() && declared_end.is_none() => quirks.note(Quirk::Truncated),
        Some(_) => quirks.note(Quirk::WrongLength),
    }
    let value = Field {
        tag: header.tag,
        body,
    };
    Some((
        RawVarbind {
            name: Some(name.body),
            value,
            quirks,
        },
        after,
    ))
}

/// The first field of a varbind, if it is tagged as an OID or begins as those under 1.3.6 do.
fn name_of(whole: Header<'_>) -> Option<(Field<'_>, &[u8])> {
    let (name, after) = Field::read(whole.rest)?;
    let named = name.tag == tag::OID || name.body.starts_with(&[0x2b, 6]);
    // A name that runs past a sound end of its varbind would swallow the next.
    let overruns = whole
        .split()
        .is_some_and(|(_, end)| end.len() > after.len() && is_boundary(end));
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
    let after = resynchronise(&bytes[1..]);
    let mut quirks = Quirks::default();
    quirks.note(Quirk::UnreadableVarbind);
    let value = Field {
        tag: bytes[0],
        body: until(bytes, after),
    };
    (
        RawVarbind {
            name: None,
            value,
            quirks,
        },
        after,
    )
}
