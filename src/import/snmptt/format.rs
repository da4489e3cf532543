//! Converts a FORMAT line to a summary's template.

use std::sync::LazyLock;

use regex::{Captures, Regex};

use super::EventLine;
use crate::{import::advice, snmp::oids::GENERIC_TRAPS, source::Problem};

/// A variable of SNMPTT's, or a brace that could open a tag.
static SPECIAL: LazyLock<Regex> = LazyLock::new(|| {
    let variable =
        r"[-+v]?[1-9][0-9]*|[-+]?\*|pu?[0-9]+|a[ARr]|B[eEun]|F[afnrtz]|[$#@AcCDeEGHijNoOrRsSTxX]";
    Regex::new(&format!(r"\$({variable})|\{{[{{%#]*")).expect("the pattern is valid")
});

/// Converts `format`. A variable that has no equivalent becomes `?`, and is passed to `note`.
pub fn template(format: &str, event: &EventLine, mut note: impl FnMut(Problem)) -> String {
    let replaced = SPECIAL.replace_all(format, |found: &Captures| {
        let Some(name) = found.get(1) else {
            let braces = found.get_match();
            return escape_braces(braces.as_str(), &format[braces.end()..]);
        };

        let name = name.as_str();
        match variable(name, event) {
            Ok(replacement) => replacement,
            Err(NoEquivalent { hint }) => {
                note(advice(
                    format!("`${name}` has no equivalent, and became `?`"),
                    hint,
                ));
                "?".into()
            }
        }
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

/// The template text for the variable `$name`.
fn variable(name: &str, event: &EventLine) -> Result<String, NoEquivalent> {
    let position = name.trim_start_matches(['v', '+', '-']);
    if position.parse::<usize>().is_ok() {
        let object = format!("{{{{ ${position}.name }}}}");
        let value = format!("{{{{ ${position} }}}}");
        return Ok(match name.chars().next() {
            Some('v') => object,
            Some('+' | '-') => format!("{object}:{value}"),
            _ => value,
        });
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
