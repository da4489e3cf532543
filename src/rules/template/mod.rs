//! The templates of keys and summaries.
//!
//! Most only put values between words. Those are filled in directly, which is several times quicker
//! and smaller than Jinja. The rest go to minijinja.

mod gaps;
mod jinja;
mod scan;
mod variable;

use std::{fmt::Write, sync::Arc};

use regex::Regex;

pub use gaps::{GAP, close_gaps};
pub use jinja::Jinja;
use jinja::Program;
use variable::Variable;
pub use variable::{Scope, Vocabulary};

use crate::source::{Node, Problem};

/// Twice the largest datagram. A template that writes more has run away.
const MAX_OUTPUT: usize = 128 << 10;

/// Values that one template may look up, those of its `vars` included, which could else multiply.
const MAX_LOOKUPS: usize = 500;

/// One wording, or several of which the first that lacks no value is used.
#[derive(Debug)]
pub struct Template {
    wordings: Vec<Wording>,
}

#[derive(Debug)]
enum Wording {
    Plain(Vec<Part>),
    Jinja(Program),
    /// What a regex picks out of another wording.
    Excerpt(Box<Self>, Regex),
}

#[derive(Debug)]
enum Part {
    Words(Box<str>),
    Value(Variable),
}

impl Template {
    /// None if there were mistakes, which are reported on the node's document.
    pub fn read(node: &Node, vocabulary: &mut Vocabulary, jinja: &mut Jinja) -> Option<Arc<Self>> {
        let items = node.clone().items().into_iter();
        let wordings: Vec<_> = items
            .map(|item| Wording::read(item, vocabulary, jinja))
            .collect();
        let template = Self {
            wordings: wordings.into_iter().collect::<Option<_>>()?,
        };
        if template.wordings.is_empty() {
            return node.check(Err(node.expected("a template, or a list of at least one")));
        }
        if template.lookups() > MAX_LOOKUPS {
            let cause = format!("`{}` uses more than {MAX_LOOKUPS} values", node.key());
            return node.check(Err(Problem::new(cause)));
        }
        Some(Arc::new(template))
    }

    /// The text, with a [`GAP`] for each value that the trap lacks. None if the template fails.
    pub fn render(&self, scope: &Scope) -> Option<String> {
        let mut best = None;
        for text in self
            .wordings
            .iter()
            .filter_map(|wording| wording.render(scope))
        {
            if !text.contains(GAP) {
                return Some(text);
            }
            best = Some(text);
        }
        best
    }

    fn lookups(&self) -> usize {
        self.wordings.iter().map(Wording::lookups).sum()
    }
}

impl Wording {
    fn read(node: Node, vocabulary: &mut Vocabulary, jinja: &mut Jinja) -> Option<Self> {
        if node.value().is_table() {
            let mut table = node.table()?;
            let whole = table
                .required_node("from")
                .and_then(|n| Self::read(n, vocabulary, jinja));
            let regex = table.required("regex");
            return Some(Self::Excerpt(Box::new(whole?), regex?));
        }
        let source = node.check(node.text("a template in quotes"))?;
        let wording = Self::compile(source, vocabulary, jinja);
        wording
            .map_err(|problems| problems.into_iter().for_each(|p| node.report(p)))
            .ok()
    }

    fn compile(
        source: &str,
        vocabulary: &mut Vocabulary,
        jinja: &mut Jinja,
    ) -> Result<Self, Vec<Problem>> {
        let Some(pieces) = scan::plain(source) else {
            return jinja.compile(source, vocabulary).map(Self::Jinja);
        };
        let (mut parts, mut problems) = (Vec::with_capacity(pieces.len()), Vec::new());
        for piece in pieces {
            match piece {
                scan::Piece::Words(words) => parts.push(Part::Words(words.into())),
                scan::Piece::Value(reference) => match vocabulary.variable(reference) {
                    Ok(variable) => parts.push(Part::Value(variable)),
                    Err(problem) => problems.push(problem),
                },
            }
        }
        if problems.is_empty() {
            Ok(Self::Plain(parts))
        } else {
            Err(problems)
        }
    }

    fn render(&self, scope: &Scope) -> Option<String> {
        let parts = match self {
            Self::Plain(parts) => parts,
            Self::Jinja(program) => return scope.jinja.render(program, scope),
            Self::Excerpt(whole, regex) => return Some(excerpt(&whole.render(scope)?, regex)),
        };
        let mut text = String::with_capacity(96);
        for part in parts {
            match part {
                Part::Words(words) => text.push_str(words),
                Part::Value(variable) => match variable.value(scope) {
                    Some(value) => write!(text, "{value}").ok()?,
                    None => text.push(GAP),
                },
            }
            if text.len() > MAX_OUTPUT {
                return None;
            }
        }
        Some(text)
    }

    fn lookups(&self) -> usize {
        let of_part = |part: &Part| {
            if let Part::Value(value) = part {
                value.lookups()
            } else {
                0
            }
        };
        match self {
            Self::Plain(parts) => parts.iter().map(of_part).sum(),
            Self::Jinja(program) => program.variables().map(Variable::lookups).sum(),
            Self::Excerpt(whole, _) => whole.lookups(),
        }
    }
}

/// The regex's groups with spaces between them, or its whole match if it has none.
fn excerpt(text: &str, regex: &Regex) -> String {
    let Some(found) = regex.captures(text) else {
        return GAP.into();
    };
    let groups = found.iter().skip(usize::from(found.len() > 1)).flatten();
    groups
        .map(|group| group.as_str().trim())
        .collect::<Vec<_>>()
        .join(" ")
}
