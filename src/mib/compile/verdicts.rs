//! Has `infer` guess what each module's notifications mean, while their descriptions are at hand.

use super::{
    Verdicts, link,
    outline::{Body, NotificationClauses, Outline},
    scope::Scopes,
};
use crate::{
    infer::{self, Example, Notification, WordModel},
    mib::{Catalog, Definition, enterprise},
    model::Oid,
};

/// `catalog` holds the outline and all that it imports, as linked without verdicts.
pub fn of(scopes: &Scopes<'_>, outline: &Outline, catalog: &Catalog) -> Verdicts {
    let mut traps = Vec::new();
    for (name, oid, clauses) in notifications(scopes, outline) {
        // A newer built-in edition may stand in the place of this one, whose verdict is then unused.
        let own = catalog
            .called(name)
            .find(|found| found.origin().id == outline.name && found.oid() == oid);
        let objects = own.map(Definition::listed_objects).unwrap_or_default();
        let facts = |(name, object): (_, Option<_>)| {
            object.map_or(
                infer::Object {
                    name,
                    ..Default::default()
                },
                Definition::facts,
            )
        };
        traps.push(Notification {
            objects: objects
                .into_iter()
                .take(infer::MOST_OBJECTS)
                .map(facts)
                .collect(),
            ..bare(name, oid, clauses)
        });
    }

    let inferences = infer::module(&outline.name, &traps, WordModel::builtin());
    traps
        .iter()
        .map(|trap| trap.name.into())
        .zip(inferences)
        .collect()
}

/// The notifications that their vendor has given a severity, to fit a [`WordModel`] to.
pub fn examples(scopes: &Scopes<'_>, outline: &Outline) -> Vec<(Oid, Example)> {
    let mut examples = Vec::new();
    for (name, oid, clauses) in notifications(scopes, outline) {
        let vendor = enterprise(&oid).unwrap_or(0);
        let example = Example::of(&bare(name, oid.clone(), clauses), vendor);
        examples.extend(example.map(|example| (oid, example)));
    }
    examples
}

fn notifications<'o>(
    scopes: &Scopes<'_>,
    outline: &'o Outline,
) -> Vec<(&'o str, Oid, &'o NotificationClauses)> {
    // Most modules have none, and resolving their OIDs would be wasted.
    if !outline
        .items
        .iter()
        .any(|item| matches!(item.body, Body::Notification(_)))
    {
        return Vec::new();
    }

    let mut notifications = Vec::new();
    for (item, oid) in link::oids(scopes, outline) {
        if let Body::Notification(clauses) = &item.body {
            notifications.push((&*item.name, oid, &**clauses));
        }
    }
    notifications
}

fn bare<'o>(name: &'o str, oid: Oid, clauses: &'o NotificationClauses) -> Notification<'o> {
    Notification {
        name,
        oid,
        description: &clauses.description,
        severity: clauses.severity,
        objects: Vec::new(),
    }
}
