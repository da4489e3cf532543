//! Mistakes in files, and their likely fixes.

use std::fmt;

use crate::model::{clip, one_line};

/// What is wrong, without saying where.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problem {
    pub cause: String,
    pub hint: Option<String>,
}

impl Problem {
    pub fn new(cause: impl Into<String>) -> Self {
        Self {
            cause: cause.into(),
            hint: None,
        }
    }

    pub fn hint(self, hint: impl Into<String>) -> Self {
        Self {
            hint: Some(hint.into()),
            ..self
        }
    }

    /// `word` is not a known `kind` of thing. The hint suggests the nearest known word, or lists
    /// them all if they are few.
    pub fn unknown<'a>(kind: &str, word: &str, known: impl IntoIterator<Item = &'a str>) -> Self {
        const FEW: usize = 24;

        let known: Vec<_> = known.into_iter().collect();
        let problem = Self::new(format!("unknown {kind} `{}`", clip(word, 80)));
        match nearest(word, known.iter().copied()) {
            Some(near) => problem.hint(format!("did you mean `{near}`?")),
            None if (1..=FEW).contains(&known.len()) => {
                problem.hint(format!("use one of: {}", known.join(", ")))
            }
            None => problem,
        }
    }

    pub fn at(self, file: impl fmt::Display, line: Option<usize>) -> Diagnostic {
        Diagnostic {
            file: file.to_string(),
            line,
            problem: self,
        }
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&one_line(&self.cause))?;
        if let Some(hint) = &self.hint {
            write!(f, "; {}", one_line(hint))?;
        }
        Ok(())
    }
}

impl std::error::Error for Problem {}

/// A problem and its place. Prints as `file:line: cause; hint`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    pub file: String,
    pub line: Option<usize>,
    pub problem: Problem,
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&one_line(&self.file))?;
        if let Some(line) = self.line {
            write!(f, ":{line}")?;
        }
        write!(f, ": {}", self.problem)
    }
}

impl std::error::Error for Diagnostic {}

/// The known word that `word` is most likely a typo of.
pub fn nearest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    /// Bounds the cost of the edit distance, which is quadratic.
    const LONGEST_NAME: usize = 200;
    if word.len() > LONGEST_NAME {
        return None;
    }

    let word = word.to_lowercase();
    let candidates = known
        .into_iter()
        .filter_map(|name| Suggestion::of(&word, name));
    Some(candidates.min()?.name)
}

/// A known word that is close to a mistyped one. The best sorts first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Suggestion<'a> {
    /// A word cut short comes first: `aes` is one edit from `des`, but means `aes128`.
    needs_correction: bool,
    distance: usize,
    name: &'a str,
}

impl<'a> Suggestion<'a> {
    /// `word` must be in lower case.
    fn of(word: &str, name: &'a str) -> Option<Self> {
        let allowed = (word.len() / 3).max(1);
        if name.len().abs_diff(word.len()) > allowed.max(3) {
            return None;
        }

        let lower = name.to_lowercase();
        let is_cut_short = word.len() >= 3 && lower.starts_with(word);
        let distance = strsim::osa_distance(word, &lower);
        if !is_cut_short && distance > allowed {
            return None;
        }
        Some(Self {
            needs_correction: !is_cut_short,
            distance,
            name,
        })
    }
}
