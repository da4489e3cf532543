//! Reads the `[[rule]]` tables of a file into cases, each of which can judge a trap by itself.

use std::sync::Arc;

use super::{
    Condition,
    names::{Names, Selector},
    template::{Jinja, Template, Vocabulary},
};
use crate::{
    mib::Catalog,
    model::{Action, Handling, Keyword, Severity, Text},
    source::{Node, Problem, Table},
};

/// A rule, or one of its `cases` with all that it takes from the rule.
#[derive(Debug)]
pub struct Case {
    pub rule: Text,
    pub file: Arc<str>,
    pub line: usize,
    pub when: Condition,
    pub action: Action,
    pub key: Option<Arc<Template>>,
    pub severity: Option<Severity>,
    pub summary: Option<Arc<Template>>,
    pub log_line: bool,
    pub handling: Handling,
}

/// A rule's cases, each with the traps that it is for.
pub struct Rule<'d> {
    pub name: Node<'d>,
    pub cases: Vec<(Vec<Selector>, Case)>,
}

/// What a table says, on top of what it inherits. Templates wait for the case's regex groups.
#[derive(Clone, Default)]
struct Draft<'d> {
    line: usize,
    traps: Option<Vec<Selector>>,
    when: Condition,
    action: Option<Action>,
    key: Option<Node<'d>>,
    severity: Option<Severity>,
    summary: Option<Node<'d>>,
    log_line: bool,
    handling: Handling,
}

struct Reader<'a> {
    file: Arc<str>,
    names: Names<'a>,
    vars: Vec<(Text, Option<Arc<Template>>)>,
    jinja: &'a mut Jinja,
}

pub fn read<'d>(
    file: &str,
    root: &mut Table<'d>,
    catalog: &Catalog,
    jinja: &mut Jinja,
) -> Vec<Rule<'d>> {
    let mut reader = Reader {
        file: file.into(),
        names: Names::new(catalog),
        vars: Vec::new(),
        jinja,
    };
    root.section("twins")
        .rest()
        .iter()
        .for_each(|node| reader.names.add_twins(node));
    for node in root.section("vars").rest() {
        let template = reader.template(&node, &[]);
        reader.vars.push((node.key().into(), template));
    }
    root.sections("rule")
        .into_iter()
        .filter_map(|table| reader.rule(table))
        .collect()
}

impl Reader<'_> {
    fn rule<'d>(&mut self, mut table: Table<'d>) -> Option<Rule<'d>> {
        let name = table.required_node("name");
        let text = name.as_ref().and_then(|node| node.check(rule_name(node)));
        let shared = self.draft(&mut table, Draft::default());
        let mut cases = Vec::new();
        let mut tables = table.sections("cases");
        for own in &mut tables {
            let has_severity = own.has("severity");
            let mut draft = self.draft(own, shared.clone());
            if draft.action == Some(Action::Clear) && !has_severity {
                // The rule's severity is that of its fault, not of the recovery.
                draft.severity = None;
            }
            cases.push(self.case(text.clone().unwrap_or_default(), own, draft));
        }
        if tables.is_empty() {
            cases.push(self.case(text.clone().unwrap_or_default(), &table, shared));
        }

        let any = |test: fn(&Case) -> bool| cases.iter().any(|(_, case)| test(case));
        if any(|case| case.handling.hold.or(case.handling.expires).is_some())
            && !any(|case| case.action == Action::Raise)
        {
            let problem = Problem::new("`hold` and `expires` only apply to a rule that raises");
            table.report(problem.hint("set `action = \"raise\"`, or remove them"));
        }
        text.and(name).map(|name| Rule { name, cases })
    }

    fn draft<'d>(&mut self, table: &mut Table<'d>, mut draft: Draft<'d>) -> Draft<'d> {
        draft.line = table.line();
        draft.traps = table
            .node("trap")
            .map(|node| self.traps(node))
            .or(draft.traps);
        if let Some(node) = table.node("when") {
            draft.when = draft.when.and(node, &mut self.names);
        }
        let mut action_given = table.has("action") || table.has("summary");
        draft.action = table.optional("action").or(draft.action);
        draft.summary = table.node("summary").or(draft.summary);
        // `raise = "..."` is short for an action and its summary.
        for action in [Action::Raise, Action::Clear, Action::Notify] {
            let Some(summary) = table.node(action.as_str()) else {
                continue;
            };
            if std::mem::replace(&mut action_given, true) {
                let cause =
                    format!("`{action}` gives an action and a summary, and so does another key");
                summary.report(Problem::new(cause).hint("give each action a table in `cases`"));
            }
            (draft.action, draft.summary) = (Some(action), Some(summary));
        }
        draft.key = table.node("key").or(draft.key);
        draft.severity = table.optional("severity").or(draft.severity);
        draft.log_line = table.optional("log_line").unwrap_or(draft.log_line);
        draft.handling = Handling {
            dedup_window: table
                .optional("dedup_window")
                .or(draft.handling.dedup_window),
            hold: table.optional("hold").or(draft.handling.hold),
            expires: table.optional("expires").or(draft.handling.expires),
            notice: table.optional("notice").unwrap_or(draft.handling.notice),
        };
        draft
    }

    fn case(&mut self, rule: Text, table: &Table, draft: Draft) -> (Vec<Selector>, Case) {
        let Draft {
            line,
            traps,
            when,
            action,
            key,
            severity,
            summary,
            log_line,
            handling,
        } = draft;
        let action = action.unwrap_or(Action::Notify);
        if traps.is_none() {
            let hint = "give a trap's name or OID, or \"*\" for every trap";
            table.report(Problem::new("`trap` is missing").hint(hint));
        }
        if action == Action::Clear && key.is_none() {
            let hint = "give it the same key as the rule that raises the alert";
            table.report(Problem::new("a clear needs a `key` to find its alert").hint(hint));
        }
        if handling.expires.is_some_and(|expires| expires.is_zero()) {
            table.report(Problem::new("`expires` must be longer than zero"));
        }
        let groups = when.group_names();
        let key = key.and_then(|node| self.template(&node, &groups));
        let summary = summary.and_then(|node| self.template(&node, &groups));
        let file = self.file.clone();
        let case = Case {
            rule,
            file,
            line,
            when,
            action,
            key,
            severity,
            summary,
            log_line,
            handling,
        };
        (traps.unwrap_or_default(), case)
    }

    fn traps(&self, node: Node) -> Vec<Selector> {
        if node
            .value()
            .as_array()
            .is_some_and(|items| items.is_empty())
        {
            node.report(Problem::new("`trap` is an empty list, which no trap is in"));
        }
        let read = |item: &Node| {
            self.names
                .traps(item.text("a trap's name or OID in quotes")?)
        };
        node.items()
            .iter()
            .filter_map(|item| item.check(read(item)))
            .flatten()
            .collect()
    }

    fn template(&mut self, node: &Node, groups: &[&str]) -> Option<Arc<Template>> {
        let mut vocabulary = Vocabulary {
            names: &mut self.names,
            vars: &self.vars,
            groups,
        };
        Template::read(node, &mut vocabulary, self.jinja)
    }
}

fn rule_name(node: &Node) -> Result<Text, Problem> {
    const LONGEST: usize = 200;
    let name = node.text("a name in quotes")?.trim();
    if name.is_empty() || name.len() > LONGEST || name.contains(char::is_control) {
        return Err(Problem::new(format!(
            "`name` must be one line of 1 to {LONGEST} characters"
        )));
    }
    Ok(name.into())
}
