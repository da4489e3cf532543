//! Says which definition a name in a module refers to.

use std::cell::{Cell, RefCell};

use foldhash::HashMap;

use super::outline::{Outline, OutlineItem};
use crate::{
    mib::{Catalog, Definition, catalog::table::module_name},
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

/// How many modules may pass a name on by importing it. The limit ends a cycle of imports.
const IMPORT_HOPS: usize = 6;
/// Bounds one guess, so that a file full of unknown names is quick. Real modules import less.
const IMPORTS_SEARCHED: usize = 200;
/// Bounds the guesses that search everywhere. A collection of thousands of modules needs fewer.
const SEARCHES_OF_ALL_MODULES: usize = 2_000;

pub struct ModuleScope<'a> {
    pub outline: &'a Outline,
    items: HashMap<&'a str, &'a OutlineItem>,
    /// The module that each imported name is said to come from.
    imports: HashMap<&'a str, &'a str>,
}

impl<'a> ModuleScope<'a> {
    fn new(outline: &'a Outline) -> Self {
        // In reverse, so that the first of two items with one name wins.
        let items = outline
            .items
            .iter()
            .rev()
            .map(|item| (&*item.name, item))
            .collect();
        let imports = outline
            .imports
            .iter()
            .map(|import| (&*import.name, &*import.module))
            .collect();
        Self {
            outline,
            items,
            imports,
        }
    }
}

/// The definition that a name refers to.
#[derive(Clone, Copy)]
pub enum Referent<'a> {
    /// An item, and the name of its module.
    Compiled(&'a str, &'a OutlineItem),
    Builtin(Definition<'a>),
}

pub struct Scopes<'a> {
    scopes: HashMap<&'a str, ModuleScope<'a>>,
    pub builtin: &'a Catalog,
    /// Past guesses, by module and name. A guess may search every module, and each definition
    /// below the name needs it again.
    guesses: RefCell<HashMap<(Text, Text), Option<Referent<'a>>>>,
    searches: Cell<usize>,
}

impl<'a> Scopes<'a> {
    pub fn new(outlines: &'a [Outline], builtin: &'a Catalog) -> Self {
        let scopes = outlines
            .iter()
            .map(|outline| (&*outline.name, ModuleScope::new(outline)))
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

    pub fn resolve(&self, module: &str, name: &str) -> Option<Referent<'a>> {
        let mut holder = module;
        for _ in 0..IMPORT_HOPS {
            if let Some(found) = self.defined_in(holder, name) {
                return Some(found);
            }
            match self.source(holder, name) {
                Some(source) => holder = source,
                None => break,
            }
        }

        let mut guesses = self.guesses.borrow_mut();
        let key = (module.into(), name.into());
        *guesses
            .entry(key)
            .or_insert_with(|| self.guess(module, name))
    }

    /// The definition that the OID of `item`, an item of `module`, starts from.
    pub fn parent(&self, module: &str, item: &OutlineItem) -> Option<Referent<'a>> {
        self.resolve(module, item.parent()?)
    }

    /// Looks for a name that the module's imports do not lead to.
    fn guess(&self, module: &str, name: &str) -> Option<Referent<'a>> {
        if let Some(source) = self.source(module, name) {
            if is_edition_of_standard(source) {
                return self.standard_definition(name);
            }
            // Another vendor's `products` would put every trap at a wrong OID.
            if !self.has_module(source) {
                return None;
            }
        }

        let imports = &self.scopes.get(module)?.outline.imports;
        for import in imports.iter().take(IMPORTS_SEARCHED) {
            if let Some(found) = self.defined_in(&import.module, name) {
                return Some(found);
            }
        }

        self.standard_definition(name)
            .or_else(|| self.only_definition(name))
    }

    fn standard_definition(&self, name: &str) -> Option<Referent<'a>> {
        STANDARD
            .iter()
            .find_map(|module| self.defined_in(module, name))
    }

    /// The definition of `name`, if exactly one of the modules being compiled has one.
    fn only_definition(&self, name: &str) -> Option<Referent<'a>> {
        if self.searches.get() >= SEARCHES_OF_ALL_MODULES {
            return None;
        }
        self.searches.set(self.searches.get() + 1);

        let mut holders = self
            .scopes
            .values()
            .filter(|scope| scope.items.contains_key(name));
        let first = holders.next()?;
        if holders.next().is_some() {
            return None;
        }
        self.defined_in(&first.outline.name, name)
    }

    fn source(&self, module: &str, name: &str) -> Option<&'a str> {
        self.scopes.get(module)?.imports.get(name).copied()
    }

    fn defined_in(&self, module: &str, name: &str) -> Option<Referent<'a>> {
        if let Some(scope) = self.scopes.get(module)
            && let Some(item) = scope.items.get(name)
        {
            return Some(Referent::Compiled(&scope.outline.name, item));
        }
        self.builtin
            .defined_in(module_name(module), name)
            .map(Referent::Builtin)
    }
}

/// Whether it is a variant of a standard module, such as RFC1065-SMI, RFC-1213 or SNMPv2-TC-v1.
fn is_edition_of_standard(module: &str) -> bool {
    let module = module.to_ascii_uppercase();
    module.starts_with("RFC") || module.starts_with("SNMPV2")
}

impl<'a> Referent<'a> {
    pub fn module(self) -> &'a str {
        match self {
            Self::Compiled(module, _) => module,
            Self::Builtin(definition) => definition.module(),
        }
    }
}
