//! Reads snmptt.conf into its EVENTs.

use super::conditions::{Clause, Conditions};
use crate::{
    import::{InputFile, Line, Notes, advice, lines, resolve, words},
    mib::Catalog,
    model::{Oid, Severity, clip},
    source::Problem,
};

const KEYWORDS: [&str; 8] = [
    "EVENT", "FORMAT", "EXEC", "PREEXEC", "NODES", "MATCH", "REGEX", "SDESC",
];

/// An EVENT line and the lines that belong to it.
pub struct EventBlock<'s> {
    pub line: Line<'s>,
    format: Option<Clause<'s>>,
    pub nodes: Vec<Clause<'s>>,
    pub matches: Vec<Clause<'s>>,
    pub regexes: Vec<Clause<'s>>,
    pub execs: Vec<Clause<'s>>,
}

/// What an EVENT line says.
#[derive(Clone)]
pub struct EventLine {
    pub name: String,
    pub oid: Oid,
    pub is_wildcard: bool,
    pub category: String,
    pub severity: String,
}

/// An EVENT that can be carried over.
pub struct ImportedEvent<'s> {
    pub header: EventLine,
    pub block: &'s EventBlock<'s>,
    pub conditions: Conditions,
    pub severity: Severity,
}

pub fn blocks<'s>(sources: &'s [InputFile], notes: &mut Notes) -> Vec<EventBlock<'s>> {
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
            ("REGEX", Some(block)) => block.regexes.push(Clause::new(line, rest)),
            ("EXEC", Some(block)) => block.execs.push(Clause::new(line, rest)),
            ("PREEXEC", Some(_)) => notes.add(line, preexec_not_carried_over()),
            // snmpttconvertmib puts this between the modules of a file.
            ("MIB:", _) => {}
            _ => notes.add(line, ignored(line.text)),
        }
    }
    all
}

fn preexec_not_carried_over() -> Problem {
    advice(
        "`PREEXEC` is not carried over",
        "put what it looks up in a [[device]]'s `labels`, or look it up in an `exec` target",
    )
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
            regexes: Vec::new(),
            execs: Vec::new(),
        }
    }

    /// The FORMAT line, unless it is missing or empty.
    pub fn format(&self) -> Option<Clause<'s>> {
        self.format.filter(|format| !format.text.is_empty())
    }
}

impl EventLine {
    pub fn read(block: &EventBlock, catalog: &Catalog) -> Result<Self, Problem> {
        if block.format().is_none() && block.execs.is_empty() {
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

    pub fn selector(&self) -> String {
        match (self.is_wildcard, self.oid.is_empty()) {
            (true, true) => "*".into(),
            (true, false) => format!("{}.*", self.oid),
            (false, _) => self.oid.to_string(),
        }
    }

    /// Whether `other` lies strictly within this wildcard.
    pub fn contains(&self, other: &Self) -> bool {
        self.is_wildcard && other.oid.len() > self.oid.len() && other.oid.starts_with(&self.oid)
    }

    pub fn is_ignored(&self) -> bool {
        self.category == "IGNORE"
    }

    /// SNMPTT's manual has this word as the category, and its code as the severity.
    pub fn is_log_only(&self) -> bool {
        self.category == "LOGONLY" || self.severity == "LOGONLY"
    }

    /// SNMPTT takes any word, or none.
    pub fn severity(&self) -> Result<Severity, Problem> {
        if matches!(self.severity.as_str(), "" | "LOGONLY") {
            return Ok(Severity::Info);
        }

        Severity::from_foreign(&self.severity).ok_or_else(|| {
            let word = clip(&self.severity, 80);
            let cause = format!("the severity `{word}` is unknown, and became warning");
            advice(cause, "set `severity` to debug, info, warning or critical")
        })
    }
}

impl<'s> ImportedEvent<'s> {
    pub fn read(header: EventLine, block: &'s EventBlock<'s>, notes: &mut Notes) -> Option<Self> {
        let conditions = Conditions::read(&block.nodes, &block.matches, notes);
        let conditions = notes.check(block.line, conditions)?;
        let severity = notes.check(block.line, header.severity());
        Some(Self {
            header,
            block,
            conditions,
            severity: severity.unwrap_or(Severity::Warning),
        })
    }
}
