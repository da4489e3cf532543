//! Converts EXEC lines to `exec` targets on the events feed.
//!
//! As with SNMPTT's `multiple_event = 1`, every EVENT that matches a trap runs its programs,
//! whichever of them judges the trap.

use super::{
    command::{self, Invocation},
    conditions::Clause,
    events::{EventLine, ImportedEvent},
    format,
};
use crate::{
    import::{Line, Notes, advice, comment, list, quoted},
    model::Oid,
};

/// One EXEC line.
struct Call<'e, 's> {
    line: Line<'s>,
    event: &'e ImportedEvent<'s>,
    invocation: Invocation,
}

/// `claimed` holds every EVENT, even one that is left out. Their traps never reached a wildcard.
pub fn write(events: &[ImportedEvent], claimed: &[EventLine], notes: &mut Notes) -> String {
    // Calls of one program share a target, which keeps a fault and its recovery in order.
    let mut groups = Vec::<Vec<Call>>::new();
    for event in events {
        for exec in &event.block.execs {
            let Some(call) = Call::read(*exec, event, notes) else {
                continue;
            };
            match groups.iter_mut().find(|group| call.can_join(group)) {
                Some(group) => group.push(call),
                None => groups.push(vec![call]),
            }
        }
    }

    let mut text = String::new();
    for group in &groups {
        text += &targets(group, claimed);
    }
    text
}

impl<'e, 's> Call<'e, 's> {
    fn read(exec: Clause<'s>, event: &'e ImportedEvent<'s>, notes: &mut Notes) -> Option<Self> {
        let Clause { line, text } = exec;
        if event.header.is_ignored() || event.header.is_log_only() {
            let cause = "an EVENT that is IGNORE or LOGONLY runs no program";
            notes.add(
                line,
                advice(cause, "left out: remove it, or change that word"),
            );
            return None;
        }

        let invocation = command::invocation(text, &event.header, |found| notes.add(line, found));
        let invocation = notes.check(line, invocation)?;

        let has_raw_values = format::variables(text).any(|(_, name)| name != "Fz");
        if has_raw_values && !event.block.regexes.is_empty() {
            let cause = "REGEX rewords the summary and `$Fz`, and not the rest of this EXEC";
            notes.add(
                line,
                advice(cause, "use the `replace` filter in its `args`"),
            );
        }
        Some(Self {
            line,
            event,
            invocation,
        })
    }

    fn can_join(&self, group: &[Self]) -> bool {
        let is_plain =
            |call: &Self| !call.event.header.is_wildcard && call.event.conditions.is_empty();
        group.iter().all(|other| {
            other.invocation.command == self.invocation.command
                && other.invocation.args.len() == self.invocation.args.len()
                && other.event.header.oid != self.event.header.oid
                && is_plain(self)
                && is_plain(other)
        })
    }
}

/// One target for the group, or one for each alternative of its MATCH lines.
fn targets(group: &[Call], claimed: &[EventLine]) -> String {
    let Some(first) = group.first() else {
        return String::new();
    };
    let origins: Vec<_> = group.iter().map(|call| call.line.to_string()).collect();
    let positions = 0..first.invocation.args.len();

    // SNMPTT ignores the exit status, as snmptrapd does. In this format a program is not run again.
    let keys = format!(
        "type = \"exec\"\nfeed = \"events\"\nformat = \"traphandle\"\ncommand = {}\nargs = {}\n",
        list(&first.invocation.command),
        list(positions.map(|position| argument(group, position))),
    );

    let mut text = String::new();
    let tables = first
        .event
        .conditions
        .exclusive_tables(traps(group, claimed));
    for (number, when) in (1..).zip(tables) {
        text += "\n";
        text += &comment(origins.join(", "));
        text += &format!("[[target]]\nname = {}\n", quoted(name(first.line, number)));
        text += &format!("{keys}when = {when}\n");
    }
    text
}

/// It has the file's name, so that files which are imported one by one do not clash.
fn name(line: Line, alternative: usize) -> String {
    const LONGEST_STEM: usize = 40;

    let place = line.to_string();
    let stem: String = place
        .chars()
        .take_while(|letter| !".:".contains(*letter))
        .filter(|letter| letter.is_ascii_alphanumeric() || *letter == '-')
        .take(LONGEST_STEM)
        .collect();

    let name = format!("exec-{stem}-{}", line.position + 1);
    match alternative {
        1 => name,
        _ => format!("{name}-{alternative}"),
    }
}

/// The TOML value that `trap` must match.
fn traps(group: &[Call], claimed: &[EventLine]) -> String {
    let own = list(group.iter().map(|call| call.event.header.selector()));
    let is_narrower =
        |other: &&EventLine| group.iter().any(|call| call.event.header.contains(other));

    let mut narrower: Vec<_> = claimed
        .iter()
        .filter(is_narrower)
        .map(EventLine::selector)
        .collect();
    narrower.dedup();
    if narrower.is_empty() {
        return own;
    }
    format!("{{ is = {own}, not = {} }}", list(narrower))
}

/// The template of one argument. Where the calls differ in it, the trap chooses.
fn argument(group: &[Call], position: usize) -> String {
    let templates: Vec<_> = group
        .iter()
        .map(|call| call.invocation.args[position].as_str())
        .collect();
    if templates.iter().all(|template| *template == templates[0]) {
        return templates[0].into();
    }

    let is_listed = |oid: &Oid| group.iter().any(|call| call.event.header.oid == *oid);
    let mut choice = String::new();
    for (call, template) in group.iter().zip(templates) {
        let oid = &call.event.header.oid;
        let other_form = Oid::other_trap_form(oid).filter(|other| !is_listed(other));
        let forms = [oid].into_iter().chain(&other_form);
        choice += &format!(
            "{{% if event.oid in {} %}}{template}{{% endif %}}",
            list(forms)
        );
    }
    choice
}
