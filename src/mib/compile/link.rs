//! Resolves the names in outlines, and writes them as a catalog's table.

use std::fmt::Write;

use mib_rs::token::SyntaxKind;

use super::{
    clauses::MOST_ARCS,
    outline::{Body, Fault, Index, Item, Notification, Outline, Syntax},
    scope::{Scopes, Target},
};
use crate::{
    mib::Kind,
    model::{Oid, Text, ValueType, one_line},
    snmp::oids::GENERIC_TRAPS,
    source::Problem,
};

/// How far a type may be defined by a type, or a row augment a row. It ends a circle of them.
const LONGEST_CHAIN: usize = 16;

/// Whether the table may quote and point to its sources.
#[derive(Clone, Copy, PartialEq)]
pub enum Edition {
    /// To be published, so without the MIB publishers' sentences and this machine's paths.
    Builtin,
    Cache,
}

/// The module's lines of the table, and what is wrong with its names.
pub fn link(scopes: &Scopes<'_>, outline: &Outline, edition: Edition) -> (String, Vec<Fault>) {
    let mut linker = Linker {
        scopes,
        module: &outline.name,
        edition,
        table: String::new(),
        faults: Vec::new(),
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
    outline.items.iter().for_each(|item| linker.item(item));
    (linker.table, linker.faults)
}

struct Linker<'s, 'a> {
    scopes: &'s Scopes<'a>,
    module: &'s str,
    edition: Edition,
    table: String,
    faults: Vec<Fault>,
}

impl Linker<'_, '_> {
    fn check_imports(&mut self, outline: &Outline) {
        for imports in outline.imports.chunk_by(|a, b| a.module == b.module) {
            let names = imports.iter().map(|import| &*import.name);
            let lacking: Vec<_> = names.filter(|name| !self.is_known(name)).collect();
            let [first, others @ ..] = &lacking[..] else {
                continue;
            };
            let source = &imports[0].module;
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
            self.faults.push(Fault {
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

    /// A name that is imported in vain has been reported at its import.
    fn check_name(&mut self, item: &Item, name: &str) {
        if !self.is_known(name) && !self.scopes.is_imported(self.module, name) {
            let cause = format!(
                "`{}` uses `{name}`, which is neither defined nor imported",
                item.name
            );
            self.faults.push(Fault {
                line: item.line,
                problem: Problem::new(cause),
            });
        }
    }

    fn item(&mut self, item: &Item) {
        let parent = item
            .place
            .as_ref()
            .and_then(|place| place.parent.as_deref());
        let kind = match &item.body {
            Body::Conformance => return,
            Body::Type(syntax) if syntax.base == "SEQUENCE" => return,
            Body::Type(_) => Kind::Type,
            Body::Node => Kind::Node,
            Body::Table => Kind::Table,
            Body::Row(_) => Kind::Row,
            Body::Notification(_) => Kind::Notification,
            Body::Object(syntax) => match self.kind_below(self.module, parent) {
                // Some old tables have their columns right below them.
                Kind::Row if primitive(&syntax.base).is_some() => Kind::Column,
                kind => kind,
            },
        };
        parent.inspect(|parent| self.check_name(item, parent));
        let oid = if kind == Kind::Type {
            Some(Oid::default())
        } else {
            self.oid(item)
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
        self.table.truncate(self.table.trim_end_matches('\t').len());
        self.table.push('\n');
    }

    /// What an OBJECT-TYPE is depends on its parent. An SMIv1 row need not have an INDEX.
    fn kind_below(&self, module: &str, parent: Option<&str>) -> Kind {
        let parent_of = |module: &str, name: Option<&str>| self.scopes.resolve(module, name?);
        match parent_of(module, parent) {
            Some(Target::Builtin(parent)) if parent.kind() == Kind::Row => Kind::Column,
            Some(Target::Compiled(module, parent)) => match (&parent.body, &parent.place) {
                (Body::Table, _) => Kind::Row,
                (Body::Row(_), _) => Kind::Column,
                (Body::Object(_), Some(place)) => {
                    match parent_of(module, place.parent.as_deref()) {
                        Some(Target::Compiled(
                            _,
                            Item {
                                body: Body::Table, ..
                            },
                        )) => Kind::Column,
                        _ => Kind::Scalar,
                    }
                }
                _ => Kind::Scalar,
            },
            _ => Kind::Scalar,
        }
    }

    fn oid(&mut self, item: &Item) -> Option<Oid> {
        let (mut module, mut place) = (self.module, item.place.as_ref()?);
        let mut backwards = Vec::new();
        for _ in 0..MOST_ARCS {
            backwards.extend(place.arcs.iter().rev());
            let top = match place.parent.as_deref().map(|name| (name, root(name))) {
                None => Oid::default(),
                Some((_, Some(arc))) => Oid::new(&[arc]),
                Some((name, None)) => match self.scopes.resolve(module, name)? {
                    Target::Builtin(parent) => Some(parent.oid()).filter(|oid| !oid.is_empty())?,
                    Target::Compiled(holder, parent) => {
                        (module, place) = (holder, parent.place.as_ref()?);
                        continue;
                    }
                },
            };
            if top.len() + backwards.len() > MOST_ARCS {
                break;
            }
            backwards.reverse();
            let oid = top.child(&backwards);
            let v1 = matches!(&item.body, Body::Notification(notification) if notification.v1);
            return Some(generic_trap(&oid).filter(|_| v1).unwrap_or(oid));
        }
        let cause = format!(
            "the OID of `{}` leads in a circle, or past {MOST_ARCS} arcs",
            item.name
        );
        self.faults.push(Fault {
            line: item.line,
            problem: Problem::new(cause),
        });
        None
    }

    /// Follows the chain of types down to the wire. The nearest hint and labels count.
    fn syntax(&mut self, item: &Item, own: &Syntax) {
        self.check_name(item, &own.base);
        let details = own.details.as_deref();
        let own_labels = details.map_or("", |details| &details.labels);
        let mut hint = details.map_or("", |details| &details.hint);
        let (mut wire, mut labels_of) = (None, None);
        let (mut module, mut syntax) = (self.module, own);
        for _ in 0..LONGEST_CHAIN {
            let name = &*syntax.base;
            wire = primitive(name);
            if wire.is_some() {
                break;
            }
            match self.scopes.resolve(module, name) {
                Some(Target::Compiled(
                    holder,
                    Item {
                        body: Body::Type(base),
                        ..
                    },
                )) => {
                    if let Some(details) = &base.details {
                        hint = if hint.is_empty() { &details.hint } else { hint };
                        if !details.labels.is_empty() {
                            labels_of.get_or_insert_with(|| self.qualified(holder, name));
                        }
                    }
                    (module, syntax) = (holder, base);
                }
                Some(Target::Builtin(base)) => {
                    wire = base.wire_type();
                    hint = if hint.is_empty() {
                        base.hint().unwrap_or("")
                    } else {
                        hint
                    };
                    if base.labels().next().is_some() {
                        let owner = base.field("labels-of").unwrap_or(name);
                        let (holder, name) =
                            owner.split_once("::").unwrap_or((base.module(), owner));
                        labels_of.get_or_insert_with(|| self.qualified(holder, name));
                    }
                    break;
                }
                _ => break,
            }
        }
        self.field(
            "wire",
            &wire.map(|wire| wire.to_string()).unwrap_or_default(),
        );
        if primitive(&own.base).is_none() || own.base == "BITS" {
            self.field("syntax", &own.base);
        }
        self.field("hint", hint);
        self.field("units", details.map_or("", |details| &details.units));
        match labels_of {
            Some(owner) if own_labels.is_empty() => self.field("labels-of", &owner),
            _ => self.labels(item, own_labels),
        }
    }

    /// Another edition of a built-in module keeps the labels that rules may already use.
    fn labels(&mut self, item: &Item, own: &str) {
        let mut labels = own.to_owned();
        let builtin = self.scopes.builtin.defined_in(self.module, &item.name);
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

    fn index(&mut self, own: &Index) {
        let (mut module, mut index) = (self.module, own);
        for _ in 0..LONGEST_CHAIN {
            let names = match index {
                Index::Objects(names) => self.references(module, names.iter().take(MOST_ARCS)),
                Index::Augments(row) => match self.scopes.resolve(module, row) {
                    Some(Target::Compiled(
                        holder,
                        Item {
                            body: Body::Row(base),
                            ..
                        },
                    )) => {
                        (module, index) = (holder, base);
                        continue;
                    }
                    Some(Target::Builtin(row)) => row
                        .index()
                        .iter()
                        .map(ToString::to_string)
                        .collect::<Vec<_>>()
                        .join(","),
                    _ => return,
                },
            };
            return self.field("index", &names);
        }
    }

    fn notification(&mut self, item: &Item, notification: &Notification) {
        notification
            .objects
            .iter()
            .for_each(|object| self.check_name(item, object));
        self.field(
            "objects",
            &self.references(self.module, notification.objects.iter()),
        );
        if let Some(severity) = notification.severity {
            self.field("severity", &severity.to_string());
        }
        if self.edition == Edition::Cache {
            self.field("summary", &notification.summary);
            let arguments: Vec<_> = notification.arguments.iter().map(u16::to_string).collect();
            self.field("arguments", &arguments.join(","));
        }
    }

    /// The names that `module` uses, as this module's lines must spell them.
    fn references<'n>(&self, module: &str, names: impl Iterator<Item = &'n Text>) -> String {
        let spelled = names.map(|name| {
            self.qualified(
                self.scopes
                    .resolve(module, name)
                    .map_or(module, Target::module),
                name,
            )
        });
        spelled.collect::<Vec<_>>().join(",")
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
