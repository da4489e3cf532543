//! `args`: templates that each give exactly one argument, whatever a device has put in them.

use crate::{
    model::clip,
    outbox::Failure,
    sinks::template::{MessageTemplate, OutputSyntax},
    source::{Node, Problem, Table},
};

/// Linux takes 128 KiB in one argument, and a character may need four bytes.
const MAX_ARGUMENT: usize = 32_000;

#[derive(Default)]
pub struct ArgumentTemplates(Vec<MessageTemplate>);

impl ArgumentTemplates {
    pub fn read(table: &mut Table) -> Self {
        let Some(node) = table.node("args") else {
            return Self::default();
        };
        if !node.value().is_array() {
            let problem = Problem::new("`args` must be a list, with a template for each argument");
            node.report(
                problem.hint(r#"no shell splits it, so write ["--device", "{{ event.device }}"]"#),
            );
            return Self::default();
        }

        let items = node.items();
        let templates = items.iter().filter_map(|item| item.check(template(item)));
        Self(templates.collect())
    }

    /// A program is not run with an argument missing, so a template that fails refuses the message.
    pub fn fill(
        &self,
        render: impl Fn(&MessageTemplate) -> Result<String, Problem>,
    ) -> Result<Vec<String>, Failure> {
        let mut arguments = Vec::new();
        for template in &self.0 {
            let text = render(template).map_err(|problem| Failure::Refused {
                cause: problem.to_string(),
            })?;
            arguments.push(clip(&text, MAX_ARGUMENT).into_owned());
        }
        Ok(arguments)
    }
}

fn template(item: &Node) -> Result<MessageTemplate, Problem> {
    let source = item.text("a list of templates in quotes")?;
    if source.contains('\0') {
        return Err(Problem::new("an argument in `args` cannot hold a NUL"));
    }
    MessageTemplate::new("args", source, OutputSyntax::Plain)
}
