//! The templates of keys and summaries.
//!
//! Most only put values between words. Those are filled in directly, which is several times quicker
//! and smaller than Jinja. The rest go to minijinja.

mod gaps;
mod jinja;
mod scan;
mod variable;

use std::{fmt::Write, sync::Arc};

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
}

#[derive(Debug)]
enum Part {
    Words(Box<str>),
    Value(Variable),
}

impl Template {
    /// None if there were mistakes, which are reported on the node's document.
    pub fn read(node: &Node, vocabulary: &mut Vocabulary, jinja: &mut Jinja) -> Option<Arc<Self>> {
        let read = |item: &Node| {
            let source = item.check(item.text("a template in quotes"))?;
            let wording = Wording::compile(source, vocabulary, jinja);
            wording.map_err(|problems| problems.into_iter().for_each(|p| item.report(p))).ok()
        };
        let wordings: Vec<_> = node.clone().items().iter().map(read).collect();
        let template = Self { wordings: wordings.into_iter().collect::<Option<_>>()? };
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
        for text in self.wordings.iter().filter_map(|wording| wording.render(scope)) {
            if !text.contains(GAP) {
                return Some(text);
            }
            best = Some(text);
        }
        best
    }

    fn lookups(&self) -> usize {
        let of_part = |part: &Part| if let Part::Value(value) = part { value.lookups() } else { 0 };
        let of_wording = |wording: &Wording| match wording {
            Wording::Plain(parts) => parts.iter().map(of_part).sum::<usize>(),
            Wording::Jinja(program) => program.variables().map(Variable::lookups).sum(),
        };
        self.wordings.iter().map(of_wording).sum()
    }
}

impl Wording {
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
        if problems.is_empty() { Ok(Self::Plain(parts)) } else { Err(problems) }
    }

    fn render(&self, scope: &Scope) -> Option<String> {
        let parts = match self {
            Self::Plain(parts) => parts,
            Self::Jinja(program) => return scope.jinja.render(program, scope),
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
}
