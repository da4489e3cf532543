//! NODES and MATCH lines as `when`.
//!
//! A test that cannot be carried over may go where that only narrows the rule. Where it would
//! widen it, the whole EVENT goes.

use std::net::Ipv4Addr;

use ipnet::{IpNet, Ipv4Subnets};

use crate::{
    import::{Line, Notes, advice, quoted},
    model::clip,
    source::{Problem, parse_network},
};

/// A key of `when`, and what it asks.
type Test = (String, Ask);

#[derive(Clone)]
enum Ask {
    /// TOML values, of which one must match.
    OneOf(Vec<String>),
    /// Operators and their TOML values, which must all hold.
    All(Vec<(&'static str, String)>),
}

#[derive(Default)]
pub struct Conditions {
    all: Vec<Test>,
    /// Unless this is empty, one of these must hold too.
    any: Vec<Test>,
}

impl Conditions {
    pub fn read(
        nodes: &[(Line, &str)],
        matches: &[(Line, &str)],
        notes: &mut Notes,
    ) -> Result<Self, Problem> {
        let left_out = || {
            advice(
                "this EVENT is left out, since its conditions could not be carried over",
                "write its rule by hand",
            )
        };
        let mut conditions = Self::default();
        if nodes.iter().any(|(_, text)| !text.trim().is_empty()) {
            conditions
                .all
                .push(("device".into(), devices(nodes, notes).ok_or_else(left_out)?));
        }
        let needs_all = matches
            .iter()
            .find_map(|(_, text)| mode(text))
            .is_some_and(|mode| mode == "and");
        let lines = matches.iter().filter(|(_, text)| mode(text).is_none());
        let tests: Vec<_> = lines
            .map(|(line, text)| notes.check(*line, test(text)))
            .collect();
        if needs_all || tests.len() < 2 {
            conditions.all.extend(
                tests
                    .into_iter()
                    .collect::<Option<Vec<_>>>()
                    .ok_or_else(left_out)?,
            );
        } else {
            conditions.any = by_key(tests.into_iter().flatten().collect(), Ask::or);
            match conditions.any.len() {
                0 => return Err(left_out()),
                1 => conditions.all.append(&mut conditions.any),
                _ => {}
            }
        }
        Ok(Self {
            all: by_key(conditions.all, Ask::and),
            ..conditions
        })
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

    pub fn cases(&self) -> String {
        let cases = self
            .any
            .chunks(1)
            .map(|test| format!("  {{ when = {} }},\n", table(test)));
        if self.any.is_empty() {
            String::new()
        } else {
            format!("cases = [\n{}]\n", cases.collect::<String>())
        }
    }
}

impl Ask {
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
        Self::All(vec![("not", self.toml())])
    }

    fn or(self, other: Self) -> Self {
        let values = |ask| {
            if let Self::OneOf(values) = ask {
                values
            } else {
                vec![ask.toml()]
            }
        };
        Self::OneOf([values(self), values(other)].concat())
    }

    fn and(self, other: Self) -> Self {
        let operators = |ask: &Self| match ask {
            Self::All(operators) => operators.clone(),
            Self::OneOf(_) => vec![("is", ask.toml())],
        };
        let mut all = operators(&self);
        for (key, value) in operators(&other) {
            match all.iter_mut().find(|(known, _)| *known == key) {
                None => all.push((key, value)),
                Some((_, same)) if *same == value => {}
                Some(("not", earlier)) => *earlier = format!("[{earlier}, {value}]"),
                // A table has each operator once, so this says that neither fails.
                Some(_) => return self.negated().or(other.negated()).negated(),
            }
        }
        Self::All(all)
    }
}

fn by_key(tests: Vec<Test>, join: fn(Ask, Ask) -> Ask) -> Vec<Test> {
    let mut joined = Vec::<Test>::new();
    for (key, ask) in tests {
        match joined.iter_mut().find(|(known, _)| *known == key) {
            Some((_, earlier)) => *earlier = join(earlier.clone(), ask),
            None => joined.push((key, ask)),
        }
    }
    joined
}

fn table(tests: &[Test]) -> String {
    let pair = |(key, ask): &Test| match key.starts_with('$') {
        true => format!("\"{key}\" = {}", ask.toml()),
        false => format!("{key} = {}", ask.toml()),
    };
    format!(
        "{{ {} }}",
        tests.iter().map(pair).collect::<Vec<_>>().join(", ")
    )
}

fn mode(text: &str) -> Option<String> {
    text.replace(char::is_whitespace, "")
        .to_lowercase()
        .strip_prefix("mode=")
        .map(String::from)
}

fn devices(nodes: &[(Line, &str)], notes: &mut Notes) -> Option<Ask> {
    let words = || {
        nodes
            .iter()
            .flat_map(|(line, text)| text.split_whitespace().map(|word| (*line, word)))
    };
    let is_negative = words()
        .filter_map(|(_, word)| mode(word))
        .any(|mode| mode.starts_with("neg"));
    let (mut values, mut is_whole) = (Vec::new(), true);
    for (line, word) in words().filter(|(_, word)| mode(word).is_none()) {
        let shown = clip(word, 80);
        if let Some(networks) = networks(word) {
            values.extend(networks);
        } else if word.contains(['/', '\\']) || !word.contains(char::is_alphabetic) {
            is_whole = false;
            let cause = format!("`{shown}` is a file or a faulty address, and is left out");
            notes.add(
                line,
                advice(cause, "list the addresses on the NODES line itself"),
            );
        } else {
            values.push(quoted(word));
            let cause = format!("`{shown}` is not looked up in DNS");
            notes.add(
                line,
                advice(
                    cause,
                    "add a [[device]] with that `name`, or write its address",
                ),
            );
        }
    }
    let listed = Some(values)
        .filter(|values| !values.is_empty())
        .map(Ask::OneOf)?;
    if is_negative {
        is_whole.then(|| listed.negated())
    } else {
        Some(listed)
    }
}

/// An address, a network or a range of addresses, as TOML values.
fn networks(word: &str) -> Option<Vec<String>> {
    let spell = |network: IpNet| match network.prefix_len() == network.max_prefix_len() {
        true => quoted(network.addr()),
        false => quoted(network),
    };
    let Some((first, last)) = word.split_once('-') else {
        return Some(vec![spell(parse_network(word).ok()?)]);
    };
    let range = Ipv4Subnets::new(first.parse::<Ipv4Addr>().ok()?, last.parse().ok()?, 0);
    Some(range.map(IpNet::V4).map(spell).collect()).filter(|all: &Vec<_>| !all.is_empty())
}

/// What follows MATCH: `$2: > 5`, `$1: !(^Vlan) i`, `$aA: 192.0.2.0/24` and the like.
fn test(text: &str) -> Result<Test, Problem> {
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
    let (is_negated, wanted) = wanted
        .trim()
        .strip_prefix('!')
        .map_or((false, wanted), |rest| (true, rest));
    let ask = match wanted
        .split_once('(')
        .and_then(|(_, rest)| rest.rsplit_once(')'))
    {
        Some((pattern, flags)) => regex(pattern, flags.trim() == "i")?,
        None => comparison(&wanted.replace(char::is_whitespace, ""))?,
    };
    let ask = match is_negated {
        false => ask,
        true if key == "device" => ask.negated(),
        // To SNMPTT, a varbind that is absent fails every test.
        true => ask
            .negated()
            .and(Ask::All(vec![("present", "true".into())])),
    };
    Ok((key, ask))
}

fn regex(pattern: &str, ignores_case: bool) -> Result<Ask, Problem> {
    if pattern.is_empty() || regex::Regex::new(pattern).is_err() {
        let hint = "rewrite it without look-around or back-references";
        return Err(advice(
            "this is not a regular expression that Trapline can run",
            hint,
        ));
    }
    let flags = if ignores_case { "(?i)" } else { "" };
    Ok(Ask::All(vec![(
        "regex",
        quoted(format!("{flags}{pattern}")),
    )]))
}

fn comparison(text: &str) -> Result<Ask, Problem> {
    let whole = |digits: &str| digits.parse::<i64>().ok();
    let number = |digits: &str| {
        let fraction = || {
            digits
                .parse::<f64>()
                .ok()
                .filter(|n| n.is_finite())
                .map(|n| format!("{n:?}"))
        };
        whole(digits).map(|n| n.to_string()).or_else(fraction)
    };
    let bound = |sign, operator| {
        Some(Ask::All(vec![(
            operator,
            number(text.strip_prefix(sign)?)?,
        )]))
    };
    let range = || {
        let (first, last) = text.split_once('-')?;
        let (above, below) = (whole(first)?.checked_sub(1)?, whole(last)?.checked_add(1)?);
        Some(Ask::All(vec![
            ("above", above.to_string()),
            ("below", below.to_string()),
        ]))
    };
    let numbers = || {
        text.split(',')
            .map(number)
            .collect::<Option<_>>()
            .map(Ask::OneOf)
    };
    let ask = networks(text)
        .map(Ask::OneOf)
        .or_else(numbers)
        .or_else(range);
    ask.or_else(|| bound('>', "above"))
        .or_else(|| bound('<', "below"))
        .ok_or_else(|| match text.starts_with('&') {
            true => advice(
                "there is no test for bits of a number",
                "list the values that have them",
            ),
            false => advice(
                "this is not a number, a range, an address or a (regular expression)",
                "correct it",
            ),
        })
}
