//! What the names in a template stand for, and their values in a trap.

use std::{borrow::Cow, fmt, sync::Arc};

use super::{GAP, Jinja, Template, scan::Reference};
use crate::{
    mib::{self, Catalog},
    model::{Keyword, Text, Trap, Varbind, keywords, one_line},
    rules::{
        condition::Captures,
        fallback,
        names::{Names, Object},
    },
    snmp,
    source::{Problem, nearest, parse_keyword},
};

keywords! {
    pub enum Attribute {
        Text = "text",
        Value = "value",
        Index = "index",
        Name = "name",
        Oid = "oid",
        Hex = "hex",
    }
}

keywords! {
    pub enum Fact {
        Device = "device",
        DeviceName = "device_name",
        AgentAddress = "agent_address",
        Trap = "trap",
        TrapOid = "trap_oid",
        Enterprise = "enterprise",
        Varbinds = "varbinds",
        Values = "values",
    }
}

#[derive(Debug)]
pub enum Variable {
    Object(Arc<Object>, Attribute),
    Group(Text),
    Var(Arc<Template>),
    Label(Text),
    Fact(Fact),
}

pub enum Value<'t> {
    /// On one line, trimmed, and not empty.
    Text(Cow<'t, str>),
    Number(serde_json::Number),
}

/// The names that a template may use.
pub struct Vocabulary<'a, 'c> {
    pub names: &'a mut Names<'c>,
    /// The file's `vars`. None for one that has a mistake of its own.
    pub vars: &'a [(Text, Option<Arc<Template>>)],
    /// The named groups of the rule's regexes.
    pub groups: &'a [&'a str],
}

/// All that rendering looks at.
pub struct Scope<'a> {
    pub trap: &'a Trap,
    pub captures: &'a Captures<'a>,
    pub catalog: &'a Catalog,
    pub jinja: &'a Jinja,
}

impl Vocabulary<'_, '_> {
    pub(super) fn variable(&mut self, reference: Reference) -> Result<Variable, Problem> {
        let Reference { name, attribute } = reference;
        let own = if self.groups.contains(&name) {
            Some(Variable::Group(name.into()))
        } else if let Some((_, var)) = self.vars.iter().find(|(known, _)| known == name) {
            Some(
                var.clone()
                    .map_or_else(|| Variable::Group(name.into()), Variable::Var),
            )
        } else {
            Fact::ALL
                .iter()
                .find(|fact| fact.as_str() == name)
                .copied()
                .map(Variable::Fact)
        };
        match (own, attribute) {
            (Some(variable), None) => Ok(variable),
            (Some(_), Some(attribute)) => Err(Problem::new(format!(
                "`{name}` is plain text, and has no `.{attribute}`"
            ))),
            (None, Some(label)) if name == "labels" => Ok(Variable::Label(label.into())),
            (None, None) if name == "labels" => {
                Err(Problem::new("`labels` needs a label's name").hint("write it as `labels.site`"))
            }
            (None, _) => {
                let object = self
                    .names
                    .object(name)
                    .map_err(|p| self.unknown(name, p))?
                    .object;
                let attribute = parse_keyword("attribute", attribute.unwrap_or("text"))?;
                Ok(Variable::Object(object, attribute))
            }
        }
    }

    fn unknown(&self, name: &str, as_object: Problem) -> Problem {
        if name.starts_with('$') {
            return as_object;
        }
        let own = (self.groups.iter().copied())
            .chain(self.vars.iter().map(|(name, _)| name.as_str()))
            .chain(Fact::ALL.iter().map(|fact| fact.as_str()))
            .chain(["labels"]);
        let hint = nearest(name, own).map(|near| format!("did you mean `{near}`?"));
        Problem {
            hint: hint.or(as_object.hint),
            ..Problem::unknown("template variable", name, [])
        }
    }
}

impl Variable {
    /// None if the trap lacks it.
    pub fn value<'t>(&self, scope: &Scope<'t>) -> Option<Value<'t>> {
        let trap = scope.trap;
        match self {
            Self::Object(object, attribute) => object
                .instances(trap)
                .next()
                .and_then(|found| attribute.of(found))
                .or_else(|| {
                    attribute
                        .of(&object.in_an_index(trap, scope.catalog)?)
                        .map(Value::into_owned)
                }),
            Self::Group(name) => {
                Value::text(&scope.captures.iter().find(|(known, _)| known == name)?.1)
            }
            Self::Var(template) => {
                let text = template.render(scope)?;
                let says_something = text.contains(|c: char| c != GAP && !c.is_whitespace());
                says_something.then(|| Value::Text(text.into()))
            }
            Self::Label(name) => Value::text(trap.labels.get(name)?),
            Self::Fact(fact) => match fact {
                Fact::Device => Value::shown(trap.device),
                Fact::DeviceName => Value::shown(trap.device_label()),
                Fact::AgentAddress => Value::shown(trap.agent_address?),
                Fact::Trap => match &trap.name {
                    Some(name) => Value::text(name),
                    None => Value::shown(trap.oid.as_ref()?),
                },
                Fact::TrapOid => Value::shown(trap.oid.as_ref()?),
                Fact::Enterprise => Value::shown(trap.enterprise.as_ref()?),
                Fact::Varbinds => Value::shown(fallback::listing(trap)),
                Fact::Values => Value::shown(fallback::values(trap)),
            },
        }
    }

    pub fn lookups(&self) -> usize {
        if let Self::Var(template) = self {
            1 + template.lookups()
        } else {
            1
        }
    }
}

impl Attribute {
    fn of(self, varbind: &Varbind) -> Option<Value<'_>> {
        match self {
            Self::Text => Value::text(&varbind.text),
            Self::Value => match varbind.value.as_number() {
                Some(number) => Some(Value::Number(number.clone())),
                None => Value::text(varbind.value.as_str().or(varbind.hex.as_deref())?),
            },
            Self::Index => Value::text(varbind.index.as_ref()?),
            Self::Name => match &varbind.name {
                Some(name) => Value::text(name),
                None => Value::shown(&varbind.oid),
            },
            Self::Oid => Value::shown(&varbind.oid),
            Self::Hex => match mib::binding(varbind).value {
                snmp::Value::OctetString(bytes) => Value::shown(hex::encode(bytes)),
                _ => Value::text(varbind.hex.as_ref()?),
            },
        }
    }
}

impl<'t> Value<'t> {
    /// `one_line` also keeps a device from sending a [`GAP`].
    fn text(text: &'t str) -> Option<Self> {
        Some(text.trim())
            .filter(|text| !text.is_empty())
            .map(|text| Self::Text(one_line(text)))
    }

    fn shown(value: impl fmt::Display) -> Option<Self> {
        Value::text(&value.to_string()).map(Value::into_owned)
    }

    fn into_owned(self) -> Value<'static> {
        match self {
            Self::Text(text) => Value::Text(text.into_owned().into()),
            Self::Number(number) => Value::Number(number),
        }
    }
}

impl fmt::Display for Value<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text(text) => f.write_str(text),
            Self::Number(number) => number.fmt(f),
        }
    }
}
