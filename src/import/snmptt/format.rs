//! A FORMAT line as a summary's template.

use std::sync::LazyLock;

use regex::{Captures, Regex};

use super::Event;
use crate::{import::advice, snmp::oids::GENERIC_TRAPS, source::Problem};

/// A variable of SNMPTT's, or a brace that could open a tag.
static SPECIAL: LazyLock<Regex> = LazyLock::new(|| {
    let variable =
        r"[-+v]?[1-9][0-9]*|[-+]?\*|pu?[0-9]+|a[ARr]|B[eEun]|F[afnrtz]|[$#@AcCDeEGHijNoOrRsSTxX]";
    Regex::new(&format!(r"\$({variable})|\{{[{{%#]*")).expect("the pattern is valid")
});

/// `note` is told of each variable that has no equivalent, which becomes `?`.
pub fn template(format: &str, event: &Event, mut note: impl FnMut(Problem)) -> String {
    let replaced = SPECIAL.replace_all(format, |found: &Captures| {
        let whole = found.get_match();
        match found.get(1).map(|name| name.as_str()) {
            Some(name) => variable(name, event).unwrap_or_else(|instead| {
                note(advice(
                    format!("`${name}` has no equivalent, and became `?`"),
                    instead,
                ));
                "?".into()
            }),
            None if whole.len() == 1 && !format[whole.end()..].starts_with('$') => "{".into(),
            None => format!("{{{{ '{}' }}}}", whole.as_str()),
        }
    });
    replaced.trim().into()
}

/// The error says what to do instead.
fn variable(name: &str, event: &Event) -> Result<String, &'static str> {
    let position = name.trim_start_matches(['v', '+', '-']);
    if position.parse::<usize>().is_ok() {
        let (object, value) = (
            format!("{{{{ ${position}.name }}}}"),
            format!("{{{{ ${position} }}}}"),
        );
        return Ok(match name.chars().next() {
            Some('v') => object,
            Some('+' | '-') => format!("{object}:{value}"),
            _ => value,
        });
    }
    let last_arc = match event.oid.last().filter(|_| !event.is_wildcard) {
        Some(arc) => arc.to_string(),
        None => "{{ trap_oid | split('.') | last }}".into(),
    };
    let is_generic = event.oid.starts_with(GENERIC_TRAPS);
    let literal = |text: &str| text.replace('{', "{{ '{' }}");
    Ok(match name {
        "$" => "$".into(),
        // A trap with no varbinds lacks nothing, so these leave no gap.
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
        "x" | "X" | "@" => return Err("remove it, since every message has its time"),
        "T" => return Err("remove it, since every event has its `uptime`"),
        "C" => return Err("remove it, since a community is a secret"),
        "H" => return Err("write this host's name in its place"),
        "#" => return Err("write the number of varbinds in its place"),
        _ if name.starts_with('B') => {
            return Err("remove it; an event's `user` names its SNMPv3 user");
        }
        _ => return Err("use a [[device]]'s `labels`, as in {{ labels.site }}"),
    })
}
