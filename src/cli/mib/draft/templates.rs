//! Spells an inference in the words of a rule file.

use std::fmt::Write;

use crate::{
    infer::{self, Inference, KeyPart},
    mib::{Catalog, Definition, Kind},
    model::{Action, ValueType},
};

pub struct Templates<'a> {
    catalog: &'a Catalog,
    pub definition: Definition<'a>,
    pub inference: &'a Inference,
    pub title: String,
    objects: Vec<Option<Definition<'a>>>,
}

impl<'a> Templates<'a> {
    pub fn new(catalog: &'a Catalog, definition: Definition<'a>, inference: &'a Inference) -> Self {
        let listed = definition.listed_objects().into_iter();
        Self {
            catalog,
            definition,
            inference,
            title: infer::title(definition.name(), inference.prefix),
            objects: listed
                .map(|(_, object)| object.filter(|found| found.kind().has_value()))
                .collect(),
        }
    }

    pub fn object(&self, at: usize) -> Option<Definition<'a>> {
        *self.objects.get(at)?
    }

    /// The shortest way to name just this trap.
    pub fn trap(&self) -> String {
        self.unambiguous(self.definition)
            .unwrap_or_else(|| self.definition.oid().to_string())
    }

    pub fn key(&self) -> String {
        let mut key = String::from(self.inference.key_stem(self.definition.name()));
        for part in &self.inference.key {
            let then = match part {
                KeyPart::Value(_) => "",
                KeyPart::Index(_) => ".index",
                KeyPart::Gist(_) => " | gist",
                KeyPart::Identifiers(_) => " | identifiers",
                KeyPart::Topic(_) => " | topic",
            };
            _ = write!(key, "/{{{{ {}{then} }}}}", self.variable(part.object()));
        }
        key
    }

    /// `Pump failed: {{ pumpName }} (coolant {{ pumpCoolant }})`.
    pub fn summary(&self, action: Action) -> String {
        let shown = &self.inference.shown;
        let mut summary = self.inference.headline(&self.title, &[], action);

        let named = shown.kind.iter().chain(&shown.parts).chain(&shown.message);
        let mut items: Vec<_> = named.map(|at| self.captioned(*at)).collect();
        if let (Some(row), []) = (shown.row, &shown.parts[..]) {
            items.insert(0, format!("row {{{{ {}.index }}}}", self.variable(row)));
        }
        if !items.is_empty() {
            _ = write!(summary, ": {}", items.join(", "));
        }

        let states = self.inference.states.iter().map(|state| state.object);
        let remarks = states
            .filter(|at| Some(*at) != shown.message)
            .chain(shown.details.iter().copied());
        let remarks: Vec<_> = remarks.map(|at| self.captioned(at)).collect();
        if !remarks.is_empty() {
            _ = write!(summary, " ({})", remarks.join(", "));
        }
        summary
    }

    /// What a test sends: the trap with `values`, and with just what else its key needs.
    ///
    /// None if one of them is an object that no MIB defines.
    pub fn sample(&self, values: &[(usize, String)]) -> Option<String> {
        let mut values = values.to_vec();
        for at in self.inference.key.iter().map(|part| part.object()) {
            if values.iter().all(|(given, _)| *given != at) {
                values.push((at, sample_value(self.object(at)?)?.into()));
            }
        }

        let mut text = self.trap();
        for (at, value) in values {
            let object = self.object(at)?;
            let index = if object.kind() == Kind::Column {
                ".1"
            } else {
                ""
            };
            _ = write!(text, " {}{index}='{value}'", self.unambiguous(object)?);
        }
        Some(text)
    }

    /// An object as a condition names it.
    pub fn subject(&self, at: usize) -> String {
        match self.variable(at) {
            name if name.starts_with('$') => format!("\"{name}\""),
            name => name,
        }
    }

    /// An object as a template names it. A name with a hyphen would be a subtraction there, and one
    /// plain word might be a word of the template's own, such as `device`.
    fn variable(&self, at: usize) -> String {
        let Some(object) = self.object(at) else {
            return format!("${}", at + 1);
        };
        let name = object.name();
        let is_usable = name.starts_with(|c: char| c.is_ascii_alphabetic())
            && name.contains(|c: char| c.is_ascii_uppercase())
            && !name.contains('-')
            && self
                .catalog
                .named(name)
                .iter()
                .any(|found| found.oid() == object.oid());
        if is_usable {
            name.into()
        } else {
            format!("${}", object.oid())
        }
    }

    fn captioned(&self, at: usize) -> String {
        let variable = self.variable(at);
        match self.object(at) {
            Some(object) if object.labels().next().is_some() => {
                format!("{{{{ {variable} | words }}}}")
            }
            Some(object)
                if !matches!(
                    object.wire_type(),
                    Some(ValueType::OctetString | ValueType::IpAddress)
                ) =>
            {
                format!("{} {{{{ {variable} }}}}", infer::caption(object.name()))
            }
            _ => format!("{{{{ {variable} }}}}"),
        }
    }

    /// Its name, or else `MODULE::name`, if either means it and nothing else.
    fn unambiguous(&self, definition: Definition) -> Option<String> {
        let means_only_it = |name: &String| {
            let found = self.catalog.named(name);
            let looks_like_oid = name.starts_with(|c: char| c.is_ascii_digit());
            !looks_like_oid
                && !found.is_empty()
                && found.iter().all(|other| other.oid() == definition.oid())
        };
        [definition.name().into(), definition.to_string()]
            .into_iter()
            .find(means_only_it)
    }
}

/// None for a type whose values are too particular to make one up.
fn sample_value(object: Definition) -> Option<&'static str> {
    match (object.wire_type()?, object.convention()) {
        (ValueType::IpAddress, _) | (_, Some("InetAddress")) => Some("192.0.2.1"),
        (_, Some("MacAddress" | "PhysAddress")) => Some("00:00:5e:00:53:01"),
        (ValueType::ObjectIdentifier, _) => Some("0.0"),
        _ if object.is_bits() => None,
        _ => Some("1"),
    }
}
