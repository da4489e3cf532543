//! One item of a template's `replace`: a regex, and what its match becomes.

use regex::Regex;

use super::MAX_OUTPUT;
use crate::source::Table;

#[derive(Debug)]
pub struct Replacement {
    regex: Regex,
    /// `${1}` and `${name}` stand for the regex's groups.
    with: String,
    /// How many matches are replaced.
    limit: usize,
}

impl Replacement {
    pub fn read(mut table: Table) -> Option<Self> {
        let regex = table.required("regex");
        let with = table.required("with");
        let limit = match table.optional("all") {
            Some(true) => usize::MAX,
            _ => 1,
        };
        Some(Self {
            regex: regex?,
            with: with?,
            limit,
        })
    }

    /// Returns `None` if the text grows too long.
    pub fn apply(&self, text: &str) -> Option<String> {
        let mut replaced = String::new();
        let mut copied = 0;
        for groups in self.regex.captures_iter(text).take(self.limit) {
            let found = groups.get_match();
            replaced.push_str(&text[copied..found.start()]);
            groups.expand(&self.with, &mut replaced);
            copied = found.end();

            if replaced.len() > MAX_OUTPUT {
                return None;
            }
        }
        Some(replaced + &text[copied..])
    }
}
