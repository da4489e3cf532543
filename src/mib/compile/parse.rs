//! Reads a module's words into its outline.
//!
//! mib-rs's own parser drops a definition for a missing STATUS or a clause out of order, and its
//! resolver needs gigabytes for a large collection. So a module is cut at the start of each
//! definition, and only the clauses that name a trap are picked out, wherever they stand. Nothing
//! recurses, and a slip costs at most the definition that it is in.

use mib_rs::token::SyntaxKind as K;

use super::{
    clauses::{self, Clauses},
    outline::{Body, Fault, Import, Item, Outline, Place},
    text::{self, ModuleText, Word},
};

pub fn outline(module: ModuleText<'_>) -> Outline {
    let as_written = read(module);
    if as_written.faults.is_empty() {
        return as_written;
    }
    let mended = read(ModuleText {
        body: &text::mend(module.body),
        ..module
    });
    if mended.faults.len() < as_written.faults.len() {
        mended
    } else {
        as_written
    }
}

/// The DESCRIPTION of each definition that has one, by name.
pub fn descriptions(module: ModuleText<'_>) -> Vec<(String, String)> {
    let mended = text::mend(module.body);
    let sound = read(module).faults.is_empty();
    let module = if sound {
        module
    } else {
        ModuleText {
            body: &mended,
            ..module
        }
    };
    let words = text::words(module, &mut Vec::new());
    let described = definitions(&words).filter_map(|words| {
        Some((
            words[0].text.into(),
            Clauses(words)
                .string(K::KwDescription)?
                .replace("\"\"", "\""),
        ))
    });
    described.collect()
}

fn read(module: ModuleText<'_>) -> Outline {
    let mut outline = Outline {
        name: module.name.into(),
        ..Outline::default()
    };
    let words = text::words(module, &mut outline.faults);
    let body = imports(&words, &mut outline.imports);
    outline.smiv2 = module.name.starts_with("SNMPv2-")
        || outline
            .imports
            .iter()
            .any(|import| import.module == "SNMPv2-SMI");
    let mut passing = Vec::new();
    for words in definitions(body) {
        if let Err(fault) = define(words, module.body, &mut outline, &mut passing) {
            outline.faults.push(fault);
        }
    }
    let defined: foldhash::HashSet<_> = outline.items.iter().map(|item| &item.name).collect();
    passing.retain(|item: &Item| !defined.contains(&item.name));
    passing.sort_by(|a, b| a.name.cmp(&b.name));
    passing.dedup_by(|a, b| a.name == b.name);
    outline.items.append(&mut passing);
    outline.items.shrink_to_fit();
    outline
}

/// Takes EXPORTS and IMPORTS off the front, with or without their commas and semicolons.
fn imports<'w, 'a>(mut words: &'w [Word<'a>], imports: &mut Vec<Import>) -> &'w [Word<'a>] {
    let mut names = Vec::new();
    let mut importing = false;
    while let [word, rest @ ..] = words {
        match (word.kind, rest) {
            (K::KwImports, _) => importing = true,
            (K::KwExports | K::Semicolon, _) => importing = false,
            (K::KwFrom, [module, ..]) if importing && module.is_name() => {
                imports.extend(names.drain(..).map(|name: &str| Import {
                    name: name.into(),
                    module: module.text.into(),
                    line: module.line,
                }));
                words = &rest[1..];
                continue;
            }
            // In a list without commas, a name before a macro's name looks like a definition.
            (_, [_, after, ..]) if importing && matches!(after.kind, K::Comma | K::KwFrom) => {
                names.extend(word.is_word().then_some(word.text));
            }
            _ if !importing || starts_definition(words) => break,
            _ => names.extend(word.is_word().then_some(word.text)),
        }
        words = rest;
    }
    words
}

fn starts_definition(words: &[Word<'_>]) -> bool {
    let kind = |at: usize| words.get(at).map_or(K::EofToken, |word| word.kind);
    words[0].is_name()
        && match (kind(1), kind(2)) {
            (K::KwObject, K::KwIdentifier) => kind(3) == K::ColonColonEqual,
            (K::ColonColonEqual, value) => {
                words.get(2).is_some_and(|word| word.is_word()) || value == K::LBracket
            }
            (keyword, _) => keyword.is_macro_keyword(),
        }
}

/// Each runs to its own end, or to the start of the next if that comes first.
fn definitions<'w, 'a>(mut words: &'w [Word<'a>]) -> impl Iterator<Item = &'w [Word<'a>]> {
    std::iter::from_fn(move || {
        let is_type =
            !words.is_empty() && starts_definition(words) && words[1].kind == K::ColonColonEqual;
        let (mut assigned, mut depth) = (false, 0_usize);
        let end = (1..words.len()).find(|at| {
            let (last, next) = (words[at - 1].kind, words[*at].kind);
            assigned |= last == K::ColonColonEqual;
            depth += usize::from(matches!(last, K::LBrace | K::LParen));
            depth = depth.saturating_sub(usize::from(matches!(last, K::RBrace | K::RParen)));
            let ended = if is_type {
                let expected =
                    last.is_clause_keyword() || matches!(last, K::ColonColonEqual | K::KwOf);
                depth == 0 && next == K::LowercaseIdent && !expected
            } else {
                let number =
                    last == K::Number && *at >= 2 && words[at - 2].kind == K::ColonColonEqual;
                number || (assigned && last == K::RBrace)
            };
            ended || starts_definition(&words[*at..])
        });
        let definition;
        (definition, words) = words.split_at(end.unwrap_or(words.len()));
        Some(definition).filter(|words| !words.is_empty())
    })
}

/// `passing` gets the nodes that are named only on the way to another: `{ iso org(3) 6 }`.
fn define(
    words: &[Word<'_>],
    source: &str,
    outline: &mut Outline,
    passing: &mut Vec<Item>,
) -> Result<(), Fault> {
    let stray = words
        .iter()
        .take_while(|word| matches!(word.kind, K::Semicolon | K::Comma));
    let words = &words[stray.count()..];
    let [name, keyword, ..] = *words else {
        return words.first().map_or(Ok(()), |word| Err(word.unexpected()));
    };
    let clauses = Clauses(words);
    let item = |place, body| Item {
        name: name.text.into(),
        line: name.line,
        place,
        body,
    };
    let assigned = words.get(2).map(|word| word.kind);
    let body = match (keyword.kind, assigned) {
        _ if !name.is_name() => return Err(name.unexpected()),
        (K::KwObject, _) | (K::KwObjectIdentity, _) | (K::ColonColonEqual, Some(K::LBrace)) => {
            Body::Node
        }
        (K::KwModuleIdentity, _) => {
            outline.smiv2 = true;
            outline.updated = clauses.latest_date();
            Body::Node
        }
        (K::ColonColonEqual | K::KwTextualConvention, _) => {
            outline
                .items
                .push(item(None, Body::Type(clauses.type_syntax()?)));
            return Ok(());
        }
        (K::KwObjectType, _) => clauses.object()?,
        (K::KwNotificationType | K::KwTrapType, _) => clauses.notification(source),
        (keyword, _) if keyword.is_macro_keyword() => Body::Conformance,
        _ if name.kind == K::LowercaseIdent && keyword.kind == K::UppercaseIdent => {
            return Err(keyword.unexpected());
        }
        _ => return Err(name.unexpected()),
    };
    let mut in_passing = |word: Word<'_>, place: &Place| {
        let (name, line) = (word.text.into(), word.line);
        passing.push(Item {
            name,
            line,
            place: Some(place.clone()),
            body: Body::Node,
        });
    };
    let place = match keyword.kind {
        K::KwTrapType => clauses.trap_place()?,
        _ => clauses::place(name, clauses.value()?, &mut in_passing)?,
    };
    outline.items.push(item(Some(place), body));
    Ok(())
}
