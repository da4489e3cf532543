//! Converts an EXEC line to a program and its arguments.
//!
//! SNMPTT pastes a device's text into a shell command. Here that text is always one argument. If the
//! line needs a shell, the script is fixed, and the text reaches it as a positional parameter.

use super::{
    events::EventLine,
    format::{self, Dialect},
};
use crate::{import::advice, source::Problem};

/// These run an argument as code after `-c` or `-e`, and else their standard input.
const INTERPRETERS: [&str; 11] = [
    "sh", "bash", "dash", "ksh", "zsh", "su", "perl", "php", "python", "python3", "ruby",
];
/// These always do.
const EVALUATORS: [&str; 3] = ["eval", "ssh", "awk"];

pub struct Invocation {
    pub command: Vec<String>,
    /// Templates.
    pub args: Vec<String>,
}

#[derive(Clone, Copy)]
enum Piece<'s> {
    Letter(char),
    /// The name of one of SNMPTT's variables.
    Variable(&'s str),
}

/// A command line, read both as words and as a script.
#[derive(Default)]
struct CommandLine<'s> {
    words: Vec<Vec<Piece<'s>>>,
    is_in_word: bool,
    quote: Option<char>,
    /// The line, with a positional parameter for each of `variables`.
    script: String,
    variables: Vec<&'s str>,
    needs_shell: bool,
}

/// Converts `text`. What changes its meaning is passed to `note`.
pub fn invocation(
    text: &str,
    event: &EventLine,
    mut note: impl FnMut(Problem),
) -> Result<Invocation, Problem> {
    let line = CommandLine::read(text);
    let program = line.words.first().and_then(|word| fixed_text(word));
    let Some(program) = program.filter(|_| line.quote.is_none() && !text.contains('\0')) else {
        let cause = "this EXEC has an unclosed quote, or no fixed program";
        return Err(advice(cause, "left out: correct it"));
    };
    if line.runs_a_variable() {
        return Err(advice(
            "this EXEC could run a device's text as code",
            "left out: put the command in a script that takes arguments",
        ));
    }

    let mut template = |word: &[Piece]| {
        let pieces = word.iter().map(|piece| match piece {
            Piece::Letter('{') => "{{ '{' }}".into(),
            Piece::Letter(letter) => letter.to_string(),
            Piece::Variable(name) => format::substitute(name, event, Dialect::Argument, &mut note),
        });
        pieces.collect::<String>()
    };

    if line.needs_shell || program.contains('=') {
        let variables = line.variables.iter();
        return Ok(Invocation {
            args: variables
                .map(|name| template(&[Piece::Variable(name)]))
                .collect(),
            // The last word is the script's `$0`.
            command: vec!["/bin/sh".into(), "-c".into(), line.script, "sh".into()],
        });
    }
    Ok(Invocation {
        command: vec![program],
        args: line.words[1..].iter().map(|word| template(word)).collect(),
    })
}

impl<'s> CommandLine<'s> {
    fn read(text: &'s str) -> Self {
        let mut line = Self::default();
        let mut pieces = pieces(text).into_iter().peekable();
        while let Some(piece) = pieces.next() {
            match (piece, pieces.peek().copied()) {
                (Piece::Variable(name), _) => line.add_variable(name),
                (Piece::Letter('\\'), Some(Piece::Letter(next))) if line.escapes(next) => {
                    pieces.next();
                    line.script.extend(['\\', next]);
                    line.word().push(Piece::Letter(next));
                }
                // It would escape the quoting of the parameter.
                (Piece::Letter('\\'), Some(Piece::Variable(_))) => {}
                (Piece::Letter(letter), _) => line.add_letter(letter),
            }
        }
        line
    }

    /// Whether a backslash here takes away the meaning of `next`.
    fn escapes(&self, next: char) -> bool {
        match self.quote {
            None => true,
            Some('"') => "\"\\$`".contains(next),
            Some(_) => false,
        }
    }

    fn add_variable(&mut self, name: &'s str) {
        self.variables.push(name);
        self.word().push(Piece::Variable(name));

        let number = self.variables.len();
        self.script += &match self.quote {
            None => format!("\"${{{number}}}\""),
            Some('"') => format!("${{{number}}}"),
            Some(_) => format!("'\"${{{number}}}\"'"),
        };
    }

    fn add_letter(&mut self, letter: char) {
        self.script.push(letter);
        match (self.quote, letter) {
            (Some(quote), _) if quote == letter => self.quote = None,
            (None, '"' | '\'') => {
                self.quote = Some(letter);
                // Empty quotes are a word too.
                self.word();
            }
            (None, _) if letter.is_whitespace() => self.is_in_word = false,
            (None, '|' | '&' | ';' | '<' | '>' | '(' | ')') => {
                self.needs_shell = true;
                self.is_in_word = false;
            }
            (quote, _) => {
                let expands = quote != Some('\'') && matches!(letter, '$' | '`');
                self.needs_shell |= expands || (!self.is_in_word && matches!(letter, '~' | '#'));
                self.word().push(Piece::Letter(letter));
            }
        }
    }

    /// The word that is being read, which is begun if there is none.
    fn word(&mut self) -> &mut Vec<Piece<'s>> {
        if !self.is_in_word {
            self.is_in_word = true;
            self.words.push(Vec::new());
        }
        let last = self.words.len() - 1;
        &mut self.words[last]
    }

    fn runs_a_variable(&self) -> bool {
        let words: Vec<_> = self
            .words
            .iter()
            .map(|word| fixed_text(word).unwrap_or_default())
            .collect();
        let is_among = |word: &str, programs: &[&str]| {
            programs.contains(&word.rsplit('/').next().unwrap_or(word))
        };

        let is_evaluated = words.iter().enumerate().any(|(at, word)| {
            let later = &words[at + 1..];
            let takes_code =
                later.is_empty() || later.iter().any(|flag| flag == "-c" || flag == "-e");
            is_among(word, &EVALUATORS) || (is_among(word, &INTERPRETERS) && takes_code)
        });
        // Quotes start afresh within a substitution, which `add_variable` does not follow.
        let has_substitution =
            self.needs_shell && ["`", "$("].iter().any(|mark| self.script.contains(mark));
        !self.variables.is_empty() && (is_evaluated || has_substitution)
    }
}

/// SNMPTT fills in its variables before the shell sees the line, so quotes do not hide them.
fn pieces(text: &str) -> Vec<Piece<'_>> {
    let mut pieces = Vec::new();
    let mut copied = 0;
    for (span, name) in format::variables(text) {
        pieces.extend(text[copied..span.start].chars().map(Piece::Letter));
        pieces.push(match name {
            "$" => Piece::Letter('$'),
            _ => Piece::Variable(name),
        });
        copied = span.end;
    }
    pieces.extend(text[copied..].chars().map(Piece::Letter));
    pieces
}

/// Returns `None` if the word has a variable.
fn fixed_text(word: &[Piece]) -> Option<String> {
    let letters = word.iter().map(|piece| match piece {
        Piece::Letter(letter) => Some(*letter),
        Piece::Variable(_) => None,
    });
    letters.collect()
}
