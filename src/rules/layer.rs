//! Rule files that were compiled together, against one catalog.

use std::{borrow::Cow, sync::Arc};

use foldhash::HashMap;

use super::{
    Script,
    file::{self, Case},
    gaps::{GAP, close_gaps},
    index::CaseIndex,
    template::{Jinja, RenderContext},
};
use crate::{
    mib::Catalog,
    model::{Oid, Trap},
    source::{Document, Problem},
};

/// The user's rules are one layer, and each built-in pack is another.
#[derive(Debug)]
pub struct Layer {
    /// In the order of the files. The first that matches a trap judges it.
    pub cases: Vec<Case>,
    pub scripts: Vec<Script>,
    pub catalog: Arc<Catalog>,
    index: CaseIndex,
    jinja: Jinja,
    /// The traps and objects that it calls by names of the wide catalog, sorted.
    wide_names: Vec<Oid>,
}

/// A case's key and summary for one trap.
///
/// Each is `None` if the case has no template for it, or the template fails or says nothing.
#[derive(Default)]
pub struct RenderedCase {
    pub key: Option<String>,
    pub summary: Option<String>,
}

impl Layer {
    /// Compiles rule files. Mistakes are reported on the documents.
    pub fn compile(documents: &[Document], catalog: &Arc<Catalog>) -> Self {
        let mut cases = Vec::new();
        let mut selectors = Vec::new();
        let mut scripts = Vec::new();
        let mut jinja = Jinja::new();
        let mut wide_names = Vec::new();
        let mut places_by_name = HashMap::default();
        for document in documents {
            let Some(mut root) = document.root() else {
                continue;
            };

            for rule in file::read(
                document.name(),
                &mut root,
                catalog,
                &mut jinja,
                &mut wide_names,
            ) {
                let name = &rule.name;
                let place = (document.name(), rule.name_node.line());
                if let Some((file, line)) = places_by_name.insert(name.to_ascii_lowercase(), place)
                {
                    let cause = format!("the rule at {file}:{line} is also called `{name}`");
                    let problem = Problem::new(cause).hint("give each rule a name of its own");
                    rule.name_node.report(problem);
                }
                for (traps, case) in rule.cases {
                    selectors.push(traps);
                    cases.push(case);
                }
            }

            scripts.extend(Script::read_all(document.name(), &mut root, catalog));
        }

        cases.shrink_to_fit();
        wide_names.sort_unstable();
        wide_names.dedup();
        let index = CaseIndex::new(&cases, selectors);
        Self {
            cases,
            scripts,
            catalog: Arc::clone(catalog),
            index,
            jinja,
            wide_names,
        }
    }

    /// The trap as a user's rules see it.
    ///
    /// A rule that goes by OIDs and positions may be older than the wide catalog's knowledge of its
    /// trap. Its keys and conditions must not change when `2` becomes `down`. So the rules see the
    /// wide catalog's names and labels only on the traps and objects that they call by those names.
    pub fn view_of<'t>(&self, trap: &'t Trap) -> Cow<'t, Trap> {
        if !self.has_cases_for(trap.oid.as_deref().unwrap_or_default()) {
            return Cow::Borrowed(trap);
        }
        self.catalog.without_wide_names(trap, &self.wide_names)
    }

    pub fn has_cases_for(&self, oid: &[u32]) -> bool {
        self.index.has_cases_for(oid)
    }

    /// The traps and subtrees that its rules are for.
    #[cfg(test)]
    pub fn selected_oids(&self) -> impl Iterator<Item = &Oid> {
        self.index.oids()
    }

    /// The first case that is `wanted` and matches `trap`.
    pub fn find(&self, trap: &Trap, wanted: impl Fn(&Case) -> bool) -> Option<&Case> {
        let position = self.index.first(trap, |at| {
            wanted(&self.cases[at]) && self.cases[at].when.matches(trap)
        })?;
        Some(&self.cases[position])
    }

    pub fn render(&self, case: &Case, trap: &Trap) -> RenderedCase {
        let context = RenderContext {
            trap,
            captures: &case.when.captures(trap),
            catalog: &self.catalog,
            jinja: &self.jinja,
        };
        RenderedCase {
            key: render_key(case, &context),
            summary: render_summary(case, &context),
        }
    }
}

fn render_key(case: &Case, context: &RenderContext) -> Option<String> {
    let mut key = case.key.as_ref()?.render(context)?;
    if key.trim().is_empty() {
        return None;
    }

    // The check saves a copy in the usual case, where no value is missing.
    if key.contains(GAP) {
        key = key.replace(GAP, "?");
    }
    Some(key)
}

fn render_summary(case: &Case, context: &RenderContext) -> Option<String> {
    let summary = close_gaps(case.summary.as_ref()?.render(context)?);
    if summary.chars().all(|c| c == '?' || c.is_whitespace()) {
        return None;
    }
    Some(summary)
}
