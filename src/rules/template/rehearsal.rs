//! Tries a template on made-up values, to find at `check` what would go wrong when a trap comes.

use std::{
    cell::{OnceCell, RefCell},
    collections::BTreeSet,
};

use super::{
    FailureNote, GAP, Jinja, RenderContext, RuleTemplate, Wording, WordingPart,
    variable::{Attribute, Variable, VariableValue},
};
use crate::{
    mib::{Catalog, Definition},
    model::Trap,
    rules::{Condition, looked_up::Sight, names::Object},
};

/// A template may expect either of a value, so only one that fails on both is at fault.
#[derive(Clone, Copy)]
enum Sample {
    Number,
    Text,
}

/// Gives a variable's value in place of the trap.
pub type StandIn<'a> = &'a dyn Fn(&Variable) -> Option<VariableValue<'static>>;

pub struct Rehearsal<'a> {
    pub catalog: &'a Catalog,
    pub jinja: &'a Jinja,
}

impl Rehearsal<'_> {
    /// What is wrong with the template, whatever the trap carries.
    pub fn flaw(&self, template: &RuleTemplate) -> Option<String> {
        if let Some(name) = template.text_taken_for_a_number() {
            return Some(format!(
                "takes the text `{name}` for a number; use an object's `.value`, or `| int`"
            ));
        }

        let failure_on = |sample: Sample| {
            let failures = FailureNote::default();
            self.render(template, &failures, &|variable| Some(sample.of(variable)));

            // A look-up in a map or a list finds nothing for a made-up value.
            let failure = failures.take()?;
            (!failure.lacked_a_value && !failure.cause.contains("undefined")).then_some(failure)
        };
        let failure = failure_on(Sample::Number)?;
        failure_on(Sample::Text)?;
        Some(format!("fails: {}", failure.explained()))
    }

    /// The objects that leave a gap in the template, if a trap carries only what its MIB lists and
    /// what `is_given` besides.
    pub fn unfilled(
        &self,
        template: &RuleTemplate,
        notification: Definition,
        is_given: impl Fn(&Object) -> bool,
    ) -> BTreeSet<String> {
        let lacking = RefCell::new(BTreeSet::new());
        let as_listed = |variable: &Variable| match variable {
            Variable::Object(object, _)
                if !object.comes_with(notification) && !is_given(object) =>
            {
                lacking.borrow_mut().insert(self.name(object));
                None
            }
            _ => Some(Sample::Number.of(variable)),
        };

        // A gap that stays with every value present is the fault of the made-up values.
        let is_filled = |stand_in: StandIn| {
            let text = self.render(template, &FailureNote::default(), stand_in);
            text.is_some_and(|text| !text.contains(GAP))
        };
        if is_filled(&as_listed) || !is_filled(&|variable| Some(Sample::Number.of(variable))) {
            return BTreeSet::new();
        }
        lacking.into_inner()
    }

    fn name(&self, object: &Object) -> String {
        match object {
            Object::Position(position) => format!("${}", position + 1),
            Object::Under { oids, .. } => {
                let oid = oids.first().cloned().unwrap_or_default();
                match self.catalog.object(&oid) {
                    Some((found, _)) => found.name().into(),
                    None => oid.to_string(),
                }
            }
        }
    }

    fn render(
        &self,
        template: &RuleTemplate,
        failures: &FailureNote,
        stand_in: StandIn,
    ) -> Option<String> {
        template.render(&RenderContext {
            trap: &Trap::of_trapline(),
            sight: Sight::Everything,
            when: &Condition::default(),
            captures: OnceCell::new(),
            catalog: self.catalog,
            jinja: self.jinja,
            failures,
            stand_in: Some(stand_in),
        })
    }
}

impl Sample {
    fn of(self, variable: &Variable) -> VariableValue<'static> {
        match (self, variable) {
            (Self::Number, Variable::Object(_, Attribute::Value)) => {
                VariableValue::Number(7.into())
            }
            (Self::Number, _) => VariableValue::Text("7".into()),
            (Self::Text, _) => VariableValue::Text("Port 1/2.3".into()),
        }
    }
}

impl RuleTemplate {
    fn text_taken_for_a_number(&self) -> Option<&str> {
        let mut wordings = self.wordings.iter();
        wordings.find_map(Wording::text_taken_for_a_number)
    }
}

impl Wording {
    fn text_taken_for_a_number(&self) -> Option<&str> {
        match self {
            Self::Plain(parts) => parts.iter().find_map(|part| match part {
                WordingPart::Value(Variable::Var(var)) => var.text_taken_for_a_number(),
                _ => None,
            }),
            Self::Jinja(program) => program.text_taken_for_a_number.as_deref(),
            Self::Excerpt(whole, _) | Self::Reworded(whole, _) => whole.text_taken_for_a_number(),
        }
    }
}
