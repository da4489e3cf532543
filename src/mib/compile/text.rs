//! Finds the modules in a file's text, and cuts one into words with mib-rs's lexer.

use std::sync::{Arc, LazyLock};

use mib_rs::{
    DiagCode, Diagnostic, DiagnosticConfig, SourceOrigin, SourceSet,
    token::{SyntaxKind, Token, tokenize_with_config},
};
use regex::Regex;

use super::outline::ModuleFault;
use crate::{model::clip, source::Problem};

/// Several times the largest real module. Each word costs memory, and may cause a fault.
const MOST_WORDS: usize = 2_000_000;

/// One module of a file, from just after its `BEGIN`.
#[derive(Clone, Copy)]
pub struct ModuleText<'a> {
    pub name: &'a str,
    pub line: u32,
    pub body: &'a str,
}

#[derive(Clone, Copy)]
pub struct Word<'a> {
    pub kind: SyntaxKind,
    pub text: &'a str,
    pub line: u32,
    /// Where it starts in the module's body.
    pub offset: usize,
}

/// Finds each module. Text before a header is skipped, such as a licence or the prose of an RFC.
pub fn modules(text: &str) -> Vec<ModuleText<'_>> {
    static HEADER: LazyLock<Regex> = LazyLock::new(|| {
        let gap = r"(?:[[:space:]]|--.*\n)*";
        let name = r"(?m)^[ \t]*(?:END[ \t]*)??([[:alnum:]][[:word:]-]{0,127})";
        let oid = r"(?:\{[^{}]*\}[[:space:]]*)?";
        let tags = r"(?:[A-Z]+ +TAGS[[:space:]]*)?";
        Regex::new(&format!(
            "{name}{gap}{oid}(?:PIB-)?DEFINITIONS{gap}{tags}::={gap}BEGIN"
        ))
        .expect("the pattern is valid")
    });

    let mut headers = HEADER
        .captures_iter(text)
        .filter_map(|c| c.get(1).zip(c.get(0)))
        .peekable();
    let mut found = Vec::new();
    let mut lines = LineCounter {
        body: text,
        line: 1,
        counted: 0,
    };
    while let Some((name, header)) = headers.next() {
        let line = lines.at(header.end());
        let end = headers.peek().map_or(text.len(), |(next, _)| next.start());
        found.push(ModuleText {
            name: name.as_str(),
            line,
            body: &text[header.end()..end],
        });
    }
    found
}

/// The words up to the module's `END`, without comments and macro definitions.
pub fn words<'a>(module: ModuleText<'a>, faults: &mut Vec<ModuleFault>) -> Vec<Word<'a>> {
    let mut sources = SourceSet::new();
    let id = sources.insert(
        SourceOrigin::memory(""),
        "",
        Arc::from(module.body.as_bytes()),
    );
    let Some(document) = id.ok().and_then(|id| sources.get(id)) else {
        return Vec::new();
    };

    let (tokens, complaints) = tokenize_with_config(document, &DiagnosticConfig::quiet());
    if tokens.len() > MOST_WORDS {
        let cause = format!(
            "`{}` is skipped: it has more than {MOST_WORDS} words",
            module.name
        );
        faults.push(ModuleFault::new(module.line, cause));
        return Vec::new();
    }

    let (words, end) = words_until_end(module, tokens);
    faults.extend(lexer_faults(module, complaints, end));
    if end.is_none() {
        let problem = Problem::new(format!("`{}` has no END", module.name));
        faults.push(ModuleFault {
            line: words.last().map_or(module.line, |word| word.line),
            problem: problem.hint("is the file cut short?"),
        });
    }
    words
}

/// Returns the words before the module's `END`, and the offset of that `END` if there is one.
fn words_until_end(module: ModuleText<'_>, tokens: Vec<Token>) -> (Vec<Word<'_>>, Option<usize>) {
    let mut words = Vec::<Word<'_>>::with_capacity(tokens.len());
    let mut lines = LineCounter::of(module);
    for token in tokens {
        let span = token.span.byte_range();
        let Some(text) = module.body.get(span.clone()) else {
            continue;
        };
        let word = Word {
            kind: token.kind,
            text,
            line: lines.at(span.start),
            offset: span.start,
        };

        match (words.last_mut(), word.kind) {
            (_, SyntaxKind::Comment | SyntaxKind::EofToken) => {}
            // The lexer skips a macro's body. That leaves `NAME MACRO END`, which is removed too.
            (Some(last), SyntaxKind::KwEnd) if last.kind == SyntaxKind::KwMacro => {
                words.truncate(words.len().saturating_sub(2));
            }
            (_, SyntaxKind::KwEnd) => return (words, Some(span.start)),
            // The SMI has no names that start with a digit, but vendors do: `10Mbps(1)`.
            (Some(last), _) if last.kind == SyntaxKind::Number && last.touches(word) => {
                last.kind = SyntaxKind::LowercaseIdent;
                last.text = &module.body[last.offset..span.end];
            }
            _ => words.push(word),
        }
    }
    (words, None)
}

/// Rewords the lexer's complaints about the text before `end`.
fn lexer_faults(
    module: ModuleText<'_>,
    complaints: Vec<Diagnostic>,
    end: Option<usize>,
) -> Vec<ModuleFault> {
    let mut faults = Vec::new();
    let mut lines = LineCounter::of(module);
    for complaint in complaints {
        let Some(range) = complaint.range else {
            continue;
        };
        let at = range.byte_range().start;
        if end.is_some_and(|end| at >= end) {
            continue;
        }
        let Some(rest) = module.body.get(at..) else {
            continue;
        };

        let cause = match complaint.code {
            DiagCode::UnexpectedCharacter => format!(
                "`{}` cannot stand outside quotes, so the rest of the line is skipped",
                rest.chars().take(1).collect::<String>()
            ),
            DiagCode::UnterminatedString | DiagCode::UnterminatedHexBinStr => {
                "this quote is never closed".into()
            }
            _ => continue,
        };
        faults.push(ModuleFault::new(lines.at(at), cause));
    }
    faults
}

/// Rewrites a body that does not parse into what its author more likely meant.
///
/// - A comment runs to the end of its line, even past a second `--`.
/// - A quote in mid-sentence is part of the string.
/// - `::=` at the start of a line ends a string that was left open.
///
/// Line numbers do not change.
pub fn fix_quotes_and_comments(body: &str) -> String {
    let mut fixed = String::with_capacity(body.len());
    let mut quoted = false;
    for mut line in body.split_inclusive('\n') {
        if quoted && line.trim_start().starts_with("::=") {
            fixed.push('"');
            quoted = false;
        }

        while let Some(at) = line.find(['"', '-']) {
            let mark = &line[at..=at];
            let after = &line[at + 1..];
            fixed.push_str(&line[..at]);
            line = after;

            match mark {
                "-" if !quoted && after.starts_with('-') => {
                    fixed.push_str("--");
                    fixed.push_str(&after[1..].replace('-', " "));
                    line = "";
                }
                "\"" if quoted && !follows_a_string(after) => fixed.push('\''),
                _ => {
                    quoted ^= mark == "\"";
                    fixed.push_str(mark);
                }
            }
        }
        fixed.push_str(line);
    }
    fixed
}

/// Whether the text after a quote is something that can follow the end of a string.
fn follows_a_string(rest_of_line: &str) -> bool {
    let rest = rest_of_line.trim_start();
    let word = rest
        .split(|c: char| !c.is_ascii_uppercase() && c != '-')
        .next()
        .unwrap_or("");
    rest.is_empty()
        || ["--", "::=", "}"].iter().any(|mark| rest.starts_with(mark))
        || SyntaxKind::from_keyword(word).is_some_and(SyntaxKind::is_clause_keyword)
}

impl Word<'_> {
    /// The SMI limits names to 64 characters, but vendors exceed that a little.
    const LONGEST_NAME: usize = 200;

    pub fn is_name(self) -> bool {
        let reserved = self.kind.is_structural_keyword()
            || self.kind.is_clause_keyword()
            || self.kind.is_macro_keyword();
        self.is_word() && !reserved
    }

    /// A name or a keyword.
    pub fn is_word(self) -> bool {
        let spelled = self.kind.is_identifier()
            || self.kind.is_keyword()
            || self.kind == SyntaxKind::ForbiddenKeyword;
        spelled && self.text.len() <= Self::LONGEST_NAME
    }

    pub fn fault(self, cause: impl Into<String>) -> ModuleFault {
        ModuleFault::new(self.line, cause)
    }

    pub fn unexpected(self) -> ModuleFault {
        self.fault(format!("unexpected `{}`", clip(self.text, 40)))
    }

    fn touches(self, next: Word<'_>) -> bool {
        next.is_word() && self.offset + self.text.len() == next.offset
    }
}

/// Turns offsets into line numbers. The offsets must come in ascending order.
struct LineCounter<'a> {
    body: &'a str,
    line: u32,
    counted: usize,
}

impl<'a> LineCounter<'a> {
    fn of(module: ModuleText<'a>) -> Self {
        Self {
            body: module.body,
            line: module.line,
            counted: 0,
        }
    }

    fn at(&mut self, offset: usize) -> u32 {
        if let Some(passed) = self.body.get(self.counted..offset) {
            self.line += count_lines(passed);
            self.counted = offset;
        }
        self.line
    }
}

fn count_lines(text: &str) -> u32 {
    text.bytes().filter(|byte| *byte == b'\n').count() as u32
}
