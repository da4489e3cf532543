//! What an inference makes of the values that one trap came with.

use super::{
    Inference, Meaning,
    clues::is_breakdown,
    lexicon::Sense,
    phrase::Phrase,
    title::{plain_label, subject_of},
    value::{Scale, Signal},
    words::any_in,
};
use crate::model::{Action, Severity};

/// The label or text of a state or severity varbind.
#[derive(Clone, Copy)]
pub struct GaugeValue<'a> {
    pub scale: Scale,
    pub label: &'a str,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Decision {
    pub action: Action,
    pub severity: Severity,
}

impl Decision {
    const CLEAR: Self = Self {
        action: Action::Clear,
        severity: Severity::Info,
    };
    const NOTICE: Self = Self {
        action: Action::Notify,
        severity: Severity::Info,
    };

    fn raise(severity: Severity) -> Self {
        Self {
            action: Action::Raise,
            severity,
        }
    }
}

impl GaugeValue<'_> {
    fn signal(self) -> Option<Signal> {
        self.scale.read(self.label)
    }
}

impl Inference {
    /// `states` are those of its state objects that came, and `severity` the severity object's label.
    pub fn decide(&self, states: &[GaugeValue], severity: Option<&str>) -> Decision {
        if self.meaning == Meaning::Recovery {
            return Decision::CLEAR;
        }
        let level = severity.and_then(|label| Scale::Severity.read(label));
        let stated = match level {
            Some(Signal::Bad(stated)) => stated,
            _ => None,
        };

        // A state comes before a severity, since a clear may still say "critical".
        if !states.is_empty()
            && states
                .iter()
                .all(|state| state.signal() == Some(Signal::Good))
        {
            return Decision::CLEAR;
        }
        // But a word in a sentence is weaker than either.
        let (sentences, states): (Vec<GaugeValue>, Vec<GaugeValue>) = states
            .iter()
            .partition(|state| state.scale == Scale::Sentence);
        if let Some(worst) = states
            .iter()
            .filter_map(|state| self.severity_of(*state))
            .max()
        {
            return Decision::raise(stated.unwrap_or(worst));
        }

        match (level, stated) {
            // "normal" is also some vendors' word for their lowest severity.
            (Some(Signal::Good), _) if !self.names_fault || severity.is_some_and(says_cleared) => {
                Decision::CLEAR
            }
            (Some(Signal::Good), _) => Decision::NOTICE,
            (_, Some(Severity::Debug | Severity::Info))
                if !self.names_fault && self.pairing.is_none() =>
            {
                Decision::NOTICE
            }
            (_, Some(stated)) => Decision::raise(stated),
            // The state that came is neither good nor bad.
            _ if !states.is_empty() && !self.names_fault => Decision::NOTICE,
            _ if self.meaning == Meaning::Fault
                || sentences.iter().any(|text| text.signal().is_some()) =>
            {
                Decision::raise(self.severity)
            }
            _ => Decision::NOTICE,
        }
    }

    /// None unless the state is bad.
    fn severity_of(&self, state: GaugeValue) -> Option<Severity> {
        let Signal::Bad(named) = state.signal()? else {
            return None;
        };
        let is_grave = is_breakdown(self.category, &Phrase::of(state.label).words);
        Some(named.unwrap_or(if is_grave {
            Severity::Critical
        } else {
            self.severity
        }))
    }

    /// Says what happened: `title` with what the trap's state adds to it.
    pub fn headline(&self, title: &str, states: &[GaugeValue], action: Action) -> String {
        let is_flag = |state: &GaugeValue| {
            let words = Phrase::of(state.label).words;
            state.scale != Scale::Health
                && words.iter().all(|word| {
                    matches!(
                        word.sense,
                        Sense::Present | Sense::Absent | Sense::Not | Sense::Alarm
                    ) && !word.is_in("critical major minor warning")
                })
        };
        // Of several states, the one that raised.
        let bad = states
            .iter()
            .find(|state| self.severity_of(**state).is_some());
        let telling = bad
            .or(states.first())
            .copied()
            .filter(|state| state.scale != Scale::Sentence && !is_flag(state) && !self.names_fault);

        match telling {
            Some(state) => format!("{} {}", subject_of(title), plain_label(state.label)),
            None if action == Action::Clear && self.meaning != Meaning::Recovery => {
                format!("{} cleared", subject_of(title))
            }
            None => title.into(),
        }
    }
}

fn says_cleared(label: &str) -> bool {
    any_in(
        &Phrase::of(label).words,
        "clear recovered resolved restored",
    )
}
