//! `trapline mib show`.

use std::{collections::BTreeMap, fmt::Write};

use crate::{
    mib::{self, Catalog, Definition, Kind},
    model::{Oid, one_line},
    source::Problem,
};

pub fn show(catalog: &Catalog, what: &str) -> Result<String, Problem> {
    let (found, index) = match what.parse::<Oid>() {
        Ok(oid) if !oid.is_empty() => by_oid(catalog, &oid)?,
        _ => by_name(catalog, what)?,
    };
    let cards: Vec<_> = found
        .into_iter()
        .map(|found| card(catalog, found, &index))
        .collect();
    Ok(cards.join("\n"))
}

fn by_oid<'a>(catalog: &'a Catalog, oid: &Oid) -> Result<(Vec<Definition<'a>>, Oid), Problem> {
    let mut found = catalog.numbered(oid);
    found.extend(
        catalog
            .notification(oid)
            .filter(|other_form| other_form.oid() != *oid),
    );
    if !found.is_empty() {
        return Ok((found, Oid::default()));
    }
    if let Some((object, index)) = catalog.object(oid) {
        return Ok((vec![object], Oid::new(index)));
    }
    let cause = match catalog.enclosing(oid) {
        Some((above, rest)) => format!("no MIB names {oid}, which is {above}.{}", Oid::new(rest)),
        None => format!("no MIB names {oid}"),
    };
    Err(Problem::new(cause).hint("put the device's MIBs in a folder of `mib_dirs`"))
}

fn by_name<'a>(catalog: &'a Catalog, what: &str) -> Result<(Vec<Definition<'a>>, Oid), Problem> {
    let indexed = what
        .split_once('.')
        .and_then(|(name, index)| Some((name, index.parse().ok()?)));
    let (name, index) = indexed.unwrap_or((what, Oid::default()));
    let mut found = catalog.named(name);
    let (module, bare) = name.split_once("::").unwrap_or(("", name));
    found.extend(catalog.called(bare).filter(|other| {
        other.kind() == Kind::Type
            && (module.is_empty() || module.eq_ignore_ascii_case(other.module()))
    }));
    if found.is_empty() {
        return Err(Catalog::unknown("name", name, catalog.definitions()));
    }
    Ok((found, index))
}

fn card(catalog: &Catalog, found: Definition, index: &Oid) -> String {
    // An older copy of a built-in module defines nothing, but it does have the descriptions.
    let copies = catalog
        .modules()
        .iter()
        .filter(|module| module.name == found.module());
    let file = copies.filter_map(|module| module.file.as_deref()).next();
    let mut descriptions = file.map_or_else(BTreeMap::new, |file| {
        mib::descriptions(file.as_ref(), found.module())
    });
    let objects = found.objects();
    let carried = found.object_names().map(|name| {
        match objects.iter().find(|object| object.name() == name) {
            Some(object) => format!("{name}  {}", brief(*object)),
            None => format!("{name}  (not in any loaded MIB)"),
        }
    });
    let one = |text: Option<String>| Vec::from_iter(text.filter(|text| !text.is_empty()));
    let rows = [
        ("kind", vec![found.kind().to_string()]),
        ("oid", one(Some(found.oid().to_string()))),
        ("instance", one(Some(index.to_string()))),
        ("type", one(type_name(found))),
        ("hint", one(found.hint().map(String::from))),
        ("units", one(found.units().map(String::from))),
        (
            if found.is_bits() { "bits" } else { "values" },
            labels(found),
        ),
        (
            "index",
            found
                .index()
                .iter()
                .map(|part| part.name().into())
                .collect(),
        ),
        ("objects", carried.collect()),
        (
            "severity",
            one(found.severity().map(|severity| severity.to_string())),
        ),
        ("summary", one(found.summary().map(String::from))),
        ("from", vec![file.unwrap_or("the built-in catalog").into()]),
    ];
    let mut card = format!("{found}\n");
    for (label, lines) in rows {
        for (nth, line) in lines.iter().enumerate() {
            _ = writeln!(
                card,
                "  {:9} {}",
                if nth == 0 { label } else { "" },
                one_line(line.trim_end())
            );
        }
    }
    if let Some(description) = descriptions.remove(found.name()) {
        card.push('\n');
        for line in description.trim().lines() {
            _ = writeln!(
                card,
                "{}",
                format!("  {}", one_line(line.trim())).trim_end()
            );
        }
    }
    card
}

/// Enough to write a rule by: its labels if they are few, and else its type.
fn brief(object: Definition) -> String {
    const FEW: usize = 12;
    match labels(object) {
        labels if (1..=FEW).contains(&labels.len()) => labels.join(" "),
        _ => type_name(object).unwrap_or_default(),
    }
}

fn type_name(found: Definition) -> Option<String> {
    match (found.convention(), found.wire_type()) {
        (Some(convention), Some(wire)) => Some(format!("{convention} ({wire})")),
        (convention, wire) => convention
            .map(String::from)
            .or(wire.map(|wire| wire.to_string())),
    }
}

fn labels(found: Definition) -> Vec<String> {
    found
        .labels()
        .map(|(number, label)| format!("{label}({number})"))
        .collect()
}
