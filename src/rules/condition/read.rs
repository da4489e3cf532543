//! Reads a `when` table, checking each value against what its object can hold.

use regex::Regex;
use toml::de::DeValue;

use super::{ConditionTest, Literal, TestSubject, ValueMatcher};
use crate::{
    mib::Definition,
    model::{PortRole, ValueType, clip},
    rules::{looked_up::PortField, names::Names},
    source::{FromNode, Node, Problem, nearest, parse_keyword, parse_network},
};

const SEVERITY_HINT: &str =
    "`when` tests what the device said; a target chooses severities with `log_filter`";
const OPERATORS: [&str; 6] = ["is", "regex", "above", "below", "not", "present"];

pub fn tests(node: Node, names: &mut Names) -> Vec<ConditionTest> {
    // TOML reads `labels.site = ...` as a nested table. It is flattened to one key here.
    let mut keyed = Vec::new();
    for node in entries(node) {
        if node.key() == "labels" || has_port_fields(&node) {
            let outer = node.key().to_owned();
            for inner in entries(node) {
                keyed.push((format!("{outer}.{}", inner.key()), inner));
            }
        } else {
            keyed.push((node.key().to_owned(), node));
        }
    }

    keyed
        .into_iter()
        .filter_map(|(key, node)| test(&key, node, names))
        .collect()
}

/// A MIB may have an object called `port`, whose tests are told by their operators.
fn has_port_fields(node: &Node) -> bool {
    let DeValue::Table(table) = node.value() else {
        return false;
    };
    let is_field = |key: &str| !OPERATORS.contains(&key);
    node.key() == "port" && table.keys().any(|key| is_field(key.get_ref()))
}

fn entries(node: Node) -> Vec<Node> {
    match node.table() {
        Some(mut table) => table.rest(),
        None => Vec::new(),
    }
}

fn test(key: &str, node: Node, names: &mut Names) -> Option<ConditionTest> {
    let (subject, definitions) = match key.split_once('.') {
        Some(("labels", label)) => (TestSubject::Label(label.into()), Vec::new()),
        // `port.3` is a row of a MIB's object.
        Some(("port", field)) if field.starts_with(char::is_alphabetic) => {
            let field = node.check(parse_keyword("field of `port`", field))?;
            (TestSubject::Port(field), Vec::new())
        }
        None if key == "trap" => (TestSubject::Trap, Vec::new()),
        None if key == "device" => (TestSubject::Device, Vec::new()),
        _ => {
            let resolved = node.check(names.object(key).map_err(|p| with_keyword_hint(key, p)))?;
            (TestSubject::Object(resolved.object), resolved.definitions)
        }
    };

    let wanted = clip(&spell(node.value()), 200).into();
    let reader = MatcherReader {
        names,
        subject: &subject,
        definitions,
    };
    let matcher = reader.matcher(node)?;
    Some(ConditionTest {
        subject,
        matcher,
        key: key.into(),
        wanted,
    })
}

/// Improves the hint for an unknown object whose name looks like a keyword.
fn with_keyword_hint(key: &str, problem: Problem) -> Problem {
    if key == "severity" {
        return problem.hint(SEVERITY_HINT);
    }

    let first = key.split('.').next().unwrap_or(key);
    match nearest(first, ["trap", "device", "labels"]) {
        Some(keyword) => problem.hint(format!("did you mean `{keyword}`?")),
        None => problem,
    }
}

struct MatcherReader<'a, 'c> {
    names: &'a Names<'c>,
    subject: &'a TestSubject,
    definitions: Vec<Definition<'c>>,
}

impl MatcherReader<'_, '_> {
    fn matcher(&self, node: Node) -> Option<ValueMatcher> {
        match node.value() {
            DeValue::String(word) => node.check(self.word(word.trim())),
            DeValue::Boolean(truth) => node.check(self.word(&truth.to_string())),
            DeValue::Integer(_) => Some(ValueMatcher::Is(Literal::Number(
                node.parse::<i64>()?.into(),
            ))),
            DeValue::Float(_) => {
                // A float cannot be a literal, so equality is the narrowest range around it.
                let amount = node.check(amount(&node))?;
                Some(ValueMatcher::All(vec![
                    ValueMatcher::Above(amount.next_down()),
                    ValueMatcher::Below(amount.next_up()),
                ]))
            }
            DeValue::Array(items) if !items.is_empty() => {
                let choices = node
                    .items()
                    .into_iter()
                    .filter_map(|item| self.matcher(item));
                Some(ValueMatcher::Any(choices.collect()))
            }
            DeValue::Table(table) if !table.is_empty() => self.operators(node),
            _ => node.check(Err(node.expected("a value, a list of values, or a test"))),
        }
    }

    /// Reads a table of tests such as `{ above = 3, below = 9 }`, which must all hold.
    fn operators(&self, node: Node) -> Option<ValueMatcher> {
        let mut table = node.table()?;
        let mut parts = Vec::new();
        if let Some(node) = table.node("is") {
            parts.extend(self.matcher(node));
        }
        if let Some(regex) = table.optional("regex") {
            parts.push(ValueMatcher::Regex(regex));
        }
        if let Some(node) = table.node("above") {
            parts.extend(node.check(amount(&node)).map(ValueMatcher::Above));
        }
        if let Some(node) = table.node("below") {
            parts.extend(node.check(amount(&node)).map(ValueMatcher::Below));
        }
        if let Some(node) = table.node("not") {
            parts.extend(self.matcher(node).map(ValueMatcher::negated));
        }
        match table.optional("present") {
            Some(true) => parts.push(ValueMatcher::Present),
            Some(false) => parts.push(ValueMatcher::Present.negated()),
            None => {}
        }

        // A lone test is not wrapped, since the index does not look inside `All`.
        if parts.len() == 1 {
            parts.pop()
        } else {
            Some(ValueMatcher::All(parts))
        }
    }

    /// Reads a string as what the subject can hold: a trap, label, number, OID, network or text.
    fn word(&self, word: &str) -> Result<ValueMatcher, Problem> {
        if *self.subject == TestSubject::Trap {
            return self.names.traps(word).map(ValueMatcher::Traps);
        }
        if let TestSubject::Port(field) = self.subject
            && let Some(matcher) = port_word(*field, word)?
        {
            return Ok(matcher);
        }
        if let Some(labelled) = self.label(word) {
            return Ok(labelled);
        }
        // Only a number in its usual spelling counts, so `007` stays text.
        if let Ok(number) = word.parse::<i128>()
            && number.to_string() == word
        {
            return Ok(ValueMatcher::Is(Literal::Number(number)));
        }
        if self.all(|found| found.wire_type() == Some(ValueType::ObjectIdentifier)) {
            let oids = self.names.oids(word)?.into_iter();
            let literals = oids.map(|oid| ValueMatcher::Is(Literal::text(&oid.to_string())));
            return Ok(ValueMatcher::Any(literals.collect()));
        }

        // Refuse a word that the object can never have.
        if self.all(|found| found.labels().next().is_some()) {
            let labels = self.definitions[0].labels().map(|(_, label)| label);
            let what = format!("`{}` value", self.definitions[0].name());
            let mut problem = Problem::unknown(&what, word, labels);

            // APC has an object of this name, and its labels would lead further astray.
            if self.definitions[0].name() == "severity" {
                let labels = problem
                    .hint
                    .map(|hint| format!(". For the MIB's object, {hint}"));
                problem.hint = Some(format!("{SEVERITY_HINT}{}", labels.unwrap_or_default()));
            }
            return Err(problem);
        }
        if self.all(is_plain_number) {
            let name = self.definitions[0].name();
            let word = clip(word, 80);
            return Err(Problem::new(format!(
                "`{name}` is a number, and never `{word}`"
            )));
        }

        let meant_as_address = match self.subject {
            // Anything else is a device's name.
            TestSubject::Device => word
                .chars()
                .all(|c| c.is_ascii_digit() || "./*".contains(c)),
            _ => self.all(|found| found.wire_type() == Some(ValueType::IpAddress)),
        };
        match parse_network(word) {
            Ok(network) => Ok(ValueMatcher::Is(Literal::Network(network))),
            Err(problem) if meant_as_address => Err(problem),
            Err(_) => Ok(ValueMatcher::Is(Literal::text(word))),
        }
    }

    /// Matches an enum label or a named bit.
    ///
    /// It goes by number where possible, so that a MIB that renames the label changes nothing.
    fn label(&self, word: &str) -> Option<ValueMatcher> {
        let (owner, number) = self
            .definitions
            .iter()
            .find_map(|d| Some((d, d.number(word)?)))?;

        // Modules that share the object's name may number its labels differently.
        let agrees = |other: Definition| match other.number(word) {
            Some(theirs) => theirs == number,
            None => other.label(number).is_none(),
        };
        Some(match usize::try_from(number) {
            Ok(bit) if owner.is_bits() => ValueMatcher::Bit(bit),
            _ if self.all(agrees) => ValueMatcher::Is(Literal::Number(number.into())),
            _ => ValueMatcher::Is(Literal::text(word)),
        })
    }

    /// Whether the object has definitions, and all of them pass `test`.
    fn all(&self, test: impl Fn(Definition) -> bool) -> bool {
        !self.definitions.is_empty() && self.definitions.iter().all(|found| test(*found))
    }
}

/// Reads a word for a field that has few values. None for any other field.
fn port_word(field: PortField, word: &str) -> Result<Option<ValueMatcher>, Problem> {
    Ok(Some(match (field, word) {
        (PortField::Role, _) => {
            parse_keyword::<PortRole>("role", word)?;
            ValueMatcher::Is(Literal::text(word))
        }
        (PortField::Guessed, "true") => ValueMatcher::Present,
        (PortField::Guessed, "false") => ValueMatcher::Present.negated(),
        (PortField::Guessed, _) => return Err(Problem::new("`port.guessed` is true or false")),
        _ => return Ok(None),
    }))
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

/// Writes a value back as TOML, for messages.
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
