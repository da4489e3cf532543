//! Reads a `when` table, checking each value against what its object can hold.

use regex::Regex;
use toml::de::DeValue;

use super::{Literal, Matcher, Subject, Test};
use crate::{
    mib::Definition,
    model::{ValueType, clip},
    rules::names::Names,
    source::{FromNode, Node, Problem, nearest, parse_network},
};

pub fn tests(node: Node, names: &mut Names) -> Vec<Test> {
    let mut keyed = Vec::new();
    for node in node
        .table()
        .map(|mut table| table.rest())
        .unwrap_or_default()
    {
        if node.key() == "labels" {
            let labels = node
                .table()
                .map(|mut table| table.rest())
                .unwrap_or_default();
            keyed.extend(
                labels
                    .into_iter()
                    .map(|node| (format!("labels.{}", node.key()), node)),
            );
        } else {
            keyed.push((node.key().to_owned(), node));
        }
    }
    keyed
        .into_iter()
        .filter_map(|(key, node)| test(&key, node, names))
        .collect()
}

fn test(key: &str, node: Node, names: &mut Names) -> Option<Test> {
    let (subject, definitions) = match key.strip_prefix("labels.") {
        Some(label) => (Subject::Label(label.into()), Vec::new()),
        None if key == "trap" => (Subject::Trap, Vec::new()),
        None if key == "device" => (Subject::Device, Vec::new()),
        None => {
            let resolved = node.check(names.object(key).map_err(|p| or_a_keyword(key, p)))?;
            (Subject::Object(resolved.object), resolved.definitions)
        }
    };
    let written = (key.into(), clip(&spell(node.value()), 200).into());
    let matcher = Reader {
        names,
        subject: &subject,
        definitions,
    }
    .matcher(node)?;
    Some(Test {
        subject,
        matcher,
        written,
    })
}

fn or_a_keyword(key: &str, problem: Problem) -> Problem {
    if key == "severity" {
        return problem.hint(
            "`when` tests what the device said; a target chooses severities with `log_filter`",
        );
    }
    match nearest(
        key.split('.').next().unwrap_or(key),
        ["trap", "device", "labels"],
    ) {
        Some(keyword) => problem.hint(format!("did you mean `{keyword}`?")),
        None => problem,
    }
}

struct Reader<'a, 'c> {
    names: &'a Names<'c>,
    subject: &'a Subject,
    definitions: Vec<Definition<'c>>,
}

impl Reader<'_, '_> {
    fn matcher(&self, node: Node) -> Option<Matcher> {
        match node.value() {
            DeValue::String(word) => node.check(self.word(word.trim())),
            DeValue::Boolean(truth) => node.check(self.word(&truth.to_string())),
            DeValue::Integer(_) => Some(Matcher::Is(Literal::Number(node.parse::<i64>()?.into()))),
            DeValue::Float(_) => {
                let amount = node.check(amount(&node))?;
                Some(Matcher::All(vec![
                    Matcher::Above(amount.next_down()),
                    Matcher::Below(amount.next_up()),
                ]))
            }
            DeValue::Array(items) if !items.is_empty() => {
                let choices = node
                    .items()
                    .into_iter()
                    .filter_map(|item| self.matcher(item));
                Some(Matcher::Any(choices.collect()))
            }
            DeValue::Table(table) if !table.is_empty() => self.operators(node),
            _ => node.check(Err(node.expected("a value, a list of values, or a test"))),
        }
    }

    fn operators(&self, node: Node) -> Option<Matcher> {
        let mut table = node.table()?;
        let negated = |matcher| Matcher::Not(Box::new(matcher));
        let parts = [
            table.node("is").and_then(|node| self.matcher(node)),
            table.optional("regex").map(Matcher::Regex),
            table
                .node("above")
                .and_then(|node| node.check(amount(&node)))
                .map(Matcher::Above),
            table
                .node("below")
                .and_then(|node| node.check(amount(&node)))
                .map(Matcher::Below),
            table
                .node("not")
                .and_then(|node| self.matcher(node))
                .map(negated),
            table.optional("present").map(|present| match present {
                true => Matcher::Present,
                false => negated(Matcher::Present),
            }),
        ];
        let mut parts: Vec<_> = parts.into_iter().flatten().collect();
        if parts.len() == 1 {
            parts.pop()
        } else {
            Some(Matcher::All(parts))
        }
    }

    fn word(&self, word: &str) -> Result<Matcher, Problem> {
        if *self.subject == Subject::Trap {
            return self.names.traps(word).map(Matcher::Traps);
        }
        if let Some(labelled) = self.label(word) {
            return Ok(labelled);
        }
        if let Some(number) = word.parse::<i128>().ok().filter(|n| n.to_string() == word) {
            return Ok(Matcher::Is(Literal::Number(number)));
        }
        if self.all(|found| found.wire_type() == Some(ValueType::ObjectIdentifier)) {
            let oids = self.names.oids(word)?.into_iter();
            let literals = oids.map(|oid| Matcher::Is(Literal::text(&oid.to_string())));
            return Ok(Matcher::Any(literals.collect()));
        }
        if self.all(|found| found.labels().next().is_some()) {
            let labels = self.definitions[0].labels().map(|(_, label)| label);
            let what = format!("`{}` value", self.definitions[0].name());
            return Err(Problem::unknown(&what, word, labels));
        }
        if self.all(is_plain_number) {
            let (name, word) = (self.definitions[0].name(), clip(word, 80));
            return Err(Problem::new(format!(
                "`{name}` is a number, and never `{word}`"
            )));
        }
        let meant_as_address = match self.subject {
            // Anything else is a device's name.
            Subject::Device => word
                .chars()
                .all(|c| c.is_ascii_digit() || "./*".contains(c)),
            _ => self.all(|found| found.wire_type() == Some(ValueType::IpAddress)),
        };
        match parse_network(word) {
            Ok(network) => Ok(Matcher::Is(Literal::Network(network))),
            Err(problem) if meant_as_address => Err(problem),
            Err(_) => Ok(Matcher::Is(Literal::text(word))),
        }
    }

    /// By its number where possible, so that a MIB that renames the label changes nothing.
    fn label(&self, word: &str) -> Option<Matcher> {
        let (owner, number) = self
            .definitions
            .iter()
            .find_map(|d| Some((d, d.number(word)?)))?;
        let agrees = |other: Definition| match other.number(word) {
            Some(theirs) => theirs == number,
            None => other.label(number).is_none(),
        };
        Some(match usize::try_from(number) {
            Ok(bit) if owner.is_bits() => Matcher::Bit(bit),
            _ if self.all(agrees) => Matcher::Is(Literal::Number(number.into())),
            _ => Matcher::Is(Literal::text(word)),
        })
    }

    fn all(&self, test: impl Fn(Definition) -> bool) -> bool {
        !self.definitions.is_empty() && self.definitions.iter().all(|found| test(*found))
    }
}

fn is_plain_number(object: Definition) -> bool {
    use ValueType::{Counter32, Counter64, Gauge32, Integer};
    matches!(
        object.wire_type(),
        Some(Integer | Counter32 | Counter64 | Gauge32)
    ) && object.units().is_none()
        && object.hint().is_none_or(|hint| hint == "d")
}

fn amount(node: &Node) -> Result<f64, Problem> {
    let amount = match node.value() {
        DeValue::Integer(n) => i64::from_str_radix(n.as_str(), n.radix())
            .ok()
            .map(|n| n as f64),
        DeValue::Float(n) => n.as_str().parse().ok(),
        _ => None,
    };
    amount
        .filter(|amount| amount.is_finite())
        .ok_or_else(|| node.expected("a number"))
}

impl FromNode for Regex {
    fn from_node(node: &Node) -> Result<Self, Problem> {
        Self::new(node.text("a regular expression in quotes")?).map_err(|error| {
            // The lines before the last draw the pattern.
            let message = error.to_string();
            let cause = message
                .lines()
                .last()
                .unwrap_or_default()
                .trim_start_matches("error: ");
            Problem::new(format!("`{}` is not valid: {cause}", node.key()))
        })
    }
}

fn spell(value: &DeValue) -> String {
    match value {
        DeValue::String(text) => format!("\"{text}\""),
        DeValue::Integer(number) => number.to_string(),
        DeValue::Float(number) => number.to_string(),
        DeValue::Boolean(truth) => truth.to_string(),
        DeValue::Datetime(time) => time.to_string(),
        DeValue::Array(items) => {
            let items: Vec<_> = items.iter().map(|item| spell(item.get_ref())).collect();
            format!("[{}]", items.join(", "))
        }
        DeValue::Table(table) => {
            let pairs = table
                .iter()
                .map(|(key, value)| format!("{key} = {}", spell(value.get_ref())));
            format!("{{ {} }}", pairs.collect::<Vec<_>>().join(", "))
        }
    }
}
