//! Finds what is valid in the user's rules, and still cannot work as it reads.

use std::{collections::BTreeSet, ops::Bound};

use foldhash::HashMap;

use super::{
    Inventory, RuleSet,
    file::Case,
    names::{Object, Selector},
    packs,
    template::Rehearsal,
};
use crate::{
    model::{Action, Oid},
    source::{Diagnostic, Problem},
};

struct Review<'r, 'd> {
    rehearsal: Rehearsal<'r>,
    inventory: &'r Inventory<'d>,
    /// For each selector, the first case so far that takes all its traps.
    taken: HashMap<&'r Selector, &'r Case>,
    /// How the keys of the raises start.
    raised_stems: BTreeSet<&'r str>,
}

impl RuleSet {
    /// It is lazy, since a generated file can make the same mistake ten thousand times.
    pub fn review<'r>(&'r self, inventory: &'r Inventory) -> impl Iterator<Item = Diagnostic> {
        let raises = self
            .enabled_user_cases()
            .filter(|case| case.action == Action::Raise);
        let mut review = Review {
            rehearsal: self.user_layer().rehearsal(),
            inventory,
            taken: HashMap::default(),
            raised_stems: raises.flat_map(key_stems).collect(),
        };

        // This is the order in which they are tried.
        let mut cases: Vec<_> = self.enabled_user_cases().collect();
        cases.sort_by_key(|case| case.is_fallback);
        cases.into_iter().flat_map(move |case| {
            let problems = review.problems(case).into_iter();
            problems.map(|problem| problem.at(&case.file, Some(case.line)))
        })
    }
}

impl<'r> Review<'r, '_> {
    fn problems(&mut self, case: &'r Case) -> Vec<Problem> {
        let mut problems = case.when.doubts(self.inventory);
        problems.extend(
            case.when
                .tests_of_namesakes(|name| self.may_carry(case, name)),
        );
        problems.extend(self.unreachable(case));
        problems.extend(self.template_flaws(case));
        problems.extend(self.unfilled_key(case));
        problems.extend(self.clear_without_raise(case));
        problems.extend(endless_raise(case));
        problems.extend(case.verify.as_ref().and_then(|verify| verify.doubt()));

        if case.when.is_empty() {
            for selector in &case.traps {
                self.taken.entry(selector).or_insert(case);
            }
        }
        problems
    }

    /// Whether the case is for a trap that lists this object, or for a vendor's traps that may.
    fn may_carry(&self, case: &Case, object: &str) -> bool {
        case.traps.iter().any(|selector| match selector {
            Selector::Subtree(root) => !root.is_empty(),
            Selector::Exact(oid) => {
                let trap = self.rehearsal.catalog.notification(oid);
                trap.is_none_or(|trap| trap.object_names().any(|name| name == object))
            }
        })
    }

    fn unreachable(&self, case: &Case) -> Option<Problem> {
        let takers = case.traps.iter().map(|selector| self.taker(selector));
        let takers: Vec<_> = takers.collect::<Option<_>>()?;
        let Case {
            rule, file, line, ..
        } = takers.first()?;

        let cause =
            format!("this never matches, as `{rule}` ({file}:{line}) takes its traps first");
        Some(Problem::new(cause).hint("put it before that one, or give that one a `when`"))
    }

    fn taker(&self, selector: &Selector) -> Option<&'r Case> {
        let oid = selector.oid();
        let subtrees = (0..=oid.len()).map(|depth| Selector::Subtree(Oid::new(&oid[..depth])));
        let mut wider = subtrees.chain([selector.clone()]);
        wider.find_map(|wider| self.taken.get(&wider).copied())
    }

    fn template_flaws(&self, case: &Case) -> Vec<Problem> {
        let mut flaws = Vec::new();
        let templates = [
            ("key", &case.key),
            ("summary", &case.summary),
            ("verify_index", &case.verify_index),
        ];
        for (what, template) in templates {
            if let Some(template) = template
                && let Some(flaw) = self.rehearsal.flaw(template)
            {
                flaws.push(Problem::new(format!("the {what}'s template {flaw}")));
            }
        }
        flaws
    }

    fn unfilled_key(&self, case: &Case) -> Option<Problem> {
        let key = case.key.as_ref().filter(|_| case.action != Action::Drop)?;
        for selector in &case.traps {
            let Selector::Exact(oid) = selector else {
                continue;
            };
            let Some(trap) = self.rehearsal.catalog.notification(oid) else {
                continue;
            };

            let is_given = |object: &Object| {
                case.when.requires(object)
                    || (object.can_be_looked_up() && self.inventory.learns_names())
            };
            let lacking = Vec::from_iter(self.rehearsal.unfilled(key, trap, is_given));
            if !lacking.is_empty() {
                let name = trap.name();
                let problem = Problem::new(format!(
                    "the key of `{}` needs `{}`, which by its MIB {name} does not carry",
                    case.rule,
                    lacking.join("` or `")
                ));
                return Some(problem.hint(format!("see `trapline mib show {name}`")));
            }
        }
        None
    }

    fn clear_without_raise(&self, case: &Case) -> Option<Problem> {
        if case.action != Action::Clear || case.handling.notice {
            return None;
        }
        if key_stems(case).any(|stem| self.may_be_raised(stem)) {
            return None;
        }

        let stem = key_stems(case).next()?;
        let cause = format!("this clears nothing, as no rule raises a key that starts `{stem}`");
        Some(Problem::new(cause).hint("give it the `key` of its raise"))
    }

    /// A stem is only the fixed start of a key, so either of two may be the longer.
    fn may_be_raised(&self, stem: &str) -> bool {
        let from_here = (Bound::Included(stem), Bound::Unbounded);
        let mut longer = self.raised_stems.range::<str, _>(from_here);
        let mut shorter = stem.char_indices().map(|(end, _)| &stem[..end]);

        longer.next().is_some_and(|other| other.starts_with(stem))
            || shorter.any(|other| self.raised_stems.contains(other))
            || packs::may_have_key(stem)
    }
}

fn key_stems(case: &Case) -> impl Iterator<Item = &str> {
    case.key.iter().flat_map(|key| key.stems())
}

fn endless_raise(case: &Case) -> Option<Problem> {
    let can_end = case.key.is_some() || case.handling.expires.is_some() || case.verify.is_some();
    if case.action != Action::Raise || can_end {
        return None;
    }
    let problem = Problem::new("nothing ends the alert that this raises");
    Some(problem.hint("give it the `key` of its clear, or `expires`"))
}
