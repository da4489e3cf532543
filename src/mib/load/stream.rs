//! What a compile puts out, and the cache keeps: the table, the diagnostics, and a checksum.
//!
//! A diagnostic's line starts with `!`, and the checksum's with `=`. Lines that start with `%` tell
//! of progress: they are neither summed nor kept.

use std::{
    cell::RefCell,
    io::{self, BufRead, Write},
    path::PathBuf,
    sync::Arc,
};

use xxhash_rust::xxh3::Xxh3;

use super::Loaded;
use crate::{
    mib::{
        catalog::table::Reader,
        compile::{Edition, compile},
    },
    model::one_line,
    source::{Diagnostic, Problem},
};

pub fn write(files: &[PathBuf], output: impl Write) -> io::Result<()> {
    let output = RefCell::new(output);
    let mut sum = Xxh3::new();
    let mut keep = |lines: &str| {
        sum.update(lines.as_bytes());
        output.borrow_mut().write_all(lines.as_bytes())
    };
    let mut progress = |done| writeln!(output.borrow_mut(), "%{done}\t{}", files.len());
    for Diagnostic {
        file,
        line,
        problem,
    } in compile(files, Edition::Cache, &mut keep, &mut progress)?
    {
        let (line, hint) = (line.unwrap_or(0), problem.hint.unwrap_or_default());
        let [file, cause, hint] = [&file, &problem.cause, &hint].map(|text| one_line(text));
        keep(&format!("!{file}\t{line}\t{cause}\t{hint}\n"))?;
    }
    writeln!(output.borrow_mut(), "={}", sum.digest())
}

/// Fails unless all that `write` wrote is there. `copy` gets the lines that are worth keeping.
pub fn read(
    mut input: impl BufRead,
    copy: &mut dyn Write,
    progress: &dyn Fn(usize, usize),
) -> io::Result<Loaded> {
    let damaged = || io::Error::other("the compiled table is damaged");
    let (mut reader, mut diagnostics) = (Reader::over_builtin(), Vec::new());
    let (mut buffer, mut sum) = (String::new(), Xxh3::new());
    loop {
        buffer.clear();
        input.read_line(&mut buffer)?;
        let line = buffer.strip_suffix('\n').ok_or_else(damaged)?;
        if let Some((done, total)) = line
            .strip_prefix('%')
            .and_then(|rest| rest.split_once('\t'))
        {
            progress(done.parse().unwrap_or(0), total.parse().unwrap_or(0));
            continue;
        }
        copy.write_all(buffer.as_bytes())?;
        match line.split_at_checked(1) {
            Some(("=", stated)) if stated.parse() == Ok(sum.digest()) => break,
            Some(("!", fields)) => diagnostics.push(diagnostic(fields).ok_or_else(damaged)?),
            _ => reader.read(line).ok_or_else(damaged)?,
        }
        sum.update(buffer.as_bytes());
    }
    Ok(Loaded {
        catalog: Arc::new(reader.finish()),
        diagnostics,
    })
}

fn diagnostic(fields: &str) -> Option<Diagnostic> {
    let [file, line, cause, hint] = fields.split('\t').collect::<Vec<_>>()[..] else {
        return None;
    };
    let problem = Problem {
        cause: cause.into(),
        hint: (!hint.is_empty()).then(|| hint.into()),
    };
    Some(problem.at(file, line.parse().ok().filter(|line| *line != 0)))
}
