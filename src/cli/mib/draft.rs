//! `trapline mib suggest`: writes what was inferred of a module as a rule file, with tests.

mod cases;
mod templates;

use std::{collections::HashSet, fmt::Write};

use self::{cases::DraftCase, templates::Templates};
use crate::{
    infer::{self, Inference, Meaning},
    mib::{Catalog, Definition},
    model::{Action, clip},
    rules::inferred_expiry,
    source::Problem,
};

/// Leaves room for a number, within the limit on a rule's name.
const LONGEST_NAME: usize = 150;

pub fn draft(catalog: &Catalog, module: &str) -> Result<String, Problem> {
    let traps = notifications(catalog, module)?;
    let module = traps[0].module();
    let mut writer = DraftWriter {
        catalog,
        prefix: module.to_lowercase().trim_end_matches("-mib").into(),
        names: HashSet::new(),
        rules: format!(
            "# What Trapline infers of {module}. These are guesses: check each against the device's\n\
             # manual, and put the summaries in your own words.\n"
        ),
        tests: String::new(),
    };

    for trap in traps {
        if let Some(inference) = trap.inference() {
            writer.rule(trap, &inference);
        }
    }
    Ok(writer.rules + &writer.tests)
}

/// The module's notifications, one for each OID. There is at least one.
fn notifications<'c>(catalog: &'c Catalog, module: &str) -> Result<Vec<Definition<'c>>, Problem> {
    let is_own = catalog
        .modules()
        .iter()
        .any(|known| known.name.eq_ignore_ascii_case(module));
    let all = if is_own {
        catalog.notifications().collect()
    } else {
        catalog.wide_notifications()
    };

    // Two modules' names may differ only in case, so an exact match comes first.
    let alike = all
        .iter()
        .map(|trap| trap.module())
        .filter(|known| known.eq_ignore_ascii_case(module));
    let Some(module) = alike.min_by_key(|known| *known != module) else {
        if is_own {
            let hint = "`trapline mib list` shows the modules that do";
            return Err(Problem::new(format!("{module} defines no notification")).hint(hint));
        }
        let own = catalog.modules().iter().map(|known| known.name.as_str());
        let mut wide: Vec<_> = all.iter().map(|trap| trap.module()).collect();
        wide.dedup();
        let unknown = Problem::unknown("module", module, own.chain(wide));
        let hint = "give the name before DEFINITIONS in a file of `mib_dirs`";
        return Err(if unknown.hint.is_some() {
            unknown
        } else {
            unknown.hint(hint)
        });
    };

    let mut oids = HashSet::new();
    let in_module = all.into_iter().filter(|trap| trap.module() == module);
    Ok(in_module.filter(|trap| oids.insert(trap.oid())).collect())
}

struct DraftWriter<'a> {
    catalog: &'a Catalog,
    prefix: String,
    names: HashSet<String>,
    rules: String,
    tests: String,
}

impl DraftWriter<'_> {
    fn rule(&mut self, trap: Definition, inference: &Inference) {
        let templates = Templates::new(self.catalog, trap, inference);
        let cases = cases::of(&templates);
        let name = self.unused_name(&templates.title);

        self.rules.push_str("\n[[rule]]\n");
        self.set("name", &name);
        self.set("trap", &templates.trap());
        self.set("category", inference.category);
        self.set("key", &templates.key());
        if cases
            .iter()
            .any(|case| case.decision.action == Action::Raise)
        {
            self.set(
                "expires",
                &format!("{}h", inferred_expiry(inference).as_secs() / 3600),
            );
        }
        if cases
            .iter()
            .any(|case| case.decision.action == Action::Clear)
        {
            self.rules.push_str("notice = true\n");
        }

        match &cases[..] {
            [only] => _ = writeln!(self.rules, "{}", only.keys(&templates).join("\n")),
            _ => {
                self.rules.push_str("cases = [\n");
                for case in &cases {
                    _ = writeln!(self.rules, "  {{ {} }},", case.keys(&templates).join(", "));
                }
                self.rules.push_str("]\n");
            }
        }
        self.test(&name, &templates, &cases);
    }

    fn unused_name(&mut self, title: &str) -> String {
        let words = title.to_lowercase().replace(' ', "-");
        let whole = format!("{}-{words}", self.prefix);
        let plain = clip(&whole, LONGEST_NAME);

        let numbered = (2..).map(|number| format!("{plain}-{number}"));
        let mut choices = std::iter::once(plain.to_string()).chain(numbered);
        choices
            .find(|name| self.names.insert(name.clone()))
            .unwrap_or_default()
    }

    /// A MIB's names hold nothing that TOML would need escaped.
    fn set(&mut self, key: &str, value: &str) {
        _ = writeln!(self.rules, "{key} = \"{value}\"");
    }

    /// A test of a fault and its end, if it has one.
    fn test(&mut self, name: &str, templates: &Templates, cases: &[DraftCase]) {
        // The last case has the fewest conditions, and so makes the plainest test.
        let having = |action: Action| {
            cases
                .iter()
                .rev()
                .filter(move |case| case.decision.action == action)
        };
        let (clear, cleared_by) = match (self.recovery(templates), having(Action::Clear).next()) {
            (Some((recovery, inference)), _) => (
                Templates::new(self.catalog, recovery, &inference).sample(&[]),
                &[][..],
            ),
            (None, Some(clear)) => (templates.sample(&clear.values), &clear.values[..]),
            (None, None) => return,
        };
        let has_same_objects = |raise: &&DraftCase| {
            raise
                .values
                .iter()
                .map(|(at, _)| at)
                .eq(cleared_by.iter().map(|(at, _)| at))
        };
        let Some(raise) = having(Action::Raise).find(has_same_objects) else {
            return;
        };

        // The two labels of a state may be about different parts, and then make no pair.
        let has_topic = templates
            .inference
            .key
            .iter()
            .any(|part| matches!(part, infer::KeyPart::Topic(_)));
        if let (Some(raise), Some(clear), false) =
            (templates.sample(&raise.values), clear, has_topic)
        {
            _ = write!(
                self.tests,
                "\n[[test]]\nname = \"{name} raises and clears\"\nsteps = [\n  \
                   {{ send = \"{raise}\", expect = \"firing\" }},\n  \
                   {{ send = \"{clear}\", expect = \"resolved\" }},\n\
                 ]\n"
            );
        }
    }

    fn recovery<'d>(&self, fault: &Templates<'d>) -> Option<(Definition<'d>, Inference)> {
        let pairing = fault.inference.pairing.as_ref()?;
        let recovery = fault.definition.member(pairing.partners.first()?)?;
        let inference = recovery
            .inference()
            .filter(|found| found.meaning == Meaning::Recovery)?;
        Some((recovery, inference))
    }
}
