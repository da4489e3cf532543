//! Mistakes in files, and their likely mends.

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

    /// `word` is no known `kind` of thing. Suggests the nearest, or lists them if they are few.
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
        self.hint
            .iter()
            .try_for_each(|hint| write!(f, "; {}", one_line(hint)))
    }
}

impl std::error::Error for Problem {}

/// A problem and its place. Prints as `file:line: cause; mend`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    pub file: String,
    pub line: Option<usize>,
    pub problem: Problem,
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&one_line(&self.file))?;
        self.line.iter().try_for_each(|line| write!(f, ":{line}"))?;
        write!(f, ": {}", self.problem)
    }
}

impl std::error::Error for Diagnostic {}

/// The known word that `word` is most likely a slip for.
pub fn nearest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    const LONGEST_NAME: usize = 200;
    if word.len() > LONGEST_NAME {
        return None;
    }
    let word = word.to_lowercase();
    let allowed = (word.len() / 3).max(1);
    // A word cut short comes first: `aes` is one slip from `des`, and means `aes128`.
    let ranked = known
        .into_iter()
        .filter(|name| name.len().abs_diff(word.len()) <= allowed.max(3))
        .filter_map(|name| {
            let lower = name.to_lowercase();
            let (is_cut_short, distance) = (
                word.len() >= 3 && lower.starts_with(&word),
                strsim::osa_distance(&word, &lower),
            );
            (is_cut_short || distance <= allowed).then_some((!is_cut_short, distance, name))
        });
    ranked.min().map(|(_, _, name)| name)
}
