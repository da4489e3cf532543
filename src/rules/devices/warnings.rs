//! The warnings about one file of devices. A generated file can make a mistake ten thousand times.

use crate::{model::counted, source::Problem};

const MAX_OF_A_KIND: usize = 10;

/// Each kind is bounded by itself, so that a thousand patch panels hide no duplicate.
#[derive(Clone, Copy)]
pub enum WarningKind {
    NoAddress,
    Duplicate,
    Doubtful,
}

pub struct FileWarnings {
    file: String,
    shown: Vec<(usize, Problem)>,
    counts: [usize; 3],
}

impl FileWarnings {
    pub fn new(file: &str) -> Self {
        Self {
            file: file.into(),
            shown: Vec::new(),
            counts: [0; 3],
        }
    }

    pub fn file(&self) -> &str {
        &self.file
    }

    pub fn add(&mut self, kind: WarningKind, line: usize, problem: impl FnOnce() -> Problem) {
        let count = &mut self.counts[kind as usize];
        *count += 1;
        if *count <= MAX_OF_A_KIND {
            self.shown.push((line, problem()));
        }
    }

    /// In the order of their lines, and then how many were left out.
    pub fn finish(mut self) -> Vec<String> {
        self.shown.sort_by_key(|(line, _)| *line);
        let mut warnings = Vec::new();
        for (line, problem) in self.shown {
            warnings.push(problem.at(&self.file, Some(line)));
        }

        let kinds = ["rows with no address", "duplicates", "doubtful rows"];
        for (count, kind) in self.counts.into_iter().zip(kinds) {
            if count > MAX_OF_A_KIND {
                let more = counted(count - MAX_OF_A_KIND, "more warning");
                warnings.push(Problem::new(format!("and {more} of {kind}")).at(&self.file, None));
            }
        }
        warnings.iter().map(ToString::to_string).collect()
    }
}
