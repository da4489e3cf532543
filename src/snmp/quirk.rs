//! The departures from the standard that the decoder accepts, by name.

use crate::model::{Keyword, Text, keywords};

keywords! {
    pub enum Quirk {
        WrongLength = "wrong_length",
        IndefiniteLength = "indefinite_length",
        Truncated = "truncated",
        TrailingBytes = "trailing_bytes",
        WrongTag = "wrong_tag",
        MissingField = "missing_field",
        ExtraField = "extra_field",
        UnreadableField = "unreadable_field",
        WrongOrder = "wrong_order",
        WrongVersion = "wrong_version",
        MissingUptime = "missing_uptime",
        MissingTrapOid = "missing_trap_oid",
        MissingInstance = "missing_instance",
        RepeatedHeader = "repeated_header",
        UnknownGenericTrap = "unknown_generic_trap",
        MissingValue = "missing_value",
        UnknownTag = "unknown_tag",
        UnreadableValue = "unreadable_value",
        UnreadableVarbind = "unreadable_varbind",
        WrongSign = "wrong_sign",
        PaddedNumber = "padded_number",
        OversizedNumber = "oversized_number",
        ConstructedString = "constructed_string",
        PaddedArc = "padded_arc",
        OversizedArc = "oversized_arc",
        UnfinishedOid = "unfinished_oid",
        OddAddress = "odd_address",
        OddEngineId = "odd_engine_id",
    }
}

/// A set of quirks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Quirks(u64);

impl From<Quirk> for Quirks {
    fn from(quirk: Quirk) -> Self {
        Self(1 << quirk as u8)
    }
}

impl Quirks {
    pub fn note(&mut self, quirk: Quirk) {
        self.note_if(true, quirk);
    }

    pub fn note_if(&mut self, found: bool, quirk: Quirk) {
        self.0 |= u64::from(found) << quirk as u8;
    }

    pub fn merge(&mut self, other: Self) {
        self.0 |= other.0;
    }

    pub fn has(self, quirk: Quirk) -> bool {
        self.0 & Self::from(quirk).0 != 0
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn bits(self) -> u64 {
        self.0
    }

    pub fn names(self) -> Vec<Text> {
        Quirk::ALL
            .iter()
            .filter(|quirk| self.has(**quirk))
            .map(|quirk| Text::const_new(quirk.as_str()))
            .collect()
    }
}
