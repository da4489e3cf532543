//! Why a template gave no text.

use std::cell::Cell;

use crate::model::{clip, one_line};

/// An error may quote a device's text.
const LONGEST_CAUSE: usize = 200;

pub struct RenderFailure {
    pub cause: String,
    /// The trap lacked one of its values, which a list of wordings or a var is there to handle.
    pub lacked_a_value: bool,
}

/// Keeps the most telling failure of one rendering.
#[derive(Default)]
pub struct FailureNote(Cell<Option<RenderFailure>>);

impl RenderFailure {
    pub(super) fn runaway() -> Self {
        Self {
            cause: "it writes too much".into(),
            lacked_a_value: false,
        }
    }

    /// The cause, with the likely fix.
    pub fn explained(&self) -> String {
        // That is minijinja's name for the type of a missing value.
        let cause = self.cause.replace("plain object", "missing value");
        let cause = one_line(&clip(&cause, LONGEST_CAUSE)).into_owned();

        if cause.contains("unsupported types") && cause.contains("string") {
            return format!("{cause}; an object is text, so compute with its `.value`");
        }
        cause
    }
}

impl FailureNote {
    pub(super) fn add(&self, failure: RenderFailure) {
        let earlier = self.0.take().filter(|earlier| !earlier.lacked_a_value);
        self.0.set(earlier.or(Some(failure)));
    }

    pub fn take(&self) -> Option<RenderFailure> {
        self.0.take()
    }
}
