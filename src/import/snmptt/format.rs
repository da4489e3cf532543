//! Converts SNMPTT's variables to templates: a FORMAT line's for a rule, and an EXEC line's for a target.

use std::{ops::Range, sync::LazyLock};

use regex::{Captures, Regex};

use super::events::EventLine;
use crate::{import::advice, snmp::oids::GENERIC_TRAPS, source::Problem};

/// A variable of SNMPTT's, or a brace that could open a tag.
static SPECIAL: LazyLock<Regex> = LazyLock::new(|| {
    let variable =
        r"[-+v]?[1-9][0-9]*|[-+]?\*|pu?[0-9]+|a[ARr]|B[eEun]|F[afnrtz]|[$#@AcCDeEGHijNoOrRsSTxX]";
    Regex::new(&format!(r"\$({variable})|\{{[{{%#]*")).expect("the pattern is valid")
});

/// The two kinds of template know a trap by different names.
#[derive(Clone, Copy)]
pub enum Dialect {
    Summary,
    Argument,
}

/// The place and the name of each variable in `text`.
pub fn variables(text: &str) -> impl Iterator<Item = (Range<usize>, &str)> {
    let found = SPECIAL.captures_iter(text);
    found.filter_map(|found| Some((found.get_match().range(), found.get(1)?.as_str())))
}

/// The template text for `$name`. If it has no equivalent, that is `?`, and `note` is told.
pub fn substitute(
    name: &str,
    event: &EventLine,
    dialect: Dialect,
    mut note: impl FnMut(Problem),
) -> String {
    let replacement = match dialect {
        Dialect::Summary => variable(name, event),
        Dialect::Argument => argument_variable(name, event),
    };
    replacement.unwrap_or_else(|NoEquivalent { hint }| {
        note(advice(
            format!("`${name}` has no equivalent, and became `?`"),
            hint,
        ));
        "?".into()
    })
}

/// Converts a FORMAT line.
pub fn template(format: &str, event: &EventLine, mut note: impl FnMut(Problem)) -> String {
    let replaced = SPECIAL.replace_all(format, |found: &Captures| {
        let Some(name) = found.get(1) else {
            let braces = found.get_match();
            return escape_braces(braces.as_str(), &format[braces.end()..]);
        };

        substitute(name.as_str(), event, Dialect::Summary, &mut note)
    });
    replaced.trim().into()
}

fn escape_braces(braces: &str, after: &str) -> String {
    // A lone brace is harmless, unless a variable follows and becomes `{{`.
    if braces == "{" && !after.starts_with('$') {
        return braces.into();
    }
    format!("{{{{ '{braces}' }}}}")
}

/// A variable of SNMPTT's that a template cannot express.
struct NoEquivalent {
    hint: &'static str,
}

impl NoEquivalent {
    fn of(name: &str) -> Self {
        let hint = match name {
            "x" | "X" | "@" => "remove it, since every message has its time",
            "T" => "remove it, since every event has its `uptime`",
            "C" => "remove it, since a community is a secret",
            "H" => "write this host's name in its place",
            "#" => "write the number of varbinds in its place",
            _ if name.starts_with('B') => "remove it; an event's `user` names its SNMPv3 user",
            _ => "use a [[device]]'s `labels`, as in {{ labels.site }}",
        };
        Self { hint }
    }
}

/// The template text for `$name` in a target's `args`, which see the event's JSON.
fn argument_variable(name: &str, event: &EventLine) -> Result<String, NoEquivalent> {
    let position = name.trim_start_matches(['v', '+', '-']).parse::<usize>();
    if let Some(at) = position.ok().and_then(|position| position.checked_sub(1)) {
        let object = format!("{{{{ event.varbinds[{at}].name or event.varbinds[{at}].oid }}}}");
        let value = format!("{{{{ event.varbinds[{at}].text }}}}");
        return Ok(of_varbind(name, object, value));
    }

    let template = match name {
        "*" => "{{ event.varbinds | map(attribute='text') | join(' ') }}",
        "+*" | "-*" => {
            "{% for v in event.varbinds %}{{ '' if loop.first else ' ' }}{{ v.name or v.oid }}:{{ v.text }}{% endfor %}"
        }
        "#" => "{{ (event.varbinds or []) | length }}",
        "A" | "R" | "r" => "{{ event.device_name or event.device }}",
        "aA" => "{{ event.agent_address or event.device }}",
        "aR" | "ar" => "{{ event.device }}",
        "o" => ".{{ event.oid }}",
        "O" => "{{ event.name or event.oid }}",
        "e" | "E" => "{{ '.' ~ event.enterprise if event.enterprise }}",
        "j" => "{{ event.enterprise | split('.') | last if event.enterprise }}",
        "x" => "{{ time[:10] }}",
        "X" => "{{ time[11:19] }}",
        "T" => "{{ event.uptime }}",
        "Fz" => "{{ summary }}",
        // The rest are fixed text, but for the last arc of a wildcard's trap.
        "S" | "G" => return Ok(variable(name, event)?.replace("trap_oid", "(event.oid or '')")),
        _ => return variable(name, event),
    };
    Ok(template.into())
}

/// `$1` is a varbind's value, `$v1` its object, and `$+1` and `$-1` both.
fn of_varbind(name: &str, object: String, value: String) -> String {
    match name.chars().next() {
        Some('v') => object,
        Some('+' | '-') => format!("{object}:{value}"),
        _ => value,
    }
}

/// The template text for `$name` in a summary.
fn variable(name: &str, event: &EventLine) -> Result<String, NoEquivalent> {
    let position = name.trim_start_matches(['v', '+', '-']);
    if position.parse::<usize>().is_ok() {
        let object = format!("{{{{ ${position}.name }}}}");
        let value = format!("{{{{ ${position} }}}}");
        return Ok(of_varbind(name, object, value));
    }

    let last_arc = match event.oid.last() {
        Some(arc) if !event.is_wildcard => arc.to_string(),
        _ => "{{ trap_oid | split('.') | last }}".into(),
    };
    let is_generic = event.oid.starts_with(GENERIC_TRAPS);
    let literal = |text: &str| text.replace('{', "{{ '{' }}");

    Ok(match name {
        "$" => "$".into(),
        // Having no varbinds is not a missing value, so these default to empty text.
        "*" => "{{ values | default('') }}".into(),
        "+*" | "-*" => "{{ varbinds | default('') }}".into(),
        "A" | "R" | "r" => "{{ device_name }}".into(),
        "aA" => "{{ agent_address | default(device) }}".into(),
        "aR" | "ar" => "{{ device }}".into(),
        "N" => literal(&event.name),
        "c" => literal(&event.category),
        "s" => literal(&event.severity),
        "i" => format!(".{}", event.selector()),
        "o" => ".{{ trap_oid }}".into(),
        "O" => "{{ trap }}".into(),
        "e" | "E" => "{{ '.' ~ enterprise if enterprise }}".into(),
        "j" => "{{ enterprise | split('.') | last if enterprise }}".into(),
        "S" if is_generic => "0".into(),
        "G" if !is_generic => "0".into(),
        "S" | "G" => last_arc,
        // A summary is one line.
        "Fa" | "Ff" | "Fn" | "Fr" | "Ft" => " ".into(),
        "D" | "Fz" => String::new(),
        _ => return Err(NoEquivalent::of(name)),
    })
}
