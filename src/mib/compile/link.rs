//! Resolves the names in outlines, and writes them as a catalog's table.

use std::fmt::Write;

use mib_rs::token::SyntaxKind;

use super::{
    Verdicts,
    clauses::MOST_ARCS,
    outline::{Body, ModuleFault, NotificationClauses, Outline, OutlineItem, RowIndex, Syntax},
    scope::{Referent, Scopes},
};
use crate::{
    mib::{Kind, catalog::table::module_name},
    model::{Oid, Text, ValueType, one_line},
    snmp::oids::GENERIC_TRAPS,
    source::Problem,
};

/// The longest chain of types defined by types, or of rows that augment rows. It ends a cycle.
const LONGEST_CHAIN: usize = 16;

/// Whether the table may quote and point to its sources.
#[derive(Clone, Copy, PartialEq)]
pub enum Edition {
    /// The table is published, so it has neither the MIB publishers' sentences nor file paths.
    Builtin,
    /// Published like the built-in table, but compiled over it.
    Wide,
    /// The table stays with the user, so it has both.
    Cache,
}

/// The module's lines of the table, and what is wrong with its names.
pub fn link(
    scopes: &Scopes<'_>,
    outline: &Outline,
    edition: Edition,
    verdicts: Verdicts,
) -> (String, Vec<ModuleFault>) {
    let mut linker = Linker {
        verdicts,
        ..Linker::new(scopes, outline, edition)
    };

    let smi = if outline.smiv2 { 2 } else { 1 };
    _ = write!(
        linker.table,
        "module\t{}\t{smi}\t{}",
        outline.name, outline.updated
    );
    if edition == Edition::Cache {
        linker.field("file", &one_line(&outline.file));
    }
    linker.table.push('\n');

    linker.check_imports(outline);
    for item in &outline.items {
        linker.item(item);
    }
    (linker.table, linker.faults)
}

/// Each item that belongs in the table and resolves, with its OID. That of a type is empty.
pub fn oids<'o>(scopes: &Scopes<'_>, outline: &'o Outline) -> Vec<(&'o OutlineItem, Oid)> {
    let mut linker = Linker::new(scopes, outline, Edition::Builtin);
    let mut oids = Vec::new();
    for item in &outline.items {
        match linker.kind(item) {
            None => {}
            Some(Kind::Type) => oids.push((item, Oid::default())),
            Some(_) => oids.extend(linker.oid(item).map(|oid| (item, oid))),
        }
    }
    oids
}

struct Linker<'s, 'a> {
    scopes: &'s Scopes<'a>,
    module: &'s str,
    edition: Edition,
    verdicts: Verdicts,
    table: String,
    faults: Vec<ModuleFault>,
}

/// What a syntax takes from the chain of types that it is defined by.
struct ResolvedSyntax {
    wire: Option<ValueType>,
    /// The nearest display hint, starting with the syntax's own.
    hint: Text,
    /// The name of the nearest type that has labels.
    labels_of: Option<String>,
    fixed_size: Option<u16>,
}

struct ResolvedIndex {
    /// The index objects, as the table lists them.
    names: String,
    implied: bool,
}

impl<'s, 'a> Linker<'s, 'a> {
    fn new(scopes: &'s Scopes<'a>, outline: &'s Outline, edition: Edition) -> Self {
        Self {
            scopes,
            module: &outline.name,
            edition,
            verdicts: Verdicts::default(),
            table: String::new(),
            faults: Vec::new(),
        }
    }

    fn check_imports(&mut self, outline: &Outline) {
        for imports in outline.imports.chunk_by(|a, b| a.module == b.module) {
            let names = imports.iter().map(|import| &*import.name);
            let lacking: Vec<_> = names.filter(|name| !self.is_known(name)).collect();
            let [first, others @ ..] = &lacking[..] else {
                continue;
            };

            let source = module_name(&imports[0].module);
            let what = match others.len() {
                0 => format!("`{first}`"),
                more => format!("`{first}` and {more} more"),
            };
            let problem = if self.scopes.has_module(source) {
                Problem::new(format!("{source} does not define {what}")).hint(format!(
                    "fetch the edition of {source} that came with this file"
                ))
            } else {
                Problem::new(format!(
                    "the module {source} is missing, and with it {what}"
                ))
                .hint(format!("fetch {source} and put it beside this file"))
            };
            self.faults.push(ModuleFault {
                line: imports[0].line,
                problem,
            });
        }
    }

    fn is_known(&self, name: &str) -> bool {
        SyntaxKind::from_keyword(name).is_some()
            || primitive(name).is_some()
            || root(name).is_some()
            || self.scopes.resolve(self.module, name).is_some()
    }

    /// Reports an unknown name, unless it is imported: `check_imports` reports those.
    fn check_name(&mut self, item: &OutlineItem, name: &str) {
        if !self.is_known(name) && !self.scopes.is_imported(self.module, name) {
            let cause = format!(
                "`{}` uses `{name}`, which is neither defined nor imported",
                item.name
            );
            self.faults.push(ModuleFault::new(item.line, cause));
        }
    }

    /// Writes an item's line, if it belongs in the table and its OID resolves.
    fn item(&mut self, item: &OutlineItem) {
        let Some(kind) = self.kind(item) else {
            return;
        };
        if let Some(parent) = item.parent() {
            self.check_name(item, parent);
        }
        let oid = match kind {
            Kind::Type => Some(Oid::default()),
            _ => self.oid(item),
        };
        let Some(oid) = oid else { return };

        _ = write!(self.table, "{kind}\t{}\t{oid}", item.name);
        match &item.body {
            Body::Object(syntax) | Body::Type(syntax) if kind != Kind::Row => {
                self.syntax(item, syntax)
            }
            Body::Row(index) => self.index(index),
            Body::Notification(notification) => self.notification(item, notification),
            _ => {}
        }

        // A type without fields would end in the tab before its empty OID.
        self.table.truncate(self.table.trim_end_matches('\t').len());
        self.table.push('\n');
    }

    /// Returns `None` for an item that the table leaves out.
    fn kind(&self, item: &OutlineItem) -> Option<Kind> {
        Some(match &item.body {
            Body::Conformance => return None,
            Body::Type(syntax) if syntax.base == "SEQUENCE" => return None,
            Body::Type(_) => Kind::Type,
            Body::Node => Kind::Node,
            Body::Table => Kind::Table,
            Body::Row(_) => Kind::Row,
            Body::Notification(_) => Kind::Notification,
            Body::Object(syntax) => match self.object_kind(item) {
                // Some old tables have their columns right below them.
                Kind::Row if primitive(&syntax.base).is_some() => Kind::Column,
                kind => kind,
            },
        })
    }

    /// Tells from its parent whether an OBJECT-TYPE is a row, a column or a scalar.
    fn object_kind(&self, item: &OutlineItem) -> Kind {
        match self.scopes.parent(self.module, item) {
            Some(Referent::Builtin(parent)) if parent.kind() == Kind::Row => Kind::Column,
            Some(Referent::Compiled(module, parent)) => match parent.body {
                Body::Table => Kind::Row,
                Body::Row(_) => Kind::Column,
                // An SMIv1 row need not have an INDEX, and then looks like any other object.
                Body::Object(_) if self.is_below_table(module, parent) => Kind::Column,
                _ => Kind::Scalar,
            },
            _ => Kind::Scalar,
        }
    }

    fn is_below_table(&self, module: &str, item: &OutlineItem) -> bool {
        match self.scopes.parent(module, item) {
            Some(Referent::Compiled(_, parent)) => matches!(parent.body, Body::Table),
            _ => false,
        }
    }

    /// Resolves an item's OID, by following its parents up to a root or a built-in definition.
    fn oid(&mut self, item: &OutlineItem) -> Option<Oid> {
        let mut module = self.module;
        let mut relative = item.oid.as_ref()?;
        let mut backwards = Vec::new();
        for _ in 0..MOST_ARCS {
            backwards.extend(relative.arcs.iter().rev());
            let top = match relative.parent.as_deref() {
                None => Oid::default(),
                Some(name) => match root(name) {
                    Some(arc) => Oid::new(&[arc]),
                    None => match self.scopes.resolve(module, name)? {
                        Referent::Builtin(parent) if parent.kind() == Kind::Type => return None,
                        Referent::Builtin(parent) => parent.oid(),
                        Referent::Compiled(holder, parent) => {
                            module = holder;
                            relative = parent.oid.as_ref()?;
                            continue;
                        }
                    },
                },
            };
            if top.len() + backwards.len() > MOST_ARCS {
                break;
            }

            backwards.reverse();
            let oid = top.child(&backwards);
            if matches!(&item.body, Body::Notification(notification) if notification.v1) {
                return Some(generic_trap(&oid).unwrap_or(oid));
            }
            return Some(oid);
        }

        let cause = format!(
            "the OID of `{}` leads in a circle, or past {MOST_ARCS} arcs",
            item.name
        );
        self.faults.push(ModuleFault::new(item.line, cause));
        None
    }

    /// Writes the fields that describe the values of an object or type.
    fn syntax(&mut self, item: &OutlineItem, own: &Syntax) {
        self.check_name(item, &own.base);
        let resolved = self.resolve_syntax(own);

        if let Some(wire) = resolved.wire {
            self.field("wire", &wire.to_string());
        }
        if primitive(&own.base).is_none() || own.base == "BITS" {
            self.field("syntax", &own.base);
        }
        if let Some(size) = resolved.fixed_size {
            self.field("size", &size.to_string());
        }
        if self.edition == Edition::Wide && own.is_for_notify() {
            self.field("access", "notify");
        }
        self.field("hint", &resolved.hint);
        self.field("units", own.units());
        match resolved.labels_of {
            Some(owner) if own.labels().is_empty() => self.field("labels-of", &owner),
            _ => self.labels(item, own.labels()),
        }
    }

    /// Follows the chain of types down to the one on the wire.
    fn resolve_syntax(&self, own: &Syntax) -> ResolvedSyntax {
        let mut resolved = ResolvedSyntax {
            wire: None,
            hint: own.hint().into(),
            labels_of: None,
            fixed_size: own.fixed_size(),
        };
        let mut module = self.module;
        let mut name = &*own.base;
        for _ in 0..LONGEST_CHAIN {
            resolved.wire = primitive(name);
            if resolved.wire.is_some() {
                break;
            }

            match self.scopes.resolve(module, name) {
                Some(Referent::Compiled(holder, item)) => {
                    let Body::Type(base) = &item.body else { break };
                    if resolved.hint.is_empty() {
                        resolved.hint = base.hint().into();
                    }
                    if resolved.labels_of.is_none() && !base.labels().is_empty() {
                        resolved.labels_of = Some(self.qualified(holder, name));
                    }
                    resolved.fixed_size = resolved.fixed_size.or(base.fixed_size());
                    module = holder;
                    name = &base.base;
                }
                // A built-in type is already resolved, so the chain ends here.
                Some(Referent::Builtin(base)) => {
                    resolved.wire = base.wire_type();
                    resolved.fixed_size = resolved.fixed_size.or(base.fixed_size());
                    if resolved.hint.is_empty() {
                        resolved.hint = base.hint().unwrap_or("").into();
                    }
                    if resolved.labels_of.is_none() && base.labels().next().is_some() {
                        let owner = base.field("labels-of").unwrap_or(name);
                        let (holder, name) =
                            owner.split_once("::").unwrap_or((base.module(), owner));
                        resolved.labels_of = Some(self.qualified(holder, name));
                    }
                    break;
                }
                None => break,
            }
        }
        resolved
    }

    /// Another edition of a built-in module keeps the labels that rules may already use.
    fn labels(&mut self, item: &OutlineItem, own: &str) {
        let mut labels = own.to_owned();
        let builtin = self
            .scopes
            .builtin
            .defined_in(module_name(self.module), &item.name);
        for (number, label) in builtin.iter().flat_map(|builtin| builtin.labels()) {
            if !own
                .split(',')
                .any(|pair| pair.split(':').next() == Some(label))
            {
                _ = write!(labels, ",{label}:{number}");
            }
        }
        self.field("labels", labels.trim_start_matches(','));
    }

    /// Writes a row's index objects. A row that augments another has the index of that one.
    fn index(&mut self, own: &RowIndex) {
        let Some(index) = self.resolve_index(own) else {
            return;
        };
        self.field("index", &index.names);
        if index.implied {
            self.field("implied", "last");
        }
    }

    fn resolve_index(&self, own: &RowIndex) -> Option<ResolvedIndex> {
        let mut module = self.module;
        let mut index = own;
        for _ in 0..LONGEST_CHAIN {
            let augmented = match index {
                RowIndex::Objects { names, implied } => {
                    return Some(ResolvedIndex {
                        names: self.references(module, names.iter().take(MOST_ARCS)),
                        implied: *implied,
                    });
                }
                RowIndex::Augments(row) => self.scopes.resolve(module, row)?,
            };

            match augmented {
                Referent::Compiled(holder, row) => {
                    let Body::Row(base) = &row.body else { break };
                    module = holder;
                    index = base;
                }
                Referent::Builtin(row) => {
                    let names: Vec<_> = row.index().iter().map(ToString::to_string).collect();
                    return Some(ResolvedIndex {
                        names: names.join(","),
                        implied: row.has_implied_index(),
                    });
                }
            }
        }
        None
    }

    fn notification(&mut self, item: &OutlineItem, notification: &NotificationClauses) {
        for object in &notification.objects {
            self.check_name(item, object);
        }
        let objects = self.references(self.module, notification.objects.iter());
        self.field("objects", &objects);

        if let Some(severity) = notification.severity {
            self.field("severity", &severity.to_string());
        }
        if let Some(inference) = self.verdicts.get(&item.name) {
            self.field("inferred", &inference.to_string());
        }
        if self.edition == Edition::Cache {
            self.field("summary", &notification.summary);
            let arguments: Vec<_> = notification.arguments.iter().map(u16::to_string).collect();
            self.field("arguments", &arguments.join(","));
        }
    }

    /// Lists names that `module` uses, spelled for the lines of the module being linked.
    fn references<'n>(&self, module: &str, names: impl Iterator<Item = &'n Text>) -> String {
        let mut spelled = Vec::new();
        for name in names {
            let holder = self
                .scopes
                .resolve(module, name)
                .map_or(module, Referent::module);
            spelled.push(self.qualified(holder, name));
        }
        spelled.join(",")
    }

    fn qualified(&self, module: &str, name: &str) -> String {
        if module == self.module {
            name.into()
        } else {
            format!("{module}::{name}")
        }
    }

    fn field(&mut self, key: &str, value: &str) {
        if !value.is_empty() {
            self.table.extend(["\t", key, "=", value]);
        }
    }
}

/// The SMI's own types, which need no import.
fn primitive(name: &str) -> Option<ValueType> {
    Some(match name {
        "INTEGER" | "Integer" | "Integer32" | "INTEGER32" => ValueType::Integer,
        "OCTET" | "BITS" => ValueType::OctetString,
        "OBJECT" => ValueType::ObjectIdentifier,
        "IpAddress" | "NetworkAddress" => ValueType::IpAddress,
        "Counter" | "Counter32" => ValueType::Counter32,
        "Gauge" | "Gauge32" | "Unsigned32" | "UInteger32" => ValueType::Gauge32,
        "TimeTicks" => ValueType::TimeTicks,
        "Opaque" => ValueType::Opaque,
        "Counter64" => ValueType::Counter64,
        "NULL" => ValueType::Null,
        _ => return None,
    })
}

fn root(name: &str) -> Option<u32> {
    ["ccitt", "iso", "joint-iso-ccitt"]
        .iter()
        .position(|root| *root == name)
        .map(|arc| arc as u32)
}

/// The six traps of the enterprise `snmp` have OIDs of their own (RFC 3584, 2.1.2).
fn generic_trap(oid: &[u32]) -> Option<Oid> {
    let [1, 3, 6, 1, 2, 1, 11, 0, number @ 0..=5] = oid else {
        return None;
    };
    Some(Oid::new(GENERIC_TRAPS).child(&[number + 1]))
}
