//! Converts NODES and MATCH lines to a rule's `when` and `cases`.
//!
//! A test that cannot be carried over is left out if that only narrows the rule. If it would widen
//! the rule, the whole EVENT is left out.

use std::net::Ipv4Addr;

use ipnet::{IpNet, Ipv4Subnets};

use crate::{
    import::{Line, Notes, advice, quoted},
    model::clip,
    source::{Problem, parse_network},
};

/// A line of an EVENT, and the text after its keyword.
#[derive(Clone, Copy)]
pub struct Clause<'s> {
    pub line: Line<'s>,
    pub text: &'s str,
}

impl<'s> Clause<'s> {
    pub fn new(line: Line<'s>, text: &'s str) -> Self {
        Self {
            line,
            text: text.trim(),
        }
    }
}

/// A key of `when`, and what its value must match.
#[derive(Clone)]
struct KeyTest {
    key: String,
    matcher: TomlMatcher,
}

#[derive(Clone)]
enum TomlMatcher {
    /// TOML values, of which one must match.
    OneOf(Vec<String>),
    /// Operators and their TOML values, which must all hold.
    All(Vec<(&'static str, String)>),
}

#[derive(Default)]
pub struct Conditions {
    all: Vec<KeyTest>,
    /// Unless this is empty, one of these must hold too.
    any: Vec<KeyTest>,
}

impl Conditions {
    pub fn read(nodes: &[Clause], matches: &[Clause], notes: &mut Notes) -> Result<Self, Problem> {
        let mut conditions = Self::default();
        if nodes.iter().any(|clause| !clause.text.is_empty()) {
            let matcher = devices(nodes, notes).ok_or_else(left_out)?;
            conditions.all.push(KeyTest {
                key: "device".into(),
                matcher,
            });
        }

        conditions.add_matches(matches, notes)?;
        conditions.all = by_key(conditions.all, TomlMatcher::and);
        Ok(conditions)
    }

    fn add_matches(&mut self, matches: &[Clause], notes: &mut Notes) -> Result<(), Problem> {
        let mut tests = Vec::new();
        let mut lost = 0;
        for clause in matches {
            if mode(clause.text).is_some() {
                continue;
            }
            match notes.check(clause.line, test(clause.text)) {
                Some(test) => tests.push(test),
                None => lost += 1,
            }
        }

        // Where every test must hold, losing one would widen the rule.
        let first_mode = matches.iter().find_map(|clause| mode(clause.text));
        if first_mode.as_deref() == Some("and") || tests.len() + lost < 2 {
            if lost > 0 {
                return Err(left_out());
            }
            self.all.extend(tests);
            return Ok(());
        }

        // Where one test is enough, losing some only narrows the rule.
        let alternatives = by_key(tests, TomlMatcher::or);
        match alternatives.len() {
            0 => return Err(left_out()),
            1 => self.all.extend(alternatives),
            _ => self.any = alternatives,
        }
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.all.is_empty() && self.any.is_empty()
    }

    pub fn when(&self) -> String {
        if self.all.is_empty() {
            String::new()
        } else {
            format!("when = {}\n", table(&self.all))
        }
    }

    /// The `when` tables of targets for `traps`, of which a trap meets at most one.
    ///
    /// A target has no `cases`, so each alternative gets a table that rules out those before it.
    pub fn exclusive_tables(&self, traps: String) -> Vec<String> {
        let mut tests = vec![KeyTest {
            key: "trap".into(),
            matcher: TomlMatcher::OneOf(vec![traps]),
        }];
        tests.extend_from_slice(&self.all);
        if self.any.is_empty() {
            return vec![table(&tests)];
        }

        let mut tables = Vec::new();
        for alternative in &self.any {
            let own = [&tests[..], std::slice::from_ref(alternative)].concat();
            tables.push(table(&by_key(own, TomlMatcher::and)));
            tests.push(KeyTest {
                key: alternative.key.clone(),
                matcher: alternative.matcher.negated(),
            });
        }
        tables
    }

    pub fn cases(&self) -> String {
        if self.any.is_empty() {
            return String::new();
        }

        let mut cases = String::from("cases = [\n");
        for test in &self.any {
            cases += &format!("  {{ when = {{ {} }} }},\n", test.toml());
        }
        cases + "]\n"
    }
}

impl KeyTest {
    fn toml(&self) -> String {
        // A bare TOML key cannot hold `$`.
        if self.key.starts_with('$') {
            format!("\"{}\" = {}", self.key, self.matcher.toml())
        } else {
            format!("{} = {}", self.key, self.matcher.toml())
        }
    }
}

impl TomlMatcher {
    fn operator(name: &'static str, value: String) -> Self {
        Self::All(vec![(name, value)])
    }

    fn toml(&self) -> String {
        match self {
            Self::OneOf(one) if one.len() == 1 => one[0].clone(),
            Self::OneOf(values) => format!("[{}]", values.join(", ")),
            Self::All(operators) => {
                let pairs: Vec<_> = operators
                    .iter()
                    .map(|(key, value)| format!("{key} = {value}"))
                    .collect();
                format!("{{ {} }}", pairs.join(", "))
            }
        }
    }

    fn negated(&self) -> Self {
        Self::operator("not", self.toml())
    }

    /// This as values of which one must match.
    fn alternatives(self) -> Vec<String> {
        match self {
            Self::OneOf(values) => values,
            Self::All(_) => vec![self.toml()],
        }
    }

    /// This as operators that must all hold.
    fn operators(&self) -> Vec<(&'static str, String)> {
        match self {
            Self::All(operators) => operators.clone(),
            Self::OneOf(_) => vec![("is", self.toml())],
        }
    }

    fn or(self, other: Self) -> Self {
        Self::OneOf([self.alternatives(), other.alternatives()].concat())
    }

    fn and(self, other: Self) -> Self {
        let mut all = self.operators();
        for (key, value) in other.operators() {
            match all.iter_mut().find(|(known, _)| *known == key) {
                None => all.push((key, value)),
                Some((_, same)) if *same == value => {}
                Some(("not", earlier)) => *earlier = format!("[{earlier}, {value}]"),
                // A table can hold an operator only once, so "a and b" becomes
                // "not (not a or not b)".
                Some(_) => return self.negated().or(other.negated()).negated(),
            }
        }
        Self::All(all)
    }
}

fn left_out() -> Problem {
    advice(
        "this EVENT is left out, since its conditions could not be carried over",
        "write its rule by hand",
    )
}

/// Joins the tests that have the same key, since a TOML table holds a key only once.
fn by_key(tests: Vec<KeyTest>, join: fn(TomlMatcher, TomlMatcher) -> TomlMatcher) -> Vec<KeyTest> {
    let mut joined = Vec::<KeyTest>::new();
    for test in tests {
        match joined.iter_mut().find(|earlier| earlier.key == test.key) {
            Some(earlier) => earlier.matcher = join(earlier.matcher.clone(), test.matcher),
            None => joined.push(test),
        }
    }
    joined
}

fn table(tests: &[KeyTest]) -> String {
    let pairs: Vec<_> = tests.iter().map(KeyTest::toml).collect();
    format!("{{ {} }}", pairs.join(", "))
}

/// The value of a `MODE=`, in lower case.
fn mode(text: &str) -> Option<String> {
    text.replace(char::is_whitespace, "")
        .to_lowercase()
        .strip_prefix("mode=")
        .map(String::from)
}

/// The devices that NODES lines name. `None` if they cannot be carried over.
fn devices(nodes: &[Clause], notes: &mut Notes) -> Option<TomlMatcher> {
    let mut values = Vec::new();
    let mut is_negative = false;
    let mut is_whole = true;
    for clause in nodes {
        for word in clause.text.split_whitespace() {
            if let Some(mode) = mode(word) {
                is_negative |= mode.starts_with("neg");
            } else if let Some(found) = node(clause.line, word, notes) {
                values.extend(found);
            } else {
                is_whole = false;
            }
        }
    }

    // An incomplete list of devices to exclude would widen the rule.
    if values.is_empty() || (is_negative && !is_whole) {
        return None;
    }

    let listed = TomlMatcher::OneOf(values);
    Some(if is_negative {
        listed.negated()
    } else {
        listed
    })
}

/// One word of a NODES line, as TOML values. `None` if it is left out.
fn node(line: Line, word: &str, notes: &mut Notes) -> Option<Vec<String>> {
    if let Some(networks) = networks(word) {
        return Some(networks);
    }

    let shown = clip(word, 80);
    if word.contains(['/', '\\']) || !word.contains(char::is_alphabetic) {
        let cause = format!("`{shown}` is a file or a faulty address, and is left out");
        notes.add(
            line,
            advice(cause, "list the addresses on the NODES line itself"),
        );
        return None;
    }

    let cause = format!("`{shown}` is not looked up in DNS");
    let hint = "add a [[device]] with that `name`, or write its address";
    notes.add(line, advice(cause, hint));
    Some(vec![quoted(word)])
}

/// An address, a network or a range of addresses, as TOML values.
fn networks(word: &str) -> Option<Vec<String>> {
    let Some((first, last)) = word.split_once('-') else {
        return Some(vec![quoted_network(parse_network(word).ok()?)]);
    };

    let range = Ipv4Subnets::new(first.parse::<Ipv4Addr>().ok()?, last.parse().ok()?, 0);
    let networks: Vec<_> = range.map(IpNet::V4).map(quoted_network).collect();
    (!networks.is_empty()).then_some(networks)
}

/// A network of one address is written as that address.
fn quoted_network(network: IpNet) -> String {
    if network.prefix_len() == network.max_prefix_len() {
        quoted(network.addr())
    } else {
        quoted(network)
    }
}

/// What follows MATCH: `$2: > 5`, `$1: !(^Vlan) i`, `$aA: 192.0.2.0/24` and the like.
fn test(text: &str) -> Result<KeyTest, Problem> {
    let (variable, wanted) = text.split_once(':').unwrap_or((text, ""));
    let key = match variable.trim().strip_prefix('$').unwrap_or_default() {
        "A" | "aA" | "R" | "r" | "aR" | "ar" => "device".into(),
        position if position.parse::<usize>().is_ok_and(|at| at > 0) => format!("${position}"),
        _ => {
            let cause = format!("`{}` cannot be tested", clip(variable.trim(), 80));
            return Err(advice(
                cause,
                "`when` tests varbinds, `device` and `labels`; for times of day use a [[silence]]",
            ));
        }
    };

    let Some(wanted) = wanted.trim().strip_prefix('!') else {
        let matcher = expression(wanted)?;
        return Ok(KeyTest { key, matcher });
    };

    let mut matcher = expression(wanted)?.negated();
    if key != "device" {
        // To SNMPTT, a varbind that is absent fails every test, even a negated one.
        matcher = matcher.and(TomlMatcher::operator("present", "true".into()));
    }
    Ok(KeyTest { key, matcher })
}

/// A regular expression in parentheses, or else a comparison.
fn expression(text: &str) -> Result<TomlMatcher, Problem> {
    if let Some((_, rest)) = text.split_once('(')
        && let Some((pattern, flags)) = rest.rsplit_once(')')
    {
        return regex(pattern, flags.trim());
    }
    comparison(&text.replace(char::is_whitespace, ""))
}

fn regex(pattern: &str, flags: &str) -> Result<TomlMatcher, Problem> {
    if pattern.is_empty() || regex::Regex::new(pattern).is_err() {
        return Err(advice(
            "this is not a regular expression that Trapline can run",
            "rewrite it without look-around or back-references",
        ));
    }

    let prefix = if flags == "i" { "(?i)" } else { "" };
    Ok(TomlMatcher::operator(
        "regex",
        quoted(format!("{prefix}{pattern}")),
    ))
}

fn comparison(text: &str) -> Result<TomlMatcher, Problem> {
    if let Some(networks) = networks(text) {
        return Ok(TomlMatcher::OneOf(networks));
    }
    if let Some(numbers) = text.split(',').map(number).collect() {
        return Ok(TomlMatcher::OneOf(numbers));
    }
    if let Some(range) = range(text) {
        return Ok(range);
    }
    for (sign, operator) in [('>', "above"), ('<', "below")] {
        if let Some(bound) = text.strip_prefix(sign).and_then(number) {
            return Ok(TomlMatcher::operator(operator, bound));
        }
    }

    if text.starts_with('&') {
        return Err(advice(
            "there is no test for bits of a number",
            "list the values that have them",
        ));
    }
    Err(advice(
        "this is not a number, a range, an address or a (regular expression)",
        "correct it",
    ))
}

/// A number as a TOML value.
fn number(digits: &str) -> Option<String> {
    if let Ok(whole) = digits.parse::<i64>() {
        return Some(whole.to_string());
    }

    // `Debug` always writes a point or an exponent, as a TOML float needs.
    let fraction = digits.parse::<f64>().ok()?;
    fraction.is_finite().then(|| format!("{fraction:?}"))
}

/// A range of whole numbers, such as `1-5`.
fn range(text: &str) -> Option<TomlMatcher> {
    let (first, last) = text.split_once('-')?;

    // The range includes its ends, while `above` and `below` do not.
    let above = first.parse::<i64>().ok()?.checked_sub(1)?;
    let below = last.parse::<i64>().ok()?.checked_add(1)?;
    Some(TomlMatcher::All(vec![
        ("above", above.to_string()),
        ("below", below.to_string()),
    ]))
}
