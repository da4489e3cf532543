//! Corrects the names that people type.

use super::{Catalog, Definition, Kind};
use crate::{
    model::{Oid, Text, bare_name},
    source::Problem,
};

/// The longest name whose slips are tried. The SMI allows 64 characters, and vendors use more.
const LONGEST_NAME: usize = 128;
const LETTERS: &[u8] = b"abcdefghijklmnopqrstuvwxyz0123456789-_";

impl Catalog {
    /// Spells a trap as events do.
    ///
    /// `text` is an OID, or a notification's name in any letter case and with any module. The module
    /// is kept only if it picks a trap of the wide catalog.
    pub fn known_trap(&self, text: &str) -> Result<Text, Problem> {
        if let Ok(oid) = text.parse::<Oid>() {
            return Ok(oid.to_string().into());
        }

        if let Some(found) = self.qualified_wide_traps(text).first() {
            return Ok(format!("{}::{}", found.module(), found.name()).into());
        }

        let name = bare_name(text);
        let found = self
            .notifications()
            .find(|known| known.name().eq_ignore_ascii_case(name))
            .or_else(|| {
                // Two vendors' names may differ only in case, so an exact match comes first.
                let alike = self.reach.named_in_any_case(name, Kind::is_notification);
                alike.into_iter().min_by_key(|known| known.name() != name)
            });
        match found {
            Some(known) => Ok(known.name().into()),
            None => Err(self.unknown("trap", text, Kind::is_notification)),
        }
    }

    /// The notifications that `MODULE::name` means in any letter case, if only the wide catalog has
    /// it. Editions of a module may give it several OIDs.
    pub fn qualified_wide_traps(&self, text: &str) -> Vec<Definition<'static>> {
        let Some((module, name)) = text.split_once("::") else {
            return Vec::new();
        };
        let has_name = |found: &Definition<'_>| found.name().eq_ignore_ascii_case(name);
        let has_module = |found: &Definition<'_>| found.module().eq_ignore_ascii_case(module);

        let own: Vec<_> = self.notifications().filter(has_name).collect();
        if own.iter().any(has_module) {
            return Vec::new();
        }

        let mut wide = self.reach.named_in_any_case(name, Kind::is_notification);
        wide.retain(has_module);

        // A module that only repeats a built-in trap, or one of the user's, means that one.
        let is_repeat = |found: &Definition<'_>| {
            self.notification(&found.oid())
                .is_some_and(|known| own.contains(&known))
        };
        if wide.iter().any(is_repeat) {
            return Vec::new();
        }
        wide
    }

    /// Reports `name` as an unknown `what`, and suggests the nearest name of a wanted kind.
    pub fn unknown(&self, what: &str, name: &str, wanted: fn(Kind) -> bool) -> Problem {
        let bare = bare_name(name);
        let mut known: Vec<_> = self
            .definitions()
            .filter(|found| wanted(found.kind()))
            .collect();
        if !known.iter().any(|found| is_a_slip(bare, found.name())) {
            known.extend(self.near_in_wide(bare, wanted));
        }

        match known.iter().find(|found| found.name() == bare) {
            Some(elsewhere) => {
                Problem::unknown(what, name, []).hint(format!("did you mean `{elsewhere}`?"))
            }
            None => Problem::unknown(what, bare, known.iter().map(|found| found.name())),
        }
    }

    /// The wide definitions within one slip of `name`.
    ///
    /// Comparing with every name would open the whole catalog, so each slip is looked up instead.
    fn near_in_wide(&self, name: &str, wanted: fn(Kind) -> bool) -> Vec<Definition<'static>> {
        if name.len() > LONGEST_NAME {
            return Vec::new();
        }

        let mut near = self.reach.named_in_any_case(name, wanted);
        for slip in slips(name.as_bytes()) {
            if !near.is_empty() {
                break;
            }
            if let Ok(slip) = str::from_utf8(&slip) {
                near = self.reach.named_in_any_case(slip, wanted);
            }
        }
        near
    }
}

fn is_a_slip(typed: &str, name: &str) -> bool {
    typed.len().abs_diff(name.len()) <= 1
        && strsim::osa_distance(&typed.to_lowercase(), &name.to_lowercase()) <= 1
}

/// Each spelling with two letters swapped, or one added, dropped or changed. Likelier ones lead.
fn slips(name: &[u8]) -> Vec<Vec<u8>> {
    let mut slips = Vec::new();
    for at in 1..name.len() {
        let mut swapped = name.to_vec();
        swapped.swap(at - 1, at);
        slips.push(swapped);
    }
    for at in 0..=name.len() {
        for letter in LETTERS.chunks(1) {
            slips.push([&name[..at], letter, &name[at..]].concat());
        }
    }
    for at in 0..name.len() {
        slips.push([&name[..at], &name[at + 1..]].concat());
        for letter in LETTERS.chunks(1) {
            slips.push([&name[..at], letter, &name[at + 1..]].concat());
        }
    }
    slips
}
