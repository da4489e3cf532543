//! `trapline mib suggest`: writes a module's stories as a rule file, with a test for each pair.

use std::{collections::HashSet, fmt::Write};

use crate::{
    infer::{self, Part, Story, plain_words},
    mib::{Catalog, Definition, Kind},
    model::{Severity, ValueType, clip},
    source::Problem,
};

/// A summary has to fit on a lock screen, and the event has all the objects anyway.
const OBJECTS_IN_A_SUMMARY: usize = 4;
/// Leaves room for a number, within the limit on a rule's name.
const LONGEST_NAME: usize = 150;

pub fn draft(catalog: &Catalog, module: &str) -> Result<String, Problem> {
    let modules = || catalog.modules().iter().map(|known| known.name.as_str());
    let alike = modules().filter(|known| known.eq_ignore_ascii_case(module));
    let Some(module) = alike.min_by_key(|known| *known != module) else {
        let unknown = Problem::unknown("module", module, modules());
        let hint = "give the name before DEFINITIONS in a file of `mib_dirs`";
        return Err(if unknown.hint.is_some() {
            unknown
        } else {
            unknown.hint(hint)
        });
    };
    let mut traps: Vec<_> = catalog
        .notifications()
        .filter(|trap| trap.module() == module)
        .collect();
    let (mut names, mut oids) = (HashSet::new(), HashSet::new());
    traps.retain(|trap| names.insert(trap.name()) && oids.insert(trap.oid()));
    if traps.is_empty() {
        let hint = "`trapline mib list` shows the modules that do";
        return Err(Problem::new(format!("{module} defines no notification")).hint(hint));
    }
    let mut writer = Writer {
        catalog,
        prefix: module.to_lowercase().trim_end_matches("-mib").into(),
        shared_words: shared_words(&traps),
        names: HashSet::new(),
        rules: format!(
            "# A draft for {module}, guessed from its names and enums.\n\
             # Check each rule against the device's manual, and put the summaries in your own words.\n"
        ),
        tests: String::new(),
    };
    infer::stories(&traps)
        .into_iter()
        .for_each(|story| writer.story(story));
    Ok(writer.rules + &writer.tests)
}

/// How many words all the names start with, which is then the vendor's prefix. Two words stay.
fn shared_words(traps: &[Definition]) -> usize {
    let names: Vec<_> = traps.iter().map(|trap| plain_words(trap.name())).collect();
    let is_shared = |at: &usize| {
        names
            .iter()
            .all(|name| name.len() > at + 2 && name[*at] == names[0][*at])
    };
    (0..).take_while(is_shared).count()
}

struct Writer<'a> {
    catalog: &'a Catalog,
    prefix: String,
    shared_words: usize,
    names: HashSet<String>,
    rules: String,
    tests: String,
}

impl Writer<'_> {
    fn story(&mut self, story: Story) {
        match story {
            Story::Pair { faults, recovery } => self.pair(&faults, recovery),
            Story::Status {
                trap,
                object,
                bad,
                good,
            } => self.status(trap, object, &bad, &good),
            Story::Fault(trap) => {
                self.rules
                    .push_str("\n# No notification seems to end this fault, so its alert expires.");
                let name = self.start(trap);
                self.set("key", &key(&name, &infer::parts(trap, &[trap])));
                self.raise(trap);
                self.set("expires", "24h");
            }
            Story::Notice(trap) => {
                self.start(trap);
                self.set("action", "notify");
                self.set(
                    "severity",
                    &trap.severity().unwrap_or(Severity::Info).to_string(),
                );
                self.set("summary", &self.summary(trap));
            }
        }
    }

    fn pair(&mut self, faults: &[Definition], recovery: Definition) {
        let all = [faults, &[recovery]].concat();
        let cure = infer::parts(recovery, &all);
        let mut stem = None;
        for fault in faults {
            let name = self.start(*fault);
            let parts = infer::parts(*fault, &all);
            self.set(
                "key",
                &key(stem.get_or_insert_with(|| name.clone()), &parts),
            );
            self.raise(*fault);
            self.test(
                &name,
                &self.sample(*fault, &parts, None),
                &self.sample(recovery, &cure, None),
            );
        }
        self.start(recovery);
        self.set("key", &key(&stem.unwrap_or_default(), &cure));
        self.set("action", "clear");
        self.set("summary", &self.summary(recovery));
    }

    fn status(&mut self, trap: Definition, object: Definition, bad: &[&str], good: &[&str]) {
        let name = self.start(trap);
        let mut parts = infer::parts(trap, &[trap]);
        parts.retain(|part| *part != Part::ValueOf(object));
        self.set("key", &key(&name, &parts));
        self.set("summary", &self.summary(trap));
        let (subject, severity) = (variable(object), infer::severity(trap));
        let subject = if subject.starts_with('$') {
            format!("\"{}\"", object.oid())
        } else {
            subject
        };
        _ = write!(
            self.rules,
            "cases = [\n  \
               {{ when.{subject} = {bad:?}, action = \"raise\", severity = \"{severity}\" }},\n  \
               {{ when.{subject} = {good:?}, action = \"clear\" }},\n  \
               {{ action = \"notify\" }},\n\
             ]\n"
        );
        let [raise, clear] =
            [bad[0], good[0]].map(|label| self.sample(trap, &parts, Some((object, label))));
        self.test(&name, &raise, &clear);
    }

    /// Opens a rule, and returns the name that it got.
    fn start(&mut self, trap: Definition) -> String {
        let mut words = self.words(trap);
        words.insert(0, self.prefix.clone());
        if words.len() > 2 && self.prefix.ends_with(&words[1]) {
            words.remove(1);
        }
        let words = words.join("-");
        let plain = clip(&words, LONGEST_NAME);
        let numbered = (2..).map(|number| format!("{plain}-{number}"));
        let mut choices = std::iter::once(plain.to_string()).chain(numbered);
        let name = choices
            .find(|name| self.names.insert(name.clone()))
            .unwrap_or_default();
        self.rules.push_str("\n[[rule]]\n");
        self.set("name", &name);
        self.set("trap", &self.reference(trap));
        name
    }

    fn raise(&mut self, fault: Definition) {
        self.set("action", "raise");
        self.set("severity", &infer::severity(fault).to_string());
        self.set("summary", &self.summary(fault));
    }

    /// A MIB's names hold nothing that TOML would need escaped.
    fn set(&mut self, key: &str, value: &str) {
        _ = writeln!(self.rules, "{key} = \"{value}\"");
    }

    fn test(&mut self, name: &str, raise: &str, clear: &str) {
        _ = write!(
            self.tests,
            "\n[[test]]\nname = \"{name} raises and clears\"\nsteps = [\n  \
               {{ send = \"{raise}\", expect = \"firing\" }},\n  \
               {{ send = \"{clear}\", expect = \"resolved\" }},\n\
             ]\n"
        );
    }

    /// A trap with just what its key and its condition need.
    fn sample(
        &self,
        trap: Definition,
        parts: &[Part],
        status: Option<(Definition, &str)>,
    ) -> String {
        let of_parts = parts
            .iter()
            .map(|(Part::IndexOf(object) | Part::ValueOf(object))| {
                let value = match object.wire_type() {
                    Some(ValueType::IpAddress) => "192.0.2.1",
                    Some(ValueType::ObjectIdentifier) => "0.0",
                    _ => "1",
                };
                (*object, value)
            });
        let others =
            of_parts.filter(|(object, _)| status.is_none_or(|(tested, _)| tested != *object));
        let mut text = self.reference(trap);
        for (object, value) in others.chain(status) {
            let index = if object.kind() == Kind::Column {
                ".1"
            } else {
                ""
            };
            _ = write!(text, " {}{index}={value}", object.name());
        }
        text
    }

    /// `Pump failed (name {{ pumpName }}, coolant {{ pumpCoolant }})`.
    fn summary(&self, trap: Definition) -> String {
        let mut summary = self.words(trap).join(" ");
        summary[..1].make_ascii_uppercase();
        let valued = trap
            .objects()
            .into_iter()
            .filter(|object| object.kind().has_value());
        let details = valued.filter_map(|object| {
            let words = plain_words(object.name());
            let secret = words
                .iter()
                .any(|word| ["community", "password", "secret"].contains(&&**word));
            let label = words.last().filter(|_| !secret)?;
            Some(format!("{label} {{{{ {} }}}}", variable(object)))
        });
        let details: Vec<_> = details.take(OBJECTS_IN_A_SUMMARY).collect();
        if details.is_empty() {
            summary
        } else {
            format!("{summary} ({})", details.join(", "))
        }
    }

    fn words(&self, trap: Definition) -> Vec<String> {
        plain_words(trap.name()).split_off(self.shared_words)
    }

    /// The shortest way to name just this trap.
    fn reference(&self, trap: Definition) -> String {
        match self.catalog.named(trap.name()).len() {
            _ if trap
                .to_string()
                .split("::")
                .any(|word| word.starts_with(|c: char| c.is_ascii_digit())) =>
            {
                trap.oid().to_string()
            }
            1 => trap.name().into(),
            _ => trap.to_string(),
        }
    }
}

fn key(stem: &str, parts: &[Part]) -> String {
    let spell = |part: &Part| match *part {
        Part::IndexOf(column) => format!("/{{{{ {}.index }}}}", variable(column)),
        Part::ValueOf(object) => format!("/{{{{ {} }}}}", variable(object)),
    };
    stem.to_owned() + &parts.iter().map(spell).collect::<String>()
}

/// An object as a template names it. A name with a hyphen would be a subtraction there, and one
/// plain word might be a word of the template's own, such as `device`.
fn variable(object: Definition) -> String {
    let name = object.name();
    let is_usable = name.starts_with(|c: char| c.is_ascii_alphabetic())
        && name.contains(|c: char| c.is_ascii_uppercase())
        && !name.contains('-');
    if is_usable {
        name.into()
    } else {
        format!("${}", object.oid())
    }
}
