//! Converts snmptt.conf to a rule file.

mod command;
mod conditions;
mod events;
mod format;
mod precedence;
mod rewording;
mod targets;

use std::{cmp::Reverse, collections::HashMap};

use self::{
    conditions::Clause,
    events::{EventLine, ImportedEvent},
};
use super::{Imported, InputFile, Line, Notes, advice, comment, quoted};
use crate::{
    mib::Catalog,
    model::clip,
    rules::RuleSet,
    source::{Document, Problem},
};

const HEADER: &str = "\
# Made by `trapline import snmptt`. Put it in a folder of `rule_dirs`.
#
# The first rule that matches a trap wins, and these come before the built-in ones unless they have
# `fallback = true`. Like SNMPTT, they only notify. `trapline check` names the built-in alerts that they hide.
";

pub fn snmptt(sources: &[InputFile], catalog: &Catalog) -> Imported {
    let mut notes = Notes::default();
    let blocks = events::blocks(sources, &mut notes);

    let mut headers = Vec::new();
    let mut events = Vec::new();
    for block in &blocks {
        if let Some(header) = notes.check(block.line, EventLine::read(block, catalog)) {
            headers.push(header.clone());
            events.extend(ImportedEvent::read(header, block, &mut notes));
        }
    }
    sort(&mut events);

    let mut writer = RuleWriter::default();
    for alike in events.chunk_by(|a, b| a.header.selector() == b.header.selector()) {
        for event in precedence::order(alike, &mut notes) {
            writer.write(event, &mut notes);
        }
    }
    writer.note_shadowed_alerts(&mut notes);

    let targets = targets::write(&events, &headers, &mut notes);
    notes.finish([HEADER, &writer.text, &targets].concat(), blocks.len())
}

/// SNMPTT tries a trap's own OID first, and then ever wider wildcards. The EVENTs of one OID are
/// brought together where the first of them stood.
fn sort(events: &mut [ImportedEvent]) {
    let mut first_lines = HashMap::new();
    for ImportedEvent { header, block, .. } in &*events {
        first_lines
            .entry(header.selector())
            .or_insert(block.line.position);
    }

    events.sort_by_cached_key(|ImportedEvent { header, .. }| {
        let width = header.is_wildcard.then_some(Reverse(header.oid.len()));
        (width, first_lines[&header.selector()])
    });
}

impl ImportedEvent<'_> {
    /// The rule's `fallback`, `action`, `severity` and `summary`.
    fn verdict_keys(&self, notes: &mut Notes) -> String {
        let mut keys = String::new();

        // A wildcard is for the traps that nothing more exact knows, and the packs are more exact.
        if self.header.is_wildcard {
            keys += "fallback = true\n";
            if let Some(caveat) = fallback_caveat(&self.header) {
                notes.add(self.block.line, caveat);
            }
        }
        if self.header.is_ignored() {
            keys += "action = \"drop\"\n";
        }

        keys += &format!("severity = \"{}\"\n", self.severity);
        if let Some(format) = self.block.format() {
            keys += &format!("summary = {}\n", self.summary(format, notes));
        }
        keys
    }

    /// The FORMAT line as its REGEX lines reword it, in TOML.
    fn summary(&self, Clause { line, text }: Clause, notes: &mut Notes) -> String {
        let template = format::template(text, &self.header, |problem| notes.add(line, problem));

        let mut replacements = String::new();
        for regex in &self.block.regexes {
            if let Some(table) = notes.check(regex.line, rewording::replacement(regex.text)) {
                replacements += &format!("  {table},\n");
            }
        }

        if replacements.is_empty() {
            return quoted(template);
        }
        format!(
            "{{ from = {}, replace = [\n{replacements}] }}",
            quoted(template)
        )
    }
}

fn fallback_caveat(wildcard: &EventLine) -> Option<Problem> {
    if wildcard.is_ignored() {
        return Some(advice(
            "this wildcard became a fallback, so it drops no trap that a built-in rule knows",
            "to drop those too, remove its `fallback`",
        ));
    }

    wildcard.oid.is_empty().then(|| {
        advice(
            "this catch-all became a fallback: built-in rules come first, but no verdict is inferred",
            "remove its rule to have them, since a trap with no rule is still delivered",
        )
    })
}

#[derive(Default)]
struct RuleWriter<'s> {
    text: String,
    /// How often each name has been used, in lower case.
    names: HashMap<String, usize>,
    /// The EVENT line of each rule, by its name.
    lines: HashMap<String, Line<'s>>,
}

impl<'s> RuleWriter<'s> {
    fn write(&mut self, event: &ImportedEvent<'s>, notes: &mut Notes) {
        let line = event.block.line;
        let name = self.name(&event.header);

        let mut rule = format!("[[rule]]\nname = {}\n", quoted(&name));
        rule += &format!("trap = {}\n", quoted(event.header.selector()));
        rule += &event.conditions.when();
        rule += &event.verdict_keys(notes);
        rule += &event.conditions.cases();
        if notes.check(line, compiles(&rule)).is_none() {
            return;
        }

        let origin = comment(format!("{line}: {}", clip(&event.header.category, 80)));
        self.text += &format!("\n{origin}{rule}");
        self.lines.insert(name, line);
    }

    fn note_shadowed_alerts(&self, notes: &mut Notes) {
        let documents = [Document::new("", self.text.as_str())];
        for found in RuleSet::compile(&documents, &[], &Catalog::builtin()).shadowings() {
            if let Some(line) = self.lines.get(found.rule.as_str()) {
                notes.add(*line, found.diagnostic.problem);
            }
        }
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
