//! Converts snmptt.conf to a rule file.

mod conditions;
mod format;

use std::{cmp::Reverse, collections::HashMap};

use self::conditions::{Clause, Conditions};
use super::{Imported, InputFile, Line, Notes, advice, comment, lines, quoted, resolve, words};
use crate::{
    mib::Catalog,
    model::{Oid, Severity, clip},
    rules::RuleSet,
    source::{Document, Problem},
};

const HEADER: &str = "\
# Made by `trapline import snmptt`. Put it in a folder of `rule_dirs`.
#
# The first rule that matches a trap wins, and these come before the built-in ones. Like SNMPTT, they
# only notify. Where a built-in rule raises and clears an alert for a trap, remove the rule here.
";

const KEYWORDS: [&str; 8] = [
    "EVENT", "FORMAT", "EXEC", "PREEXEC", "NODES", "MATCH", "REGEX", "SDESC",
];

/// An EVENT line and the lines that belong to it.
struct EventBlock<'s> {
    line: Line<'s>,
    format: Option<Clause<'s>>,
    nodes: Vec<Clause<'s>>,
    matches: Vec<Clause<'s>>,
    has_exec: bool,
}

/// What an EVENT line says.
struct EventLine {
    name: String,
    oid: Oid,
    is_wildcard: bool,
    category: String,
    severity: String,
}

pub fn snmptt(sources: &[InputFile], catalog: &Catalog) -> Imported {
    let mut notes = Notes::default();
    let blocks = blocks(sources, &mut notes);

    let mut events = Vec::new();
    for block in &blocks {
        if let Some(event) = notes.check(block.line, EventLine::read(block, catalog)) {
            events.push((event, block));
        }
    }
    // SNMPTT tries a trap's own OID first, and then ever wider wildcards.
    events.sort_by_key(|(event, _)| event.is_wildcard.then_some(Reverse(event.oid.len())));

    let mut writer = RuleWriter {
        names: HashMap::new(),
        settled: HashMap::new(),
        notes,
    };
    let mut text = String::from(HEADER);
    for (event, block) in &events {
        if let Some(rule) = writer.rule(event, block) {
            text += &rule;
        }
    }
    writer.notes.finish(text, blocks.len())
}

fn blocks<'s>(sources: &'s [InputFile], notes: &mut Notes) -> Vec<EventBlock<'s>> {
    let mut all = Vec::<EventBlock>::new();
    let mut in_description = false;
    for line in lines(sources) {
        let (keyword, rest) = line
            .text
            .split_once(char::is_whitespace)
            .unwrap_or((line.text, ""));
        let is_blank = line.text.is_empty() || line.text.trim_start().starts_with('#');
        if !line.source.is_unicode && !rest.is_ascii() && matches!(keyword, "FORMAT" | "MATCH") {
            let hint = "if it is in another code page, convert it with iconv and import it again";
            notes.add(
                line,
                advice("the file is not UTF-8, so this was read as Latin-1", hint),
            );
        }

        match (keyword, all.last_mut()) {
            ("EVENT", _) => {
                all.push(EventBlock::new(line));
                in_description = false;
            }
            ("SDESC" | "EDESC", _) => in_description = keyword == "SDESC",
            _ if in_description || is_blank => {}
            ("FORMAT", Some(block)) => block.format = Some(Clause::new(line, rest)),
            ("NODES", Some(block)) => block.nodes.push(Clause::new(line, rest)),
            ("MATCH", Some(block)) => block.matches.push(Clause::new(line, rest)),
            ("EXEC" | "PREEXEC" | "REGEX", Some(block)) => {
                block.has_exec |= keyword == "EXEC";
                notes.add(line, not_carried_over(keyword));
            }
            // snmpttconvertmib puts this between the modules of a file.
            ("MIB:", _) => {}
            _ => notes.add(line, ignored(line.text)),
        }
    }
    all
}

fn not_carried_over(keyword: &str) -> Problem {
    let hint = match keyword {
        "EXEC" => {
            "add an `exec` target with `when = { trap = ... }`; it gets the message as JSON on standard input"
        }
        "PREEXEC" => {
            "put what it looks up in a [[device]]'s `labels`, or look it up in an `exec` target"
        }
        _ => "use the `replace` filter in `summary`, or the named groups of a `regex` in `when`",
    };
    advice(format!("`{keyword}` is not carried over"), hint)
}

fn ignored(text: &str) -> Problem {
    let first = text.split_whitespace().next().unwrap_or_default();
    let hint = match KEYWORDS
        .iter()
        .find(|keyword| keyword.eq_ignore_ascii_case(first))
    {
        Some(keyword) => format!(
            "`{keyword}` must be in capitals, at the start of its line, and within an EVENT"
        ),
        None => "correct it, or make it a comment".into(),
    };
    advice("SNMPTT ignores this line, and so it is left out", hint)
}

impl<'s> EventBlock<'s> {
    fn new(line: Line<'s>) -> Self {
        Self {
            line,
            format: None,
            nodes: Vec::new(),
            matches: Vec::new(),
            has_exec: false,
        }
    }

    /// The FORMAT line, unless it is missing or empty.
    fn format(&self) -> Option<Clause<'s>> {
        self.format.filter(|format| !format.text.is_empty())
    }
}

impl EventLine {
    fn read(block: &EventBlock, catalog: &Catalog) -> Result<Self, Problem> {
        if block.format().is_none() && !block.has_exec {
            let cause = "SNMPTT ignores an EVENT with no FORMAT or EXEC, and so it is left out";
            return Err(advice(cause, "add a FORMAT line"));
        }

        let mut words = words(block.line.text).into_iter().skip(1);
        let name = words.next().unwrap_or_default();
        let trap = words.next().unwrap_or_default();
        let category = words.next().unwrap_or_default();
        let severity = words.next().unwrap_or_default();

        let oid = match trap.strip_suffix(".*") {
            Some("") => Oid::default(),
            Some(root) => resolve(root, catalog)?,
            None => resolve(&trap, catalog)?,
        };
        Ok(Self {
            name,
            oid,
            is_wildcard: trap.ends_with(".*"),
            category,
            severity,
        })
    }

    fn selector(&self) -> String {
        match (self.is_wildcard, self.oid.is_empty()) {
            (true, true) => "*".into(),
            (true, false) => format!("{}.*", self.oid),
            (false, _) => self.oid.to_string(),
        }
    }

    /// SNMPTT takes any word, or none.
    fn severity(&self) -> Result<Severity, Problem> {
        if self.severity.is_empty() {
            return Ok(Severity::Info);
        }

        Severity::from_foreign(&self.severity).ok_or_else(|| {
            let word = clip(&self.severity, 80);
            let cause = format!("the severity `{word}` is unknown, and became warning");
            advice(cause, "set `severity` to debug, info, warning or critical")
        })
    }
}

struct RuleWriter<'s> {
    /// How often each name has been used, in lower case.
    names: HashMap<String, usize>,
    /// For each `trap`, the first EVENT without conditions. No later EVENT for it could match.
    settled: HashMap<String, Line<'s>>,
    notes: Notes,
}

impl<'s> RuleWriter<'s> {
    fn rule(&mut self, event: &EventLine, block: &EventBlock<'s>) -> Option<String> {
        let line = block.line;
        let trap = event.selector();
        if let Some(earlier) = self.settled.get(&trap) {
            let cause = format!(
                "the EVENT at {earlier} already takes these traps, and a trap has one rule"
            );
            self.notes.add(
                line,
                advice(cause, "left out: merge the two, or put this one first"),
            );
            return None;
        }

        let conditions = Conditions::read(&block.nodes, &block.matches, &mut self.notes);
        let conditions = self.notes.check(line, conditions)?;

        let name = quoted(self.name(event));
        let mut rule = format!("[[rule]]\nname = {name}\ntrap = {}\n", quoted(&trap));
        rule += &conditions.when();
        rule += &self.verdict_keys(event, block);
        rule += &conditions.cases();
        self.notes.check(line, compiles(&rule))?;

        if conditions.is_empty() {
            self.settled.insert(trap, line);
        }
        let origin = comment(format!("{line}: {}", clip(&event.category, 80)));
        Some(format!("\n{origin}{rule}"))
    }

    /// The rule's `action`, `severity` and `summary`.
    fn verdict_keys(&mut self, event: &EventLine, block: &EventBlock) -> String {
        let mut keys = String::new();
        if event.category == "IGNORE" {
            keys += "action = \"drop\"\n";
        }

        let severity = self
            .notes
            .check(block.line, event.severity())
            .unwrap_or(Severity::Warning);
        keys += &format!("severity = \"{severity}\"\n");

        if let Some(Clause { line, text }) = block.format() {
            let summary = format::template(text, event, |problem| self.notes.add(line, problem));
            keys += &format!("summary = {}\n", quoted(summary));
        }
        keys
    }

    /// The EVENT's name, with a number added if an earlier rule has it.
    fn name(&mut self, event: &EventLine) -> String {
        let mut name = clip(event.name.trim(), 60).into_owned();
        while let Some(uses) = self.names.get_mut(&name.to_lowercase()) {
            *uses += 1;
            name = format!("{name}-{uses}");
        }
        self.names.insert(name.to_lowercase(), 1);
        name
    }
}

/// Checks a rule by itself, so that one odd EVENT cannot keep the whole file from loading.
fn compiles(rule: &str) -> Result<(), Problem> {
    let documents = [Document::new("", rule)];
    RuleSet::compile(&documents, &[], &Catalog::builtin());

    match documents[0].take_diagnostics().first() {
        Some(mistake) => Err(advice(
            format!("this makes no valid rule ({})", mistake.problem.cause),
            "left out: write it by hand",
        )),
        None => Ok(()),
    }
}
