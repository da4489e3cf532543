//! snmptt.conf as a rule file.

mod conditions;
mod format;

use std::{cmp::Reverse, collections::HashMap};

use self::conditions::Conditions;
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

/// An EVENT line and those that belong to it, each with what follows its keyword.
struct Definition<'s> {
    line: Line<'s>,
    format: Option<(Line<'s>, &'s str)>,
    nodes: Vec<(Line<'s>, &'s str)>,
    matches: Vec<(Line<'s>, &'s str)>,
    has_exec: bool,
}

/// What an EVENT line says.
struct Event {
    name: String,
    oid: Oid,
    is_wildcard: bool,
    category: String,
    severity: String,
}

pub fn snmptt(sources: &[InputFile], catalog: &Catalog) -> Imported {
    let mut notes = Notes::default();
    let mut events = Vec::new();
    let definitions = definitions(sources, &mut notes);
    let has_events = !definitions.is_empty();
    for definition in definitions {
        let event = notes.check(definition.line, Event::read(&definition, catalog));
        events.extend(event.map(|event| (event, definition)));
    }
    // SNMPTT tries a trap's own OID first, and then ever wider wildcards.
    events.sort_by_key(|(event, _)| event.is_wildcard.then_some(Reverse(event.oid.len())));

    let mut writer = Writer {
        names: HashMap::new(),
        settled: HashMap::new(),
        notes,
    };
    let rules: String = events
        .iter()
        .filter_map(|(event, lines)| writer.rule(event, lines))
        .collect();
    writer.notes.finish(format!("{HEADER}{rules}"), has_events)
}

fn definitions<'s>(sources: &'s [InputFile], notes: &mut Notes) -> Vec<Definition<'s>> {
    let (mut all, mut in_description) = (Vec::<Definition>::new(), false);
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
                let (format, nodes, matches, has_exec) = Default::default();
                all.push(Definition { line, format, nodes, matches, has_exec });
                in_description = false;
            }
            ("SDESC" | "EDESC", _) => in_description = keyword == "SDESC",
            _ if in_description || is_blank => {}
            ("FORMAT", Some(last)) => last.format = Some((line, rest.trim())),
            ("NODES", Some(last)) => last.nodes.push((line, rest)),
            ("MATCH", Some(last)) => last.matches.push((line, rest.trim())),
            ("EXEC", Some(last)) => {
                last.has_exec = true;
                notes.add(line, advice(
                    "`EXEC` is not carried over",
                    "add an `exec` target with `when = { trap = ... }`; it gets the message as JSON on standard input",
                ));
            }
            ("PREEXEC", Some(_)) => notes.add(line, advice(
                "`PREEXEC` is not carried over",
                "put what it looks up in a [[device]]'s `labels`, or look it up in an `exec` target",
            )),
            ("REGEX", Some(_)) => notes.add(line, advice(
                "`REGEX` is not carried over",
                "use the `replace` filter in `summary`, or the named groups of a `regex` in `when`",
            )),
            // What snmpttconvertmib puts between the modules of a file.
            ("MIB:", _) => {}
            _ => notes.add(line, ignored(line.text)),
        }
    }
    all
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

impl Event {
    fn read(definition: &Definition, catalog: &Catalog) -> Result<Self, Problem> {
        let mut words = words(definition.line.text).into_iter().skip(1);
        let [name, trap, category, severity] = [(); 4].map(|()| words.next().unwrap_or_default());
        if definition
            .format
            .is_none_or(|(_, format)| format.is_empty())
            && !definition.has_exec
        {
            let cause = "SNMPTT ignores an EVENT with no FORMAT or EXEC, and so it is left out";
            return Err(advice(cause, "add a FORMAT line"));
        }
        let (oid, is_wildcard) = match trap.strip_suffix(".*") {
            Some("") => (Oid::default(), true),
            root => (resolve(root.unwrap_or(&trap), catalog)?, root.is_some()),
        };
        Ok(Self {
            name,
            oid,
            is_wildcard,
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
        let unstated = self.severity.is_empty().then_some(Severity::Info);
        unstated
            .or_else(|| Severity::from_foreign(&self.severity))
            .ok_or_else(|| {
                let word = clip(&self.severity, 80);
                let cause = format!("the severity `{word}` is unknown, and became warning");
                advice(cause, "set `severity` to debug, info, warning or critical")
            })
    }
}

struct Writer<'s> {
    /// How often each name has been used, in lower case.
    names: HashMap<String, usize>,
    /// For each `trap`, the EVENT with no conditions that takes all that is left of it.
    settled: HashMap<String, Line<'s>>,
    notes: Notes,
}

impl<'s> Writer<'s> {
    fn rule(&mut self, event: &Event, definition: &Definition<'s>) -> Option<String> {
        let (line, trap) = (definition.line, event.selector());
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
        let conditions = Conditions::read(&definition.nodes, &definition.matches, &mut self.notes);
        let conditions = self.notes.check(line, conditions)?;

        let mut keys = format!("trap = {}\n{}", quoted(&trap), conditions.when());
        if event.category == "IGNORE" {
            keys += "action = \"drop\"\n";
        }
        let severity = self
            .notes
            .check(line, event.severity())
            .unwrap_or(Severity::Warning);
        keys += &format!("severity = \"{severity}\"\n");
        if let Some((line, text)) = definition.format.filter(|(_, text)| !text.is_empty()) {
            let summary = format::template(text, event, |problem| self.notes.add(line, problem));
            keys += &format!("summary = {}\n", quoted(summary));
        }
        let rule = format!(
            "[[rule]]\nname = {}\n{keys}{}",
            quoted(self.name(event)),
            conditions.cases()
        );
        self.notes.check(line, compiles(&rule))?;
        if conditions.is_empty() {
            self.settled.insert(trap, line);
        }
        Some(format!(
            "\n{}{rule}",
            comment(format!("{line}: {}", clip(&event.category, 80)))
        ))
    }

    fn name(&mut self, event: &Event) -> String {
        let mut name = clip(event.name.trim(), 60).into_owned();
        while let Some(uses) = self.names.get_mut(&name.to_lowercase()) {
            *uses += 1;
            name = format!("{name}-{uses}");
        }
        self.names.insert(name.to_lowercase(), 1);
        name
    }
}

/// So that one odd EVENT cannot keep the whole file from loading.
fn compiles(rule: &str) -> Result<(), Problem> {
    let documents = [Document::new("", rule)];
    RuleSet::compile(&documents, &[], &Catalog::builtin());
    documents[0]
        .take_diagnostics()
        .into_iter()
        .next()
        .map_or(Ok(()), |mistake| {
            Err(advice(
                format!("this makes no valid rule ({})", mistake.problem.cause),
                "left out: write it by hand",
            ))
        })
}
