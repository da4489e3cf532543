//! `success`: the user's own test of whether a reply means that the message was taken.

use minijinja::{Environment, ErrorKind, UndefinedBehavior, context, value::Serde};

use super::HttpReply;
use crate::{
    sinks::template::FUEL,
    source::{FromNode, Node, Problem},
};

const REPLY: &str = "reply";
const EXAMPLE: &str = "write it as \"reply.errcode == 0\"";

pub struct SuccessTest {
    environment: Environment<'static>,
    source: String,
    reads_reply: bool,
}

impl FromNode for SuccessTest {
    fn from_node(node: &Node) -> Result<Self, Problem> {
        let source = node.text("an expression in quotes")?;
        let mut environment = Environment::new();
        environment.set_fuel(Some(FUEL));
        environment.set_undefined_behavior(UndefinedBehavior::Chainable);

        let not_an_expression =
            |error| Problem::new(format!("`success` is not an expression: {error}")).hint(EXAMPLE);
        let expression = environment
            .compile_expression(source)
            .map_err(not_an_expression)?;

        // A mistyped name would otherwise fail every delivery, and so repeat each for a day.
        let names = expression.undeclared_variables(false);
        let is_global = |name: &str| environment.globals().any(|(global, _)| global == name);
        let unknown = names
            .iter()
            .filter(|name| *name != REPLY && !is_global(name));
        if let Some(name) = unknown.min() {
            return Err(
                Problem::new(format!("`success` knows `{REPLY}`, and not `{name}`")).hint(EXAMPLE),
            );
        }

        // An unknown filter shows only when it is run. Other errors depend on the real reply.
        if let Err(error) = expression.eval(context!())
            && matches!(
                error.kind(),
                ErrorKind::UnknownFilter | ErrorKind::UnknownTest
            )
        {
            return Err(not_an_expression(error));
        }

        let reads_reply = names.contains(REPLY);
        Ok(Self {
            environment,
            source: source.into(),
            reads_reply,
        })
    }
}

impl SuccessTest {
    /// Why the reply does not pass, if it does not.
    pub fn objection(&self, reply: &HttpReply) -> Option<String> {
        // A sign-in page would pass a test such as `not reply.error`.
        let json = reply.json();
        if json.is_null() && self.reads_reply {
            return Some("`success` needs a reply in JSON".into());
        }

        let expression = self.environment.compile_expression(&self.source);
        match expression.and_then(|expression| expression.eval(context!(reply => Serde(&json)))) {
            Ok(value) if value.is_true() => None,
            Ok(_) => Some("`success` is false".into()),
            // The error's detail is left out, since it may quote the reply.
            Err(error) => Some(format!("`success` fails ({})", error.kind())),
        }
    }
}
