//! Reads a module's words into its outline.
//!
//! mib-rs's own parser drops a definition for a missing STATUS or a clause out of order, and its
//! resolver needs gigabytes for a large collection. So a module is cut at the start of each
//! definition, and only the clauses that name a trap are picked out, wherever they stand. Nothing
//! recurses, and a mistake costs at most the definition that it is in.

use mib_rs::token::SyntaxKind as K;

use super::{
    clauses::{self, Clauses},
    outline::{Body, Import, ModuleFault, Outline, OutlineItem},
    text::{self, ModuleText, Word},
};

/// Parses a module as written, or with its quotes and comments fixed if that gives fewer faults.
pub fn outline(module: ModuleText<'_>) -> Outline {
    let as_written = read(module);
    if as_written.faults.is_empty() {
        return as_written;
    }

    let body = &text::fix_quotes_and_comments(module.body);
    let fixed = read(ModuleText { body, ..module });
    if fixed.faults.len() < as_written.faults.len() {
        fixed
    } else {
        as_written
    }
}

/// The DESCRIPTION of each definition that has one, by name.
pub fn descriptions(module: ModuleText<'_>) -> Vec<(String, String)> {
    let fixed = text::fix_quotes_and_comments(module.body);
    let body = if read(module).faults.is_empty() {
        module.body
    } else {
        &fixed
    };
    let words = text::words(ModuleText { body, ..module }, &mut Vec::new());

    let mut descriptions = Vec::new();
    for words in definitions(&words) {
        if let Some(description) = Clauses(words).string(K::KwDescription) {
            descriptions.push((words[0].text.into(), description.replace("\"\"", "\"")));
        }
    }
    descriptions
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

    let mut inline_nodes = Vec::new();
    for words in definitions(body) {
        if let Err(fault) = define(words, module.body, &mut outline, &mut inline_nodes) {
            outline.faults.push(fault);
        }
    }

    // A node that is named inside an OID counts once, and only if nothing else defines it.
    let defined: foldhash::HashSet<_> = outline.items.iter().map(|item| &item.name).collect();
    inline_nodes.retain(|item: &OutlineItem| !defined.contains(&item.name));
    inline_nodes.sort_by(|a, b| a.name.cmp(&b.name));
    inline_nodes.dedup_by(|a, b| a.name == b.name);
    outline.items.append(&mut inline_nodes);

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
            _ if !importing => break,
            // In a list without commas, a name before a macro's name looks like a definition.
            _ if starts_definition(words) && !matches!(kind_at(words, 2), K::Comma | K::KwFrom) => {
                break;
            }
            _ if word.is_word() => names.push(word.text),
            _ => {}
        }
        words = rest;
    }
    words
}

fn starts_definition(words: &[Word<'_>]) -> bool {
    if !words[0].is_name() {
        return false;
    }
    match (kind_at(words, 1), kind_at(words, 2)) {
        (K::KwObject, K::KwIdentifier) => kind_at(words, 3) == K::ColonColonEqual,
        (K::ColonColonEqual, K::LBracket) => true,
        (K::ColonColonEqual, _) => words.get(2).is_some_and(|word| word.is_word()),
        (keyword, _) => keyword.is_macro_keyword(),
    }
}

fn kind_at(words: &[Word<'_>], at: usize) -> K {
    words.get(at).map_or(K::EofToken, |word| word.kind)
}

/// Splits a module's words into definitions.
fn definitions<'w, 'a>(mut words: &'w [Word<'a>]) -> impl Iterator<Item = &'w [Word<'a>]> {
    std::iter::from_fn(move || {
        if words.is_empty() {
            return None;
        }
        let (definition, rest) = words.split_at(definition_length(words));
        words = rest;
        Some(definition)
    })
}

/// Counts the words up to the first definition's end, or to the next one's start if that is sooner.
fn definition_length(words: &[Word<'_>]) -> usize {
    let is_type = starts_definition(words) && words[1].kind == K::ColonColonEqual;
    let mut assigned = false;
    let mut depth = 0_usize;
    for at in 1..words.len() {
        let last = words[at - 1].kind;
        match last {
            K::ColonColonEqual => assigned = true,
            K::LBrace | K::LParen => depth += 1,
            K::RBrace | K::RParen => depth = depth.saturating_sub(1),
            _ => {}
        }

        let ended = if is_type {
            // A type has no closing mark. It ends at a lowercase name that nothing in it expects.
            let expected = last.is_clause_keyword() || matches!(last, K::ColonColonEqual | K::KwOf);
            depth == 0 && words[at].kind == K::LowercaseIdent && !expected
        } else {
            // Anything else ends with its value: a trap number, or an OID in braces.
            let number = last == K::Number && at >= 2 && words[at - 2].kind == K::ColonColonEqual;
            number || (assigned && last == K::RBrace)
        };
        if ended || starts_definition(&words[at..]) {
            return at;
        }
    }
    words.len()
}

/// Adds one definition to `outline`.
///
/// `inline_nodes` receives the nodes that are named inside its OID, as in `{ iso org(3) 6 }`.
fn define(
    words: &[Word<'_>],
    source: &str,
    outline: &mut Outline,
    inline_nodes: &mut Vec<OutlineItem>,
) -> Result<(), ModuleFault> {
    let stray = words
        .iter()
        .take_while(|word| matches!(word.kind, K::Semicolon | K::Comma));
    let words = &words[stray.count()..];
    let (name, keyword) = match *words {
        [] => return Ok(()),
        [name, keyword, ..] if name.is_name() => (name, keyword),
        [other, ..] => return Err(other.unexpected()),
    };

    let clauses = Clauses(words);
    let body = match keyword.kind {
        K::KwObject | K::KwObjectIdentity => Body::Node,
        K::ColonColonEqual if kind_at(words, 2) == K::LBrace => Body::Node,
        K::KwModuleIdentity => {
            outline.smiv2 = true;
            outline.updated = clauses.latest_date();
            Body::Node
        }
        K::ColonColonEqual | K::KwTextualConvention => Body::Type(clauses.type_syntax()?),
        K::KwObjectType => clauses.object()?,
        K::KwNotificationType | K::KwTrapType => clauses.notification(source),
        kind if kind.is_macro_keyword() => Body::Conformance,
        // After a plausible name, the mistake is more likely a misspelt macro.
        K::UppercaseIdent if name.kind == K::LowercaseIdent => return Err(keyword.unexpected()),
        _ => return Err(name.unexpected()),
    };

    let oid = match body {
        Body::Type(_) => None,
        _ if keyword.kind == K::KwTrapType => Some(clauses.trap_oid()?),
        _ => Some(clauses::relative_oid(name, clauses.value()?, inline_nodes)?),
    };
    outline.items.push(OutlineItem {
        name: name.text.into(),
        line: name.line,
        oid,
        body,
    });
    Ok(())
}
