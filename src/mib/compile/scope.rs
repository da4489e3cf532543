//! Says which definition a name in a module refers to.

use std::cell::{Cell, RefCell};

use foldhash::HashMap;

use super::outline::{Item, Outline};
use crate::{
    mib::{Catalog, Definition},
    model::Text,
};

/// Where to look for a name that a module forgot to import, or imports from an older edition.
const STANDARD: [&str; 8] = [
    "SNMPv2-SMI",
    "SNMPv2-TC",
    "SNMPv2-MIB",
    "IF-MIB",
    "INET-ADDRESS-MIB",
    "SNMP-FRAMEWORK-MIB",
    "RFC1213-MIB",
    "RFC1155-SMI",
];

/// Limits on guessing, which would else take for ever on a file full of unknown names. Real modules
/// import fewer names, and a collection of thousands needs fewer searches.
const IMPORTS_SEARCHED: usize = 200;
const SEARCHES_OF_ALL_MODULES: usize = 2_000;

pub struct Scope<'a> {
    pub outline: &'a Outline,
    items: HashMap<&'a str, &'a Item>,
    /// The module that each imported name is said to come from.
    imports: HashMap<&'a str, &'a str>,
}

#[derive(Clone, Copy)]
pub enum Target<'a> {
    /// An item, and the name of its module.
    Compiled(&'a str, &'a Item),
    Builtin(Definition<'a>),
}

pub struct Scopes<'a> {
    scopes: HashMap<&'a str, Scope<'a>>,
    pub builtin: &'a Catalog,
    /// A guess searches every module, and is asked for again by each definition below the name.
    guesses: RefCell<HashMap<(Text, Text), Option<Target<'a>>>>,
    searches: Cell<usize>,
}

impl<'a> Scopes<'a> {
    pub fn new(outlines: &'a [Outline], builtin: &'a Catalog) -> Self {
        let scope = |outline: &'a Outline| Scope {
            outline,
            // Of two items with one name, the first counts.
            items: outline
                .items
                .iter()
                .rev()
                .map(|item| (&*item.name, item))
                .collect(),
            imports: outline
                .imports
                .iter()
                .map(|import| (&*import.name, &*import.module))
                .collect(),
        };
        let scopes = outlines
            .iter()
            .map(|outline| (&*outline.name, scope(outline)))
            .collect();
        Self {
            scopes,
            builtin,
            guesses: RefCell::default(),
            searches: Cell::new(0),
        }
    }

    pub fn has_module(&self, module: &str) -> bool {
        self.scopes.contains_key(module) || self.builtin.modules().iter().any(|m| m.name == module)
    }

    pub fn is_imported(&self, module: &str, name: &str) -> bool {
        self.source(module, name).is_some()
    }

    pub fn resolve(&self, module: &str, name: &str) -> Option<Target<'a>> {
        // A module may pass on a name that it imports itself. The limit ends a circle of those.
        const HOPS: usize = 6;
        let holders = std::iter::successors(Some(module), |holder| self.source(holder, name));
        holders
            .take(HOPS)
            .find_map(|holder| self.defined_in(holder, name))
            .or_else(|| {
                let key = (module.into(), name.into());
                *self
                    .guesses
                    .borrow_mut()
                    .entry(key)
                    .or_insert_with(|| self.guess(module, name))
            })
    }

    fn guess(&self, module: &str, name: &str) -> Option<Target<'a>> {
        let standard = || {
            STANDARD
                .iter()
                .find_map(|module| self.defined_in(module, name))
        };
        match self.source(module, name) {
            Some(source) if is_edition_of_standard(source) => standard(),
            // Another vendor's `products` would put every trap at a wrong OID.
            Some(source) if !self.has_module(source) => None,
            _ => {
                let mut imports = self
                    .scopes
                    .get(module)?
                    .outline
                    .imports
                    .iter()
                    .take(IMPORTS_SEARCHED);
                let nearby = imports.find_map(|import| self.defined_in(&import.module, name));
                nearby
                    .or_else(standard)
                    .or_else(|| self.only_definition(name))
            }
        }
    }

    fn only_definition(&self, name: &str) -> Option<Target<'a>> {
        if self.searches.replace(self.searches.get() + 1) >= SEARCHES_OF_ALL_MODULES {
            return None;
        }
        let mut holders = self
            .scopes
            .values()
            .filter(|scope| scope.items.contains_key(name));
        let only = holders.next().filter(|_| holders.next().is_none())?;
        self.defined_in(&only.outline.name, name)
    }

    fn source(&self, module: &str, name: &str) -> Option<&'a str> {
        self.scopes.get(module)?.imports.get(name).copied()
    }

    fn defined_in(&self, module: &str, name: &str) -> Option<Target<'a>> {
        let compiled = self.scopes.get(module).and_then(|scope| {
            Some(Target::Compiled(
                &scope.outline.name,
                scope.items.get(name)?,
            ))
        });
        compiled.or_else(|| self.builtin.defined_in(module, name).map(Target::Builtin))
    }
}

/// Such as RFC1065-SMI, RFC-1213 or SNMPv2-TC-v1.
fn is_edition_of_standard(module: &str) -> bool {
    let module = module.to_ascii_uppercase();
    module.starts_with("RFC") || module.starts_with("SNMPV2")
}

impl<'a> Target<'a> {
    pub fn module(self) -> &'a str {
        match self {
            Self::Compiled(module, _) => module,
            Self::Builtin(definition) => definition.module(),
        }
    }
}
