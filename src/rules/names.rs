//! Resolves the traps and objects that a rule file names. After this, all matching is by OID.

use std::sync::Arc;

use foldhash::HashMap;

use crate::{
    mib::{Catalog, Definition, Kind, split_index},
    model::{Oid, Text, Trap, ValueType, Varbind},
    snmp::{Binding, Value},
    source::{Node, Problem},
};

/// The traps that one word of a rule's `trap` stands for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Selector {
    Exact(Oid),
    Subtree(Oid),
}

/// The varbinds that a name, an OID or a `$1` stands for.
#[derive(Debug, PartialEq, Eq, Hash)]
pub enum Object {
    /// Counted from 0.
    Position(usize),
    Under {
        /// Several, where modules share the name.
        oids: Vec<Oid>,
        /// It is of a type that [`Object::in_an_index`] can read.
        may_index: bool,
    },
}

/// An object, with what the MIBs say of its values.
#[derive(Clone)]
pub struct Resolved<'c> {
    pub object: Arc<Object>,
    pub definitions: Vec<Definition<'c>>,
}

pub struct Names<'c> {
    pub catalog: &'c Catalog,
    /// A name that starts with the first also stands for the one that starts with the second.
    twins: Vec<(String, String)>,
    objects: HashMap<Text, Resolved<'c>>,
}

impl<'c> Names<'c> {
    pub fn new(catalog: &'c Catalog) -> Self {
        Self {
            catalog,
            twins: Vec::new(),
            objects: HashMap::default(),
        }
    }

    /// Reads one entry of a file's `twins`.
    pub fn add_twins(&mut self, node: &Node) {
        let others = node.parse::<Vec<String>>().unwrap_or_default();
        self.twins
            .extend(others.into_iter().map(|other| (node.key().into(), other)));
    }

    pub fn traps(&self, word: &str) -> Result<Vec<Selector>, Problem> {
        let word = word.trim();
        if word == "*" {
            return Ok(vec![Selector::Subtree(Oid::default())]);
        }
        if let Some(root) = word.strip_suffix(".*") {
            return Ok(self
                .oids(root)?
                .into_iter()
                .map(Selector::Subtree)
                .collect());
        }
        let oids = match numeric(word)? {
            Some(oid) => vec![oid],
            None => {
                let found = self.definitions(word, |kind| kind == Kind::Notification);
                if found.is_empty() {
                    return Err(self.unknown("trap", word, self.catalog.notifications()));
                }
                distinct_oids(&found, &[])
            }
        };
        let both_forms = oids
            .into_iter()
            .flat_map(|oid| [self.other_form(&oid), Some(oid)]);
        Ok(both_forms.flatten().map(Selector::Exact).collect())
    }

    /// `ifDescr`, `ifDescr.3`, `IF-MIB::ifDescr`, an OID, or `$1` for the first varbind.
    pub fn object(&mut self, word: &str) -> Result<Resolved<'c>, Problem> {
        if let Some(known) = self.objects.get(word) {
            return Ok(known.clone());
        }
        let (object, definitions) = self.look_up(word.trim())?;
        let resolved = Resolved {
            object: Arc::new(object),
            definitions,
        };
        self.objects.insert(word.into(), resolved.clone());
        Ok(resolved)
    }

    /// An OID, or every OID that has this name.
    pub fn oids(&self, word: &str) -> Result<Vec<Oid>, Problem> {
        if let Some(oid) = numeric(word)? {
            return Ok(vec![oid]);
        }
        let (name, index) = split_index(word)?;
        match &self.definitions(name, |_| true)[..] {
            [] => Err(self.unknown("OID name", name, self.catalog.definitions())),
            found => Ok(distinct_oids(found, &index)),
        }
    }

    fn look_up(&self, word: &str) -> Result<(Object, Vec<Definition<'c>>), Problem> {
        let unmarked = word.strip_prefix('$');
        if let Some(position) = unmarked.and_then(|digits| digits.parse::<usize>().ok()) {
            let position = position.checked_sub(1);
            let position = position.ok_or_else(|| Problem::new("varbinds are counted from $1"))?;
            return Ok((Object::Position(position), Vec::new()));
        }
        if let Some(oid) = numeric(unmarked.unwrap_or(word))? {
            let definitions = self
                .catalog
                .object(&oid)
                .map(|(found, _)| found)
                .into_iter()
                .collect();
            return Ok((
                Object::Under {
                    oids: vec![oid],
                    may_index: false,
                },
                definitions,
            ));
        }
        let (name, index) = split_index(word)?;
        let found = self.definitions(name, Kind::has_value);
        if found.is_empty() {
            return Err(self.unknown("object", name, self.catalog.objects()));
        }
        let may_index = found
            .iter()
            .any(|d| d.kind() == Kind::Column && index_width(*d).is_some());
        Ok((
            Object::Under {
                oids: distinct_oids(&found, &index),
                may_index,
            },
            found,
        ))
    }

    fn definitions(&self, name: &str, wanted: fn(Kind) -> bool) -> Vec<Definition<'c>> {
        let mut found = self.catalog.named(name);
        for (prefix, twin) in &self.twins {
            if let Some(rest) = name.strip_prefix(prefix) {
                found.extend(self.catalog.named(&format!("{twin}{rest}")));
            }
        }
        found.retain(|definition| wanted(definition.kind()));
        found
    }

    /// Unless the MIBs give that to another trap.
    fn other_form(&self, oid: &[u32]) -> Option<Oid> {
        let other = Oid::other_trap_form(oid)?;
        let is_another_trap = self
            .catalog
            .notification(&other)
            .is_some_and(|n| n.oid() == other)
            && self
                .catalog
                .notification(oid)
                .is_some_and(|n| *n.oid() == *oid);
        (!is_another_trap).then_some(other)
    }

    fn unknown(
        &self,
        what: &str,
        name: &str,
        known: impl Iterator<Item = Definition<'c>>,
    ) -> Problem {
        if let Some(other) = self.catalog.named(name).first() {
            return Problem::new(format!("`{name}` is a {}, and no {what}", other.kind()));
        }
        let problem = Catalog::unknown(what, name, known);
        match problem.hint {
            Some(_) => problem,
            None => problem.hint("put its MIB in a folder of `mib_dirs`, or give its OID"),
        }
    }
}

impl Selector {
    pub fn selects(&self, oid: &Oid) -> bool {
        match self {
            Self::Exact(exact) => oid == exact,
            Self::Subtree(root) => oid.starts_with(root),
        }
    }
}

impl Object {
    /// Those of the trap's varbinds that are instances of this object, and have a value.
    pub fn instances<'t>(&self, trap: &'t Trap) -> impl Iterator<Item = &'t Varbind> {
        use ValueType::{EndOfMibView, NoSuchInstance, NoSuchObject, Null};
        let wanted = trap
            .varbinds
            .iter()
            .enumerate()
            .filter(move |(at, varbind)| match self {
                Self::Position(position) => at == position,
                Self::Under { oids, .. } => oids.iter().any(|oid| varbind.oid.starts_with(oid)),
            });
        let varbinds = wanted.map(|(_, varbind)| varbind);
        varbinds.filter(|v| !matches!(v.kind, Null | NoSuchObject | NoSuchInstance | EndOfMibView))
    }

    /// Its value as part of another varbind's index: `ifDescr.3` says that `ifIndex` is 3.
    pub fn in_an_index(&self, trap: &Trap, catalog: &Catalog) -> Option<Varbind> {
        let Self::Under {
            oids,
            may_index: true,
        } = self
        else {
            return None;
        };
        trap.varbinds.iter().find_map(|varbind| {
            let (column, index) = catalog.object(&varbind.oid)?;
            let mut arcs = index;
            for part in column.index() {
                let (own, rest) = arcs.split_at_checked(index_width(part)?)?;
                if oids.contains(&part.oid()) {
                    let binding = Binding {
                        oid: part.oid().child(index),
                        value: index_value(own)?,
                    };
                    return Some(catalog.varbind(&binding, None));
                }
                arcs = rest;
            }
            None
        })
    }
}

/// How many arcs of an index the object takes. None where that varies.
fn index_width(object: Definition) -> Option<usize> {
    match object.wire_type()? {
        ValueType::IpAddress => Some(4),
        ValueType::Integer | ValueType::Gauge32 | ValueType::TimeTicks => Some(1),
        _ => None,
    }
}

fn index_value(arcs: &[u32]) -> Option<Value> {
    let octet = |arc: &u32| u8::try_from(*arc).ok();
    match arcs {
        [number] => Some(Value::Integer((*number).into())),
        [a, b, c, d] => Some(Value::IpAddress(
            [octet(a)?, octet(b)?, octet(c)?, octet(d)?].into(),
        )),
        _ => None,
    }
}

/// None if `word` is meant as a name.
fn numeric(word: &str) -> Result<Option<Oid>, Problem> {
    if !word.starts_with(|c: char| c == '.' || c.is_ascii_digit()) {
        return Ok(None);
    }
    word.parse().map(Some).map_err(|error| {
        Problem::unknown("OID", word, []).hint(format!("{error}; a subtree ends in .*"))
    })
}

fn distinct_oids(definitions: &[Definition], index: &[u32]) -> Vec<Oid> {
    let mut oids: Vec<_> = definitions
        .iter()
        .map(|found| found.oid().child(index))
        .collect();
    oids.sort();
    oids.dedup();
    oids
}
